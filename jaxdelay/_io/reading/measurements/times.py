"""A time column as days, from numbers in any unit or from calendar dates."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from jaxdelay._data.clocks import MJD_OFFSET
from jaxdelay._data.units import declared_days_per
from jaxdelay._io.reading.cells.values import is_missing, is_numeric, numbers, without_placeholders
from jaxdelay._io.reading.dates import modified_julian_date
from jaxdelay._io.reading.names import meaning_of
from jaxdelay._io.reading.table import Column, Table, clean, quoted

MAX_SPAN = 45_000
# The years 1968 to 2050.
USUAL_MJD = (40_000, 70_000)
_SAYS_DAYS = re.compile(r"(?i).*(jd|day|date|julian|time|yy).*|utc?|tai|tt|tdb|none|[\W\d]*")
_TRUNCATED = re.compile(r"(?:jd|julian da(?:te|y))\w*\W*?[-\u2212] ?(\d{5,7}(\.\d+)?)")


@dataclass(frozen=True)
class Times:
    """Days, with NaN where missing. `zero` is the Julian date of day 0, if there is no doubt."""

    days: np.ndarray
    zero: float | None


def read_times(table: Table, column: Column, zero: float | None = None) -> Times:
    """The middles of the bins. Dates, and times from a declared date or `zero`, become MJD."""
    if zero and column.frame.zero is None:
        column = replace(column, frame=replace(column.frame, zero=zero))
    if is_numeric(column):
        times = _numeric_times(table, column)
    else:
        times = Times(_calendar_days(table, column), MJD_OFFSET)
    if column.name == "time_bin_start":
        times = replace(times, days=times.days + _bin_sizes(table, times.days) / 2)
    known = times.days[~np.isnan(times.days)]
    if known.size and np.ptp(known) > MAX_SPAN:
        row = int(np.nanargmax(np.abs(times.days - np.median(known))))
        raise table.error(
            f"the time {times.days[row]:.12g} makes {column} span {np.ptp(known):.6g} days; use "
            "one time system throughout, or name the unit in the header, as in 'time (s)'",
            row,
        )
    return times


def _numeric_times(table: Table, column: Column) -> Times:
    time = without_placeholders(numbers(table, column), margin=1000)
    known = time[~np.isnan(time)]
    if not known.size:
        return Times(time, None)
    frame = column.frame
    meaning = meaning_of(column.name or "time", column.unit)
    in_days = meaning.kind == "julian" and not meaning.unit
    scale = _days_per(table, column, meaning.unit or ("" if in_days else frame.unit))
    if scale is None and frame.zero is not None:
        # The default of FITS is seconds, but half a day of them would hold no delay.
        scale = 1 / 86_400 if np.ptp(known) > MAX_SPAN else 1.0
    if scale is None and known.min() > 19_000_000 and known.max() < 21_000_000:
        stamps = [re.sub(r"^(\d{4})(\d\d)", r"\1-\2-", f"{stamp:.8f}") for stamp in time]
        return Times(_calendar_days(table, Column(column.number, column.name, stamps)), MJD_OFFSET)
    if scale is None:
        _check_days(table, column, meaning.kind, known)
    scale = scale or 1.0
    time, typical = time * scale, known[0] * scale
    # An offset belongs to the column called TIME, if there is one.
    others = [other.name.upper() for other in table.columns if other.number != column.number]
    if (frame.offset or frame.to_centre) and "TIME" not in others:
        unit = _days_per(table, column, frame.unit) or scale
        width = _durations(table, "TIMEDEL", unit)
        time = time + frame.offset * unit
        time = time + frame.to_centre * (frame.width * unit if width is None else width)
    zero = _evident_zero(column, typical)
    if zero is not None or frame.zero is None:
        return Times(time, zero)
    start = frame.zero - MJD_OFFSET
    if min(start, typical) > USUAL_MJD[0]:
        raise table.error(
            f"{column} holds what look like full MJDs, but the header counts them from MJD "
            f"{start:g}; correct MJDREF or the time origin, or name the column MJD"
        )
    return Times(time + start, MJD_OFFSET)


def _bin_sizes(table: Table, starts: np.ndarray) -> np.ndarray:
    """In days. Astropy's binned series are in seconds, but a CSV file does not keep the unit."""
    sizes = _durations(table, "TIME_BIN_SIZE", 1.0)
    if sizes is None:
        raise table.error("time_bin_start needs time_bin_size; add it, or give the bins' middles")
    overlap = np.nanmedian(sizes) > 100 * np.nanmedian(np.diff(np.unique(starts)))
    return sizes / 86_400 if overlap else sizes


def _durations(table: Table, name: str, unit: float) -> np.ndarray | None:
    """The column of this name in days, if there is one. Its own unit leads."""
    column = next((column for column in table.columns if column.name.upper() == name), None)
    if column is None:
        return None
    return numbers(table, column) * (_days_per(table, column, column.unit) or unit)


def _days_per(table: Table, column: Column, unit: str) -> float | None:
    """None if the unit is not given, or only names a time system."""
    if re.fullmatch(r"(?i).*days?", unit) is None and _SAYS_DAYS.fullmatch(unit):
        return None
    if re.search(r"(?i)jd.*days?", unit):
        return 1.0
    scale = declared_days_per(unit)
    if scale is None:
        raise table.error(
            f"{column} is in {quoted(unit)}, which is not a unit of time; correct the unit, "
            "or name the right column with --column time=NAME"
        )
    return scale


def _evident_zero(column: Column, typical: float) -> float | None:
    words = f"{column.name} {column.unit} {column.description}".lower()
    modified = re.search(r"m[hb]?jd|modified", words) is not None
    if 2_400_000 < typical < 2_500_000:
        return 0.0
    if offset := _TRUNCATED.search(words):
        start = float(offset[1])
        if start > 2_000_000:
            return start
        if modified and typical < 30_000:
            return start + MJD_OFFSET
    return MJD_OFFSET if modified and 30_000 < typical < 100_000 else None


def _check_days(table: Table, column: Column, kind: str, known: np.ndarray) -> None:
    low, high = known.min(), known.max()
    if kind != "julian" and low > 1950 and high < 2050 and high - low < 60:
        raise table.error(
            f"{column} runs from {low:g} to {high:g}, which may be years or days; "
            "name the unit in the header, as in 'time (yr)' or 'time (d)'"
        )
    if kind == "date" and low >= 100_000 and high < 1_000_000:
        raise table.error(f"{column} may hold dates as YYMMDD; write them as YYYY-MM-DD")


def _calendar_days(table: Table, column: Column) -> np.ndarray:
    cells = [clean(cell).lower() for cell in column.cells]
    attempts = [_dates(cells, day_first) for day_first in (True, False)]
    readings = [np.array(time) for time in attempts if len(time) == len(cells)]
    if not readings:
        row = max(map(len, attempts))
        raise table.error(
            f"{quoted(column.cells[row])} in {column} is not a time; write days or a date such "
            "as 2020-01-31, or name the right column with --column time=NAME",
            row,
        )
    differ = np.abs(readings[0] - readings[-1]) > 0
    if differ.any():
        row = int(differ.argmax())
        raise table.error(
            f"{quoted(column.cells[row])} in {column} may be day first or month first; "
            "write dates as YYYY-MM-DD",
            row,
        )
    return readings[0]


def _dates(cells: list[str], day_first: bool) -> list[float]:
    """The dates up to the first cell that is not one."""
    time = []
    with suppress(ValueError, OverflowError):
        for cell in cells:
            time.append(np.nan if is_missing(cell) else modified_julian_date(cell, day_first))
    return time
