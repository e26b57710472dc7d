"""A plan of observing, and the points that it would add to those of the past."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdelay._data.arrays import MAX_POINTS
from jaxdelay._data.constants import YEAR
from jaxdelay._errors import InputError

MOST_SEASONS = 30
_LIMITS = {"cadence": (0.01, YEAR), "season_length": (1, YEAR), "depth": (-5, 5)}


@dataclass(frozen=True)
class Design:
    """The observing to come. What is None stays as it was.

    Attributes:
        seasons: how many, at one a year.
        cadence: the days between visits.
        season_length: the days observed in each year.
        depth: how many magnitudes deeper the exposures go. At 0.75 the error bars halve.
        dates: of the visits, in place of a cadence and a season length.
    """

    seasons: int = 1
    cadence: float | None = None
    season_length: float | None = None
    depth: float = 0.0
    dates: tuple[float, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.seasons, Integral) and 1 <= self.seasons <= MOST_SEASONS):
            raise InputError(
                f"--seasons is {self.seasons}; give a whole number from 1 to {MOST_SEASONS}"
            )
        for name, (least, most) in _LIMITS.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and least <= value <= most):
                option = name.replace("_", "-")
                raise InputError(f"--{option} is {value}; give a number from {least:g} to {most:g}")

    @property
    def noise_factor(self) -> float:
        return 10 ** (-0.4 * self.depth)

    def changes(self) -> str:
        """All but the number of seasons, in words."""
        parts = [
            self.dates and f"on {len(self.dates)} planned date{'s' * (len(self.dates) > 1)}",
            self.cadence and f"every {self.cadence:.3g} d",
            self.season_length and f"for {self.season_length:.0f} d a year",
            self.depth and f"{abs(self.depth):g} mag {'deeper' if self.depth > 0 else 'shallower'}",
        ]
        return ", ".join(part for part in parts if isinstance(part, str)) or "like the past"


class Plan(NamedTuple):
    """Each planned point is like the past point `like`. Seasons count from 1."""

    like: Int[np.ndarray, " point"]
    time: Float[np.ndarray, " point"]
    season: Int[np.ndarray, " point"]


class Campaign:
    """The past, as nights and seasons. A planned visit repeats a night, with all its bands."""

    def __init__(self, time: Float[np.ndarray, " point"]) -> None:
        self._time = time
        night = np.unique(_cycle(time, 1.0), return_inverse=True)[1]
        self._points = [np.flatnonzero(night == each) for each in range(night.max() + 1)]
        self._nights = np.array([time[points].min() for points in self._points])
        year = _cycle(self._nights, YEAR)
        years, counts = np.unique(year, return_counts=True)
        # A season that has only begun, or was mostly lost, is no guide to the next.
        usual = years[counts >= np.median(counts) / 2][::-1]
        self._seasons = [(year.max() - each, np.flatnonzero(year == each)) for each in usual]

    def habit(self) -> tuple[float, float]:
        """The usual cadence and season length."""
        habits = [_habit(self._nights[nights]) for _, nights in self._seasons]
        return tuple(np.median(habits, axis=0).tolist())

    def plan(self, design: Design) -> Plan:
        nights, dates, seasons = map(np.concatenate, zip(*self._visits(design), strict=True))
        if not (later := dates > self._time.max()).any():
            raise InputError("this design adds no visit after the last one; give longer seasons")
        nights, dates, seasons = nights[later], dates[later], seasons[later]
        counts = np.array([len(points) for points in self._points])[nights]
        check_size(counts.sum())
        like = np.concatenate([self._points[night] for night in nights])
        shifts = dates - self._nights[nights]
        return Plan(like, self._time[like] + shifts.repeat(counts), seasons.repeat(counts))

    def _visits(self, design: Design) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Nights to repeat, their dates and seasons. The latest season is repeated first."""
        if design.dates:
            dates, nights = np.array(design.dates), np.concatenate([x for _, x in self._seasons])
            yield np.resize(nights, dates.size), dates, season_of(dates)
            return
        for number in range(1, design.seasons + 1):
            age, nights = self._seasons[(number - 1) % len(self._seasons)]
            dates = self._nights[nights] + (age + number) * YEAR
            if design.cadence or design.season_length:
                cadence, length = _habit(dates)
                cadence, length = design.cadence or cadence, design.season_length or length
                dates = (dates[0] + dates[-1] - length) / 2 + visits(cadence, length, number)
            yield np.resize(nights, dates.size), dates, np.full(dates.size, number)


def visits(cadence: float, length: float, seed: int) -> np.ndarray:
    """Days into a season. The weather keeps them from being regular."""
    count = math.ceil(length / cadence)
    return np.sort(np.arange(count) + np.random.default_rng(seed).uniform(size=count)) * (
        length / count
    )


def season_of(dates: np.ndarray) -> np.ndarray:
    year = _cycle(dates, YEAR)
    return year - year.min() + 1


def check_size(points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(
            f"this design has {points} points, but at most {MAX_POINTS} can be forecast; "
            "give fewer --seasons or a longer --cadence"
        )


def _habit(nights: np.ndarray) -> tuple[float, float]:
    cadence = np.ptp(nights) / (nights.size - 1) if nights.size > 1 else YEAR
    return cadence, min(cadence * nights.size, YEAR)


def _cycle(time: np.ndarray, period: float) -> np.ndarray:
    """Numbers the nights or the years, which begin when observing has its longest break."""
    phase = np.sort(time % period)
    breaks = np.diff(phase, append=phase[0] + period)
    return ((time - phase[breaks.argmax()] - breaks.max() / 2) // period).astype(int)
