"""Arrays that carry units or dates, as plain numbers."""

import datetime
from typing import Any

import numpy as np

from jaxdelay._data.clocks import modified_julian_dates
from jaxdelay._data.units import declared_days_per
from jaxdelay._errors import InputError


def as_numbers(array: Any) -> tuple[np.ndarray, str]:
    """Floats with NaN where masked, and the unit if there is one."""
    if isinstance(array, list | tuple) and array and hasattr(array[0], "unit"):
        array = np.stack(array)
    unit = getattr(array, "unit", None)
    mask = getattr(array, "mask", False)
    values = np.asarray(getattr(array, "unmasked", array), float)
    if isinstance(mask, np.ndarray):
        values = np.where(mask, np.nan, values)
    return values, "" if unit is None else str(unit)


def as_days(time: Any) -> tuple[np.ndarray, bool]:
    """Days, and whether they were dates, which become modified Julian dates."""
    if isinstance(time, list | tuple) and time and hasattr(time[0], "jd"):
        time = type(time[0])(time)
    if hasattr(time, "jd"):
        # Astropy's Time and TimeDelta; only the first has an MJD.
        dated = hasattr(time, "mjd")
        return as_numbers(time.mjd if dated else time.jd)[0], dated
    values = _as_numpy_times(time)
    if values.dtype.kind == "M":
        return modified_julian_dates(values), True
    if values.dtype.kind == "m":
        return values.astype("timedelta64[us]") / np.timedelta64(1, "D"), False
    values, unit = as_numbers(time)
    scale = declared_days_per(unit) if unit else 1.0
    if scale is None:
        raise InputError(f"the times are in {unit}, which is not a unit of time; give days")
    return values * scale, False


def _as_numpy_times(time: Any) -> np.ndarray:
    """Python's and pandas's dates and durations as NumPy's. Others keep their own type."""
    if isinstance(time, list | tuple) and time and hasattr(time[0], "unit"):
        time = time if isinstance(time[0], datetime.date | datetime.timedelta) else ()
    values = np.asarray(time)
    first = values.flat[0] if values.size else None
    if isinstance(first, datetime.date):
        return np.array([_in_utc(date) for date in values], "datetime64[us]")
    return values.astype("timedelta64[us]") if isinstance(first, datetime.timedelta) else values


def _in_utc(date: Any) -> Any:
    zoned = getattr(date, "tzinfo", None)
    return date.astimezone(datetime.UTC).replace(tzinfo=None) if zoned else date
