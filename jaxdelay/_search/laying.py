"""Which lines to lay through a new leader, and where on each to try the cost first."""

from functools import partial
from typing import Any

import numpy as np

from jaxdelay._batching import namespace
from jaxdelay._search import control
from jaxdelay._search.likelihood import IMPOSSIBLE, UNRELATED_LAG, Fitted, Groups, Likelihood
from jaxdelay._search.modes import Modes, posterior_cost
from jaxdelay._search.optimiser import TOLERANCE
from jaxdelay._search.pairs import UNPROMISING, Guide, local_minima, pairs_of, same_mode
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.slices import Lines, Table

# Hyperparameters of its own cannot bring a detached image back from this far behind.
_BEYOND_REFITTING = 90.0
_PROMISING_TRIALS = 192
_STRIDE = 4
_SPARSE_TRIALS = 28
_NEAR_IN_GAPS = np.array([-3, -2, -1, -0.3, -0.08, 0, 0.08, 0.3, 1, 2, 3])
_TAIL_TRIALS = 12
# An alias may be far narrower than the step between trial delays.
_ALIAS_PERIODS = np.arange(-6, 7)[:, None] + [-0.015, -0.005, -0.002, 0, 0.002, 0.005, 0.015]
# Room on a line beyond the trial delays and the aliases.
_MORE_TRIALS = 256


def no_lines(likelihood: Likelihood, guide: Guide, unrelated: Fitted) -> Lines:
    """Of the shape that `lay_lines` gives."""
    xp, images = namespace(guide.cost), unrelated.arrival.size
    none = xp.zeros(_most_lines(images), bool)
    moving = xp.zeros((none.size, images), bool)
    fits = control.stack([unrelated] * none.size)
    room = _most_trials(likelihood, guide, unrelated)
    return Lines.through(unrelated.arrival, moving, none, fits, none, room)


def lay_lines(
    likelihood: Likelihood,
    prior: DelayPrior,
    guide: Guide,
    unrelated: Fitted,
    modes: Modes,
    best: Modes,
) -> tuple[Modes, Lines]:
    """The modes with `best` as their leader, and new lines through it."""
    xp, quick = namespace(best.posterior), best.fits
    used, moving, costs = _groups(likelihood, guide, quick, unrelated)
    detached, refitted = _detached(likelihood, quick, unrelated, used, moving, costs)

    leader = likelihood.refit_fully(quick)
    is_allowed = xp.isfinite(prior.cost(leader.arrival))
    leader = leader._replace(arrival=xp.where(is_allowed, leader.arrival, quick.arrival))
    posterior = posterior_cost(likelihood, prior, leader.cost, leader.arrival)
    first = control.stack([best._replace(fits=leader, posterior=posterior, used=xp.array(True))])

    # A final fit takes the place of all in its mode, and any other only its own.
    gap = xp.where(leader.final, prior.mode_gap, 1e-6)
    others = modes._replace(used=modes.used & ~same_mode(modes.fits.arrival, quick.arrival, gap))
    apart = Modes.detached(detached, refitted & (detached.cost < unrelated.cost))
    modes = control.concatenate(first, others, apart)

    room = _most_trials(likelihood, guide, leader)
    lines = Lines.through(leader.arrival, moving, used, detached, refitted, room)
    shifts, wanted = _trial_delays(likelihood, prior, guide, lines)
    more = _near_and_far(prior, lines, likelihood.periods(leader))
    wanted = xp.hstack([wanted, xp.ones(more.shape, bool)])
    lines = lines.extended(prior, xp.hstack([shifts, more]), wanted)
    return modes.keeping(modes.matter(likelihood)), lines


def _groups(
    likelihood: Likelihood, guide: Guide, leader: Fitted, unrelated: Fitted
) -> tuple[Any, Groups, Any]:
    """Which rows hold a line, the images that each moves, and the quick cost of detaching them.

    They are each tight group, each image, and for each pair the group that parts it most cheaply.
    An image inside the tree could be misplaced while its neighbours vouch for each other.
    """
    xp, images = namespace(leader.arrival), leader.arrival.size
    if images == 2:
        return xp.ones(1, bool), xp.array([[False, True]]), unrelated.cost[None]
    # Image 0 never moves. Each other has a bit, and group k is in row k - 1.
    bits = np.r_[0, 2 ** np.arange(images - 1)]
    every = (np.arange(1, bits.sum() + 1)[:, None] & bits) > 0
    costs = xp.fmin(likelihood.detached_costs(leader, xp.asarray(every)), IMPOSSIBLE)

    tight = (guide.tight_groups(leader.arrival) * bits).sum(axis=1) - 1
    alone = np.r_[bits[1:], bits.sum()] - 1
    first, second = pairs_of(images).T
    weakest = xp.where(every[:, first] != every[:, second], costs[:, None], np.inf).argmin(axis=0)
    rows = xp.concatenate([tight, alone, weakest])
    is_repeat = xp.tril(rows[:, None] == rows, -1).any(axis=1)
    used, rows = control.kept(~is_repeat, rows, _most_lines(images))
    return used, *control.take((every, costs), rows)


def _detached(
    likelihood: Likelihood, leader: Fitted, unrelated: Fitted, used: Any, moving: Groups, costs: Any
) -> tuple[Fitted, Any]:
    """Each line's best fit with its images detached, and which have their own hyperparameters."""
    has_own = likelihood.fits_hyperparameters and not likelihood.dates_each_image
    arrivals = leader.arrival + UNRELATED_LAG * moving
    fits = control.stack([leader] * used.size)._replace(arrival=arrivals, cost=costs)
    refitted = used & has_own & (costs < leader.cost + _BEYOND_REFITTING)
    if has_own and leader.arrival.size > 2:
        refit = partial(likelihood.refit, start=leader, tolerance=TOLERANCE)
        fits = control.select(refitted, control.each(refit, arrivals, refitted, leader), fits)
    all_apart = ~(fits.cost < unrelated.cost)
    fits = control.select(all_apart, control.stack([unrelated] * used.size), fits)
    return fits, refitted | (used & all_apart & has_own)


def _trial_delays(
    likelihood: Likelihood, prior: DelayPrior, guide: Guide, lines: Lines
) -> tuple[Table, Any]:
    """Those of the best-measured pair that each line parts, as shifts, and which are wanted."""
    xp, anchor, pairs = namespace(lines.anchor), lines.anchor, pairs_of(prior.images)
    pair = xp.where(lines.parts(pairs), guide.widths(anchor), np.inf).argmin(axis=1)
    first, second = control.take(pairs, pair).T
    sign = xp.where(lines.moving[np.arange(len(pair)), second], 1, -1)
    shifts = sign[:, None] * (guide.delays[pair] - (anchor[second] - anchor[first])[:, None])
    if prior.images == 2 and likelihood.dates_each_image:
        # A supernova's scan cannot see how far a refit raises the tail of its line.
        return shifts, guide.used[pair]

    # The pairs' scans rule out most of a line, at a fraction of its cost.
    def by_scans(arrivals: Any) -> Any:
        return guide.total(arrivals) + prior.smooth_cost(arrivals)

    low, high = lines.ends(prior)
    possible = guide.used[pair] & (shifts > low) & (shifts < high)
    expected = xp.where(possible, by_scans(lines.arrivals(shifts)), np.inf)
    promising = expected < by_scans(anchor) + UNPROMISING
    place = np.arange(shifts.shape[1])
    if prior.images == 2:
        # A double's line is its posterior, and a rival that the scan underrates must still show.
        return shifts, possible & (promising | local_minima(expected) | (place % _STRIDE == 0))
    last_of_best = xp.sort(expected, axis=1)[:, :_PROMISING_TRIALS].max(axis=1, keepdims=True)
    sparse_stride = (possible.sum(axis=1, keepdims=True) // _SPARSE_TRIALS).clip(1)
    in_step = place % xp.where(promising, _STRIDE, sparse_stride) == 0
    return shifts, possible & (in_step | (promising & (expected <= last_of_best)))


def _near_and_far(prior: DelayPrior, lines: Lines, periods: Any) -> Table:
    """Shifts about the anchor and its aliases, and along the tails where nothing overlaps."""
    xp, reach = namespace(lines.anchor), lines.reach(prior)
    low, high = lines.ends(prior)
    aliases = xp.outer(periods, _ALIAS_PERIODS.copy()).ravel()
    near = xp.append(prior.mode_gap * _NEAR_IN_GAPS.copy(), aliases).clip(-reach, reach)
    tail = reach * (xp.maximum(-low, high) / reach).clip(1) ** np.linspace(0, 1, _TAIL_TRIALS)
    return xp.hstack([xp.tile(near, (len(tail), 1)), -tail, tail]).clip(low, high)


def _most_lines(images: int) -> int:
    """At most one group fewer than there are images is the cheapest for some pair."""
    return min(3 * images - 2, 2 ** (images - 1) - 1)


def _most_trials(likelihood: Likelihood, guide: Guide, fit: Fitted) -> int:
    aliases = likelihood.periods(fit).size * _ALIAS_PERIODS.size
    return guide.delays.shape[1] + aliases + _MORE_TRIALS
