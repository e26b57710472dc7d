"""The points of each image in each band of one lens, taken from a table."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from jaxdelay._data.curves import Units
from jaxdelay._io.reading.cells.values import labels, lenient_numbers, limits, without_placeholders
from jaxdelay._io.reading.measurements.brightness import (
    calibrated,
    find_units,
    need_of_zero_points,
    read_brightness,
)
from jaxdelay._io.reading.measurements.flags import flagged_rows, signs
from jaxdelay._io.reading.measurements.objects import images_of_rows, one_lens
from jaxdelay._io.reading.measurements.points import UNKNOWN, Measurements, Points, usable
from jaxdelay._io.reading.measurements.repeats import counted_once
from jaxdelay._io.reading.measurements.splits import split_warnings
from jaxdelay._io.reading.measurements.times import Times, read_times
from jaxdelay._io.reading.options import Options
from jaxdelay._io.reading.roles.choices import option_name
from jaxdelay._io.reading.roles.curves import Curve, error_role
from jaxdelay._io.reading.roles.labels import find_labels
from jaxdelay._io.reading.roles.layout import Layout, find_layout
from jaxdelay._io.reading.roles.meanings import find_meanings
from jaxdelay._io.reading.surveys import matches
from jaxdelay._io.reading.table import MAX_LABELS, Column, Table, counted

# The rows of each band and image. Either is "" if the rows do not say.
Groups = dict[tuple[str, str], np.ndarray]


def measure(tables: Sequence[Table], options: Options) -> list[Measurements]:
    """An item for each band of each table."""
    needs: list[list[float]] = [[] for _ in tables]
    found = [_measure(table, options, own) for table, own in zip(tables, needs, strict=True)]
    # Whether values include their zero points is guessed once for all the images of a lens.
    kinds = [
        [column.name for column in table.columns] if len(items[0].images) == 1 else place
        for place, (table, items) in enumerate(zip(tables, found, strict=True))
    ]
    for place, kind in enumerate(kinds):
        if sum(sum(own) for own, other in zip(needs, kinds, strict=True) if other == kind) < 0:
            found[place] = _measure(tables[place], replace(options, calibrated=True), [])
    return [item for items in found for item in items]


def _measure(whole: Table, options: Options, needs: list[float]) -> list[Measurements]:
    """`needs` gathers what each curve says of zero points that nobody has declared."""
    if not len(whole):
        raise whole.error("the table has no rows; give a table of light curves")
    meanings = find_meanings(whole, options.columns, options.units)
    keys = find_labels(whole, meanings)
    table, lens = one_lens(whole, keys, options)
    if table is not whole:
        meanings = find_meanings(table, options.columns, options.units)
        keys = find_labels(table, meanings)
    layout = find_layout(table, meanings, keys, options.units)
    units, about_units = find_units(table, layout, options.units)
    notes = table.notes + layout.notes + about_units
    columns = {curve.time.number: curve.time for curve in layout.curves}
    zero = layout.survey.zero if layout.survey else None
    times = {number: read_times(table, column, zero) for number, column in columns.items()}
    days = next(iter(times.values())).days
    if len(times) == 1 and (timeless := np.isnan(days).sum()):
        notes.append(f"dropped {counted(timeless, 'row')} with no time")
    groups = _groups(table, layout, options, days, notes)
    curves = dict(_curves(table, layout, options, units, times, groups, notes, needs))
    if not curves:
        raise table.error("no row has both a time and an image; check them, or use --column")
    exposure = labels(layout.exposure) if layout.exposure else None
    curves = dict(zip(curves, counted_once(list(curves.values()), exposure), strict=True))
    notes += split_warnings(layout, curves.values())
    bands = sorted({band for band, _ in curves})
    name = PurePath(table.source).name
    item = Measurements(
        table.source,
        f"{name}: {lens}" if lens and options.lens else name,
        "",
        units,
        {},
        list(dict.fromkeys(notes)),
        differences=layout.curves[0].own.differences if units == "flux" else None,
        lens=lens,
        checksums=table.checksums,
        family=hashlib.sha256(np.sort(days).tobytes()).hexdigest() if len(bands) > 1 else "",
    )
    in_columns = len({curve.band for curve in layout.curves}) > 1
    return [
        replace(
            item,
            band=band,
            images={image: points for (own, image), points in curves.items() if own == band},
            error_role=error_role("A" * keys.wide, band * in_columns),
        )
        for band in bands
    ]


def _groups(
    table: Table, layout: Layout, options: Options, days: np.ndarray, notes: list[str]
) -> Groups:
    bands = _labels(layout.band)
    if bands is None:
        bands = np.full(len(table), table.band if "band" not in options.columns else "")
    elif layout.survey and layout.survey.bands:
        distinct, places = np.unique(bands, return_inverse=True)
        bands = np.array([layout.survey.bands.get(band, band) for band in distinct])[places]
    images, about_images = images_of_rows(table, layout, options, days, bands)
    notes += about_images
    by_band = _rows_by_label(table, layout.band, bands, "band")
    by_image = {"": np.ones(len(table), bool)}
    if images is not None:
        by_image = _rows_by_label(table, layout.labels.image, images, "image")
        by_image.pop("", None)
    return {
        (band, image): np.flatnonzero(in_band & of_image)
        for band, in_band in by_band.items()
        for image, of_image in by_image.items()
    }


def _curves(
    table: Table,
    layout: Layout,
    options: Options,
    units: Units,
    times: dict[int, Times],
    groups: Groups,
    notes: list[str],
    needs: list[float],
) -> Iterator[tuple[tuple[str, str], Points]]:
    """The usable points by band and image."""
    telescope = _telescopes(layout)
    conditions = {name: _condition(table, name, c) for name, c in layout.conditions.items()}
    row_bands = {band for band, _ in groups}
    for curve in layout.curves:
        time = times[curve.time.number]
        brightness = raw = read_brightness(table, layout, curve)
        kept = ~np.isnan(time.days) & ~_unmeasured(table, layout, curve, options, notes)
        series = {key: rows[kept[rows]] for key, rows in groups.items()}
        series = {
            key: rows[np.lexsort((raw.value[rows], time.days[rows]))]
            for key, rows in series.items()
        }
        if curve.zero_point and (applied := calibrated(table, curve, raw, units)):
            column, meaning = curve.zero_point
            if meaning.weak:
                needs += [
                    need_of_zero_points(curve, raw, applied, units, r) for r in series.values()
                ]
            if meaning.weak and options.calibrated:
                remedy = f"change with --column zero_point={option_name(column)}"
                notes.append(f"took the values to include the zero points already ({remedy})")
            else:
                brightness = applied
                notes.append(f"applied the zero points of {column}")
        whole = Points(
            np.arange(len(table)),
            time.days,
            brightness.value,
            brightness.error,
            telescope,
            conditions,
            curve.time.name,
            time.zero,
        )
        for (band, image), rows in series.items():
            if rows.size or not image:
                key = (_band(curve, band, layout, len(row_bands)), curve.image or image)
                yield key, usable(whole.take(rows), table, curve, units)


def _band(curve: Curve, of_row: str, layout: Layout, row_bands: int) -> str:
    """A column's name and a row's label may each give a band. Where both vary, both count."""
    in_columns = len({other.band for other in layout.curves}) > 1
    if in_columns and row_bands > 1:
        return f"{curve.band} {of_row}"
    return curve.band if in_columns else of_row or curve.band


def _unmeasured(
    table: Table, layout: Layout, curve: Curve, options: Options, notes: list[str]
) -> np.ndarray:
    """The rows that are flagged, hold only a limit, or lack their sign."""
    flagged = np.zeros(len(table), bool)
    for column, meaning in curve.flags:
        rows, about = flagged_rows(column, meaning, options.keep_flagged, _bad_bits(layout))
        flagged |= rows
        notes += about
    if flagged.all():
        raise table.error(f"every row of {curve.value} is flagged; keep them with --keep-flagged")
    limited = limits(curve.value)
    if limited.any():
        notes.append(f"dropped {counted(limited.sum(), 'upper limit')} in {curve.value}")
    unsigned = np.isnan(signs(layout.sign)) if layout.sign else np.zeros_like(flagged)
    if unsigned.any():
        notes.append(f"dropped {counted(unsigned.sum(), 'row')} with no sign in {layout.sign}")
    return flagged | limited | unsigned


def _bad_bits(layout: Layout) -> int | None:
    known = layout.survey.bad_bits if layout.survey and layout.band else {}
    bands = np.unique(labels(layout.band)) if known and layout.band else ()
    return next(
        (bits for name, bits in known.items() if any(matches(name, x) for x in bands)), None
    )


def _labels(column: Column | None, fold_case: bool = False) -> np.ndarray | None:
    found = None if column is None else labels(column, fold_case=fold_case)
    if found is None or np.all(found == ""):
        return None
    return np.where(found == "", UNKNOWN, found)


def _telescopes(layout: Layout) -> np.ndarray | None:
    joined = None
    for column in layout.telescopes:
        found = _labels(column, fold_case=True)
        if found is not None:
            joined = found if joined is None else np.char.add(np.char.add(joined, " "), found)
    return joined


def _condition(table: Table, name: str, column: Column) -> np.ndarray:
    values = without_placeholders(lenient_numbers(table, column))
    return np.where(values > 0, values, np.nan) if name in ("seeing", "airmass") else values


def _rows_by_label(
    table: Table, column: Column | None, names: np.ndarray, role: str
) -> dict[str, np.ndarray]:
    distinct = sorted(set(names.tolist()))
    if len(distinct) > MAX_LABELS:
        raise table.error(
            f"{column or '--id'} names {len(distinct)} {role}s, over the limit of {MAX_LABELS}; "
            f"name the right column with --column {role}=NAME"
        )
    return {name: names == name for name in distinct}
