"""A lens's delays, with their errors and verdicts, from a method that has a likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.knowledge import MAX_DELAY
from jaxdelay._data.lens import Lens
from jaxdelay._estimators import Estimator
from jaxdelay._estimators.delay_model import Pair
from jaxdelay._inference.delay import Delay, Density, Mode, mirrored_delay
from jaxdelay._inference.joint import distinct
from jaxdelay._inference.magnification import magnifications_of
from jaxdelay._inference.mixture import WeightedDelays
from jaxdelay._inference.posterior import guards, rules, verdict
from jaxdelay._inference.posterior.point_costs import PointCostModel
from jaxdelay._inference.posterior.prior import DelayPrior
from jaxdelay._inference.posterior.samples import ONE_SIGMA
from jaxdelay._inference.posterior.sampling import equal_draws
from jaxdelay._inference.posterior.scans import Overlap, agreeing_scan
from jaxdelay._inference.posterior.search import Posterior, find_posterior
from jaxdelay._inference.posterior.summary import Summary, mode_arrival, summarise
from jaxdelay._inference.solution import STARTS, Solution, scanned_delay
from jaxdelay._inference.window import Window, time_span

_STORED_DRAWS = 300


def solve(
    lens: Lens,
    estimators: Sequence[Estimator],
    window: Window,
    explicit: bool,
    uniform: bool,
    variant: str | None = None,
) -> Solution:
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
    overlap = partial(model.overlap, ordered.datasets)
    posterior = find_posterior(model, prior, time_span(lens), overlap)
    summary = summarise(posterior.draws, prior)
    posterior = _with_agreeing_scans(posterior, summary)
    overlaps = {p: float(overlap(p, np.array(summary.delay(p)))) for p in summary.marginals}

    def for_user(arrivals: np.ndarray) -> np.ndarray:
        return arrivals[..., rows] - arrivals[..., rows[:1]]

    doubts = _doubts_of_zero(ordered, posterior, summary)
    delays, centres = {}, [summary.arrival]
    for pair in summary.marginals:
        delay = _delay(labels, pair, posterior, summary, overlap)
        evidence = posterior.log_evidence(pair)
        warnings = [
            *verdict.posterior_warnings(pair, summary, evidence, posterior.effective_draws),
            *doubts.get(pair, []),
            *verdict.range_warnings(pair, summary, prior),
            *verdict.link_warnings(pair, summary, overlaps),
        ]
        delay = replace(delay, reliable=not warnings, warnings=tuple(warnings))
        delay = replace(delay, overlap=overlaps[pair])
        centres += [np.array(mode.arrival) for mode in delay.modes[1:]]
        modes = [
            replace(m, arrival=tuple(for_user(np.array(m.arrival)).tolist())) for m in delay.modes
        ]
        delay, (i, j) = replace(delay, modes=tuple(modes)), (order[image] for image in pair)
        delays[min(i, j), max(i, j)] = delay if i < j else mirrored_delay(delay)
    for pair, delay in delays.items():
        if not delay.reliable:
            marginal = summary.marginals[min(rows[list(pair)]), max(rows[list(pair)])]
            steps = verdict.advice(delay, marginal, bool(lens.separation), model.dates_each_image)
            delays[pair] = replace(delay, advice=tuple(steps))
    change = for_user(np.eye(len(rows)))[:, 1:]
    leader, temperature = posterior.surface.leader, posterior.surface.temperature
    samples = equal_draws(posterior.draws.arrivals, summary.weights, _STORED_DRAWS)
    ratios = model.magnifications(leader, samples, rows[0])
    return Solution(
        dict(sorted(delays.items())),
        model.settings(leader._replace(arrival=summary.arrival), rows),
        starts=distinct(for_user(np.array(centres)), 0, STARTS),
        covariance=change.T @ summary.covariance @ change,
        inflation=temperature**0.5,
        prior=prior.record(),
        samples=for_user(samples),
        magnifications=magnifications_of(ratios, temperature, rows, delays) if ratios else (),
        draws=WeightedDelays(
            for_user(posterior.draws.arrivals)[:, 1:], posterior.draws.log_weights, summary.weights
        ),
    )


def _sorting_key(lens: Lens, image: int) -> list[float]:
    masks = [np.asarray(data.mask)[image] for data in lens.datasets]
    return [
        float(np.sum(np.asarray(getattr(data, name))[image, mask]))
        for name in ("error", "value", "time")
        for data, mask in zip(lens.datasets, masks, strict=True)
    ]


def _with_agreeing_scans(posterior: Posterior, summary: Summary) -> Posterior:
    """A pair's scan is shown beside its delay, and must not contradict a measured one."""
    surface = posterior.surface
    pairs = [pair for pair, marginal in summary.marginals.items() if marginal.measured]
    if surface.prior.images == 2 or not pairs:
        return posterior
    scans = together(
        lambda pair: agreeing_scan(surface.model, surface.leader, pair, posterior.scans[pair]),
        pairs,
    )
    return posterior._replace(scans=posterior.scans | dict(zip(pairs, scans, strict=True)))


def _doubts_of_zero(lens: Lens, posterior: Posterior, summary: Summary) -> dict[Pair, list[str]]:
    """A shared error puts every image at 0, so one settled delay elsewhere lifts the doubt."""
    measured = [pair for pair, marginal in summary.marginals.items() if marginal.measured]
    wide = [
        pair
        for pair, marginal in summary.marginals.items()
        if marginal.settled
        and not marginal.narrow
        and rules.has_evidence(posterior.log_evidence(pair))
    ]
    doubts = {pair: [guards.SAME_NUMBERS] for pair in measured if guards.are_identical(lens, pair)}
    if posterior.surface.model.dates_each_image:
        return doubts
    cadence = guards.shared_cadence(lens)

    def are_near_zero(pairs: list[Pair]) -> bool:
        return all(rules.is_near_zero(summary.delay(p), summary.sigma(p), cadence) for p in pairs)

    if are_near_zero(measured):
        for pair in set(measured) - set(doubts):
            line = next(line for line in posterior.lines if line.parts(pair))
            if doubt := (guards.doubt_of_zero(lens, line, summary.sigma(pair))):
                doubts[pair] = [doubt]
    # Slow changes are all that a wide delay rests on, and nothing tells them from slow errors.
    if are_near_zero(measured + wide):
        doubts |= {pair: [guards.SLOW_ERRORS] for pair in wide}
    return doubts


def _delay(
    labels: Sequence[str], pair: Pair, posterior: Posterior, summary: Summary, overlap: Overlap
) -> Delay:
    """A pair's numbers, as yet without a verdict."""
    marginal, scan = summary.marginals[pair], posterior.scans[pair]
    samples, (main, *rivals) = marginal.samples, marginal.peaks
    arrivals = [mode_arrival(summary, posterior.draws.arrivals, pair, peak) for peak in rivals]
    # The reported delays are one joint mode, which is that of nearly every pair's main peak.
    if abs(summary.delay(pair) - main.delay) <= main.sigma:
        arrivals.insert(0, summary.arrival)
    else:
        arrivals.insert(0, mode_arrival(summary, posterior.draws.arrivals, pair, main))
    modes = [
        Mode(peak.delay, peak.sigma, peak.weight, tuple(arrival))
        for peak, arrival in zip(marginal.peaks, arrivals, strict=True)
    ]
    edges = _histogram_edges(modes, scan.delays)
    weighty = samples.weight > 1e-7
    unlinked = ~rules.is_linked(overlap(pair, samples.delay[weighty]))
    # The intervals of a measured delay move with its value, so that the prior pulls neither.
    shift = summary.delay(pair) - main.delay if marginal.measured else 0.0
    return replace(
        scanned_delay([labels[image] for image in pair], scan.delays, scan.total, scan.costs),
        delay=summary.delay(pair),
        sigma=summary.sigma(pair),
        sigma_kind="posterior",
        interval68=tuple(end + shift for end in samples.interval(ONE_SIGMA)),  # type: ignore[arg-type]
        interval95=tuple(end + shift for end in samples.interval(0.95)),  # type: ignore[arg-type]
        modes=tuple(modes),
        evidence=posterior.log_evidence(pair),
        posterior=samples.density(edges),
        prior=_prior_density(posterior.surface.prior, pair, edges),
        prior_decided=_prior_decided(pair, posterior, summary),
        no_overlap=float(samples.weight[weighty] @ unlinked),
    )


def _prior_decided(pair: Pair, posterior: Posterior, summary: Summary) -> bool:
    """Whether another mode would lead under a prior that is flat over the window."""
    prior, scan = posterior.surface.prior, posterior.scans[pair]
    main = summary.marginals[pair].peaks[0]
    low, high = prior.limits(pair)
    allowed = (scan.delays >= low) & (scan.delays <= high)
    away = np.abs(scan.delays - main.delay) > 4 * main.sigma + 2 * np.gradient(scan.delays)
    if (~allowed & away).any() and scan.total[~allowed & away].min() < scan.total[~away].min():
        return True
    if prior.flat:
        return False
    across = [line for line in posterior.lines if line.parts(pair)]
    reach = max(posterior.surface.separation, 4 * main.sigma)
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
