"""What a forecast holds, and the search for a design that reaches a target."""

import bisect
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from jaxtyping import Float

from jaxdelay._data.constants import YEAR
from jaxdelay._errors import InputError
from jaxdelay._inference.result import Result
from jaxdelay._workflows.forecast.design import Design
from jaxdelay._workflows.forecast.peaks import Peak

SEASONS_TRIED = 10
_DEEPER = 0.75
_LONGER_DAYS = 60.0


@dataclass(frozen=True)
class Expected:
    """What `estimate` would say of one pair, over the simulated futures.

    Attributes:
        sigma: the median error, in days. The outcome is within `sigma68` 68% of the time.
        precision: the median of the error over the delay.
        chance: that the delay is then reliable. None if only `doubts` keep it from that today.
        doubts: today's warnings on which a forecast has nothing to say.
    """

    first: str
    second: str
    sigma: float
    sigma68: tuple[float, float]
    precision: float
    chance: float | None
    doubts: tuple[str, ...] = ()

    @classmethod
    def of(cls, first: str, second: str, futures: Any, scatter: float = 0.0) -> Self:
        """Each future gives the true delay, the error, and whether it is reliable.

        `scatter` is that of the error's logarithm, from what the futures do not hold.
        """
        delay, sigma, reliable = np.array(futures, float).T
        low, middle, high = np.percentile(sigma, [16, 50, 84]).tolist()
        if scatter:
            low = middle / math.exp(math.hypot(math.log(middle / low), scatter))
            high = middle * math.exp(math.hypot(math.log(high / middle), scatter))
        precision = np.median(sigma / np.maximum(np.abs(delay), 1e-9))
        return cls(first, second, middle, (low, high), float(precision), float(reliable.mean()))


@dataclass(frozen=True)
class Outlook:
    """A design, and what it would give for each pair."""

    design: Design
    delays: tuple[Expected, ...]


@dataclass(frozen=True)
class Target:
    """An error to reach, as a share of the delay if it is `relative`, and else in days."""

    error: float
    relative: bool

    @classmethod
    def parse(cls, text: object) -> Self:
        words = str(text).strip()
        try:
            number = float(words[:-1] if words.endswith(("%", "d")) else "")
        except ValueError:
            number = math.nan
        if not 0 < number < math.inf:
            raise InputError(f"--target is {text!r}; give a share, as in 2%, or days, as in 0.5d")
        return cls(number / 100, True) if words.endswith("%") else cls(number, False)

    def __str__(self) -> str:
        return f"{100 * self.error:g}%" if self.relative else f"{self.error:g} d"

    def error_of(self, pair: Expected) -> float:
        return pair.precision if self.relative else pair.sigma

    def best(self, delays: Sequence[Expected]) -> Expected:
        """The pair that comes nearest, among those that are likely to be reliable if any is."""
        return min(delays, key=lambda pair: (not _is_likely(pair), self.error_of(pair)))

    def is_met(self, delays: Sequence[Expected]) -> bool:
        best = self.best(delays)
        return _is_likely(best) and self.error_of(best) <= self.error


@dataclass(frozen=True)
class Night:
    """One of the best nights to observe a supernova, and what it gives with those before it."""

    date: float
    delays: tuple[Expected, ...]


class PredictedBand(NamedTuple):
    """A supernova's fluxes. `points` are time, flux, error and image, or -1 for a sum."""

    name: str
    dated: bool
    grid: Float[np.ndarray, " grid"]
    draws: Float[np.ndarray, "draw image grid"]
    points: Float[np.ndarray, "4 point"]


@dataclass(frozen=True)
class Forecast(Outlook):
    """What `forecast` returns.

    Attributes:
        design: the observing that was asked about.
        delays: what it would give for each pair.
        result: the fit of the data so far, or None for a described lens.
        target: the error to reach, if one was given.
        reaching: for each way of observing that reaches the target, its fewest seasons.
        tried: every design that was computed, in order of its seasons.
        peaks: of a supernova, for each image and band.
        nights: those of the design that would help a supernova most, best first.
        curves: a supernova's, as `plot_forecast` draws them.
    """

    result: Result | None = field(default=None, repr=False)
    target: Target | None = None
    reaching: tuple[Outlook, ...] = ()
    tried: tuple[Outlook, ...] = field(default=(), repr=False)
    peaks: tuple[Peak, ...] = ()
    nights: tuple[Night, ...] = ()
    curves: tuple[PredictedBand, ...] = field(default=(), repr=False, compare=False)

    @property
    def met_today(self) -> bool:
        """Whether the data so far reach the target."""
        return bool(self.target and self.result and self.target.is_met(today(self.result)))


def today(result: Result | None) -> list[Expected]:
    """The fit so far, as the forecast of no more observing."""
    return [
        Expected.of(pair.first, pair.second, [(pair.delay or 0, pair.sigma or 0, pair.reliable)])
        for pair in (result.delays if result else ())
    ]


class Futures(Protocol):
    def habit(self) -> tuple[float, float]:
        """The cadence and the season length where a design gives none."""

    def simulate(self, design: Design) -> Callable[[int], tuple[Expected, ...]]:
        """What the design's first so many seasons would give."""


class Trials(NamedTuple):
    """Designs by their seasons. Those that differ only in these share their simulations."""

    futures: Futures
    show: Callable[[str], object]
    tried: dict[Design, Outlook]

    def of(self, design: Design) -> Callable[[int], Outlook]:
        simulated = functools.cache(lambda: self.futures.simulate(design))

        def after(seasons: int) -> Outlook:
            shorter = replace(design, seasons=seasons)
            if shorter not in self.tried:
                self.show(f"simulating season {seasons}, {design.changes()}")
                self.tried[shorter] = Outlook(shorter, simulated()(seasons))
            return self.tried[shorter]

        return after

    def reaching(self, design: Design, target: Target) -> list[Outlook]:
        """The design itself, and improvements of it that need fewer seasons."""
        most = design.seasons if design.dates else max(design.seasons, SEASONS_TRIED)
        found = self._fewest(replace(design, seasons=most), target)
        if most := found[0].design.seasons - 1 if found else max(most, SEASONS_TRIED):
            for better in self._improved(replace(design, seasons=most, dates=())):
                found += self._fewest(better, target)
        return found

    def _fewest(self, design: Design, target: Target) -> list[Outlook]:
        after, counts = self.of(design), range(1, design.seasons)
        if not target.is_met(after(design.seasons).delays):
            return []
        return [
            after(1 + bisect.bisect(counts, False, key=lambda n: target.is_met(after(n).delays)))
        ]

    def _improved(self, design: Design) -> list[Design]:
        cadence, length = self.futures.habit()
        cadence, length = design.cadence or cadence, design.season_length or length
        changes: dict = {"depth": min(design.depth + _DEEPER, 5)}
        # A telescope visits once a night.
        if cadence > 1.25:
            changes["cadence"] = max(round(cadence / 2, 1), 1.0)
        if length + _LONGER_DAYS < YEAR:
            changes["season_length"] = 10 * ((length + _LONGER_DAYS) // 10)
        each = [replace(design, **{name: value}) for name, value in changes.items()]
        return list(dict.fromkeys([*each, replace(design, **changes)]))


def _is_likely(pair: Expected) -> bool:
    return (pair.chance or 0) >= 0.5
