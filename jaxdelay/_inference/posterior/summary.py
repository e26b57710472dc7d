"""From weighted draws to delays that add up, and their covariance."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxdelay._estimators.delay_model import Arrival, Arrivals, Pair
from jaxdelay._inference.joint import Tree, tightest_tree, tree_paths
from jaxdelay._inference.posterior import rules
from jaxdelay._inference.posterior.prior import DelayPrior
from jaxdelay._inference.posterior.samples import ONE_SIGMA, Peak, Samples
from jaxdelay._inference.posterior.sampling import Draws, normalised

# The prior's tail has no variance, so this share of a posterior is drawn in to where the rest ends.
_TAIL_SHARE = 0.1


class Marginal(NamedTuple):
    """One pair's posterior. It is `settled` if no other delay competes with its first peak."""

    samples: Samples
    peaks: list[Peak]
    settled: bool

    @property
    def narrow(self) -> bool:
        return bool(rules.is_narrow(self.peaks[0].delay, self.peaks[0].sigma))

    @property
    def measured(self) -> bool:
        return self.settled and self.narrow


class Summary(NamedTuple):
    """`arrival` lies in one joint mode, and `covariance` is (image, image).

    `tree` holds the best-measured pairs, and `weights` are those of the draws under the prior.
    """

    marginals: dict[Pair, Marginal]
    tree: Tree
    weights: np.ndarray
    arrival: Arrival
    covariance: np.ndarray

    def delay(self, pair: Pair) -> float:
        return float(self.arrival[pair[1]] - self.arrival[pair[0]])

    def sigma(self, pair: Pair) -> float:
        (i, j), covariance = pair, self.covariance
        return float(max(covariance[i, i] + covariance[j, j] - 2 * covariance[i, j], 1e-12) ** 0.5)


def summarise(draws: Draws, prior: DelayPrior) -> Summary:
    arrivals, weights = draws.arrivals, draws.weights(prior)
    pairs = itertools.combinations(range(prior.images), 2)
    marginals = {(i, j): _marginal(arrivals[:, j] - arrivals[:, i], weights) for i, j in pairs}
    tree = tightest_tree({pair: _width(each) for pair, each in marginals.items()})
    branches, paths = [marginals[pair] for pair in tree], tree_paths(tree)
    delays = np.column_stack([branch.samples.delay for branch in branches])

    flat_weights = _flat_within_modes(draws, prior, branches, paths)
    in_mode = _joint_mode(branches, flat_weights)
    mean = np.average(delays, axis=0, weights=flat_weights * in_mode)
    deviations = [
        _deviations(branch, centre, flat_weights)
        for branch, centre in zip(branches, mean, strict=True)
    ]
    of_images = paths @ np.array(deviations)
    covariance = (of_images * flat_weights) @ of_images.T / flat_weights.sum()
    return Summary(marginals, tree, weights, paths @ mean, covariance)


def mode_arrival(summary: Summary, arrivals: Arrivals, pair: Pair, peak: Peak) -> Arrival:
    """The arrival times of the heaviest joint mode that has this peak of a pair."""
    weights = (summary.weights + 1e-300) * peak.inside
    for i, j in summary.tree:
        branch = summary.marginals[i, j]
        if (i, j) != pair and not (branch.settled and branch.peaks[0].inside[weights.argmax()]):
            given = Samples(branch.samples.delay, weights / weights.sum())
            weights = weights * given.peaks()[0].inside
    return np.average(arrivals, axis=0, weights=weights)


def _marginal(delays: np.ndarray, weights: np.ndarray) -> Marginal:
    samples = Samples(delays, weights)
    peaks = samples.peaks()
    is_distant = np.abs(delays - peaks[0].delay) > rules.distant_from(np.array(peaks[0].sigma))
    return Marginal(samples, peaks, bool(rules.is_settled(peaks[0].weight, weights @ is_distant)))


def _width(marginal: Marginal) -> float:
    """Settled pairs come first in a tree."""
    return float(np.ptp(marginal.samples.interval(ONE_SIGMA))) * (1 if marginal.settled else 1e3)


def _flat_within_modes(
    draws: Draws, prior: DelayPrior, branches: list[Marginal], paths: np.ndarray
) -> np.ndarray:
    """The prior has chosen the mode of a measured delay. Within that mode it must not pull."""
    at_modes = np.column_stack([branch.samples.delay for branch in branches])
    for column, branch in enumerate(branches):
        if branch.measured:
            at_modes[:, column] = branch.peaks[0].delay
    log_weights = draws.log_weights - prior.cost(at_modes @ paths.T) / 2
    weights = normalised(log_weights) if np.isfinite(log_weights).any() else draws.weights(prior)
    counted = np.ones(len(weights), bool)
    for branch in branches:
        if branch.measured:
            main, delays = branch.peaks[0], branch.samples.delay
            near = np.abs(delays - main.delay) < rules.distant_from(np.array(main.sigma))
            # Without the prior and the bounds, the mode may reach further.
            counted &= main.inside | Samples(delays, weights).peak_near(main.delay, near).inside
    return weights * counted + 1e-300


def _joint_mode(branches: list[Marginal], weights: np.ndarray) -> np.ndarray:
    """Marks the draws of one joint mode. Means over those add up, and lie in no trough."""
    in_mode = np.ones(len(weights), bool)
    for branch in sorted(branches, key=lambda branch: -branch.peaks[0].weight):
        narrowed = in_mode & branch.peaks[0].inside
        if not branch.measured and weights @ narrowed > 0.1 * (weights @ in_mode):
            in_mode = narrowed
    return in_mode


def _deviations(branch: Marginal, centre: float, weights: np.ndarray) -> np.ndarray:
    deviations = branch.samples.delay - centre
    if branch.measured:
        return deviations
    _, tail_start = Samples(np.abs(deviations), weights).interval(1 - 2 * _TAIL_SHARE)
    reach = max(tail_start, 3 * branch.peaks[0].sigma)
    return deviations.clip(-reach, reach)
