"""Weighted samples of one delay: their modes, intervals and density."""

from typing import NamedTuple

import numpy as np

from jaxdelay._inference.delay import Density
from jaxdelay._inference.posterior import rules

# A mode spans this many standard deviations either way, and at least this many days.
MODE_SIGMAS = 4.0
MODE_DAYS = 2.5
_LEAST_WEIGHT = 1e-3
_MOST_MODES = 5
_LEAST_SAMPLES = 3
# A wide mode is two, if its density falls to this share of the peaks on both sides of a trough.
_TROUGH_DEPTH = 0.5
_LEAST_SPLIT_WEIGHT = 0.1
ONE_SIGMA = 0.6827


class Peak(NamedTuple):
    """A mode, whose samples are those marked `inside`."""

    delay: float
    sigma: float
    weight: float
    inside: np.ndarray

    def surrounds(self, other: "Peak") -> bool:
        return max(abs(other.delay - self.delay), other.sigma) < self.sigma


class Samples:
    """Weights sum to 1."""

    def __init__(self, delay: np.ndarray, weight: np.ndarray) -> None:
        self.delay, self.weight = delay, weight
        self._order = np.argsort(delay)

    def peaks(self, most: int = _MOST_MODES) -> list[Peak]:
        """Heaviest first. What is spread around a peak, on both its sides, is no mode."""
        found: list[Peak] = []
        free = np.ones(self.delay.size, bool)
        while len(found) < most and self.weight[free].sum() > _LEAST_WEIGHT:
            found.append(self.peak_near(self._heaviest_place(free), free))
            free &= ~found[-1].inside
        real = [peak for peak in found if self._is_resolved(peak)]
        found = [peak for peak in found if not any(peak.surrounds(other) for other in real)]
        found = [part for peak in found for part in self._split_at_troughs(peak)]
        found.sort(key=lambda peak: -peak.weight)
        return found[:1] + [peak for peak in found[1:] if self._is_resolved(peak)][: most - 1]

    def _split_at_troughs(self, peak: Peak) -> list[Peak]:
        """A narrow mode stays whole, since its error covers any structure within it."""
        weight = self.weight[peak.inside]
        if rules.is_narrow(peak.delay, peak.sigma) or peak.weight < _LEAST_SPLIT_WEIGHT:
            return [peak]
        places = peak.delay + peak.sigma * np.linspace(-2.5, 2.5, 51)
        distances = (self.delay[peak.inside] - places[:, None]) / (peak.sigma / 6)
        shares = weight * np.exp(-(distances**2) / 2)
        density, noise = shares.sum(axis=1), np.sqrt(np.sum(shares**2, axis=1))
        # The sides must stand clear of the trough, whatever the noise of the draws.
        assured = density - noise
        left, right = np.maximum.accumulate(assured), np.maximum.accumulate(assured[::-1])[::-1]
        sides = np.minimum(left, right)
        depths = np.where(sides > _LEAST_SPLIT_WEIGHT * density.max(), density, np.inf)
        depths /= np.maximum(sides, 1e-300)
        if depths.min() > _TROUGH_DEPTH:
            return [peak]
        earlier = self.delay < places[depths.argmin()]
        halves = self._peak_of(peak.inside & earlier), self._peak_of(peak.inside & ~earlier)
        return [part for half in halves for part in self._split_at_troughs(half)]

    def _is_resolved(self, peak: Peak) -> bool:
        """A few heavy samples in a thin tail are no mode."""
        squares = np.sum(self.weight[peak.inside] ** 2)
        return peak.weight > _LEAST_WEIGHT and peak.weight**2 > _LEAST_SAMPLES * squares

    def peak_near(self, centre: float, free: np.ndarray) -> Peak:
        """Widen from `centre` until no more lies within a few deviations."""
        inside, radius = np.zeros_like(free), MODE_DAYS
        while True:
            wider = inside | (free & (np.abs(self.delay - centre) <= radius))
            if (wider == inside).all():
                break
            inside = wider
            # Quantiles keep a long tail from widening the mode without end.
            low, centre, high = self._quantiles(0.5 + ONE_SIGMA * np.array([-0.5, 0, 0.5]), inside)
            radius = max(MODE_SIGMAS * (high - low) / 2, MODE_DAYS)
        return self._peak_of(inside)

    def _peak_of(self, inside: np.ndarray) -> Peak:
        weight = self.weight * inside + 1e-300 * inside
        mean = np.average(self.delay, weights=weight)
        sigma = np.average((self.delay - mean) ** 2, weights=weight) ** 0.5
        return Peak(float(mean), float(sigma), float(weight.sum()), inside)

    def interval(self, share: float) -> tuple[float, float]:
        low, high = self._quantiles(np.array([1 - share, 1 + share]) / 2, True)
        return float(low), float(high)

    def density(self, edges: np.ndarray) -> Density:
        mass = np.diff(np.interp(edges, *self._cumulative(True), left=0, right=1)).clip(0)
        return Density(tuple(edges.tolist()), tuple((mass / np.diff(edges)).tolist()))

    def _cumulative(self, counted: np.ndarray | bool) -> tuple[np.ndarray, np.ndarray]:
        order = self._order if counted is True else self._order[np.asarray(counted)[self._order]]
        weight = self.weight[order] + 1e-300
        return self.delay[order], (np.cumsum(weight) - weight / 2) / weight.sum()

    def _quantiles(self, shares: np.ndarray, counted: np.ndarray | bool) -> np.ndarray:
        delay, below = self._cumulative(counted)
        return np.interp(shares, below, delay)

    def _heaviest_place(self, free: np.ndarray) -> float:
        delay, below = self._cumulative(free)
        upper, lower = (np.interp(delay + x, delay, below) for x in (MODE_DAYS, -MODE_DAYS))
        return delay[(upper - lower).argmax()]
