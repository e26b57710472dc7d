"""The best trial delays of a method that has no posterior."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.lens import Lens
from jaxdelay._data.seasons import overlap
from jaxdelay._errors import InputError
from jaxdelay._estimators import Estimator
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.joint import PairScans
from jaxdelay._inference.pair_costs import PairCosts, combined
from jaxdelay._inference.solution import STARTS, Solution, scanned_delay, with_doubts
from jaxdelay._inference.ties import best_trial
from jaxdelay._inference.window import Window, prior_of
from jaxdelay._model.solver import Arrival, Arrivals
from jaxdelay._search.doubts import Doubt
from jaxdelay._search.likelihood import Pair
from jaxdelay._search.prior import DelayPrior

_LEAST_OVERLAP = 0.2


def search_grid(lens: Lens, estimators: Sequence[Estimator], window: Window) -> Solution:
    joint, images = estimators[0].joint, len(lens.images)
    reach = window.joint_reach(images) if joint else window.reach
    scanner, known = PairCosts(estimators, lens.datasets, reach), bounds_of(lens, window)
    pairs = list(itertools.combinations(range(images), 2))
    grids = {pair: (window.for_pair(pair[0]) if joint else window).grid for pair in pairs}
    found = together(lambda pair: scanner.scan(pair, grids[pair]), pairs)
    delays, totals, allowed = {}, {}, {}
    for pair, rows in zip(pairs, found, strict=True):
        (low, high), grid = known.limits(pair), grids[pair]
        totals[pair] = combined(rows, estimators[0].averaged)
        allowed[pair] = (grid >= low) & (grid <= high)
        if not allowed[pair].any():
            raise InputError("no trial delay lies within --prior; widen it or the window")
        best = best_trial(grid, np.where(allowed[pair], totals[pair], np.inf))
        scanned = scanned_delay([lens.images[k] for k in pair], grid, totals[pair], rows)
        delays[pair] = replace(scanned, delay=None if np.isnan(best) else best)

    def outside(arrivals: Arrivals) -> np.ndarray:
        later = arrivals[:, 1:]
        inside = (later >= window.min_delay - 1e-9) & (later <= window.max_delay + 1e-9)
        return np.where(inside.all(axis=1) & np.isfinite(known.cost(arrivals)), 0, np.inf)

    starts = arrival = None
    if joint:
        starts = PairScans(grids, totals, outside, allowed).best(STARTS, window.step)
        if not len(starts):
            raise InputError("no trial delays lie within --prior; widen it or the window")
        arrival = starts[0]
        for i, j in pairs:
            delays[i, j] = replace(delays[i, j], delay=round(float(arrival[j] - arrival[i]), 10))
    judged = {pair: on_grid(delays[pair], pair, lens, window, arrival) for pair in pairs}
    return Solution(judged, [estimator._settings() for estimator in estimators], starts)


def on_grid(
    found: Delay, pair: Pair, lens: Lens, window: Window, arrival: Arrival | None = None
) -> Delay:
    """Judge a delay that has no posterior. `arrival` holds those of a joint fit."""
    if found.delay is None:
        return with_doubts(found, Doubt.NO_DELAY)
    share, margin = float(overlap(lens.datasets, pair, np.array(found.delay))), window.step / 2
    bounded, (low, high) = [found.delay], window.grid[[0, -1]]
    if arrival is None:
        # Past the last trial with a cost, the search is as blind as past the window.
        low, high = np.array(found.scan.delay)[np.isfinite(np.array(found.scan.cost, float))][
            [0, -1]
        ]
    else:
        bounded = [arrival[image] for image in pair if image]
    least, most = bounds_of(lens, window).limits(pair)
    failed = {
        Doubt.AT_EDGE: not all(low + margin < x < high - margin for x in bounded),
        Doubt.AT_BOUND: not least + window.step <= found.delay <= most - window.step,
        Doubt.NO_OVERLAP: share < _LEAST_OVERLAP,
    }
    doubts = Doubt(sum(doubt for doubt, fails in failed.items() if fails))
    return with_doubts(replace(found, overlap=share), doubts)


def bounds_of(lens: Lens, window: Window) -> DelayPrior:
    return prior_of(lens, window, False, True)
