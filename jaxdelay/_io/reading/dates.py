"""Calendar dates as people write them."""

import re
from datetime import UTC, datetime, timedelta

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?Z?")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d\d?|[a-z]{3,9})[-/., ]+(\d{1,4})(\.\d+)?(?:[t ]+(\d\d?:.*))?"
)


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell.lower()) is not None


def modified_julian_date(cell: str, day_first: bool) -> float:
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
    elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - _MJD_ZERO
    return elapsed / timedelta(days=1) + float(fraction or 0)
