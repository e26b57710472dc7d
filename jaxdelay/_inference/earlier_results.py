"""The likelihood of the delays, rebuilt from a result of a release that did not store one."""

import numpy as np

from jaxdelay._inference.delay import Delay
from jaxdelay._inference.mixture import Mixture, WeightedDelays, fit_mixture, single_term
from jaxdelay._inference.result import Result, arrival_times

_CELLS_PER_BIN = 4
# Of the gaps between three or four arrivals, in the prior of release 0.2.
_TAIL_POWER = 1.3
_NARROWING_BY_SEPARATION = 1.5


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
