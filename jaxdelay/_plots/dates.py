"""The times of a data set as calendar dates, where they can be told."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

from jaxdelay._data.clocks import MJD_OFFSET, zero_of
from jaxdelay._data.lens import Origin

_UNIX_MJD = 40_587.0
# From 1941 to 2132. Smaller numbers count from a zero that only the observer knows.
_PLAUSIBLE_MJD = (30_000, 100_000)


@dataclass(frozen=True)
class Calendar:
    """Adding `zero` to a data set's times gives modified Julian dates, or else the file's days."""

    zero: float
    dated: bool

    @classmethod
    def of(cls, origin: Origin) -> Self:
        named = zero_of(origin.clock)
        for zero in (MJD_OFFSET, 0.0) if named is None else (named,):
            mjd = origin.epoch + (zero - MJD_OFFSET)
            if _PLAUSIBLE_MJD[0] < mjd < _PLAUSIBLE_MJD[1]:
                return cls(mjd, True)
        return cls(origin.epoch, False)

    @property
    def unit(self) -> str:
        return "MJD" if self.dated else "day"

    def night(self, time: float) -> str:
        """In words, from a time that already includes `zero`."""
        if not self.dated:
            return f"day {time:.1f}"
        date = datetime.fromtimestamp(0, UTC) + timedelta(days=unix_days(time))
        return f"{date:%Y-%m-%d} (MJD {time:.1f})"


def unix_days(mjd: float) -> float:
    return mjd - _UNIX_MJD
