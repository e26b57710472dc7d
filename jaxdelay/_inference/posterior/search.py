"""From a model and a prior to the joint posterior of the delays."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import Fit, Stage, together
from jaxdelay._estimators.delay_model import Arrival, Arrivals, DelayModel, Fitted, Pair
from jaxdelay._inference.joint import PairScans, distinct, local_minima, tightest_tree, tree_paths
from jaxdelay._inference.posterior.line import Line
from jaxdelay._inference.posterior.prior import DelayPrior
from jaxdelay._inference.posterior.sampling import Draws, Evidence, draw, with_unrelated
from jaxdelay._inference.posterior.scans import Scanned, scan_pairs
from jaxdelay._inference.posterior.surface import MODE_SEPARATION, NEGLIGIBLE, Surface

_CANDIDATES = {2: 3, 3: 4, 4: 5}
_ROUNDS = 5
_NEW_MODES_PER_ROUND = 3
_RIVALS_SAMPLED = 2
_SETTLING_TRIALS = 24
# In -2 log likelihood: a peak's flanks above its foot, and a weak peak below unrelated curves.
_FLANK_RISE = 10.0
_WEAK_PEAK = 40.0
# Delays that the pairs' scans put this far behind are not fitted, and a line skips most of them.
_UNPROMISING = 60.0
_PROMISING_TRIALS = 192
_SPARSE_TRIALS = 28
_COARSE_CELL = 0.06


class Posterior(NamedTuple):
    """`lines` pass through the leading mode, and shift each group of a tree, and each image."""

    draws: Draws
    surface: Surface
    lines: list[Line]
    evidence: list[Evidence]
    scans: dict[Pair, Scanned]


def find_posterior(model: DelayModel, prior: DelayPrior, span: float) -> Fit[Posterior]:
    """The steps are those of docs/gp.md."""
    surface = Surface(model, prior, span)
    yield Stage("learning the noise")
    unrelated = yield from model.fit_unrelated()
    yield Stage("scanning the pairs")
    scans, pairs = yield from scan_pairs(model, prior)
    yield Stage("comparing modes")
    yield from _fit_modes(surface, pairs, _candidates(pairs, prior), unrelated)
    surface.fits.append(unrelated)
    lines, on_grid = yield from _explore(surface, pairs, unrelated)
    yield Stage("sampling the posterior")
    leader = surface.leader
    refitted = yield from model.refit_fully(leader)
    surface.fits = [refitted if fit is leader else fit for fit in surface.fits]
    flanks = np.vstack([line.flanks(_FLANK_RISE) for line in lines[: prior.images - 1]])
    surface.temperature = yield from model.allowance(surface.leader, flanks)
    bases = yield from _bases(surface, pairs, lines)
    yield from together(map(_resolve, dict.fromkeys(itertools.chain(lines, *bases))))
    if prior.images == 2:
        scans[0, 1] = Scanned(prior.trials((0, 1)), on_grid)
    draws, evidence = with_unrelated((yield from draw(bases)), lines)
    return Posterior(draws, surface, lines, evidence, scans)


def _candidates(pairs: PairScans, prior: DelayPrior) -> Arrivals:
    best = pairs.best(_CANDIDATES[prior.images], MODE_SEPARATION)
    if not len(best):
        return prior.centre()[None]
    totals = pairs.total(best)
    return best[totals <= totals[0] + _UNPROMISING]


def _fit_modes(
    surface: Surface, pairs: PairScans, arrivals: Arrivals, start: Fitted
) -> Fit[list[Fitted]]:
    """Give each its own hyperparameters, and move the promising ones to their peaks."""
    fits = yield from together(surface.model.fit(arrival, start) for arrival in arrivals)
    limit = min(map(surface.rank, [*fits, *surface.fits])) + 1.5 * NEGLIGIBLE
    promising = [fit for fit in fits if surface.rank(fit) < limit]
    settled = yield from together(_settle(surface, pairs, fit) for fit in promising)
    added = [fit for fit in fits if not surface.rank(fit) < limit] + settled
    surface.fits += added
    return added


def _settle(surface: Surface, pairs: PairScans, fit: Fitted) -> Fit[Fitted]:
    """A peak may be much narrower than the step between trial delays."""
    arrival, rank = fit.arrival, surface.rank(fit)
    for moving in _tree_groups(pairs, arrival):
        image = int(moving.argmax())
        step = np.interp(
            arrival[image], pairs.delays[0, image], np.gradient(pairs.delays[0, image])
        )
        shifts = max(step, MODE_SEPARATION) * np.linspace(-1, 1, _SETTLING_TRIALS) ** 3
        trials = arrival + np.outer(shifts, moving)
        costs = (yield from surface.model.costs(fit, trials)).sum(axis=0)
        ranks = costs / surface.temperature + surface.prior.cost(trials)
        if ranks.min() < rank:
            arrival, rank = trials[ranks.argmin()], ranks.min()
    if rank > surface.rank(fit) - 1:
        return fit
    return min(fit, (yield from surface.model.fit(arrival, fit)), key=surface.rank)


def _explore(
    surface: Surface, pairs: PairScans, unrelated: Fitted
) -> Fit[tuple[list[Line], np.ndarray]]:
    """Scan lines through the leading mode, and fit the peaks on them, until no new one shows."""
    leader = surface.leader
    lines, on_grid = yield from _lines_through(surface, pairs, unrelated)
    flanked = None
    for _ in range(_ROUNDS):
        if len(peaks := _unfitted_peaks(surface, lines)):
            added = yield from _fit_modes(surface, pairs, peaks, leader)
        elif flanked is not leader:
            added, flanked = (yield from _fit_flanks(surface, lines[: pairs.images - 1])), leader
        else:
            break
        if surface.rank(surface.leader) < surface.rank(leader) - 1:
            leader = surface.leader
            lines, on_grid = yield from _lines_through(surface, pairs, unrelated)
        else:
            for fit in added:
                yield from together(line.include(fit) for line in lines)
    return lines, on_grid


def _fit_flanks(surface: Surface, lines: Sequence[Line]) -> Fit[list[Fitted]]:
    """Under hyperparameters of their own, the flanks of a weak peak may lie far lower."""
    leader = surface.leader
    weak = [line for line in lines if line.detached_cost < leader.cost + _WEAK_PEAK]
    flanks = [arrival for line in weak for arrival in line.flanks(_FLANK_RISE)]
    if not (flanks and surface.model.fits_hyperparameters):
        return []
    fits = yield from together(surface.model.fit(arrival, leader) for arrival in flanks)
    surface.fits += fits
    return fits


def _lines_through(
    surface: Surface, pairs: PairScans, unrelated: Fitted
) -> Fit[tuple[list[Line], np.ndarray]]:
    leader = surface.leader
    groups = _tree_groups(pairs, leader.arrival)
    # An image inside the tree could be misplaced while its neighbours vouch for each other.
    for alone in _single_images(pairs.images):
        if not any((alone == moving).all() for moving in groups):
            groups.append(alone)
    detached = [unrelated]
    if pairs.images > 2:
        detached = yield from together(surface.model.fit_detached(leader, g) for g in groups)
        surface.fits += detached
    lines = [
        Line(surface, leader.arrival, moving, min(fit.cost, unrelated.cost))
        for moving, fit in zip(groups, detached, strict=True)
    ]
    costs = yield from together(_scan(line, pairs) for line in lines)
    return lines, costs[0][:, : surface.prior.trials((0, 1)).size]


def _scan(line: Line, pairs: PairScans) -> Fit[np.ndarray]:
    """At the pairs' trial delays, thinned for several images to where those leave hope."""
    widths = pairs.widths(line.anchor)
    i, j = min(
        (p for p in widths if line.moving[p[0]] != line.moving[p[1]]), key=widths.__getitem__
    )
    trials = line.surface.prior.trials((i, j))
    shifts = (trials - line.anchor[j] + line.anchor[i]) * (1 if line.moving[j] else -1)
    if pairs.images > 2:
        shifts = np.sort(shifts[(shifts > line.low) & (shifts < line.high)])
        hope = pairs.total(line.arrivals(np.append(shifts, 0)))
        best = np.argsort(hope[:-1])[:_PROMISING_TRIALS]
        best = best[hope[best] < hope[-1] + _UNPROMISING]
        sparse = np.arange(0, shifts.size, max(shifts.size // _SPARSE_TRIALS, 1))
        near = MODE_SEPARATION * np.array([-3, -2, -1, -0.3, 0.3, 1, 2, 3])
        shifts = np.r_[shifts[np.union1d(best, sparse)], near]
    on_line = [fit.arrival - line.anchor for fit in line.surface.fits]
    fitted = [x[line.moving].mean() - x[~line.moving].mean() for x in on_line]
    extra = np.clip([*fitted, 0, *line.overlapping], *line.overlapping)
    return (yield from line.add(np.r_[shifts, np.unique(extra)]))


def _unfitted_peaks(surface: Surface, lines: Sequence[Line]) -> Arrivals:
    """Peaks that hyperparameters of their own could make matter, best first."""
    ranks, arrivals = [], []
    for line in lines:
        minima = local_minima(line.ranks)[: 4 * _NEW_MODES_PER_ROUND]
        ranks += line.ranks[minima].tolist()
        arrivals += list(line.arrivals(line.shifts[minima]))
    best = surface.rank(surface.leader)
    peaks = [
        arrivals[k]
        for k in np.argsort(ranks)
        if ranks[k] < best + 0.75 * NEGLIGIBLE and not surface.is_fitted(arrivals[k])
    ]
    return distinct(
        np.reshape(peaks, (-1, surface.prior.images)), MODE_SEPARATION, _NEW_MODES_PER_ROUND
    )


def _bases(surface: Surface, pairs: PairScans, lines: list[Line]) -> Fit[list[list[Line]]]:
    """Sets of lines from which to draw: through the leading mode, and through rivals off those."""
    tree, inner = lines[: pairs.images - 1], lines[pairs.images - 1 :]
    bases = [tree]
    if any(line.leaves_its_peak for line in inner):
        singles = [line for line in lines if line.moving.sum() in (1, pairs.images - 1)]
        bases.append(singles[1 - pairs.images :])
    limit = surface.rank(surface.leader) + NEGLIGIBLE / 2
    rivals = [
        fit.arrival
        for fit in sorted(surface.fits, key=surface.rank)
        if surface.rank(fit) < limit and not _is_on(lines, fit.arrival)
    ]
    for anchor in distinct(
        np.reshape(rivals, (-1, pairs.images)), MODE_SEPARATION, _RIVALS_SAMPLED
    ):
        far = max(line.detached_cost for line in lines)
        bases.append([Line(surface, anchor, group, far) for group in _tree_groups(pairs, anchor)])
        yield from together(_scan(line, pairs) for line in bases[-1])
    return bases


def _resolve(line: Line) -> Fit[None]:
    surface = line.surface
    yield from line.zoom()
    near = [
        fit for fit in surface.fits if surface.rank(fit) < surface.rank(surface.leader) + NEGLIGIBLE
    ]
    if any(map(surface.model.needs_corrections, near)):
        yield from line.correct(widening=10)
        yield from line.correct(widening=2)
        # A large correction moves the peak, and the next ones must follow it.
        for _ in range(_ROUNDS):
            if not line.is_coarsely_corrected:
                break
            yield from line.zoom()
            yield from line.correct(widening=2)
    # A double's line is its posterior, but those of several images only guide the draws.
    if surface.prior.images == 2 or line.cells(1)[1].max() > _COARSE_CELL:
        yield from line.zoom()


def _is_on(lines: Sequence[Line], arrival: Arrival) -> bool:
    return any(
        max(np.ptp((arrival - line.anchor)[side]) for side in (line.moving, ~line.moving))
        < MODE_SEPARATION
        for line in lines
    )


def _tree_groups(pairs: PairScans, arrival: Arrival) -> list[np.ndarray]:
    """For each pair of the tightest tree, the images that it parts from image 0."""
    return list(tree_paths(tightest_tree(pairs.widths(arrival))).T != 0)


def _single_images(images: int) -> list[np.ndarray]:
    """Moving image 0 is the same as moving all the others."""
    return [own != own[0] for own in np.eye(images)]
