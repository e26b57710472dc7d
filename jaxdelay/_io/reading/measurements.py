"""The points of each image in each band, taken from a table by its layout."""

from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np

from jaxdelay._data.arrays import MAX_TELESCOPES
from jaxdelay._data.curves import Units
from jaxdelay._data.units import converted, declared_in, kind_of
from jaxdelay._io.reading.cells import labels, numbers, without_placeholders
from jaxdelay._io.reading.choices import ColumnNames
from jaxdelay._io.reading.layout import Curve, Layout, find_layout
from jaxdelay._io.reading.names import image_name, meaning_of
from jaxdelay._io.reading.table import Column, Table, counted
from jaxdelay._io.reading.times import days, zero_point

MAX_LABELS = 32
MAX_MAG_RANGE = 10
UNKNOWN = "unknown"


@dataclass(frozen=True)
class Points:
    """One image's usable points.

    Attributes:
        problem: raised only if the image is used.
        clock: the name of the time column.
        zero: the Julian date of time 0, if known.
    """

    time: np.ndarray
    value: np.ndarray
    error: np.ndarray | None
    telescope: np.ndarray | None
    notes: list[str]
    problem: Exception | None
    clock: str
    zero: float | None


@dataclass(frozen=True)
class Measurements:
    """What becomes one data set. The image of a file that does not name its one image is ""."""

    source: str
    name: str
    band: str
    units: Units
    images: dict[str, Points]
    notes: list[str]
    checksums: dict[str, str] = field(default_factory=dict)


def measure(table: Table, columns: ColumnNames, units: Units | None) -> list[Measurements]:
    """One item per band."""
    if not table.columns or not len(table.columns[0].cells):
        raise table.error("the table has no rows; give a table of light curves")
    layout = find_layout(table, columns, units)
    notes = table.notes + layout.notes
    units = _units(table, layout, units, notes)
    count = len(table.columns[0].cells)
    times = {curve.time.number: curve.time for curve in layout.curves}
    time = {n: days(table, c, meaning_of(c.name or "time", c.unit)) for n, c in times.items()}
    if len(time) == 1 and (timeless := np.isnan(*time.values()).sum()):
        notes.append(f"dropped {counted(timeless, 'row')} with no time")
    telescope = _labels(layout.telescope, fold_case=True)
    by_band = _groups(table, layout.band, _labels(layout.band), "band")
    images = _labels(layout.image)
    if images is not None:
        images = np.array([image_name(label) for label in images], object)
    by_image = _groups(table, layout.image, images, "image")
    if (nameless := by_image.pop(UNKNOWN.upper(), None)) is not None:
        notes.append(f"dropped {counted(nameless.sum(), 'row')} with no image")
    bands: dict[str, dict[str, Points]] = {}
    for curve in layout.curves:
        value, error = _brightness(table, curve, _unit(layout.curves[0].value))
        for band, in_band in by_band.items():
            for image, of_image in by_image.items():
                when = time[curve.time.number]
                rows = np.arange(count)[in_band & of_image & ~np.isnan(when)]
                if rows.size or not image:
                    points = _points(table, curve, rows, when, value, error, telescope, units)
                    bands.setdefault(curve.band or band, {})[curve.image or image] = points
    if not bands:
        raise table.error("no row has both a time and an image; check them, or use --column")
    name = PurePath(table.source).name
    return [
        Measurements(table.source, name, band, units, bands[band], notes) for band in sorted(bands)
    ]


def _unit(column: Column) -> str:
    unit = meaning_of(column.name, column.unit).unit
    return unit if kind_of(unit) or unit == "%" else ""


def _units(table: Table, layout: Layout, given: Units | None, notes: list[str]) -> Units:
    values = [curve.value for curve in layout.curves]
    kinds = {kind_of(_unit(column)) or kind_of(meaning_of(column.name).kind) for column in values}
    kinds.discard(None)
    if len(kinds) > 1:
        raise table.error(
            "some images are magnitudes and some fluxes; convert them, or choose with --column"
        )
    declared = kinds.pop() if kinds else declared_in(table.preamble)
    if given and declared and given != declared:
        notes.append(f"read as {given}, as asked, although the header says {declared}")
    if not given and not declared:
        notes.append("no units are declared, so assumed magnitudes; use --units flux for fluxes")
    return given or declared or "mag"


def _labels(column: Column | None, fold_case: bool = False) -> np.ndarray | None:
    found = None if column is None else labels(column, fold_case=fold_case)
    return np.where(found == "", UNKNOWN, found) if found is not None and found.any() else None


def _groups(
    table: Table, column: Column | None, names: np.ndarray | None, role: str
) -> dict[str, np.ndarray]:
    if names is None:
        return {"": np.array(True)}
    distinct = sorted(set(names))
    if len(distinct) > MAX_LABELS:
        raise table.error(
            f"{column} names {len(distinct)} {role}s, over the limit of {MAX_LABELS}; "
            f"name the right column with --column {role}=NAME"
        )
    return {name: names == name for name in distinct}


def _brightness(table: Table, curve: Curve, target: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Values and errors in one unit, with NaN where missing."""

    value = without_placeholders(numbers(table, curve.value))
    error = curve.error and without_placeholders(numbers(table, curve.error))
    try:
        value, error = converted(
            value, error, _unit(curve.value), _unit(curve.error or curve.value), target
        )
    except ValueError as problem:
        raise table.error(str(problem)) from problem
    if error is None:
        return value, None
    return value, None if np.isnan(error).all() and not np.isnan(value).all() else error


def _points(
    table: Table,
    curve: Curve,
    rows: np.ndarray,
    time: np.ndarray,
    value: np.ndarray,
    error: np.ndarray | None,
    telescope: np.ndarray | None,
    units: Units,
) -> Points:
    kept = rows[~np.isnan(value[rows] + (0 if error is None else error[rows]))]
    notes, problem = [], None
    if dropped := rows.size - kept.size:
        notes.append(f"dropped {counted(dropped, 'point')} with a missing value or error")
    # Each telescope may have its own zero point.
    labels = np.zeros(kept.size) if telescope is None else telescope[kept]
    stray = np.zeros(kept.size, bool)
    for label in np.unique(labels)[:MAX_TELESCOPES] if units == "mag" else ():
        stray[labels == label] = _strays(value[kept][labels == label])
    if stray.any():
        row = kept[stray.argmax()]
        notes.append(
            f"dropped {counted(stray.sum(), 'point')} over {MAX_MAG_RANGE} mag from the rest "
            f"({table.place(row)} has {value[row]:g})"
        )
        kept = kept[~stray]
    if error is not None and (bad := kept[error[kept] <= 0]).size:
        problem = table.error(
            f"the error in {curve.error} is {'zero' if error[bad[0]] == 0 else 'negative'}, but "
            "errors must be positive; correct it, or write NaN to drop the point",
            bad[0],
        )
    if units == "mag" and kept.size and np.ptp(value[kept]) > MAX_MAG_RANGE:
        row = kept[np.abs(value[kept] - np.median(value[kept])).argmax()]
        notes.append(
            f"the values span over {MAX_MAG_RANGE} mag ({table.place(row)} has {value[row]:g}); "
            "write NaN for missing ones, or use --units flux"
        )
    return Points(
        time[kept],
        value[kept],
        None if error is None else error[kept],
        None if telescope is None else telescope[kept],
        notes,
        problem,
        curve.time.name,
        zero_point(curve.time, time),
    )


def _strays(magnitudes: np.ndarray) -> np.ndarray:
    """Placeholders such as 0 or 88.88, which no quasar near its usual magnitude could reach."""
    if not magnitudes.size or np.ptp(magnitudes) <= MAX_MAG_RANGE:
        return np.zeros(magnitudes.shape, bool)
    distance = np.abs(magnitudes - np.median(magnitudes))
    far = distance > MAX_MAG_RANGE
    # Fluxes taken for magnitudes fill the range between.
    return far & (distance[~far].max(initial=0) < MAX_MAG_RANGE / 3) & (far.mean() < 0.5)
