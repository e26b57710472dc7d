"""Densities from which to draw arrival times, and how they adapt to weighted draws."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxdelay._estimators.delay_model import Arrivals
from jaxdelay._inference.posterior.line import Line

# Along a line, draws come from an even mixture of its posterior at these multiples of the variance.
_WIDENINGS = (1.5, 4.0)
# A logistic density with this scale is a quarter wider than a unit normal, and has longer tails.
_LOGISTIC_SCALE = 0.68

Shifts = Float[np.ndarray, "draw line"]


class Axes:
    """Lines through one mode, whose shifts together reach any arrival times."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self.lines, self.anchor = lines, lines[0].anchor
        self._directions = np.array([line.moving for line in lines], float)
        self._edges = [line.fine()[0] for line in lines]
        masses = [np.mean([line.cells(w)[1] for w in _WIDENINGS], axis=0) for line in lines]
        self._below = [np.r_[0, np.cumsum(mass)] for mass in masses]
        self._heights = [
            np.pad(mass / np.maximum(np.diff(edges), 1e-12), 1)
            for mass, edges in zip(masses, self._edges, strict=True)
        ]

    def arrivals(self, shifts: Shifts) -> Arrivals:
        return self.anchor + shifts @ self._directions

    def shifts(self, arrivals: Arrivals) -> Shifts:
        return np.linalg.solve(self._directions[:, 1:].T, (arrivals - self.anchor)[:, 1:].T).T

    def quantiles(self, shares: Shifts) -> Shifts:
        """Where each line's widened posterior has these shares of its mass below."""
        columns = zip(shares.T, self._below, self._edges, strict=True)
        return np.column_stack([np.interp(*column) for column in columns])

    def densities(self, shifts: Shifts) -> Shifts:
        """Of each line's widened posterior."""
        columns = []
        for shift, edges, heights in zip(shifts.T, self._edges, self._heights, strict=True):
            inside = np.clip(shift, edges[0] + 1e-10, edges[-1] - 1e-10)
            columns.append(heights[np.searchsorted(edges, inside)] * (abs(inside - shift) < 1e-6))
        return np.column_stack(columns)

    def corrections(self, arrivals: Arrivals) -> np.ndarray:
        """The model's slow correction, if its changes along the lines simply add up."""
        at_anchor = np.array([line.correction(np.zeros(1))[0] for line in self.lines])
        columns = zip(self.lines, self.shifts(arrivals).T, strict=True)
        along = np.array([line.correction(shift) for line, shift in columns])
        return at_anchor.mean() + (along.T - at_anchor).sum(axis=1)

    def has_one_peak(self) -> Bool[np.ndarray, " line"]:
        """Marks the lines whose posterior a bell curve would cover."""
        shares = np.linspace(0.05, 0.95, 19)
        places = self.quantiles(np.outer(shares, np.ones(len(self.lines))))
        # A bell curve's quantiles are evenly spaced, to within a factor of about 3.
        steps = np.diff(places, axis=0)
        return steps.max(axis=0) < 8 * steps.min(axis=0)


class Proposal(NamedTuple):
    """Shifts along the `joint` lines follow a correlated bell curve, and the rest their lines.

    `factor` is the Cholesky factor of that curve's covariance.
    """

    axes: Axes
    joint: Bool[np.ndarray, " line"]
    centre: Float[np.ndarray, " joint"]
    factor: Float[np.ndarray, "joint joint"]

    def draw(self, count: int, skipped: int) -> Arrivals:
        """Quasi-random arrival times. `skipped` of the sequence have been used before."""
        shares = low_discrepancy(skipped + np.arange(count), self.joint.size)
        shifts = self.axes.quantiles(shares)
        scores = _LOGISTIC_SCALE * np.log(shares / (1 - shares))[:, self.joint]
        shifts[:, self.joint] = self.centre + scores @ self.factor.T
        return self.axes.arrivals(shifts)

    def density(self, arrivals: Arrivals) -> np.ndarray:
        shifts = self.axes.shifts(arrivals)
        densities = self.axes.densities(shifts)
        scores = np.linalg.solve(self.factor, (shifts[:, self.joint] - self.centre).T).T
        tails = np.exp(-np.abs(scores) / _LOGISTIC_SCALE)
        densities[:, self.joint] = tails / (1 + tails) ** 2 / _LOGISTIC_SCALE / np.diag(self.factor)
        return densities.prod(axis=1)


def along_lines(axes: Axes) -> Proposal:
    """Independent shifts along each line."""
    return Proposal(axes, np.zeros(len(axes.lines), bool), np.zeros(0), np.zeros((0, 0)))


def adapted(axes: Axes, arrivals: Arrivals, weights: np.ndarray) -> list[Proposal]:
    """One with the moments of all these draws, and one for the region that most lacks draws."""
    shifts, lines = axes.shifts(arrivals), len(axes.lines)
    heaviest = shifts[weights.argmax()]
    # A covariance needs this many draws, so no fewer may hold all the weight.
    enough = min(4 * lines + 4, len(weights))
    weights = np.minimum(weights, np.sort(weights)[-enough]) + 1e-300

    low, middle, high = np.quantile(
        shifts, [0.16, 0.5, 0.84], axis=0, weights=weights, method="inverted_cdf"
    )
    spread = np.maximum((high - low) / 2, 1e-6)
    trimmed = np.clip(shifts, middle - 4 * spread, middle + 4 * spread)
    mean = np.average(trimmed, axis=0, weights=weights)
    overall = _bell_curve(axes, axes.has_one_peak(), mean, trimmed, weights)

    distances = np.sum(((shifts - heaviest) / spread) ** 2, axis=1)
    nearest = np.argsort(distances)[: max(len(weights) // 4, enough)]
    evened = weights[nearest] + weights[nearest].mean()
    local = _bell_curve(axes, np.ones(lines, bool), heaviest, shifts[nearest], evened)
    return [overall, local]


def _bell_curve(
    axes: Axes, joint: np.ndarray, centre: np.ndarray, shifts: Shifts, weights: np.ndarray
) -> Proposal:
    deviations = (shifts - centre)[:, joint]
    covariance = (deviations.T * weights / weights.sum()) @ deviations
    covariance += np.diag(1e-4 * np.diag(covariance) + 1e-12)
    return Proposal(axes, joint, centre[joint], np.linalg.cholesky(covariance))


def low_discrepancy(numbers: np.ndarray, dimensions: int) -> np.ndarray:
    """Halton's sequence with scrambled digits. A lattice would lay the draws on a few planes."""
    rng, columns = np.random.default_rng(0), []
    primes = (n for n in itertools.count(2) if all(n % divisor for divisor in range(2, n)))
    for base in itertools.islice(primes, dimensions):
        powers = base ** np.arange(13)
        digits = [rng.permutation(base)[numbers // power % base] for power in powers]
        columns.append((1 / (base * powers)) @ digits + 0.5 / (base * powers[-1]))
    return np.column_stack(columns)
