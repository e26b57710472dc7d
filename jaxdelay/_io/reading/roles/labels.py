"""The columns that say which lens, object, image and instrument a row belongs to."""

import re
from dataclasses import dataclass
from itertools import chain

import numpy as np

from jaxdelay._data.arrays import MAX_TELESCOPES, MIN_POINTS
from jaxdelay._data.image_names import is_lensed
from jaxdelay._io.reading.cells.values import distinct_labels, is_blank, is_numeric, labels
from jaxdelay._io.reading.dates import CLOCK, is_date
from jaxdelay._io.reading.roles.meanings import Meanings
from jaxdelay._io.reading.roles.positions import holds_images
from jaxdelay._io.reading.surveys import FACILITIES
from jaxdelay._io.reading.table import Column, Table

GOOD_WORDS = frozenset({"ok", "good", "g", "fine", "clean", "pass", "valid", "normal"})

_BAD_WORDS = frozenset({"bad", "b", "poor", "fail", "reject", "rejected", "outlier", "flagged"})
_OBJECT_NAME = re.compile(r"[A-Za-z ]{1,8}\d{4}([\d.]*[+-]\d{2,}[\d.]*)?")
_REMARKS = re.compile(r"(?i)comments?|notes?|remarks?|.*(date|time|night|season|year|file|unit).*")


@dataclass(frozen=True)
class Labels:
    """Any may be absent. `wide` says that the images have columns of their own."""

    lens: Column | None
    id: Column | None
    image: Column | None
    wide: bool


def find_labels(table: Table, meanings: Meanings) -> Labels:
    """A table without rows is judged by its names alone."""
    choices = meanings.choices
    values = choices.of_role("value") + meanings.guessed("value")
    images = {meaning.image for _, meaning in values if meaning.image}
    chosen = {meaning.image for _, meaning in choices.of_role("value")}
    wide = chosen != {""} and (len(chosen) > 1 or sum(map(is_lensed, images)) > 1)
    image = None if wide else _image_column(meanings)

    def first(role: str, others: list[Column]) -> Column | None:
        if choices.given(role) is not None:
            return meanings.first(role)
        columns = [column for column, _ in meanings.guessed(role)] + others
        return next((c for c in columns if c is not image and _repeats(c)), None)

    objects = [(c, m) for c, m in meanings.guessed("object") if not _names_facilities(c)]
    # What tells the images apart: their columns, a column of their labels, or else an id.
    apart = image or (None if wide else first("id", []))
    if not wide and apart is None:
        return Labels(first("lens", []), first("id", [c for c, _ in objects]), image, wide)
    ids = [c for c, _ in objects if apart and _within_images(c, apart)]
    others = [(c, m) for c, m in objects if all(c is not column for column in ids)]
    lenses = [c for c, m in others if not m.weak or _names_curves(c)]
    lenses += [c for c, _ in meanings.guessed("id") if wide]
    if (last := _trailing_text(table, meanings)) and _names_objects(last):
        lenses.append(last)
    return Labels(first("lens", lenses), None if wide else first("id", ids), image, wide)


def telescope_columns(table: Table, meanings: Meanings, used: set[int]) -> list[Column]:
    """Every column that labels instruments. Together they tell the telescopes apart."""
    if (given := meanings.choices.given("telescope")) is not None:
        return given
    named = [(c, m) for c, m in meanings.guessed("telescope") if c.number not in used]
    columns = [column for column, meaning in named if not meaning.weak][:1]
    others = [column for column, _ in named] + [
        column for column, _ in meanings.guessed("object") if _names_facilities(column)
    ]
    last = None if meanings.conventions else _trailing_text(table, meanings)
    if last and last.number not in used and not named and np.mean(labels(last) != "") > 0.9:
        others.append(last)
    for column in others:
        if all(column is not other for other in columns) and _refines(columns, column):
            columns.append(column)
    return columns


def verdict_column(table: Table, meanings: Meanings) -> Column | None:
    """A last column without a known name, which says "ok" or "bad"."""
    last = _trailing_text(table, meanings)
    words = {label.lower() for label in distinct_labels(last, 4)} if last else set()
    return last if words & _BAD_WORDS and words <= GOOD_WORDS | _BAD_WORDS else None


def _image_column(meanings: Meanings) -> Column | None:
    if meanings.choices.given("image") is not None:
        return meanings.first("image")
    titled = [column for column, _ in meanings.guessed("image")]
    others = [column for column, _ in meanings.guessed("", "lens", "object", "id")]
    lasting = (column for column in titled if not _names_frames(column, meanings.first("time")))
    return next(chain(filter(holds_images, titled + others), lasting), None)


def _names_frames(column: Column, time: Column | None) -> bool:
    """An image of the lens is seen again and again, but an image of the sky is taken once."""
    epochs = set(zip(column.cells, time.cells if time else range(len(column.cells)), strict=True))
    return len(epochs) < 3 * len(set(column.cells)) and not distinct_labels(column, 4)


def _repeats(column: Column) -> bool:
    """An identifier that differs in nearly every row names measurements."""
    return len(set(column.cells)) <= max(len(column.cells) / 2, 1)


def _names_curves(column: Column) -> bool:
    """Whether each label has too many rows for it to number the epochs."""
    return 0 < 2 * MIN_POINTS * len(set(column.cells)) <= len(column.cells)


def _within_images(column: Column, image: Column) -> bool:
    """Whether each of the column's labels goes with one image, and so cannot name a lens."""
    pairs = set(zip(column.cells, image.cells, strict=True))
    return len({label for _, label in pairs}) > 1 and len(pairs) == len({key for key, _ in pairs})


def _names_facilities(column: Column) -> bool:
    return any(map(FACILITIES.fullmatch, distinct_labels(column, MAX_TELESCOPES)))


def _names_objects(column: Column) -> bool:
    return all(map(_OBJECT_NAME.fullmatch, set(labels(column))))


def _trailing_text(table: Table, meanings: Meanings) -> Column | None:
    last = next((column for column in reversed(table.columns) if not is_blank(column)), None)
    if last is None or is_numeric(last) or _REMARKS.fullmatch(last.name):
        return None
    if all(column is not last for column, _ in meanings.guessed("")):
        return None
    first = str(last.cells[0])
    return None if is_date(first) or CLOCK.fullmatch(first) or not _repeats(last) else last


def _refines(columns: list[Column], column: Column) -> bool:
    """Whether the column tells more instruments apart, and not too many."""
    if not distinct_labels(column, MAX_TELESCOPES):
        return False
    known = [labels(other, fold_case=True).tolist() for other in columns]
    before = len(set(zip(*known, strict=True))) or 1
    after = len(set(zip(*known, labels(column, fold_case=True).tolist(), strict=True)))
    return before < after <= MAX_TELESCOPES
