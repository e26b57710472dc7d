"""What a result of an earlier release did not store: its doubts' codes, and its likelihood."""

from dataclasses import replace

import numpy as np

from jaxdelay._inference.delay import Delay
from jaxdelay._inference.mixture import Mixture, WeightedDelays, fit_mixture, single_term
from jaxdelay._inference.result import Result, arrival_times
from jaxdelay._search.doubts import Doubt, names

_CELLS_PER_BIN = 4
# Of the gaps between three or four arrivals, in the prior of release 0.2.
_TAIL_POWER = 1.3
_NARROWING_BY_SEPARATION = 1.5
# How each warning began in releases 0.1 to 0.3, which stored only the words.
_OPENINGS = {
    "the curves could be unrelated": Doubt.UNRELATED,
    "other delays compete": Doubt.RIVALS,
    "the error is too wide": Doubt.WIDE,
    "the joint posterior is too irregular": Doubt.IRREGULAR,
    "the two images hold the same numbers": Doubt.SAME_NUMBERS,
    "the images take steps together": Doubt.STEPS,
    "a delay near 0 rests on a few": Doubt.FEW_NIGHTS,
    "the images change abruptly": Doubt.ABRUPT,
    "a wide delay near 0": Doubt.SLOW_ERRORS,
    "the best delay lies at the edge": Doubt.AT_EDGE,
    "the delay is longer than the data's span": Doubt.BEYOND_DATA,
    "the best delay lies at or beyond": Doubt.AT_BOUND,
    "the shifted curves barely overlap": Doubt.NO_OVERLAP,
    "no trial delay brings points": Doubt.NO_DELAY,
    "the source is a supernova": Doubt.NOT_A_QUASAR,
}


def with_codes(result: Result) -> Result:
    """With the codes for what those releases said in words. A later result stays as it is."""

    def coded(pair: Delay) -> Delay:
        found = (
            x
            for opening, x in _OPENINGS.items()
            for text in pair.warnings
            if text.startswith(opening)
        )
        return (
            pair
            if pair.reliable or pair.doubts
            else replace(pair, doubts=names(Doubt(sum(set(found)))))
        )

    if (prior := result.prior) and (
        prior.kind == "flat" or "within the window" in prior.description
    ):
        prior = replace(prior, windowed=True)
    return replace(result, delays=tuple(map(coded, result.delays)), prior=prior)


def rebuilt_mixture(result: Result) -> tuple[Mixture, str | None]:
    """The likelihood, and what it lacks."""
    if len(result.images) == 2 and result.delays[0].posterior:
        return fit_mixture(_from_histogram(result.delays[0])), None
    settled = all(pair.reliable for pair in result.delays)
    if result.samples and not settled:
        lack = f"its modes come from only {len(result.samples)} draws, so faint ones are lost"
        return fit_mixture(_from_samples(result)), lack
    lack = "one Gaussian stands for it, without "
    lack += "any faint rival modes" if settled else "the shape of its rival modes"
    return single_term(arrival_times(result)[1:], np.array(result.covariance)), lack


def _from_histogram(pair: Delay) -> WeightedDelays:
    """Without a stored prior, it was flat."""
    assert pair.posterior
    bins = np.arange(len(pair.posterior.edges))
    edges = np.interp(
        np.arange(bins[-1] * _CELLS_PER_BIN + 1) / _CELLS_PER_BIN, bins, pair.posterior.edges
    )
    mass = np.repeat(pair.posterior.density, _CELLS_PER_BIN) * np.diff(edges)
    prior = np.repeat(pair.prior.density, _CELLS_PER_BIN) if pair.prior else np.ones(mass.size)
    known = (mass > 0) & (prior > 0)
    middles = (edges[:-1] + edges[1:]) / 2
    return WeightedDelays(middles[known, None], np.log(mass[known] / prior[known]), mass[known])


def _from_samples(result: Result) -> WeightedDelays:
    delays, counts = np.unique(np.array(result.samples), axis=0, return_counts=True)
    log_prior = 0.0
    if result.prior and result.prior.median:
        power = _TAIL_POWER * (_NARROWING_BY_SEPARATION if result.prior.separation else 1)
        scale = result.prior.median / (2 ** (1 / power) - 1)
        gaps = np.diff(np.sort(np.pad(delays, [(0, 0), (1, 0)]), axis=1), axis=1)
        log_prior = -(power + 1) * np.log1p(gaps / scale).sum(axis=1)
    return WeightedDelays(delays, np.log(counts) - log_prior, counts)
