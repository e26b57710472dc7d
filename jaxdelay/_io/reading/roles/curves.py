"""Which columns of a table hold each light curve."""

import re
from dataclasses import dataclass, replace

from jaxdelay._data.bands import FILTERS
from jaxdelay._data.image_names import is_lensed
from jaxdelay._io.reading.cells.values import is_numeric, labels
from jaxdelay._io.reading.dates import CLOCK
from jaxdelay._io.reading.names import TIME_KINDS, Meaning, same_image, without_counter
from jaxdelay._io.reading.roles.choices import column_list
from jaxdelay._io.reading.roles.context import Named
from jaxdelay._io.reading.roles.labels import Labels
from jaxdelay._io.reading.roles.meanings import Meanings
from jaxdelay._io.reading.table import Column, Table

_EXTRAS = ("other_error", "spare_value", "spare_error", "spare_sign", "spare_flag")


@dataclass(frozen=True)
class Curve:
    """The columns of one light curve. Without an image, a column or the file's name gives it.

    Attributes:
        own: what the column of values says of itself.
        flags: columns that mark its bad or its good rows, as the role of each says.
        extras: by role, the columns that only a survey's conventions name.
    """

    image: str
    band: str
    time: Column
    value: Column
    error: Column | None
    own: Meaning
    zero_point: tuple[Column, Meaning] | None
    flags: Named
    extras: dict[str, Column]


def find_curves(table: Table, meanings: Meanings, keys: Labels, units: str | None) -> list[Curve]:
    """`units` chooses between magnitudes and fluxes in a table that has both."""
    values = _values(table, meanings, units)
    if not keys.wide:
        values = _as_bands(values, one_image=bool(keys.image or keys.id))
    _check_distinct(table, values)
    curves = []
    for column, meaning in values:
        own = meanings.own(column)
        zero_points = _serving(meanings, "zero_point", meaning, own)
        curves.append(
            Curve(
                meaning.image,
                _as_written(meaning.band, column.name),
                _time(table, meanings, column, meaning),
                column,
                _error(table, meanings, column, meaning),
                own,
                max(zero_points, key=lambda zero: (zero[1].image, zero[1].band), default=None),
                _serving(meanings, "flag", meaning, own) + _serving(meanings, "good", meaning, own),
                _extras(meanings, meaning, own),
            )
        )
    _check_errors_keep_to_bands(table, meanings, curves)
    return curves


def error_role(image: str, band: str) -> str:
    """The role by which --column names the errors of a curve."""
    return "_".join(filter(None, (image, band, "err"))) if image else "error"


def _values(table: Table, meanings: Meanings, units: str | None) -> Named:
    chosen = meanings.choices.of_role("value")
    if len(chosen) > 1 or meanings.choices.given("value"):
        return chosen
    found = meanings.guessed("value")
    if chosen:
        column, meaning = chosen[0]
        others = [(c, m) for c, m in found if m.image and m.image != meaning.image]
        band = meaning.band or meanings.own(column).band
        in_band = [(c, m) for c, m in others if m.band.lower() == band.lower()]
        return [(column, replace(meaning, band=in_band[0][1].band if in_band else ""))] + (
            in_band or others
        )
    if not found:
        raise table.error(
            f"found no magnitudes or fluxes among the columns {column_list(table)}; name them as "
            "in --column A=NAME --column A_err=NAME, or --column value=NAME"
        )
    lensed = [(c, m) for c, m in found if is_lensed(m.image)]
    wide = len({m.image for _, m in lensed}) > 1
    found = _with_errors(meanings, _in_units(found, units) if units else found)
    found = _in_units([(c, m) for c, m in found if bool(m.image) == wide] or found, units or "mag")
    totals = {(m.image, m.band) for _, m in found if not m.differences}
    return [(c, m) for c, m in found if not (m.differences and (m.image, m.band) in totals)]


def _in_units(values: Named, units: str) -> Named:
    """Only these units, if the images have both."""
    kinds = {m.kind for _, m in values if is_lensed(m.image)} or {m.kind for _, m in values}
    return [(c, m) for c, m in values if m.kind in ("", units) or not {"mag", "flux"} <= kinds]


def _with_errors(meanings: Meanings, values: Named) -> Named:
    """Where columns such as "mag" and "mag_aper" give one curve, those that have errors."""
    curves = [
        (m.image if is_lensed(m.image) or len(m.image) < 3 else "", m.band) for _, m in values
    ]
    # Errors that could serve either go with "mag" and not with "y".
    ranks = [(bool(_errors(meanings, c, m)), bool(m.kind or m.image)) for c, m in values]
    best = dict(sorted(zip(curves, ranks, strict=True)))
    return [v for v, curve, rank in zip(values, curves, ranks, strict=True) if rank == best[curve]]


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


def _as_written(band: str, name: str) -> str:
    """Names are compared in lower case, but "RmagA" is in R and not in r."""
    rest = re.sub(r"(?i)mag(nitude)?|flux|image|img", "", name)
    if len(band) == 1 and band not in rest and band.upper() in rest and not name.isupper():
        return band.upper()
    return band.upper() if band in ("b", "v", "j", "h", "k") else band


def _serving(meanings: Meanings, role: str, curve: Meaning, own: Meaning) -> Named:
    """The columns of a role that belong to the whole row, or to this curve."""
    given = meanings.choices.given(role, curve.image, curve.band)
    if given is not None:
        return [(column, Meaning(role)) for column in given]
    if role == "good" and meanings.choices.given("flag") is not None:
        return []
    return [
        (column, meaning)
        for column, meaning in meanings.guessed(role)
        if meaning.image in ("", curve.image, own.image)
        and meaning.band in ("", curve.band, own.band)
        and meaning.kind in ("", own.kind or meaning.kind)
    ]


def _extras(meanings: Meanings, curve: Meaning, own: Meaning) -> dict[str, Column]:
    """They go with the survey's own errors, and not with any that the user names."""
    if meanings.choices.given("error", curve.image, curve.band) is not None:
        return {}
    return {m.role: c for c, m in meanings.guessed(*_EXTRAS) if m.image in ("", own.image)}


def _check_errors_keep_to_bands(table: Table, meanings: Meanings, curves: list[Curve]) -> None:
    for column, meaning in meanings.choices.of_role("error"):
        served = [curve for curve in curves if curve.error is column]
        if meaning.image and not meaning.band and len({curve.band for curve in served}) > 1:
            raise table.error(
                f"--column {meaning.image}_err would give {column} to several bands; name the "
                f"errors of each, as in --column {meaning.image}_{served[0].band}_err=NAME"
            )


def _time(table: Table, meanings: Meanings, value: Column, curve: Meaning) -> Column:
    image = curve.image
    if given := meanings.choices.given("time", image, curve.band):
        return given[0]
    times = meanings.guessed("time")
    times = [(c, m) for c, m in times if not m.image or same_image(m.image, image or m.image)]
    times = [(c, m) for c, m in times if m.band in ("", curve.band or meanings.own(value).band)]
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


def _error(table: Table, meanings: Meanings, value: Column, meaning: Meaning) -> Column | None:
    found = _errors(meanings, value, meaning)
    if len(found) > 1:
        role = error_role(meaning.image, meaning.band)
        raise table.error(
            f"several columns could be the errors of {value}; choose with --column {role}=NAME"
        )
    return next(iter(found), None)


def _errors(meanings: Meanings, value: Column, meaning: Meaning) -> list[Column]:
    if (given := meanings.choices.given("error", meaning.image, meaning.band)) is not None:
        return given
    named, own = meanings.guesses, meanings.own(value)
    if not own.role:
        stem = value.name.lower()
        forms = (f"e_{stem}", f"err_{stem}", f"{stem}_err", f"{stem}err", f"{stem}_error")
        if by_name := [column for column, _ in named if column.name.lower() in forms]:
            return by_name[:1]
        own = meaning
    errors = [(c, m) for c, m in named if m.role == "error" and m.kind in (own.kind or m.kind, "")]
    errors = [(c, m) for c, m in errors if m.band in (own.band, "")]
    errors = [(c, m) for c, m in errors if m.differences == own.differences] or errors
    matches = [(c, m) for c, m in errors if m.image == own.image]
    if not matches and own.image:
        # "err1", or "magerr_A_5" where no image is called A5.
        images = {m.image for _, m in named if m.role == "value"}
        spare = [(c, m) for c, m in errors if m.image not in images]
        matches = [(c, m) for c, m in spare if same_image(m.image, own.image)] or [
            (c, m) for c, m in spare if re.fullmatch(rf"{re.escape(own.image)}\d", m.image)
        ]
        # "sigmaV" serves every image in V.
        matches = matches or [(c, m) for c, m in spare if own.band and m.image == own.band.upper()]
    matches = matches or [(c, m) for c, m in errors if not m.image]
    matches = [(c, m) for c, m in matches if not m.weak] or matches
    for narrower in (
        [(c, m) for c, m in matches if (m.kind, m.band) == (own.kind, own.band)],
        [(c, m) for c, m in matches if c.number == value.number + 1 and (own.band or not m.image)],
    ):
        if len(narrower) == 1:
            return [narrower[0][0]]
    return [column for column, _ in matches]
