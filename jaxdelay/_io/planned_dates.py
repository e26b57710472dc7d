"""The dates of planned visits, as days on the axis of a lens's figures."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxdelay._data.clocks import MJD_OFFSET, PLAUSIBLE_MJD, axis_zero
from jaxdelay._data.constants import YEAR
from jaxdelay._data.exclusions import are_dated, axis_times
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.decode import decode, read_bytes
from jaxdelay._io.reading.dates import modified_julian_date

_CALENDAR = re.compile(r"\d{4}-\d\d-\d\d.*")
# A comma between digits may be a decimal one, and either way the first part is the day.
_FIRST_CELL = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:[\d:.]+)?|[^\s,;\"']+")


def planned_dates(given: str | Path | Iterable[Any], lens: Lens | None, years: int) -> np.ndarray:
    """Ascending. They must follow the lens's last point, by at most so many `years`."""
    name = str(given) if isinstance(given, str | Path) else "dates"
    cells = _first_column(name) if isinstance(given, str | Path) else list(map(str, given))
    if not cells:
        raise InputError(f"{name} holds no dates; give one on each line, as MJD or 2031-05-17")
    days = np.sort([_day(cell, name) for cell in cells])
    start = days[0]
    if lens is not None:
        origin, dated = lens.origins[0], are_dated(lens.origins)
        if not dated and any(map(_CALENDAR.match, cells)):
            raise InputError(
                f"the times of {origin.name} count from an unknown date, so those of {name} "
                "cannot be placed; give the days that the figures show"
            )
        if dated and start > MJD_OFFSET:
            days -= MJD_OFFSET
        elif dated and days[-1] < PLAUSIBLE_MJD[0]:
            days += axis_zero(origin.epoch, origin.clock)[0] - origin.epoch
        both = zip(axis_times(lens.datasets, lens.origins), lens.datasets, strict=True)
        start, unit = max(time[data.mask].max() for time, data in both), "MJD" if dated else "day"
        if early := np.sum(days <= start):
            raise InputError(
                f"{name}: {early} of the {days.size} dates do not follow the last observation, "
                f"at {unit} {start:.1f}; give only later ones, on the same clock"
            )
    if days[-1] > start + years * YEAR:
        raise InputError(f"{name} reaches over {years} years ahead; check the clock of its dates")
    return days


def _first_column(path: str) -> list[str]:
    """Without comments, and without a header."""
    lines = (line.partition("#")[0] for line in decode(read_bytes(path), path)[0].split("\n"))
    cells = [match[0] for match in map(_FIRST_CELL.search, lines) if match]
    return cells[1:] if cells and cells[0][0].isalpha() else cells


def _day(cell: str, name: str) -> float:
    try:
        day = modified_julian_date(cell.lower(), False) if _CALENDAR.match(cell) else float(cell)
    except ValueError:
        day = np.nan
    if not np.isfinite(day):
        raise InputError(f"{name}: {cell[:40]!r} is no date; give MJD, or dates as in 2031-05-17")
    return day
