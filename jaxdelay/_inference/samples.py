"""Weighted samples of one delay: their modes, intervals and density."""

from typing import NamedTuple

import numpy as np

from jaxdelay._inference.result import Density, Mode

# A mode spans this many standard deviations either way, and at least this many days.
_MODE_SIGMAS = 4.0
_MODE_DAYS = 2.5
_LEAST_WEIGHT = 1e-3
_MOST_MODES = 5


class Samples(NamedTuple):
    """Weights sum to 1."""

    delay: np.ndarray
    weight: np.ndarray

    def modes(self) -> list[tuple[Mode, np.ndarray]]:
        """The modes, heaviest first, each with a mask of its samples."""
        found: list[tuple[Mode, np.ndarray]] = []
        free = np.ones(self.delay.size, bool)
        while len(found) < _MOST_MODES and self.weight[free].sum() > _LEAST_WEIGHT:
            found.append(self._grow_mode(free))
            free &= ~found[-1][1]
        found.sort(key=lambda item: -item[0].weight)
        return found[:1] + [item for item in found[1:] if item[0].weight > _LEAST_WEIGHT]

    def interval(self, share: float) -> tuple[float, float]:
        delay, below = self._cumulative()
        low, high = np.interp([(1 - share) / 2, (1 + share) / 2], below, delay)
        return float(low), float(high)

    def density(self, centre: float, sigma: float, low: float, high: float) -> Density:
        """A histogram, finest near the main mode."""
        fine = np.clip(centre + sigma * np.linspace(-5, 5, 26), low, high)
        coarse = np.linspace(low, high, 101)
        edges = np.unique(np.r_[fine, coarse[(coarse < fine[0]) | (coarse > fine[-1])]])
        mass = np.diff(np.interp(edges, *self._cumulative(), left=0, right=1))
        return Density(tuple(edges.tolist()), tuple((mass / np.diff(edges)).tolist()))

    def _cumulative(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.delay)
        return self.delay[order], np.cumsum(self.weight[order]) - self.weight[order] / 2

    def _grow_mode(self, free: np.ndarray) -> tuple[Mode, np.ndarray]:
        """Start at the heaviest place, and widen until no more lies within a few deviations."""
        delay, below = Samples(self.delay, self.weight * free)._cumulative()
        nearby = np.interp(delay + _MODE_DAYS, delay, below) - np.interp(
            delay - _MODE_DAYS, delay, below
        )
        candidates = np.isin(delay, self.delay[free & (self.weight > 0)])
        centre, sigma = delay[np.where(candidates, nearby, -1).argmax()], 0.0
        inside = np.zeros_like(free)
        while True:
            radius = max(_MODE_SIGMAS * sigma, _MODE_DAYS)
            wider = inside | (free & (np.abs(self.delay - centre) <= radius))
            if (wider == inside).all():
                return Mode(float(centre), sigma, float(self.weight[inside].sum())), inside
            inside = wider
            centre = np.average(self.delay, weights=self.weight * inside)
            sigma = float(
                np.average((self.delay - centre) ** 2, weights=self.weight * inside) ** 0.5
            )
