"""Which columns of a table hold each light curve."""

import re
from dataclasses import dataclass, replace

from jaxdelay._io.reading.cells import is_numeric, labels
from jaxdelay._io.reading.choices import Choices, ColumnNames, chosen_columns, column_list
from jaxdelay._io.reading.context import Named, meanings_by_name
from jaxdelay._io.reading.names import (
    FILTERS,
    TIME_KINDS,
    Meaning,
    is_lensed,
    meaning_of,
    same_image,
    without_counter,
)
from jaxdelay._io.reading.positions import holds_images, meanings_by_position
from jaxdelay._io.reading.table import Column, Table, listed
from jaxdelay._io.reading.times import CLOCK


@dataclass(frozen=True)
class Curve:
    """The columns of one light curve. Without an image, a column or the file's name gives it."""

    image: str
    band: str
    time: Column
    value: Column
    error: Column | None


@dataclass(frozen=True)
class Layout:
    curves: list[Curve]
    image: Column | None
    band: Column | None
    telescope: Column | None
    notes: list[str]


def find_layout(table: Table, names: ColumnNames, units: str | None) -> Layout:
    """`units` chooses between magnitudes and fluxes in a table that has both."""
    choices = chosen_columns(table, names)
    taken = {column.number for column in choices.values() if column}
    free = [column for column in table.columns if column.number not in taken]
    headless = not any(column.name for column in table.columns)
    if headless:
        guesses = meanings_by_position(table, free, {role for role, _ in choices})
        named = [(column, guesses.get(column.number, Meaning())) for column in free]
    else:
        named = meanings_by_name(free)

    def label(role: str) -> Column | None:
        return choices.get((role, ""), next((c for c, m in named if m.role == role), None))

    values = _values(table, named, choices, units)
    image = None
    if len({meaning.image for _, meaning in values if is_lensed(meaning.image)}) < 2:
        image = choices.get(("image", "")) or _image_column(named)
        values = _as_bands(values, one_image=image is not None)
    _check_distinct(table, values)
    _check_one_lens(table, [c for c, m in named if m.role == "lens" and c is not image])
    curves = [
        Curve(
            meaning.image,
            meaning.band,
            _time(table, named, choices, column, meaning.image),
            column,
            _error(table, named, choices, column, meaning),
        )
        for column, meaning in values
    ]
    layout = Layout(curves, image, label("band"), label("telescope"), [])
    return replace(layout, notes=_notes(table, layout, headless))


def _image_column(named: Named) -> Column | None:
    titled = [c for c, m in named if m.role == "image"]
    others = [c for c, m in named if m.role in ("", "lens")]
    return next(filter(holds_images, titled + others), titled[0] if titled else None)


def _values(table: Table, named: Named, choices: Choices, units: str | None) -> Named:
    chosen = [
        (column, Meaning("value", image=image))
        for (role, image), column in choices.items()
        if role == "value" and column
    ]
    if len(chosen) > 1 or ("value", "") in choices:
        return chosen
    images = {meaning.image for _, meaning in chosen}
    found = [(c, m) for c, m in named if m.role == "value" and m.image not in images]
    if chosen:
        return chosen + [(c, m) for c, m in found if m.image]
    if not found:
        raise table.error(
            f"found no magnitudes or fluxes among the columns {column_list(table)}; name them as "
            "in --column A=NAME --column A_err=NAME, or --column value=NAME"
        )
    lensed = [(c, m) for c, m in found if is_lensed(m.image)]
    wide = len({m.image for _, m in lensed}) > 1
    found = [(c, m) for c, m in found if bool(m.image) == wide] or found
    kinds = {meaning.kind for _, meaning in (lensed if wide else found)}
    unwanted = {"mag", "flux"} - {units or "mag"} if {"mag", "flux"} <= kinds else set()
    return [(c, m) for c, m in found if m.kind not in unwanted]


def _as_bands(values: Named, one_image: bool) -> Named:
    """In a table of one image per row, "gmag" and "rmag" are bands."""
    letters = {meaning.image for _, meaning in values}
    if letters <= {band.upper() for band in FILTERS} and (one_image or letters != {"B"}):
        return [(c, replace(m, image="", band=m.image.lower())) for c, m in values]
    if one_image or (len(values) == 1 and not is_lensed(values[0][1].image)):
        return [(c, replace(m, image="")) for c, m in values]
    return values


def _check_distinct(table: Table, values: Named) -> None:
    seen: dict[tuple[str, str], Column] = {}
    for column, meaning in values:
        other = seen.setdefault((meaning.image, meaning.band), column)
        if other is not column:
            raise table.error(
                f"{other} and {column} (numbers {other.number} and {column.number}) could both be "
                f"the same curve; choose with --column {meaning.image or 'value'}=NUMBER, or name "
                "each image as in --column A=NUMBER"
            )


def _check_one_lens(table: Table, columns: list[Column]) -> None:
    for column in columns:
        lenses = sorted(set(labels(column, fold_case=True)) - {""})
        # An identifier that differs in every row names measurements, not lenses.
        if 1 < len(lenses) <= len(column.cells) / 2:
            raise table.error(
                f"{column} names several objects ({listed(lenses)}); give one lens per file, "
                f"or use --column image={column.number} if they are its images"
            )


def _time(table: Table, named: Named, choices: Choices, value: Column, image: str) -> Column:
    if chosen := choices.get(("time", image)) or choices.get(("time", "")):
        return chosen
    times = [(c, m) for c, m in named if m.role == "time"]
    times = [(c, m) for c, m in times if not m.image or same_image(m.image, image or m.image)]
    clocks = [c for c, _ in times if CLOCK.fullmatch(str(c.cells[0]))]
    times = [(c, m) for c, m in times if not any(c is clock for clock in clocks)] or times
    times.sort(key=lambda time: (not time[1].image, list(TIME_KINDS).index(time[1].kind)))
    in_parts = any(column.name.lower() == "month" for column in table.columns)
    if not times or (in_parts and times[0][1].kind not in ("julian", "date")):
        raise table.error(
            f"found no column of days or dates among {column_list(table)}; "
            "name it with --column time=NAME"
        )
    best = times[0][0]
    # Curves pasted side by side repeat the name of the time column.
    for column, _ in times:
        if (
            without_counter(column.name) == without_counter(best.name)
            and column.number < value.number
        ):
            best = column
    if clocks and clocks[0] is not best and not is_numeric(best):
        cells = zip(labels(best), labels(clocks[0]), strict=True)
        return replace(best, cells=[f"{day} {hour}" if day else "" for day, hour in cells])
    return best


def _error(
    table: Table, named: Named, choices: Choices, value: Column, meaning: Meaning
) -> Column | None:
    for key in (("error", meaning.image), ("error", "")):
        if key in choices:
            return choices[key]
    own = next((m for c, m in named if c is value), None) or meaning_of(value.name)
    if not own.role:
        stem = value.name.lower()
        forms = (f"e_{stem}", f"err_{stem}", f"{stem}_err", f"{stem}err", f"{stem}_error")
        if by_name := [column for column, _ in named if column.name.lower() in forms]:
            return by_name[0]
        own = meaning
    errors = [(c, m) for c, m in named if m.role == "error" and m.kind in (own.kind or m.kind, "")]
    matches = [(c, m) for c, m in errors if m.image == own.image and m.band in (own.band, "")]
    if not matches and own.image:
        # "err1", or "magerr_A_5" where no image is called A5.
        images = {m.image for _, m in named if m.role == "value"}
        spare = [(c, m) for c, m in errors if m.image not in images]
        matches = [(c, m) for c, m in spare if same_image(m.image, own.image)] or [
            (c, m) for c, m in spare if re.fullmatch(rf"{re.escape(own.image)}\d", m.image)
        ]
    matches = matches or [(c, m) for c, m in errors if not m.image]
    matches = [(c, m) for c, m in matches if not m.weak] or matches
    for narrower in (
        [(c, m) for c, m in matches if (m.kind, m.band) == (own.kind, own.band)],
        [(c, m) for c, m in matches if c.number == value.number + 1 and not m.image],
        matches,
    ):
        if len(narrower) == 1:
            return narrower[0][0]
    if matches:
        role = f"{meaning.image}_err" if meaning.image else "error"
        raise table.error(
            f"several columns could be the errors of {value}; choose with --column {role}=NAME"
        )
    return None


def _notes(table: Table, layout: Layout, headless: bool) -> list[str]:
    roles = {"image": layout.image, "band": layout.band, "telescope": layout.telescope}
    used = {column.number: role for role, column in roles.items() if column}
    own_times = len({curve.time.number for curve in layout.curves}) > 1
    for curve in layout.curves:
        used[curve.time.number] = f"{curve.image}_time" if own_times else "time"
        used[curve.value.number] = curve.image or "value"
        if curve.error:
            used[curve.error.number] = f"{curve.image}_err" if curve.image else "error"
    notes = []
    if headless:
        order = ", ".join(f"{number}={used[number]}" for number in sorted(used))
        notes.append(f"no header; read the columns as {order} (change with --column)")
    errors = [curve.error for curve in layout.curves if curve.error]
    if len(errors) > 1 and all(error is errors[0] for error in errors):
        notes.append(f"took {errors[0]} as the errors of every curve")
    ignored = [
        column.name or str(column.number)
        for column in table.columns
        if column.number not in used and (column.name or any(column.cells))
    ]
    if ignored:
        notes.append(f"ignored columns: {listed(ignored)}")
    return notes
