"""The table of light curves in a file that holds several tables."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from jaxdelay._data.image_names import lensed_among
from jaxdelay._data.lens import MAX_IMAGES
from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.values import distinct_labels
from jaxdelay._io.reading.names import image_name, meaning_of
from jaxdelay._io.reading.surveys import survey_of
from jaxdelay._io.reading.table import Column, Table, check_size, clean, listed


def light_curves(
    tables: Sequence[tuple[str, Sequence[str]]], read: Callable[[int], Table], source: str
) -> Table:
    """The one table of light curves, or those of one image each, joined. `read` takes an index."""
    found = [index for index, (_, names) in enumerate(tables) if holds_curves(names)]
    if 1 < len(found) <= MAX_IMAGES:
        parts = [read(index) for index in found]
        images = [_image(part, tables[index][0]) for index, part in zip(found, parts, strict=True)]
        if len(lensed_among(images)) == len(parts) and len(set(map(_form, parts))) == 1:
            return _joined(parts, images)
    index, notes = light_curve_table(tables, source)
    return replace(read(index), notes=notes)


def _image(table: Table, title: str) -> str:
    """The only label of its column of images, or else its title."""
    for column in table.columns:
        if meaning_of(column.name).role == "image":
            return image_name("".join(distinct_labels(column, 1)))
    return image_name(title)


def _form(table: Table) -> tuple[object, ...]:
    return table.band, *((c.name, c.unit, c.frame, type(c.cells)) for c in table.columns)


def _joined(parts: Sequence[Table], images: Sequence[str]) -> Table:
    first = parts[0]
    check_size(first.source, sum(map(len, parts)), len(first.columns))
    columns = []
    for alike in zip(*(part.columns for part in parts), strict=True):
        cells = np.concatenate([column.cells for column in alike])
        is_text = cells.dtype.kind == "U"
        columns.append(replace(alike[0], cells=cells.tolist() if is_text else cells))
    if all(meaning_of(column.name).role != "image" for column in columns):
        labels = np.repeat(images, list(map(len, parts))).tolist()
        columns.append(Column(len(columns) + 1, "image", labels))
    note = f"took the file's tables as images {listed(images)}"
    return replace(first, columns=columns, rows=None, notes=[note])


def light_curve_table(
    tables: Sequence[tuple[str, Sequence[str]]], source: str
) -> tuple[int, list[str]]:
    """The index of the one to read, and a note. Each table is a title and its columns' names."""
    if not tables:
        raise InputError(f"{source} holds 0 tables; give a table of light curves")
    titles = [clean(title)[:40] or str(number) for number, (title, _) in enumerate(tables, 1)]
    found = [index for index, (_, names) in enumerate(tables) if holds_curves(names)]
    if len(tables) == 1:
        return 0, []
    if len(found) != 1:
        raise InputError(
            f"{source} holds {len(tables)} tables ({listed(titles)}); "
            "save each light-curve table on its own"
        )
    title = titles.pop(found[0])
    return found[0], [f"read the table {title}, and ignored {listed(titles)}"]


def holds_curves(names: Iterable[str]) -> bool:
    names = tuple(names)
    roles = {meaning_of(name).role for name in names}
    return {"time", "value"} <= roles or survey_of(names) is not None
