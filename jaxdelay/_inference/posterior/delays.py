"""What the search found, as a `Delay` for each pair, with the images in the search's order."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.seasons import overlap
from jaxdelay._inference.delay import Delay, Density, Mode
from jaxdelay._inference.posterior.prior_record import pair_density
from jaxdelay._inference.solution import scanned_delay, with_doubts
from jaxdelay._search import control, rules
from jaxdelay._search.choose.chosen import Chosen
from jaxdelay._search.doubts import Doubt
from jaxdelay._search.marginals import MODE_SIGMAS, ONE_SIGMA, Marginal, Samples
from jaxdelay._search.pairs import UNPROMISING, pairs_of
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.slices import Cells
from jaxdelay._search.stages import Found
from jaxdelay._search.weights import TINY


def delays_of(chosen: Chosen, prior: DelayPrior, found: Found) -> list[Delay]:
    return together(partial(_delay, chosen, prior, found), range(len(found.guide.delays)))


@np.errstate(all="ignore")
def _delay(chosen: Chosen, prior: DelayPrior, found: Found, number: int) -> Delay:
    pair = pairs_of(prior.images)[number]
    summary = found.summary
    posterior = found.posterior
    marginal, verdict = control.take((summary.marginals, found.verdict), number)
    # A prediction is narrow enough to change the shape of a measured delay's peak.
    is_freed = found.follows_prediction and marginal.measured
    weights = summary.weights if is_freed else posterior.weights
    samples = Samples.of(np.diff(posterior.arrival[:, pair])[:, 0], weights)
    delay, main = float(summary.delays[number]), marginal.main
    modes = _modes(found, number, marginal)
    if is_freed:
        own = Mode(
            delay, float(summary.sigmas[number]), modes[0].weight, tuple(summary.arrival.tolist())
        )
        modes = [own, *(x for x in modes[1:] if abs(x.delay - delay) > MODE_SIGMAS * own.sigma)]
    trials, by_set = (x[:: int(prior.subdivisions)] for x in _scan(chosen, found, number))
    held = np.isfinite(by_set).any(axis=0)
    total = by_set[:, held].sum(axis=1) if held.any() else np.full(trials.size, np.inf)
    edges = _histogram_edges(modes, trials)
    # The intervals of a measured delay move with its value, so that the prior pulls neither.
    shift = delay - main.delay if marginal.measured and not is_freed else 0.0
    names = [chosen.lens.images[k] for k in pair]
    numbers = replace(
        scanned_delay(names, trials, total, by_set.T[chosen.columns]),
        delay=delay,
        sigma=float(summary.sigmas[number]),
        sigma_kind="posterior",
        overlap=float(verdict.overlap),
        interval68=tuple((samples.interval(ONE_SIGMA) + shift).tolist()),
        interval95=tuple((samples.interval(0.95) + shift).tolist()),
        modes=tuple(modes),
        evidence=float(verdict.evidence),
        posterior=_posterior_density(samples, edges),
        prior=_prior_density(prior, pair, edges),
        prior_decided=_prior_decided(prior, found, pair, marginal, trials, total),
        no_overlap=_without_overlap(chosen, pair, samples),
    )
    return with_doubts(numbers, Doubt(verdict.doubts))


def _modes(found: Found, number: int, marginal: Marginal) -> list[Mode]:
    summary, main = found.summary, marginal.main
    # The reported delays are one joint mode, which is that of nearly every pair's main peak.
    main_is_reported = abs(summary.delays[number] - main.delay) <= main.sigma
    modes = []
    for place in np.flatnonzero(marginal.found):
        peak = control.take(marginal.peaks, place)
        is_reported = place == 0 and main_is_reported
        arrival = summary.arrival if is_reported else _mode_arrival(found, number, peak.inside)
        delay, sigma, weight = float(peak.delay), float(peak.sigma), float(peak.weight)
        modes.append(Mode(delay, sigma, weight, tuple(arrival.tolist())))
    return modes


def _scan(chosen: Chosen, found: Found, number: int) -> tuple[np.ndarray, np.ndarray]:
    """Each data set's cost at the trial delays. It must not contradict a measured delay."""
    guide, leader, lines = found.guide, found.leader, found.lines
    pair, used = pairs_of(leader.arrival.size)[number], guide.used[number]
    trials, before = guide.delays[number, used].round(10), guide.by_set[number, used]
    if leader.arrival.size == 2 and before.shape[1] == 1:
        # A double's one line is its scan, unless the user's bounds cut it short.
        known = leader.arrival[1] + lines.shift[lines.filled]
        if np.allclose(trials.clip(known[0], known[-1]), trials):
            return trials, np.interp(trials, known, lines.cost[lines.filled])[:, None]
    nearest = np.abs(trials - found.summary.delays[number]).argsort()[:3]
    agrees = guide.cost[number, nearest].min() < UNPROMISING / (5 * leader.arrival.size)
    if agrees or not found.summary.marginals.measured[number]:
        return trials, before
    return trials, chosen.scan(leader, (pair[0], pair[1]), trials)


def _mode_arrival(found: Found, number: int, inside: np.ndarray) -> np.ndarray:
    """The arrival times of the heaviest joint mode that has these draws of a pair."""
    arrivals, summary = found.posterior.arrival, found.summary
    weights = (found.posterior.weights + TINY) * inside
    for branch in summary.tree[summary.tree != number]:
        marginal = control.take(summary.marginals, branch)
        pair = pairs_of(arrivals.shape[1])[branch]
        if not (marginal.settled and marginal.main.inside[weights.argmax()]):
            given = Marginal.of(np.diff(arrivals[:, pair])[:, 0], weights / weights.sum())
            weights = (weights + TINY * inside) * given.main.inside
    return np.average(arrivals, axis=0, weights=weights)


def _without_overlap(chosen: Chosen, pair: np.ndarray, samples: Samples) -> float:
    if chosen.likelihood.dates_each_image:
        return 0.0
    weighty = samples.weight > 1e-7
    shares = overlap(chosen.lens.datasets, pair.tolist(), samples.delay[weighty])
    return float(samples.weight[weighty] @ ~rules.is_linked(shares))


def _prior_decided(
    prior: DelayPrior,
    found: Found,
    pair: np.ndarray,
    marginal: Marginal,
    trials: np.ndarray,
    cost: np.ndarray,
) -> bool:
    """Whether another mode would lead under a prior that is flat over the window."""
    main, lines = marginal.main, found.lines
    low, high = prior.limits(pair)
    away = np.abs(trials - main.delay) > 4 * main.sigma + 2 * np.gradient(trials)
    forbidden = away & ((trials < low) | (trials > high))
    if cost[forbidden].min(initial=np.inf) < cost[~away].min(initial=np.inf):
        return True
    if prior.flat or main.weight < 0.5:
        return False
    cells = control.take(Cells.of(lines), lines.parts(pair[None])[:, 0])
    excess = (cells.cost - cells.cost.min(axis=1, keepdims=True)) / found.temperature
    distance = np.abs(cells.middles)
    mass = cells.widths * np.exp(-excess / 2) * (distance < lines.reach(prior))
    near = mass * (distance < max(prior.mode_gap, 4 * main.sigma))
    return bool((near.sum(axis=1) < mass.sum(axis=1) / 2).any())


def _histogram_edges(modes: Sequence[Mode], trials: np.ndarray) -> np.ndarray:
    """Spaced as the trials are, and more finely across each narrow mode."""
    edges = np.interp(np.linspace(0, trials.size - 1, 101), np.arange(trials.size), trials)
    for mode in modes:
        fine = np.clip(mode.delay + mode.sigma * np.linspace(-5, 5, 26), trials[0], trials[-1])
        across = (edges >= fine[0]) & (edges <= fine[-1])
        if across.sum() < np.unique(fine).size:
            edges = np.unique(np.r_[fine, edges[~across]])
    return edges


def _posterior_density(samples: Samples, edges: np.ndarray) -> Density:
    below = samples.weight.cumsum() - samples.weight / 2
    mass = np.diff(np.interp(edges, samples.delay, below, left=0, right=1)).clip(0)
    return Density(tuple(edges.tolist()), tuple((mass / np.diff(edges)).tolist()))


def _prior_density(prior: DelayPrior, pair: np.ndarray, edges: np.ndarray) -> Density:
    density = pair_density(prior, pair, (edges[:-1] + edges[1:]) / 2)
    density /= max(density @ np.diff(edges), 1e-300)
    return Density(tuple(edges.tolist()), tuple(density.tolist()))
