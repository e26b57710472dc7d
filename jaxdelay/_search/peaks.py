"""Fits of proposed arrival times, which move to the tops of their peaks."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdelay._batching import namespace
from jaxdelay._model.solver import Arrival, Arrivals
from jaxdelay._search import control
from jaxdelay._search.likelihood import IMPOSSIBLE, Fitted, Likelihood
from jaxdelay._search.modes import NEGLIGIBLE, Modes, posterior_cost
from jaxdelay._search.optimiser import TOLERANCE
from jaxdelay._search.pairs import Guide
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.slices import INTERVAL_RISE

# The leader's hyperparameters set the errors, which follow the data smoothly only if they converge.
_LEADERS_TOLERANCE = 1e-3
# A peak may be much narrower than the step between trial delays.
_SETTLING_SHIFTS = np.linspace(-1, 1, 24) ** 3
_MOST_SETTLINGS = 3


class Proposed(NamedTuple):
    """Arrival times to fit, each from the mode `start`, with the posterior cost that it promises.

    A peak may move to its top, and the end of an interval stays where it is.
    """

    arrival: Arrivals
    start: Int[Any, " proposal"]
    promised: Float[Any, " proposal"]
    is_peak: Bool[Any, " proposal"]
    wanted: Bool[Any, " proposal"]

    @classmethod
    def first(cls, arrivals: Arrivals, wanted: Any) -> Self:
        xp, count = namespace(arrivals), wanted.size
        unpromised = xp.full(count, np.inf)
        return cls(arrivals, xp.zeros(count, int), unpromised, wanted, wanted).only_if(True)

    def only_if(self, allowed: Any) -> Self:
        """The wanted ones, with room for the scans' candidates, or for both ends of each line."""
        most = max(6, 2 * (self.arrival.shape[1] - 1))
        wanted, proposed = control.kept(self.wanted & allowed, self, most)
        return proposed._replace(wanted=wanted)


class _Fitting(NamedTuple):
    """The proposals' fits so far, and where and how closely the `wanted` ones are fitted next."""

    fits: Fitted
    posterior: Float[Any, " proposal"]
    arrivals: Arrivals
    tolerance: Float[Any, " proposal"]
    wanted: Bool[Any, " proposal"]
    is_first: Any


class _Top(NamedTuple):
    arrival: Arrival
    posterior: Any


def fit_proposed(
    likelihood: Likelihood, prior: DelayPrior, guide: Guide, modes: Modes, proposed: Proposed
) -> Modes:
    """Each gets its own hyperparameters, and a promising one then moves to its peak.

    It is fitted again there if that gained much, or if it leads.
    """
    xp, leader = namespace(proposed.arrival), modes.leader

    def step(state: _Fitting) -> _Fitting:
        items = state.arrivals, state.fits, state.tolerance
        new = control.each(lambda x: likelihood.refit(*x), items, state.wanted, leader)
        new = new._replace(cost=xp.fmin(new.cost, IMPOSSIBLE))
        found = new, posterior_cost(likelihood, prior, new.cost, new.arrival)
        # Quick costs leave out the corrections, so a move to their top can be a clear loss.
        taken = state.wanted & ~(found[1] > state.posterior + 1)
        fits, posterior = control.select(taken, found, (state.fits, state.posterior))

        limit = xp.minimum(posterior.min(), modes.posterior[0]) + 1.5 * NEGLIGIBLE
        promising = state.is_first & proposed.is_peak & (posterior < limit)
        settle = partial(_top_of, likelihood, prior, guide)
        tops = control.each(settle, fits, promising, _Top(leader.arrival, np.inf))
        tops = control.select(promising, tops, _Top(fits.arrival, posterior))

        is_best = np.arange(posterior.size) == tops.posterior.argmin()
        leads = is_best & modes.is_beaten_by(tops.posterior)
        wanted = state.is_first & (leads | (tops.posterior < posterior - 1))
        tolerance = xp.where(leads & (not likelihood.hasty), _LEADERS_TOLERANCE, TOLERANCE)
        return _Fitting(fits, posterior, tops.arrival, tolerance, wanted, xp.array(False))

    first = _Fitting(
        control.take(modes.fits, proposed.start),
        xp.full(proposed.wanted.size, np.inf),
        proposed.arrival,
        xp.full(proposed.wanted.size, TOLERANCE),
        proposed.wanted,
        xp.array(True),
    )
    last = control.while_loop(lambda state: state.wanted.any(), step, first)
    promised = xp.minimum(last.posterior, proposed.promised)
    return Modes(last.fits, last.posterior, proposed.arrival, promised, proposed.wanted)


def _top_of(likelihood: Likelihood, prior: DelayPrior, guide: Guide, fit: Fitted) -> _Top:
    """Of the fit's peak, along one tight group after another."""
    xp = namespace(fit.arrival)

    def along(start: _Top, moving: Any) -> _Top:
        reach = xp.maximum(prior.step_at(start.arrival[moving.argmax()]), prior.mode_gap)

        def step(state: tuple) -> tuple:
            top, _, count = state
            trials = top.arrival + xp.outer(reach * _SETTLING_SHIFTS.copy(), moving)
            cost = posterior_cost(likelihood, prior, likelihood.costs(fit, trials), trials)
            best = _Top(trials[cost.argmin()], cost.min())
            better = best.posterior < top.posterior
            # With so few trials near the top, they were too far apart to show it.
            coarse = xp.sum(cost < best.posterior + INTERVAL_RISE) <= 2
            again = better & coarse & (count + 1 < _MOST_SETTLINGS)
            return control.select(better, best, top), again, count + 1

        return control.while_loop(lambda state: state[1], step, (start, True, 0))[0]

    start = _Top(fit.arrival, posterior_cost(likelihood, prior, fit.cost, fit.arrival))
    return control.fold(along, start, guide.tight_groups(fit.arrival))
