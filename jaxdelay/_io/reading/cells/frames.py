"""A table from an Astropy table or a pandas data frame."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxdelay._data.clocks import MJD_OFFSET, modified_julian_dates
from jaxdelay._io.reading.cells.keywords import declared_band, keywords_in, time_frame
from jaxdelay._io.reading.table import Column, Table, TimeFrame, check_size, clean

_ON_MJD = TimeFrame(MJD_OFFSET)
# A float holds every whole number up to this, but not the 64-bit ids of surveys.
_EXACT = 2**53


def astropy_table(table: Any, source: str) -> Table:
    from astropy.time import Time, TimeDelta

    check_size(source, len(table), len(table.colnames))
    comments = table.meta.get("comments")
    preamble = "\n".join(map(str, comments)) if isinstance(comments, list) else ""
    frame = time_frame(keywords_in(preamble) | dict(table.meta), source)
    columns = []
    for number, (name, data) in enumerate(table.columns.items(), 1):
        unit, dated = getattr(data, "unit", None), isinstance(data, Time)
        description = clean(str(data.info.description or ""))
        if isinstance(data, Time | TimeDelta):
            data, unit = data.mjd if dated else data.jd, "d"
        mask: Any = np.asarray(getattr(data, "mask", False))
        values = np.asarray(getattr(data, "unmasked", data))
        if unit == "d" and values.shape[1:] == (2,):
            # FITS stores a time as two numbers that add up to it.
            values, mask = values.sum(axis=1), np.broadcast_to(mask, values.shape).any(axis=1)
        column = array_column(number, name, values, mask, unit_name(unit))
        if dated:
            column = replace(column, frame=_ON_MJD)
        elif column.frame != _ON_MJD:
            column = replace(column, description=description, frame=frame)
        columns.append(column)
    return Table(source, columns, preamble=preamble, band=declared_band(table.meta))


def pandas_table(frame: Any, source: str, units: dict[str, str] | None = None) -> Table:
    check_size(source, *frame.shape)
    series = list(frame.items())
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name not in frame.columns and (name is not None or index.dtype.kind in "Mmf"):
            series.append((name or "time", index.to_series()))
    columns = []
    for number, (name, data) in enumerate(series, 1):
        label = " ".join(map(str, name)) if isinstance(name, tuple) else name
        columns.append(array_column(number, label, *_unpacked(data), (units or {}).get(name, "")))
    return Table(source, columns)


def _unpacked(series: Any) -> tuple[np.ndarray, Any]:
    """The values, and where they are missing."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return series.to_numpy(), False
    mask = series.isna().to_numpy()
    if getattr(series.dtype, "tz", None):
        return series.dt.tz_convert(None).to_numpy(), mask
    if series.dtype.kind in "iuf":
        return series.to_numpy(series.dtype.kind + "8", na_value=0), mask
    return series.astype(object).to_numpy(), mask


def unit_name(unit: Any) -> str:
    """Astropy's spelling, but with every unit of time as a number of days."""
    from astropy.units import day

    if unit is None or isinstance(unit, str):
        return unit or ""
    if unit.is_equivalent(day):
        return f"{unit.to(day)!r} d"
    return str(unit)


def array_column(number: int, name: object, values: np.ndarray, mask: Any, unit: str) -> Column:
    # Readers number the columns of a file that has no header.
    label = clean(name) if isinstance(name, str) and name != f"col{number}" else ""
    kind = values.dtype.kind
    if values.ndim != 1:
        return Column(number, label, ["(an array)"] * (len(values) if values.ndim else 0))
    if kind == "M":
        days = np.where(mask, np.nan, modified_julian_dates(values))
        return Column(number, label, days, "d", frame=_ON_MJD)
    if kind == "m":
        return Column(number, label, np.where(mask, np.nan, values / np.timedelta64(1, "D")), "d")
    if kind in "iub" and not np.any(mask):
        return Column(number, label, values.astype("u8" if kind == "u" else "i8"), unit)
    if kind in "fb" or (kind in "iu" and np.all(mask | (np.abs(values.astype(float)) < _EXACT))):
        return Column(number, label, np.where(mask, np.nan, values.astype(float)), unit)
    cells = values.tolist()
    if bytes in set(map(type, cells)):
        cells = [c.decode(errors="replace") if isinstance(c, bytes) else c for c in cells]
    cells = list(map(str.strip, map(str, cells)))
    for row in np.flatnonzero(mask):
        cells[row] = ""
    return Column(number, label, cells, unit)
