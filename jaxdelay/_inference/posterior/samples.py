"""Weighted samples of one delay: their modes, intervals and density."""

from typing import NamedTuple

import numpy as np

from jaxdelay._inference.delay import Density

# A mode spans this many standard deviations either way, and at least this many days.
_MODE_SIGMAS = 4.0
_MODE_DAYS = 2.5
_LEAST_WEIGHT = 1e-3
_MOST_MODES = 5
_LEAST_SAMPLES = 3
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
        found.sort(key=lambda peak: -peak.weight)
        return found[:1] + [peak for peak in found[1:] if self._is_resolved(peak)]

    def _is_resolved(self, peak: Peak) -> bool:
        """A few heavy samples in a thin tail are no mode."""
        squares = np.sum(self.weight[peak.inside] ** 2)
        return peak.weight > _LEAST_WEIGHT and peak.weight**2 > _LEAST_SAMPLES * squares

    def peak_near(self, centre: float, free: np.ndarray) -> Peak:
        """Widen from `centre` until no more lies within a few deviations."""
        inside, radius = np.zeros_like(free), _MODE_DAYS
        while True:
            wider = inside | (free & (np.abs(self.delay - centre) <= radius))
            if (wider == inside).all():
                break
            inside = wider
            # Quantiles keep a long tail from widening the mode without end.
            low, centre, high = self._quantiles(0.5 + ONE_SIGMA * np.array([-0.5, 0, 0.5]), inside)
            radius = max(_MODE_SIGMAS * (high - low) / 2, _MODE_DAYS)
        weight = self.weight * inside + 1e-300 * inside
        mean = np.average(self.delay, weights=weight)
        sigma = np.average((self.delay - mean) ** 2, weights=weight) ** 0.5
        return Peak(float(mean), float(sigma), float(weight.sum()), inside)

    def interval(self, share: float) -> tuple[float, float]:
        low, high = self._quantiles(np.array([1 - share, 1 + share]) / 2, True)
        return float(low), float(high)

    def density(self, edges: np.ndarray) -> Density:
        mass = np.diff(np.interp(edges, *self._cumulative(True), left=0, right=1))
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
        upper, lower = (np.interp(delay + x, delay, below) for x in (_MODE_DAYS, -_MODE_DAYS))
        return delay[(upper - lower).argmax()]
