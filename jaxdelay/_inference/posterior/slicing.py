"""Which lines to lay through a mode, and where on each to evaluate the cost."""

import itertools

import numpy as np

from jaxdelay._calls import together
from jaxdelay._estimators.delay_model import Arrival, Fitted, Groups
from jaxdelay._inference.joint import (
    PairScans,
    single_images,
    tightest_tree,
    tree_groups,
    without_repeats,
)
from jaxdelay._inference.posterior.line import Line
from jaxdelay._inference.posterior.scans import UNPROMISING
from jaxdelay._inference.posterior.surface import Surface

_PROMISING_TRIALS = 192
_SPARSE_TRIALS = 28
_NEAR_IN_SEPARATIONS = np.array([-3, -2, -1, -0.3, 0.3, 1, 2, 3])
# An alias may be far narrower than the step between trial delays.
_ALIAS_PERIODS = np.arange(-6, 7)[:, None] + [-0.015, -0.005, -0.002, 0, 0.002, 0.005, 0.015]
_MOST_REFINEMENTS = 5
# No cell of a line that guides the draws may hold more of its mass.
_COARSE_CELL = 0.06


def tight_groups(pairs: PairScans, arrival: Arrival) -> Groups:
    """Shifts of these groups reach any arrival times, and are nearly independent."""
    return tree_groups(tightest_tree(pairs.widths(arrival)))


def lines_through_leader(
    surface: Surface, pairs: PairScans, unrelated: Fitted
) -> tuple[list[Line], np.ndarray]:
    """The tight groups' lines come first. For a double, also each data set's scan."""
    leader = surface.leader
    # An image inside the tree could be misplaced while its neighbours vouch for each other.
    groups = np.vstack([tight_groups(pairs, leader.arrival), single_images(pairs.images)])
    if pairs.images > 3:
        groups = np.vstack([groups, (_weakest_links(surface, pairs.images))])
    groups = without_repeats(groups)
    detached = [unrelated]
    if pairs.images > 2:
        detached = together(lambda g: surface.model.fit_detached(leader, g), groups)
        surface.fits += detached
    lines = [
        Line(surface, leader.arrival, moving, min(fit.cost, unrelated.cost))
        for moving, fit in zip(groups, detached, strict=True)
    ]
    costs = together(lambda line: scan_line(line, pairs), lines)
    return lines, costs[0][:, : surface.prior.trials((0, 1)).size]


def scan_line(line: Line, pairs: PairScans) -> np.ndarray:
    """At the trial delays of the best-measured pair that the line parts, and at every fit."""
    widths = pairs.widths(line.anchor)
    i, j = min(filter(line.parts, widths), key=widths.__getitem__)
    shifts = line.surface.prior.trials((i, j)) - (line.anchor[j] - line.anchor[i])
    if not line.moving[j]:
        shifts = -shifts
    if pairs.images > 2:
        shifts = _thinned(line, pairs, shifts)
    fitted = line.shift_of(np.array([fit.arrival for fit in line.surface.fits]))
    aliases = np.outer(line.surface.model.periods(line.surface.leader), _ALIAS_PERIODS)
    extra = np.clip([*fitted, *aliases.flat, 0, *line.overlapping], *line.overlapping)
    return line.add(np.r_[shifts, np.unique(extra)])


def resolve(line: Line) -> None:
    """Add trials and corrections until the line shows the shape of its peaks."""
    line.zoom()
    if line.surface.needs_corrections:
        line.correct(widening=10)
        line.correct(widening=2)
        # A large correction moves the peak, and the next ones must follow it.
        for _ in range(_MOST_REFINEMENTS):
            if not line.is_coarsely_corrected:
                break
            line.zoom()
            line.correct(widening=2)
    # A double's line is its posterior, but those of several images only guide the draws.
    if line.anchor.size == 2 or line.cells(1)[1].max() > _COARSE_CELL:
        line.zoom()


def _weakest_links(surface: Surface, images: int) -> Groups:
    """For each pair, the way to part the images between them that costs the least."""
    groups = np.array(list(itertools.product([False], *[(False, True)] * (images - 1))))[1:]
    costs = surface.model.detached_costs(surface.leader, groups)
    groups = groups[np.argsort(costs, kind="stable")]
    first, second = np.triu_indices(images, 1)
    return groups[(groups[:, first] != groups[:, second]).argmax(axis=0)]


def _thinned(line: Line, pairs: PairScans, shifts: np.ndarray) -> np.ndarray:
    """The shifts that the pairs' scans favour, a few of the rest, and some near the anchor."""
    shifts = np.sort(shifts[(shifts > line.low) & (shifts < line.high)])
    expected = pairs.total(line.arrivals(shifts))
    limit = pairs.total(line.anchor[None])[0] + UNPROMISING
    best = np.argsort(expected)[:_PROMISING_TRIALS]
    promising = best[expected[best] < limit]
    sparse = np.arange(0, shifts.size, max(shifts.size // _SPARSE_TRIALS, 1))
    return np.r_[
        shifts[np.union1d(promising, sparse)], line.surface.separation * _NEAR_IN_SEPARATIONS
    ]
