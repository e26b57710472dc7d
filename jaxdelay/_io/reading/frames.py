"""A table from an Astropy table or a pandas data frame."""

from typing import Any

import numpy as np

from jaxdelay._io.reading.table import Column, Table, check_size, clean
from jaxdelay._io.reading.times import MJD_ZERO


def astropy_table(table: Any, source: str) -> Table:
    from astropy.time import Time, TimeDelta

    check_size(source, len(table), len(table.colnames))
    columns = []
    for number, (name, data) in enumerate(table.columns.items(), 1):
        unit = getattr(data, "unit", None)
        if isinstance(data, Time | TimeDelta):
            data, unit = data.mjd if isinstance(data, Time) else data.jd, "d"
        mask: Any = np.asarray(getattr(data, "mask", False))
        values = np.asarray(getattr(data, "unmasked", data))
        if unit == "d" and values.shape[1:] == (2,):
            # FITS stores a time as two numbers that add up to the Julian date.
            values, mask = values.sum(axis=1), np.broadcast_to(mask, values.shape).any(axis=1)
        columns.append(_column(number, name, values, mask, _unit_name(unit)))
    comments = table.meta.get("comments")
    preamble = "\n".join(map(str, comments)) if isinstance(comments, list) else ""
    return Table(source, columns, preamble=preamble)


def pandas_table(frame: Any, source: str, units: dict[str, str] | None = None) -> Table:
    check_size(source, *frame.shape)
    series = list(frame.items())
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name not in frame.columns and (name is not None or index.dtype.kind in "Mmf"):
            series.append((name or "time", index.to_series()))
    columns = []
    for number, (name, data) in enumerate(series, 1):
        if getattr(data.dtype, "tz", None):
            data = data.dt.tz_convert(None)
        numeric = data.dtype.kind in "iuf"
        values = data.to_numpy(float, na_value=np.nan) if numeric else data.to_numpy()
        label = " ".join(map(str, name)) if isinstance(name, tuple) else name
        unit = (units or {}).get(name, "")
        columns.append(_column(number, label, values, data.isna().to_numpy(), unit))
    return Table(source, columns)


def _unit_name(unit: Any) -> str:
    """Astropy's spelling, but with every unit of time as a number of days."""
    from astropy.units import day

    if unit is None or isinstance(unit, str):
        return unit or ""
    if unit.is_equivalent(day):
        return f"{unit.to(day)!r} d"
    return str(unit)


def _column(number: int, name: object, values: np.ndarray, mask: np.ndarray, unit: str) -> Column:
    # Readers number the columns of a file that has no header.
    label = clean(name) if isinstance(name, str) and name != f"col{number}" else ""
    if values.ndim != 1:
        return Column(number, label, ["(an array)"] * (len(values) if values.ndim else 0))
    if values.dtype.kind == "M":
        values = values.astype("datetime64[us]") - np.datetime64(MJD_ZERO.date())
    if values.dtype.kind == "m":
        values, unit = values / np.timedelta64(1, "D"), "d"
    if values.dtype.kind in "iuf":
        return Column(number, label, np.where(mask, np.nan, values.astype(float)), unit)
    cells = [
        "" if masked else cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
        for cell, masked in zip(values, np.broadcast_to(mask, values.shape), strict=True)
    ]
    return Column(number, label, [cell.strip() for cell in cells], unit)
