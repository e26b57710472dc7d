"""A lens's delays, with their errors and verdicts, from what the search found."""

from dataclasses import replace

import numpy as np

from jaxdelay._calls import serving
from jaxdelay._inference.delay import Delay, mirrored_delay
from jaxdelay._inference.joint import distinct
from jaxdelay._inference.magnification import magnifications_of
from jaxdelay._inference.mixture import WeightedDelays
from jaxdelay._inference.posterior.advice import advice, limits
from jaxdelay._inference.posterior.delays import delays_of
from jaxdelay._inference.posterior.prediction_remarks import resting_on_the_prior
from jaxdelay._inference.posterior.prior_record import record
from jaxdelay._inference.posterior.problem import Problem
from jaxdelay._inference.solution import STARTS, Solution
from jaxdelay._search.likelihood import Pair
from jaxdelay._search.pairs import pairs_of
from jaxdelay._search.weights import resampled

_STORED_DRAWS = 300


def solve(problem: Problem) -> Solution:
    lens, order, prior = problem.lens, problem.order, problem.prior
    rows = np.argsort(order)
    with serving():
        chosen, found = problem.searched()
        every = delays_of(chosen, prior, found)
        fitted = chosen.reported(
            found.leader, found.summary.arrival, not found.verdict.doubts.any()
        )
    summary = found.summary
    posterior = found.posterior
    drawn = found.unpredicted
    temperature = float(found.temperature)

    def for_user(arrivals: np.ndarray) -> np.ndarray:
        return arrivals[..., rows] - arrivals[..., rows[:1]]

    weights = summary.weights if found.follows_prediction else posterior.weights
    samples = posterior.arrival[resampled(weights, _STORED_DRAWS)]
    progress = dict(zip(chosen.lens.images, chosen.progress(found.leader), strict=False))
    delays: dict[Pair, Delay] = {}
    pairs = order[pairs_of(order.size)].tolist()
    for (i, j), delay, own in zip(pairs, every, summary.marginals.own_sigma, strict=True):
        modes = (
            replace(x, arrival=tuple(for_user(np.array(x.arrival)).tolist())) for x in delay.modes
        )
        delay = replace(delay, modes=tuple(modes))
        delay = delay if i < j else mirrored_delay(delay)
        steps = advice(delay, lens, progress)
        draws = np.diff(for_user(samples)[:, sorted((i, j))])[:, 0]
        delay = replace(delay, warnings=(*delay.warnings, *limits(delay, draws, progress)))
        if lens.prediction and found.follows_prediction:
            remarks = resting_on_the_prior(lens.prediction, delay, own)
            delay = replace(delay, warnings=(*delay.warnings, *remarks))
        delays[min(i, j), max(i, j)] = replace(delay, advice=steps)
    centres = [summary.arrival, *(mode.arrival for delay in every for mode in delay.modes[1:])]
    change = for_user(np.eye(rows.size))[:, 1:]
    ratios = chosen.magnifications(fitted, samples, rows[0])
    return Solution(
        dict(sorted(delays.items())),
        chosen.settings(fitted._replace(arrival=summary.arrival), rows),
        starts=distinct(for_user(np.array(centres)), 0, STARTS),
        covariance=change.T @ summary.covariance @ change,
        inflation=temperature**0.5,
        prior=record(prior, lens.bounds, lens.prediction),
        samples=for_user(samples),
        magnifications=magnifications_of(ratios, temperature, rows, delays) if ratios else (),
        draws=WeightedDelays(for_user(drawn.arrival)[:, 1:], drawn.log_weights, drawn.weights),
        lensing_evidence=chosen.lensing_evidence(found.verdict.evidence),
    )
