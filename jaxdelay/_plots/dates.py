"""The times of a data set as calendar dates, where they can be told."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

import numpy as np
from jaxtyping import Float

from jaxdelay._data.clocks import axis_zero
from jaxdelay._data.lens import Lens, Origin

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


def observed_times(lens: Lens, index: int) -> Float[np.ndarray, " point"]:
    """Those of one data set's points, as its calendar counts them."""
    data, calendar = lens.datasets[index], Calendar.of(lens.origins[index])
    return np.asarray(data.time, float)[np.asarray(data.mask)] + calendar.zero


def timelines(lens: Lens) -> list[int]:
    """A number for each data set, shared by those whose days can be compared.

    Days without dates may have any origin, so they are compared only if they overlap.
    """
    dated = [Calendar.of(origin).dated for origin in lens.origins]
    times = [observed_times(lens, index) for index in range(len(dated))]
    found: list[int] = []
    for index, own in enumerate(times):
        overlaps = (own.min() <= other.max() and other.min() <= own.max() for other in times)
        first = [d == dated[index] and (d or o) for d, o in zip(dated, overlaps, strict=True)]
        found.append([*found, index][first.index(True)])
    return found


def utc(mjd: float) -> datetime:
    return datetime.fromtimestamp(0, UTC) + timedelta(days=unix_days(mjd))


def unix_days(mjd: float) -> float:
    return mjd - _UNIX_MJD
