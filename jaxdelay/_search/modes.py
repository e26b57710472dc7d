"""The fits that the search keeps, and the cost of any arrival times under them."""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdelay._batching import namespace
from jaxdelay._model.solver import Arrivals
from jaxdelay._search import control
from jaxdelay._search.likelihood import IMPOSSIBLE, Fitted, Likelihood
from jaxdelay._search.pairs import lags_of
from jaxdelay._search.prior import DelayPrior

# A fit this far behind the best, in tempered -2 log probability, has no weight.
NEGLIGIBLE = 24.0
_MOST_MODES = 32


class Modes(NamedTuple):
    """Fits along a first axis. The leader is the first, and the others keep their places.

    Attributes:
        posterior: -2 log posterior density, which is infinite for a fit with detached images.
        asked: the arrival times at which the fit was proposed, before it moved to its peak.
        promised: `posterior`, or what was expected there if that was less.
    """

    fits: Fitted
    posterior: Float[Any, " mode"]
    asked: Arrivals
    promised: Float[Any, " mode"]
    used: Bool[Any, " mode"]

    @classmethod
    def detached(cls, fits: Fitted, used: Any) -> Self:
        never = namespace(fits).full(used.size, np.inf)
        return cls(fits, never, fits.arrival, never, used)

    @property
    def leader(self) -> Fitted:
        return control.take(self.fits, 0)

    def is_beaten_by(self, posterior: Any) -> Any:
        """A smaller gain is not worth laying the lines anew."""
        return posterior < self.posterior[0] - 1

    def keeping(self, marked: Any) -> Self:
        used, modes = control.kept(self.used & marked, self, _MOST_MODES)
        return modes._replace(used=used)

    def then(self, others: Self) -> Self:
        return control.concatenate(self, others).keeping(True)

    def contenders(self, margin: float) -> Bool[Any, " mode"]:
        return self.used & (self.posterior < self.posterior[0] + margin)

    def useful(self, likelihood: Likelihood) -> Bool[Any, " mode"]:
        """Marks the leader, and the fits that could give some trial a better cost than it does."""
        close = self.fits.cost <= self.fits.cost[0] + NEGLIGIBLE * likelihood.least_allowance
        is_leader = np.arange(self.used.size) == 0
        return is_leader | (self.used & close & likelihood.fits_hyperparameters)

    def matter(self, likelihood: Likelihood) -> Bool[Any, " mode"]:
        return self.useful(likelihood) | self.contenders(NEGLIGIBLE)


def posterior_cost(likelihood: Likelihood, prior: DelayPrior, cost: Any, arrivals: Any) -> Any:
    """-2 log posterior density, before any allowance is measured."""
    return cost / likelihood.least_allowance + prior.cost(arrivals)


def best_costs(
    likelihood: Likelihood,
    prior: DelayPrior,
    modes: Modes,
    arrivals: Arrivals,
    wanted: Bool[Any, " trial"],
    again: tuple[Bool[Any, " trial"], Bool[Any, " mode"]] | None = None,
) -> tuple[Float[Any, " trial"], Int[Any, " trial"]]:
    """Each wanted trial's cost under the leader or the nearest fit, and which was the better.

    `again` marks more trials and some modes. Those trials are scored if such a mode is nearest.
    """
    xp = namespace(arrivals)
    nearest = _nearest(prior, modes.fits.arrival, modes.useful(likelihood), arrivals)
    by_nearest = wanted if again is None else wanted | (again[0] & again[1][nearest])
    both = (arrivals, wanted, 0 * nearest), (arrivals, by_nearest & (nearest > 0), nearest)
    found = costs_under(likelihood, modes.fits, *control.concatenate(*both))
    of_leader, of_nearest = found.reshape(2, -1)
    return xp.minimum(of_leader, of_nearest), xp.where(of_nearest < of_leader, nearest, 0)


def costs_under(
    likelihood: Likelihood, fits: Fitted, arrivals: Arrivals, wanted: Any, mode: Any
) -> Float[Any, " trial"]:
    """Each wanted trial's cost under the fit that `mode` gives it. The others cost infinity."""

    def of_block(number: Any, block: Arrivals) -> Any:
        costs = likelihood.costs(control.take(fits, number), block)
        return namespace(costs).fmin(costs, IMPOSSIBLE)

    return control.in_blocks(of_block, arrivals, wanted, np.inf, mode, len(fits.cost))


def _nearest(prior: DelayPrior, fitted: Arrivals, useful: Any, arrivals: Arrivals) -> Any:
    """Long lags are alike, and those past the span are the same whatever their sign."""
    xp = namespace(arrivals)
    useful, (number, fitted) = control.kept(useful, (xp.arange(useful.size), fitted))

    def warped(lags: Any) -> Any:
        return xp.arcsinh(lags.clip(-prior.span, prior.span) / prior.mode_gap)

    def nearest() -> Any:
        lags = lags_of(fitted)[:, :, None]
        trial, known = warped(lags_of(arrivals))[:, None], warped(lags)
        miss = xp.where(xp.abs(lags) >= prior.span, xp.abs(trial) - xp.abs(known), trial - known)
        return number[xp.where(useful[:, None], (miss**2).sum(axis=0), np.inf).argmin(axis=0)]

    return control.cond(useful.sum() > 1, nearest, xp.zeros(len(arrivals), int))
