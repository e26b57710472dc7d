"""Stage 2: find the leading mode, and the cost along lines through it.

The pairs' scans propose some arrival times, and each gets hyperparameters of its own. Lines are
laid through the best. Peaks on them are fitted in turn, and one that wins has the lines laid anew.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxdelay._batching import namespace
from jaxdelay._search import control
from jaxdelay._search.laying import lay_lines, no_lines
from jaxdelay._search.likelihood import Fitted, Likelihood
from jaxdelay._search.modes import NEGLIGIBLE, Modes, best_costs
from jaxdelay._search.pairs import Guide, distinct, local_minima, same_mode
from jaxdelay._search.peaks import Proposed, fit_proposed
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.slices import Lines, quantiles_of

# New fits are proposed in so many rounds, and the lines are refined in a few more.
_FITTING_ROUNDS = 7
_MOST_ZOOMS = 3
_NEW_PEAKS = 3
# A peak is weak if it beats detached images by less.
_WEAK_PEAK = 40.0
_ZOOM_TRIALS = 24
_ZOOM_WIDENING = 3.0
# The mean change of the log density between trials. A double's line is its posterior, but the lines
# of more images only guide the draws.
_FINE_ENOUGH_ALONE = 0.25
_FINE_ENOUGH = 0.7


class _Round(NamedTuple):
    modes: Modes
    lines: Lines
    proposed: Proposed
    zooms: Any
    number: Any


def explore(
    likelihood: Likelihood, prior: DelayPrior, guide: Guide, unrelated: Fitted
) -> tuple[Modes, Lines]:
    xp = namespace(guide.cost)

    def step(state: _Round) -> _Round:
        found = fit_proposed(likelihood, prior, guide, state.modes, state.proposed)
        best = control.take(found, xp.where(found.used, found.posterior, np.inf).argmin())
        leads = (state.number == 0) | (best.used & state.modes.is_beaten_by(best.posterior))

        modes = state.modes.then(found)
        anew = partial(lay_lines, likelihood, prior, guide, unrelated, modes, best)
        modes, lines = control.cond(leads, anew, (modes, state.lines))
        is_new = leads | (np.arange(modes.used.size) >= state.modes.used.sum())
        lines = _scored(likelihood, prior, modes, lines, is_new)

        may_fit = state.number + 1 < _FITTING_ROUNDS
        proposed = _unfitted(likelihood, prior, modes, lines).only_if(may_fit)
        zooms = xp.where(leads, 0, state.zooms)
        lines, has_zoomed = _zoomed(likelihood, prior, lines, zooms < _MOST_ZOOMS)
        return _Round(modes, lines, proposed, zooms + has_zoomed, state.number + 1)

    def unfinished(state: _Round) -> Any:
        return state.proposed.wanted.any() | state.lines.unscored.any()

    modes = Modes.detached(control.stack([unrelated]), xp.ones(1, bool)).keeping(True)
    lines = no_lines(likelihood, guide, unrelated)
    proposed = Proposed.first(*guide.candidates(prior))
    last = control.while_loop(unfinished, step, _Round(modes, lines, proposed, 0, 0))
    return last.modes, last.lines


def _scored(
    likelihood: Likelihood, prior: DelayPrior, modes: Modes, lines: Lines, is_new: Any
) -> Lines:
    """With a trial at each new fit, a cost for each new trial, and any that a new fit lowers."""
    xp = namespace(lines.anchor)
    is_new = is_new & modes.matter(likelihood)
    at_fits = lines.shifts_of(modes.fits.arrival)
    wanted = is_new & (xp.abs(at_fits) < lines.reach(prior))
    lines = control.cond(wanted.any(), partial(lines.extended, prior, at_fits, wanted), lines)

    overlapping = lines.filled & (lines.mode >= 0)
    again = overlapping.ravel(), is_new
    found = best_costs(likelihood, prior, modes, lines.trials, lines.unscored.ravel(), again)
    cost, mode = (each.reshape(lines.cost.shape) for each in found)
    better = lines.unscored | (cost < lines.cost)
    return lines.with_costs(xp.where(better, cost, lines.cost), xp.where(better, mode, lines.mode))


def _unfitted(likelihood: Likelihood, prior: DelayPrior, modes: Modes, lines: Lines) -> Proposed:
    """The peaks first, since one of them may move the lines."""
    peaks = _unfitted_peaks(likelihood, prior, modes, lines)
    ends = _unfitted_ends(likelihood, modes, lines)
    ends = ends._replace(wanted=ends.wanted & ~peaks.wanted.any())
    return control.concatenate(peaks, ends)


def _unfitted_peaks(
    likelihood: Likelihood, prior: DelayPrior, modes: Modes, lines: Lines
) -> Proposed:
    """Peaks that hyperparameters of their own could make matter, best first."""
    xp = namespace(lines.anchor)
    along = lines.posterior_costs(prior, likelihood.least_allowance)
    promising = (along < modes.posterior[0] + 0.75 * NEGLIGIBLE) & (lines.mode >= 0)
    is_peak = (promising & local_minima(along)).ravel()
    trials = lines.trials, along.ravel(), lines.mode.ravel()
    is_peak, (arrivals, cost, mode) = control.kept(is_peak, trials)

    near = same_mode(arrivals[:, None], modes.fits.arrival, prior.mode_gap)
    near |= same_mode(arrivals[:, None], modes.asked, prior.mode_gap)
    # A fit that lies far down a peak's side does not serve for it.
    good_enough = modes.fits.final | (modes.promised < cost[:, None] + NEGLIGIBLE / 4)
    served = (modes.used & near & good_enough).any(axis=1)
    cost = xp.where(is_peak & ~served, cost, np.inf)
    chosen, found = distinct(arrivals, cost, prior.mode_gap, _NEW_PEAKS)
    return Proposed(arrivals[chosen], mode[chosen], cost[chosen], found, found)


def _unfitted_ends(likelihood: Likelihood, modes: Modes, lines: Lines) -> Proposed:
    """Under hyperparameters that suit them, the sides of a weak or bent peak may cost far less.

    The end then moves out, and is fitted again, until the tail falls away.
    """
    xp, leader = namespace(lines.anchor), modes.leader
    is_soft = (lines.detached.cost < leader.cost + _WEAK_PEAK) | likelihood.is_bent(leader)
    may_gain = likelihood.fits_hyperparameters & ~leader.final
    shifts, found, mode = lines.interval_ends()
    wanted = found & (lines.tight & is_soft & may_gain)[:, None]

    arrivals = lines.arrivals(shifts).reshape(shifts.size, -1)
    near = same_mode(arrivals[:, None], modes.fits.arrival, xp.abs(shifts).reshape(-1, 1) / 3)
    served = (modes.used & near).any(axis=1)
    never, is_peak = xp.full(shifts.size, np.inf), xp.zeros(shifts.size, bool)
    return Proposed(arrivals, mode.ravel(), never, is_peak, wanted.ravel() & ~served)


def _zoomed(
    likelihood: Likelihood, prior: DelayPrior, lines: Lines, allowed: Any
) -> tuple[Lines, Any]:
    """With more trials on coarse lines, where a widened posterior has mass, and whether any was."""
    xp = namespace(lines.anchor)
    tempered = lines.cost / likelihood.least_allowance
    heights = lines.heights(prior, lines.shift, tempered / _ZOOM_WIDENING)
    mass = xp.diff(lines.shift) * xp.maximum(heights[:, :-1], heights[:, 1:])
    # A plateau has no detail to resolve, however much mass it holds.
    detail = mass * xp.minimum(xp.abs(xp.diff(tempered)) / 2 + 0.02, 1)
    limit = _FINE_ENOUGH_ALONE if prior.images == 2 else _FINE_ENOUGH
    coarse = allowed & lines.used & (detail.sum(axis=1) > limit * mass.sum(axis=1))

    def finer() -> Lines:
        shifts = quantiles_of(lines.shift, detail, (np.arange(_ZOOM_TRIALS) + 0.5) / _ZOOM_TRIALS)
        return lines.extended(prior, shifts, coarse[:, None])

    return control.cond(coarse.any(), finer, lines), coarse.any()
