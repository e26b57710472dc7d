"""From weighted draws to delays that add up, and their covariance."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxdelay._estimators.delay_model import Arrival, Pair
from jaxdelay._inference.joint import tightest_tree, tree_paths
from jaxdelay._inference.posterior.prior import DelayPrior
from jaxdelay._inference.posterior.samples import ONE_SIGMA, Peak, Samples
from jaxdelay._inference.posterior.sampling import Draws

LEAST_MODE_WEIGHT = 0.95
# A delay that is wrong by far does far more harm, so it must be much less likely.
MOST_DISTANT_WEIGHT = 0.01
_DISTANT_DAYS = 15.0
_DISTANT_SIGMAS = 6.0
# An error is too wide if it exceeds both.
WIDEST_DAYS = 3.0
WIDEST_SHARE = 0.1
# The prior's tail has no variance, so this share of a posterior is drawn in to where the rest ends.
_TAIL_SHARE = 0.1


class Marginal(NamedTuple):
    """One pair's posterior. It is `settled` if no other delay competes with its first peak."""

    samples: Samples
    peaks: list[Peak]
    settled: bool

    @property
    def narrow(self) -> bool:
        main = self.peaks[0]
        return main.sigma <= max(WIDEST_DAYS, WIDEST_SHARE * abs(main.delay))


class Summary(NamedTuple):
    """`arrival` lies in one joint mode, and `covariance` is (image, image)."""

    marginals: dict[Pair, Marginal]
    weights: np.ndarray
    arrival: Arrival
    covariance: np.ndarray

    def delay(self, pair: Pair) -> float:
        return float(self.arrival[pair[1]] - self.arrival[pair[0]])

    def sigma(self, pair: Pair) -> float:
        (i, j), covariance = pair, self.covariance
        return float(max(covariance[i, i] + covariance[j, j] - 2 * covariance[i, j], 1e-12) ** 0.5)


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def summarise(draws: Draws, prior: DelayPrior) -> Summary:
    arrivals = draws.arrivals
    weights = normalised(draws.log_weights - prior.cost(arrivals) / 2)
    pairs = itertools.combinations(range(prior.images), 2)
    marginals = {(i, j): _marginal(arrivals[:, j] - arrivals[:, i], weights) for i, j in pairs}
    tree = tightest_tree({pair: _width(each) for pair, each in marginals.items()})
    lags = np.array([marginals[pair].samples.delay for pair in tree]).T
    known = [k for k, pair in enumerate(tree) if marginals[pair].settled and marginals[pair].narrow]

    # The prior has chosen the mode of a settled delay. Within that mode it must not pull.
    held, counted = lags.copy(), np.ones(len(lags), bool)
    held[:, known] = [marginals[tree[k]].peaks[0].delay for k in known]
    log_unpulled = draws.log_weights - prior.cost(held @ tree_paths(tree).T) / 2
    weights_in_mode = normalised(log_unpulled) if np.isfinite(log_unpulled).any() else weights
    for k in known:
        main = marginals[tree[k]].peaks[0]
        near = np.abs(lags[:, k] - main.delay) < _distance(main)
        counted &= Samples(lags[:, k], weights_in_mode).peak_near(main.delay, near).inside
    weights_in_mode = weights_in_mode * counted + 1e-300

    # The delays are means over one joint mode, so that they add up.
    in_mode = np.ones(len(lags), bool)
    for pair in sorted(tree, key=lambda pair: -marginals[pair].peaks[0].weight):
        inside = marginals[pair].peaks[0].inside
        likely = weights_in_mode @ (in_mode & inside) > 0.1 * (weights_in_mode @ in_mode)
        if likely and tree.index(pair) not in known:
            in_mode &= inside
    mean = np.average(lags, axis=0, weights=weights_in_mode * in_mode)
    deviations = lags - mean
    for k in set(range(len(tree))) - set(known):
        reach = Samples(np.abs(deviations[:, k]), weights_in_mode).interval(1 - 2 * _TAIL_SHARE)[1]
        main = marginals[tree[k]].peaks[0]
        deviations[:, k] = deviations[:, k].clip(*max(reach, 3 * main.sigma) * np.array([-1, 1]))
    deviations = deviations @ tree_paths(tree).T
    covariance = (deviations.T * weights_in_mode) @ deviations / weights_in_mode.sum()
    return Summary(marginals, weights, tree_paths(tree) @ mean, covariance)


def _marginal(delays: np.ndarray, weights: np.ndarray) -> Marginal:
    samples = Samples(delays, weights)
    peaks = samples.peaks()
    distant = weights[np.abs(delays - peaks[0].delay) > _distance(peaks[0])].sum()
    settled = peaks[0].weight >= LEAST_MODE_WEIGHT and distant <= MOST_DISTANT_WEIGHT
    return Marginal(samples, peaks, bool(settled))


def _distance(peak: Peak) -> float:
    return max(_DISTANT_DAYS, _DISTANT_SIGMAS * peak.sigma)


def _width(marginal: Marginal) -> float:
    """Settled pairs come first in a tree."""
    return float(np.ptp(marginal.samples.interval(ONE_SIGMA))) * (1 if marginal.settled else 1e3)
