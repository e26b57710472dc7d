"""A lens's delays, with their errors and verdicts, from a method that has a likelihood."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxdelay._calls import Fit
from jaxdelay._data.knowledge import MAX_DELAY
from jaxdelay._data.lens import Lens
from jaxdelay._data.seasons import overlap
from jaxdelay._estimators import Estimator
from jaxdelay._estimators.delay_model import Pair
from jaxdelay._inference.delay import Delay, Density, Mode, mirrored_delay
from jaxdelay._inference.joint import distinct
from jaxdelay._inference.posterior import guards, verdict
from jaxdelay._inference.posterior.point_costs import PointCostModel
from jaxdelay._inference.posterior.prior import DelayPrior
from jaxdelay._inference.posterior.samples import ONE_SIGMA
from jaxdelay._inference.posterior.sampling import equal_draws
from jaxdelay._inference.posterior.search import Posterior, find_posterior
from jaxdelay._inference.posterior.summary import Summary, summarise
from jaxdelay._inference.posterior.surface import MODE_SEPARATION
from jaxdelay._inference.solution import (
    AT_BOUND,
    AT_EDGE,
    STARTS,
    Solution,
    overlap_warnings,
    scanned_delay,
)
from jaxdelay._inference.window import Window, time_span

# A posterior already accounts for a small overlap, short of nearly none.
_LEAST_OVERLAP = 0.03
_STORED_DRAWS = 300


def solve(
    lens: Lens,
    estimators: Sequence[Estimator],
    window: Window,
    explicit: bool,
    uniform: bool,
    variant: str | None = None,
) -> Fit[Solution]:
    """The search takes the images in an order set by their data, and not in the user's.

    `explicit` and `uniform` are as for `DelayPrior`, and `variant` narrows the method's model.
    """
    order = sorted(range(len(lens.images)), key=lambda image: _sorting_key(lens, image))
    rows = np.argsort(order)
    labels = tuple(lens.images[image] for image in order)
    ordered = replace(lens, images=labels, datasets=tuple(d.select(order) for d in lens.datasets))
    prior = DelayPrior(
        labels, lens.images[0], window, explicit, uniform, lens.bounds, lens.separation
    )
    model = estimators[0]._delay_model(ordered, variant)
    model = model or PointCostModel(estimators, ordered, 4 * MAX_DELAY)
    posterior = yield from find_posterior(model, prior, time_span(lens))
    summary = summarise(posterior.draws, prior)

    def for_user(arrivals: np.ndarray) -> np.ndarray:
        return arrivals[..., rows] - arrivals[..., rows[:1]]

    doubts = yield from _doubts_of_zero(ordered, posterior, summary)
    delays, centres = {}, [summary.arrival]
    for pair in summary.marginals:
        delay = _delay(ordered, pair, posterior, summary, doubts.get(pair))
        centres += [np.array(mode.arrival) for mode in delay.modes[1:]]
        modes = [
            replace(m, arrival=tuple(for_user(np.array(m.arrival)).tolist())) for m in delay.modes
        ]
        delay, (i, j) = replace(delay, modes=tuple(modes)), (order[image] for image in pair)
        delays[min(i, j), max(i, j)] = delay if i < j else mirrored_delay(delay)
    for pair, delay in delays.items():
        delays[pair] = _with_advice(delay, summary, sorted(rows[list(pair)]), lens)
    change = for_user(np.eye(len(rows)))[:, 1:]
    return Solution(
        dict(sorted(delays.items())),
        model.settings(posterior.surface.leader, rows),
        starts=distinct(for_user(np.array(centres)), 0, STARTS),
        covariance=change.T @ summary.covariance @ change,
        inflation=posterior.surface.temperature**0.5,
        prior=prior.record(),
        samples=for_user(equal_draws(posterior.draws.arrivals, summary.weights, _STORED_DRAWS)),
    )


def _sorting_key(lens: Lens, image: int) -> list[float]:
    masks = [np.asarray(data.mask)[image] for data in lens.datasets]
    return [
        float(np.sum(np.asarray(getattr(data, name))[image, mask]))
        for name in ("error", "value", "time")
        for data, mask in zip(lens.datasets, masks, strict=True)
    ]


def _doubts_of_zero(lens: Lens, posterior: Posterior, summary: Summary) -> Fit[dict[Pair, str]]:
    """A shared error puts every image at 0, so one settled delay elsewhere lifts the doubt."""
    settled = [pair for pair, each in summary.marginals.items() if each.settled and each.narrow]
    doubts = {pair: guards.SAME_NUMBERS for pair in settled if guards.are_identical(lens, pair)}
    reach = guards.reach_of_zero(lens)
    if all(abs(summary.delay(pair)) < max(reach, 3 * summary.sigma(pair)) for pair in settled):
        for i, j in set(settled) - set(doubts):
            line = next(x for x in posterior.lines if x.moving[i] != x.moving[j])
            if doubt := (yield from guards.doubt_of_zero(lens, line, summary.sigma((i, j)))):
                doubts[i, j] = doubt
    return doubts


def _delay(
    lens: Lens, pair: Pair, posterior: Posterior, summary: Summary, doubt: str | None
) -> Delay:
    (i, j), marginal, prior = pair, summary.marginals[pair], posterior.surface.prior
    delay, sigma, samples = summary.delay(pair), summary.sigma(pair), marginal.samples
    arrivals, weights, scan = posterior.draws.arrivals, summary.weights, posterior.scans[pair]
    across = [x for x in posterior.evidence if x.moving[i] != x.moving[j]]
    evidence = min(each.log_factor for each in across)
    share = float(overlap(lens.datasets, pair, np.array(delay)))
    effective_draws = 1 / (weights @ weights) if prior.images > 2 else np.inf
    warnings = verdict.posterior_warnings(marginal, evidence, effective_draws)
    warnings += [doubt] if doubt else []
    warnings += _edge_warnings(pair, summary, prior)
    if prior.images == 2:
        warnings += overlap_warnings(share, _LEAST_OVERLAP)
    modes = [
        Mode(
            *peak[:3], tuple(np.average(arrivals, 0, weights * peak.inside + 1e-300 * peak.inside))
        )
        for peak in marginal.peaks
    ]
    edges = _histogram_edges(modes, scan.delays)
    weighty = weights > 1e-7
    apart = overlap(lens.datasets, pair, samples.delay[weighty]) < _LEAST_OVERLAP
    # The intervals of a settled delay move with its value, so that the prior pulls neither.
    unpull = (delay - modes[0].delay) * (marginal.settled and marginal.narrow)
    return replace(
        scanned_delay([lens.images[i], lens.images[j]], scan.delays, scan.total, scan.costs),
        delay=delay,
        sigma=sigma,
        sigma_kind="posterior",
        reliable=not warnings,
        warnings=tuple(warnings),
        overlap=share,
        interval68=tuple(end + unpull for end in samples.interval(ONE_SIGMA)),  # type: ignore[arg-type]
        interval95=tuple(end + unpull for end in samples.interval(0.95)),  # type: ignore[arg-type]
        modes=tuple(modes),
        evidence=evidence,
        posterior=samples.density(edges),
        prior=_prior_density(prior, pair, edges),
        prior_decided=_prior_decided(pair, posterior, summary),
        no_overlap=float(weights[weighty] @ apart),
    )


def _with_advice(delay: Delay, summary: Summary, pair: Sequence[int], lens: Lens) -> Delay:
    if delay.reliable:
        return delay
    marginal, name = summary.marginals[pair[0], pair[1]], f"{delay.first}-{delay.second}"
    known = lens.separation is not None
    steps = verdict.advice(name, marginal, delay.evidence or 0, delay.no_overlap or 0, known)
    return replace(delay, advice=tuple(steps))


def _edge_warnings(pair: Pair, summary: Summary, prior: DelayPrior) -> list[str]:
    def outside(pair: Pair, limits: tuple[float, float], sigmas: float) -> bool:
        margin = max(sigmas * summary.marginals[pair].peaks[0].sigma, 1e-3 * prior.window.step)
        return not limits[0] + margin < summary.delay(pair) < limits[1] - margin

    warnings, spread = [], summary.marginals[pair].peaks[0].sigma
    if prior.explicit:
        anchors = [(min(prior.reference, k), max(prior.reference, k)) for k in pair]
        anchors = [anchor for anchor in anchors if anchor[0] != anchor[1]]
        # A pair is unaffected by an edge that only bounds the reference image's place.
        affected = spread >= min(map(summary.sigma, anchors)) / 3 or prior.reference in pair
        if affected and any(outside(a, prior.limits(a, bounded=False), 2) for a in anchors):
            warnings.append(AT_EDGE)
    if prior.limits(pair) != prior.limits(pair, bounded=False):
        warnings += [AT_BOUND] if outside(pair, prior.limits(pair), 0) else []
    return warnings


def _prior_decided(pair: Pair, posterior: Posterior, summary: Summary) -> bool:
    """Whether another mode would lead under a prior that is flat over the window."""
    prior, scan, main = (
        posterior.surface.prior,
        posterior.scans[pair],
        summary.marginals[pair].peaks[0],
    )
    low, high = prior.limits(pair)
    allowed = (scan.delays >= low) & (scan.delays <= high)
    away = np.abs(scan.delays - main.delay) > 4 * main.sigma + 2 * np.gradient(scan.delays)
    if (~allowed & away).any() and scan.total[~allowed & away].min() < scan.total[~away].min():
        return True
    if prior.flat:
        return False
    across = [line for line in posterior.lines if line.moving[pair[0]] != line.moving[pair[1]]]
    reach = max(MODE_SEPARATION, 4 * main.sigma)
    return main.weight >= 0.5 and any(line.flat_share_within(reach) < 0.5 for line in across)


def _histogram_edges(modes: Sequence[Mode], trials: np.ndarray) -> np.ndarray:
    """Spaced as the trials are, and more finely across each narrow mode."""
    edges = np.interp(np.linspace(0, trials.size - 1, 101), np.arange(trials.size), trials)
    for mode in modes:
        fine = np.clip(mode.delay + mode.sigma * np.linspace(-5, 5, 26), trials[0], trials[-1])
        across = (edges >= fine[0]) & (edges <= fine[-1])
        if across.sum() < np.unique(fine).size:
            edges = np.unique(np.r_[fine, edges[~across]])
    return edges


def _prior_density(prior: DelayPrior, pair: Pair, edges: np.ndarray) -> Density:
    density = prior.pair_density(pair, (edges[:-1] + edges[1:]) / 2)
    density /= max(density @ np.diff(edges), 1e-300)
    return Density(tuple(edges.tolist()), tuple(density.tolist()))
