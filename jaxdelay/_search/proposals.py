"""Densities from which to draw arrival times, and how they adapt to weighted draws."""

import functools
import itertools
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from jaxdelay._batching import namespace, product
from jaxdelay._model.priors import restricted
from jaxdelay._model.solver import Arrival, Arrivals
from jaxdelay._search import control
from jaxdelay._search.weights import TINY, Weights, quantiles

# The logistic scores at which a proposal's quantiles are tabulated.
SCORES = np.linspace(-9, 9, 257)
SHARES = 1 / (1 + np.exp(-SCORES))
# A logistic density with this scale is a quarter wider than a unit normal, and has longer tails.
BELL = 0.68 * SCORES

Shifts = Float[Any, "draw axis"]


class Proposal(NamedTuple):
    """Independent shifts along `axes` that together reach any arrival times.

    Each shift has the quantiles `knots` at the `SHARES`, and is linear in the score between them.
    """

    centre: Arrival
    axes: Float[Any, "axis image"]
    knots: Float[Any, "axis knot"]

    def draw(self, scores: Shifts) -> Arrivals:
        xp = namespace(self)
        shifts = control.rows(
            lambda score, knots: xp.interp(score, SCORES.copy(), knots), scores.T, self.knots
        )
        return self.centre + product(shifts.T, self.axes)

    def shifts(self, arrivals: Arrivals) -> Shifts:
        inverse = namespace(self).linalg.inv(self.axes[:, 1:])
        return product((arrivals - self.centre)[:, 1:], inverse)

    def density(self, arrivals: Arrivals) -> Float[Any, " draw"]:
        xp = namespace(self)

        def of_axis(shift: Any, knots: Any) -> Any:
            place = xp.searchsorted(knots, shift).clip(1, SCORES.size - 1)
            width = (knots[place] - knots[place - 1]).clip(1e-7)
            beyond = (shift - knots[place - 1]) / width
            tail = xp.exp(-xp.abs(SCORES[0] + (place - 1 + beyond) * (SCORES[1] - SCORES[0])))
            return tail / (1 + tail) ** 2 * (SCORES[1] - SCORES[0]) / width

        densities = control.rows(of_axis, self.shifts(arrivals).T, self.knots)
        return densities.prod(axis=0) / xp.abs(xp.linalg.det(self.axes[:, 1:]))

    def has_one_peak(self) -> Bool[Any, " axis"]:
        """A bell curve's quantiles are evenly spaced, to within a factor of about 3."""
        xp = namespace(self)
        steps = xp.diff(
            control.rows(partial(xp.interp, np.linspace(0.05, 0.95, 19), SHARES.copy()), self.knots)
        )
        return steps.max(axis=1) < 8 * steps.min(axis=1)

    def adapted(self, arrivals: Arrivals, weights: Weights) -> Self:
        """Three more: one with these draws' moments, one wider, and one where they are fewest.

        A fit to draws that miss the tails misses them too, and no weight would show it.
        """
        xp, shifts, counted = namespace(self), self.shifts(arrivals), weights > 0
        heaviest = shifts[weights.argmax()]
        # A covariance needs this many draws, so no fewer may hold all the weight.
        enough = min(4 * len(self.axes) + 4, weights.size)
        weights = counted * (xp.minimum(weights, xp.sort(weights)[-enough]) + TINY)
        weights /= weights.sum()

        low, middle, high = control.rows(
            lambda x: quantiles(x, weights, np.array([0.16, 0.5, 0.84])), shifts.T
        ).T
        spread = ((high - low) / 2).clip(1e-6)
        trimmed = shifts.clip(middle - 4 * spread, middle + 4 * spread)
        overall = partial(
            self._bell, self.has_one_peak(), product(weights, trimmed), trimmed, weights
        )

        distance = xp.where(counted, (((shifts - heaviest) / spread) ** 2).sum(axis=1), np.inf)
        near = counted & (distance <= xp.sort(distance)[xp.maximum(counted.sum() // 4, enough - 1)])
        evened = near * (weights + weights.mean(where=near))
        local = self._bell(
            xp.ones(len(self.axes), bool), heaviest, shifts, evened / evened.sum(), 1
        )
        return control.stack([overall(1), overall(2), local])

    def _bell(
        self, joint: Any, centre: Any, shifts: Shifts, weights: Weights, widening: float
    ) -> Self:
        """The `joint` shifts follow a correlated bell curve, and the rest stay as they were."""
        xp, deviations = namespace(self), shifts - centre
        covariance = widening**2 * product(deviations.T * weights, deviations)
        covariance += xp.diag(1e-3 * xp.diag(covariance) + 1e-12)
        factor = xp.linalg.cholesky(restricted(covariance, joint))
        moved = product(joint * centre, self.axes)
        knots = xp.where(joint[:, None], BELL.copy(), self.knots)
        return type(self)(self.centre + moved, product(factor.T, self.axes), knots)


def even_scores(count: int, dimensions: int) -> Float[np.ndarray, "draw axis"]:
    return _even_scores(count, dimensions).copy()


@functools.cache
def _even_scores(count: int, dimensions: int) -> Float[np.ndarray, "draw axis"]:
    """From Halton's sequence with scrambled digits. A lattice would lay them on few planes."""
    rng, numbers, columns = np.random.default_rng(0), np.arange(count), []
    primes = (n for n in itertools.count(2) if all(n % divisor for divisor in range(2, n)))
    for base in itertools.islice(primes, dimensions):
        powers = base ** np.arange(13)
        digits = [rng.permutation(base)[numbers // power % base] for power in powers]
        columns.append((1 / (base * powers)) @ digits + 0.5 / (base * powers[-1]))
    shares = np.column_stack(columns)
    return np.log(shares / (1 - shares))
