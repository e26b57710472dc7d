"""From a cost surface to each pair's delay."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdelay._inference import verdict
from jaxdelay._inference.calls import Fit
from jaxdelay._inference.joint import PairScans, distinct
from jaxdelay._inference.posterior import Posterior, find_posterior
from jaxdelay._inference.result import Delay, Scan
from jaxdelay._inference.samples import Samples
from jaxdelay._inference.surface import Pair, PosteriorSurface, Surface, combined
from jaxdelay._inference.window import Window

_STARTS = 3


class Found(NamedTuple):
    delays: dict[Pair, Delay]
    # A joint fit's best few arrival times, from which to refine.
    starts: np.ndarray | None = None
    covariance: np.ndarray | None = None
    inflation: float | None = None


def search(surface: Surface, images: Sequence[str], window: Window) -> Fit[Found]:
    estimator = surface.estimators[0]
    windows, costs = {}, {}
    for pair in itertools.combinations(range(len(images)), 2):
        windows[pair] = window.for_pair(pair[0]) if estimator.joint else window
        costs[pair] = yield from surface.pair_costs(pair, windows[pair].grid)

    def scanned(pair: Pair) -> Delay:
        grid, rows = windows[pair].grid, costs[pair]
        scan, *own = (_scan(grid, cost) for cost in (combined(rows, estimator.averaged), *rows))
        return Delay(
            images[pair[0]], images[pair[1]], scan.best, None, True, (), scan, tuple(own), 0
        )

    if not estimator.joint:
        return Found({p: on_grid(scanned(p), p, surface, windows[p]) for p in costs})
    scans = PairScans({pair: combined(rows, False) for pair, rows in costs.items()}, window)
    if not isinstance(surface, PosteriorSurface):
        starts = scans.best(_STARTS, window.step)
        arrival = starts[0]
        delays = {(i, j): replace(scanned((i, j)), delay=_gap(arrival, i, j)) for i, j in costs}
        return Found({p: on_grid(delays[p], p, surface, window, arrival) for p in costs}, starts)
    posterior = yield from find_posterior(surface, scans)
    if posterior.grid_costs is not None:
        costs[0, 1] = posterior.grid_costs
    return _summary(posterior, {pair: scanned(pair) for pair in costs}, surface, window)


def on_grid(
    found: Delay, pair: Pair, surface: Surface, window: Window, arrival: np.ndarray | None = None
) -> Delay:
    """Judge a delay that has no posterior. `arrival` holds those of a joint fit."""
    if found.delay is None:
        warning = "no trial delay brings points of both images together; change the window"
        return replace(found, reliable=False, warnings=(warning,))
    share = verdict.overlap(surface.datasets, pair, found.delay)
    bounded = [found.delay] if arrival is None else [arrival[i] for i in pair if i]
    known = np.array(found.scan.delay)[np.isfinite(np.array(found.scan.cost, float))]
    if arrival is None:
        # Past the last trial with a cost, the search is as blind as past the window.
        window = replace(window, min_delay=known[0], max_delay=known[-1])
    edges = [w for delay in bounded for w in verdict.edge_warnings(delay, window.step / 2, window)]
    warnings = edges[:1] + verdict.overlap_warnings(share, verdict.MIN_OVERLAP)
    return replace(found, overlap=share, reliable=not warnings, warnings=tuple(warnings))


def _summary(
    posterior: Posterior, scanned: dict[Pair, Delay], surface: Surface, window: Window
) -> Found:
    arrivals, weights = posterior.arrivals, posterior.weights
    samples = {(i, j): Samples(arrivals[:, j] - arrivals[:, i], weights) for i, j in scanned}
    modes = {pair: each.modes() for pair, each in samples.items()}
    settled = {pair: verdict.is_settled(samples[pair], modes[pair][0][0]) for pair in modes}

    # The delays are means over one joint mode, so that they add up. Errors leave out other modes
    # only for the pairs that have settled on one.
    main, counted = np.ones(weights.size, bool), np.ones(weights.size, bool)
    for pair in sorted(modes, key=lambda pair: -modes[pair][0][0].weight):
        inside = modes[pair][0][1]
        if weights[main & inside].sum() > 0.1 * weights[main].sum():
            main &= inside
            counted &= inside | (not settled[pair])
    mean = np.average(arrivals, axis=0, weights=weights * main)
    deviation = (arrivals - mean)[counted]
    covariance = (deviation.T * weights[counted]) @ deviation / weights[counted].sum()

    def sigma_of(i: int, j: int) -> float:
        return float(max(covariance[i, i] + covariance[j, j] - 2 * covariance[i, j], 1e-12) ** 0.5)

    def at_edge(image: int) -> list[str]:
        margin = max(2 * modes[0, image][0][0].sigma, 1e-3 * window.step)
        return verdict.edge_warnings(mean[image], margin, window)

    effective = 1 / np.sum(weights**2) if surface.images > 2 else np.inf
    delays = {}
    for (i, j), each in samples.items():
        peaks = tuple(mode for mode, _ in modes[i, j])
        delay = float(mean[j] - mean[i])
        evidence = min(cut.evidence for cut in posterior.cuts if cut.moving[i] != cut.moving[j])
        share = verdict.overlap(surface.datasets, (i, j), delay)
        warnings = verdict.posterior_warnings(peaks[0], settled[i, j], evidence, effective)
        if any(cut.doubtful[i, j] for cut in posterior.cuts):
            warnings.append(verdict.FEW_NIGHTS)
        # A pair is unaffected by an edge that only bounds the first image's place.
        edges = [at_edge(image) for image in (i, j) if image]
        if any(edges) and (i == 0 or peaks[0].sigma >= min(sigma_of(0, i), sigma_of(0, j)) / 3):
            warnings += next(filter(None, edges))
        if surface.images == 2:
            warnings += verdict.overlap_warnings(share, verdict.MIN_POSTERIOR_OVERLAP)
        bounds = window.for_pair(i)
        delays[i, j] = replace(
            scanned[i, j],
            delay=delay,
            sigma=sigma_of(i, j),
            sigma_kind="posterior",
            reliable=not warnings,
            warnings=tuple(warnings),
            overlap=share,
            interval68=each.interval(0.6827),
            interval95=each.interval(0.95),
            modes=peaks,
            evidence=evidence,
            posterior=each.density(
                peaks[0].delay, peaks[0].sigma, bounds.min_delay, bounds.max_delay
            ),
        )
    rivals = [inside for each in modes.values() for _, inside in each[1:]]
    centres = [mean, *(np.average(arrivals, axis=0, weights=weights * inside) for inside in rivals)]
    starts = distinct(np.array([*centres, arrivals[weights.argmax()]]), 0, _STARTS)
    return Found(delays, starts, covariance[1:, 1:], posterior.temperature**0.5)


def _gap(arrival: np.ndarray, first: int, second: int) -> float:
    return round(float(arrival[second] - arrival[first]), 10)


def _scan(grid: np.ndarray, cost: np.ndarray) -> Scan:
    return Scan(tuple(grid.tolist()), tuple(np.where(np.isfinite(cost), cost, None).tolist()))  # type: ignore[call-overload]
