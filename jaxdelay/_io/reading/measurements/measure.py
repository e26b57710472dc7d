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
    with_spare,
)
from jaxdelay._io.reading.measurements.flags import flagged_rows, signs
from jaxdelay._io.reading.measurements.objects import images_of_rows, one_lens
from jaxdelay._io.reading.measurements.points import UNKNOWN, Measurements, Points, usable
from jaxdelay._io.reading.measurements.repeats import counted_once
from jaxdelay._io.reading.measurements.splits import split_warnings
from jaxdelay._io.reading.measurements.times import Times, read_times
from jaxdelay._io.reading.names import meaning_of
from jaxdelay._io.reading.options import Options
from jaxdelay._io.reading.roles.choices import chosen_columns, option_name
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
    wanted = options.units
    # Errors that the user names belong to the values that are read by default.
    if options.prefers == "flux" and not chosen_columns(whole, options.columns).of_role("error"):
        wanted = wanted or "flux"
    meanings = find_meanings(whole, options.columns, wanted)
    keys = find_labels(whole, meanings)
    table, lens = one_lens(whole, keys, options)
    if table is not whole:
        meanings = find_meanings(table, options.columns, wanted)
        keys = find_labels(table, meanings)
    layout = find_layout(table, meanings, keys, wanted)
    units, about_units = find_units(table, layout, options.units)
    notes = table.notes + layout.notes + about_units
    columns = {curve.time.number: curve.time for curve in layout.curves}
    zero = layout.survey.zero if layout.survey else None
    times = {number: read_times(table, column, zero) for number, column in columns.items()}
    days = next(iter(times.values())).days
    if len(times) == 1 and (timeless := np.isnan(days).sum()):
        notes.append(f"dropped {counted(timeless, 'row')} with no time")
    groups, about_images = _groups(table, layout, options, days)
    notes += about_images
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
        about_images=tuple(about_images),
        has_fluxes_too=units == "mag" and any(_holds_fluxes(c, layout) for c in layout.ignored),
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


def _holds_fluxes(column: Column, layout: Layout) -> bool:
    if layout.survey:
        listed = [option.value for option in layout.survey.photometry if option.units == "flux"]
        if any(matches(name, column.name, layout.survey.bands) for name in listed):
            return True
    meaning = meaning_of(column.name)
    return (meaning.role, meaning.kind) == ("value", "flux")


def _groups(
    table: Table, layout: Layout, options: Options, days: np.ndarray
) -> tuple[Groups, list[str]]:
    bands = _labels(layout.band)
    if bands is None:
        bands = np.full(len(table), table.band if "band" not in options.columns else "")
    elif layout.survey and layout.survey.bands:
        distinct, places = np.unique(bands, return_inverse=True)
        bands = np.array([layout.survey.bands.get(band, band) for band in distinct])[places]
    images, about_images = images_of_rows(table, layout, options, days, bands)
    by_band = _rows_by_label(table, layout.band, bands, "band")
    by_image = {"": np.ones(len(table), bool)}
    if images is not None:
        by_image = _rows_by_label(table, layout.labels.image, images, "image")
        by_image.pop("", None)
    return {
        (band, image): np.flatnonzero(in_band & of_image)
        for band, in_band in by_band.items()
        for image, of_image in by_image.items()
    }, about_images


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
    system = _labels(layout.system)
    conditions = {name: _condition(table, name, c) for name, c in layout.conditions.items()}
    row_bands = {band for band, _ in groups}
    for curve in layout.curves:
        time = times[curve.time.number]
        brightness = raw = read_brightness(table, layout, curve)
        if layout.survey and np.all(raw.value == layout.survey.absent):
            continue
        filters = _filters(table, layout, curve, options, notes)
        kept = ~np.any([np.isnan(time.days), *filters.values()], axis=0)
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
        brightness, about = with_spare(table, layout, curve, brightness, brightness is not raw)
        notes += about
        whole = Points(
            np.arange(len(table)),
            time.days,
            brightness.value,
            brightness.error,
            telescope,
            conditions,
            curve.time.name,
            time.zero,
            None if system is None else np.char.lower(system),
        )
        for (band, image), rows in series.items():
            counts = {reason: lost[groups[band, image]].sum() for reason, lost in filters.items()}
            filtered = tuple(f"dropped {counted(n, 'row')} {why}" for why, n in counts.items() if n)
            if rows.size or filtered or not image:
                key = (_band(curve, band, layout, len(row_bands)), curve.image or image)
                yield key, usable(replace(whole.take(rows), filtered=filtered), table, curve, units)


def _band(curve: Curve, of_row: str, layout: Layout, row_bands: int) -> str:
    """A column's name and a row's label may each give a band. Where both vary, both count."""
    in_columns = len({other.band for other in layout.curves}) > 1
    if in_columns and row_bands > 1:
        return f"{curve.band} {of_row}"
    return curve.band if in_columns else of_row or curve.band


def _filters(
    table: Table, layout: Layout, curve: Curve, options: Options, notes: list[str]
) -> dict[str, np.ndarray]:
    """The rows that are flagged, hold only a limit, or lack their sign, by the reason in words."""
    filters = {}
    for column, meaning in curve.flags:
        rows, about = flagged_rows(column, meaning, options.keep_flagged, _bad_bits(layout))
        filters[f"flagged in {column}, which --keep-flagged keeps"] = rows
        notes += about
    if filters and np.any(list(filters.values()), axis=0).all():
        reasons = " or ".join(reason for reason, rows in filters.items() if rows.any())
        raise table.error(f"every row of {curve.value} is {reasons}")
    limited = filters[f"with only a limit in {curve.value}"] = limits(curve.value)
    if limited.any():
        notes.append(f"dropped {counted(limited.sum(), 'upper limit')} in {curve.value}")
    if layout.sign and (unsigned := np.isnan(signs(layout.sign))).any():
        filters[f"with no sign in {layout.sign}"] = unsigned
        notes.append(f"dropped {counted(unsigned.sum(), 'row')} with no sign in {layout.sign}")
    return filters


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
