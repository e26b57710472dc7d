"""A time column as days, from numbers in any unit or from calendar dates."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np

from jaxdelay._data.units import days_per
from jaxdelay._io.reading.cells import is_missing, is_numeric, numbers, without_placeholders
from jaxdelay._io.reading.names import Meaning
from jaxdelay._io.reading.table import Column, Table, clean, quoted

MAX_SPAN = 45_000
MJD_OFFSET = 2_400_000.5
MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?Z?")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d\d?|[a-z]{3,9})[-/., ]+(\d{1,4})(\.\d+)?(?:[t ]+(\d\d?:.*))?"
)


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell.lower()) is not None


def days(table: Table, column: Column, meaning: Meaning) -> np.ndarray:
    """Times in days, with NaN where missing. Dates become modified Julian dates."""
    if is_numeric(column):
        time = _numeric_days(table, column, meaning)
    else:
        time = _calendar_days(table, column)
    known = time[~np.isnan(time)]
    if known.size and np.ptp(known) > MAX_SPAN:
        row = int(np.nanargmax(np.abs(time - np.median(known))))
        raise table.error(
            f"the time {time[row]:.12g} makes {column} span {np.ptp(known):.6g} days; use one "
            "time system throughout, or name the unit in the header, as in 'time (s)'",
            row,
        )
    return time


def zero_point(column: Column, time: np.ndarray) -> float | None:
    """The Julian date of time 0, if the column leaves no doubt about it."""
    typical = time[~np.isnan(time)][:1].sum()
    name = column.name.lower()
    modified = re.search(r"m[hb]?jd|modified", name) is not None
    if 2_400_000 < typical < 2_500_000:
        return 0.0
    if not is_numeric(column) or (modified and 30_000 < typical < 100_000):
        return MJD_OFFSET
    if offset := re.search(r"jd\W*[-\u2212] ?(\d{5,7}(\.\d+)?)", name):
        return float(offset[1]) + modified * MJD_OFFSET
    return None


def _numeric_days(table: Table, column: Column, meaning: Meaning) -> np.ndarray:
    time = without_placeholders(numbers(table, column), margin=1000)
    known = time[~np.isnan(time)]
    scale = days_per(meaning.unit)
    if scale is not None or not known.size:
        return time * (scale or 1)
    low, high = known.min(), known.max()
    if low > 19_000_000 and high < 21_000_000:
        stamps = [re.sub(r"^(\d{4})(\d\d)", r"\1-\2-", f"{stamp:.8f}") for stamp in time]
        return _calendar_days(table, Column(column.number, column.name, stamps))
    if meaning.kind != "julian" and low > 1950 and high < 2050 and high - low < 60:
        raise table.error(
            f"{column} runs from {low:g} to {high:g}, which may be years or days; "
            "name the unit in the header, as in 'time (yr)' or 'time (d)'"
        )
    if meaning.kind == "date" and low >= 100_000 and high < 1_000_000:
        raise table.error(f"{column} may hold dates as YYMMDD; write them as YYYY-MM-DD")
    return time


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
            time.append(np.nan if is_missing(cell) else _date(cell, day_first))
    return time


def _date(cell: str, day_first: bool) -> float:
    match = _DATE.fullmatch(cell)
    if match is None:
        raise ValueError(cell)
    first, second, third, fraction, clock = match.groups()
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or not (day_first or second.isalpha() or "." in cell[:3]):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    month = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    clock = re.sub(r"^(?=\d:)", "0", re.sub(r" ?utc?$", "", clock or "00:00"))
    moment = datetime.fromisoformat(f"{year}-{month:02}-{int(day):02}T{clock.upper()}")
    elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - MJD_ZERO
    return elapsed / timedelta(days=1) + float(fraction or 0)
