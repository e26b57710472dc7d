"""The times of a data set as calendar dates, where they can be told."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

from jaxdelay._data.clocks import axis_zero
from jaxdelay._data.lens import Origin

_UNIX_MJD = 40_587.0


@dataclass(frozen=True)
class Calendar:
    """Adding `zero` to a data set's times gives modified Julian dates, or else the file's days."""

    zero: float
    dated: bool

    @classmethod
    def of(cls, origin: Origin) -> Self:
        return cls(*axis_zero(origin.epoch, origin.clock))

    @property
    def unit(self) -> str:
        return "MJD" if self.dated else "day"

    def night(self, time: float) -> str:
        """In words, from a time that already includes `zero`."""
        if not self.dated:
            return f"day {time:.1f}"
        return f"{utc(time):%Y-%m-%d} (MJD {time:.1f})"


def utc(mjd: float) -> datetime:
    return datetime.fromtimestamp(0, UTC) + timedelta(days=unix_days(mjd))


def unix_days(mjd: float) -> float:
    return mjd - _UNIX_MJD
