"""The joint posterior of the delays, searched and sampled along a tree of image pairs."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxdelay._inference.calls import Fit
from jaxdelay._inference.joint import PairScans
from jaxdelay._inference.line import Line
from jaxdelay._inference.stretches import rests_on_few, sandwich_temperature
from jaxdelay._inference.surface import PosteriorSurface

MODE_SEPARATION = 6.0
_STARTS = 3
_NEAR_ZERO_DAYS = 2.0
_LINE_TRIALS = 224
_SAMPLES = 768


class Cut(NamedTuple):
    """What links the `moving` images to the rest."""

    moving: np.ndarray
    evidence: float
    # The pairs across it whose delay is about 0, and would be another but for a few nights.
    doubtful: np.ndarray


class Posterior(NamedTuple):
    arrivals: np.ndarray
    weights: np.ndarray
    cuts: list[Cut]
    temperature: float
    # Each data set's cost on the window's grid, if the lens has two images.
    grid_costs: np.ndarray | None


def find_posterior(surface: PosteriorSurface, scans: PairScans) -> Fit[Posterior]:
    window = scans.window
    anchor = yield from surface.shortlist(scans.best(_STARTS, MODE_SEPARATION))
    for _ in range(2):
        groups = list(scans.tightest_tree(anchor).values())
        anchor = yield from _settle(surface, anchor, groups, scans)
        yield from surface.adapt(anchor)
        lines = [Line(surface, anchor, moving, window) for moving in groups]
        # An image inside the tree could be misplaced while its neighbours vouch for each other.
        alone = [(own != own[0]) for own in np.eye(surface.images)]
        inner = [g for g in alone if not any((g == moving).all() for moving in groups)]
        every = lines + [Line(surface, anchor, moving, window) for moving in inner]
        for line in every:
            grid_costs = yield from line.add(_coarse_shifts(line, scans))
            yield from line.zoom(surface.least_temperature)
        # With better hyperparameters another mode may win; it then deserves its own fit.
        best = min(every, key=lambda line: line.costs.min()).best
        if np.abs(best - anchor).max() < MODE_SEPARATION:
            break
        anchor = best

    temperature = yield from sandwich_temperature(surface, lines)
    cuts = []
    for line in every:
        yield from line.zoom(temperature)
        cuts.append((yield from _cut(line, temperature)))
    if surface.images == 2:
        shifts, weights = lines[0].samples(temperature)
        on_grid = grid_costs[:, : window.grid.size]
        return Posterior(lines[0].arrivals(shifts), weights, cuts, temperature, on_grid)
    arrivals, weights = yield from _importance_sample(lines, scans, temperature)
    return Posterior(arrivals, weights, cuts, temperature, None)


def _cut(line: Line, temperature: float) -> Fit[Cut]:
    unrelated = yield from line.surface.unrelated_cost(line.anchor, line.moving)
    # A few bad nights in all images look like a delay of 0.
    margin = max(_NEAR_ZERO_DAYS, 3 * line.samples(temperature).modes()[0][0].sigma)
    near_zero = np.abs(line.best - line.best[:, None]) < margin
    doubtful = near_zero & (line.moving != line.moving[:, None])
    if doubtful.any():
        doubtful &= yield from rests_on_few(line, temperature)
    return Cut(line.moving, line.log_evidence(unrelated, temperature), doubtful)


def _settle(
    surface: PosteriorSurface, anchor: np.ndarray, groups: Iterable[np.ndarray], scans: PairScans
) -> Fit[np.ndarray]:
    """Move between the grid's points, as a peak may be much narrower than a step."""
    reach = max(2 * scans.window.step, 1.0)
    for scale in (2, 1) if surface.images > 2 else (1,):
        for moving in groups:
            line = Line(surface, anchor, moving, scans.window)
            yield from line.add(scale * reach * np.linspace(-1, 1, 31))
            anchor = line.best
    return anchor


def _coarse_shifts(line: Line, scans: PairScans) -> np.ndarray:
    """The window's grid, thinned for several images to where the pairs' scans leave hope."""
    shifts = scans.window.grid - line.anchor[line.moving][0]
    if scans.images > 2:
        hopeful = np.argsort(scans.total(line.anchor + np.outer(shifts, line.moving)))
        shifts = np.r_[shifts[hopeful[:_LINE_TRIALS]], np.linspace(line.low, line.high, 29)]
    return np.r_[shifts, line.low, 0, line.high]


def _importance_sample(
    lines: Sequence[Line], scans: PairScans, temperature: float
) -> Fit[tuple[np.ndarray, np.ndarray]]:
    """Quasi-random draws from the widened lines, weighted by the joint cost."""
    arrivals, log_proposal = np.tile(lines[0].anchor, (_SAMPLES, 1)), np.zeros(_SAMPLES)
    for line, base in zip(lines, (2, 3, 5), strict=False):
        (edges, narrow), (_, wide) = line.cells(2 * temperature), line.cells(4 * temperature)
        mass = (narrow / narrow.sum() + wide / wide.sum()) / 2
        below = np.r_[0, np.cumsum(mass)]
        uniform = _halton(base)
        arrivals += np.outer(np.interp(uniform, below, edges), line.moving)
        cell = np.searchsorted(below, uniform) - 1
        log_proposal += np.log(mass[cell] / np.maximum(np.diff(edges)[cell], 1e-12))
    low, high = scans.window.min_delay, scans.window.max_delay
    inside = ((arrivals[:, 1:] >= low - 1e-9) & (arrivals[:, 1:] <= high + 1e-9)).all(axis=1)
    if not inside.any():
        return lines[0].anchor[None], np.ones(1)
    arrivals, log_proposal = arrivals[inside], log_proposal[inside]
    costs = (yield from lines[0].surface.costs(arrivals)).sum(axis=0)
    log_weights = -np.minimum(costs, 1e100) / (2 * temperature) - log_proposal
    weights = np.exp(log_weights - log_weights.max())
    return arrivals, weights / weights.sum()


def _halton(base: int) -> np.ndarray:
    powers = base ** np.arange(12)
    return (np.arange(1, _SAMPLES + 1)[:, None] // powers % base) @ (1 / (base * powers))
