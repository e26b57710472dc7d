"""From weighted draws to delays that add up, and their covariance."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdelay._batching import namespace, product
from jaxdelay._model.solver import Arrival
from jaxdelay._search import control, rules
from jaxdelay._search.marginals import Marginal, Samples
from jaxdelay._search.pairs import lags_of, pairs_of, tightest_tree
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.sample import Posterior
from jaxdelay._search.weights import TINY, Weights, normalised, quantiles

# The prior's tail has no variance, so this share of a posterior is drawn in to where the rest ends.
_TAIL_SHARE = 0.1


class Summary(NamedTuple):
    """`arrival` lies in one joint mode. `marginals` has each pair's, and `tree` the best pairs.

    The draws have these `weights` once the prior no longer pulls on a measured delay.
    """

    marginals: Marginal
    tree: Int[Any, " branch"]
    arrival: Arrival
    covariance: Float[Any, "image image"]
    weights: Weights

    @property
    def delays(self) -> Float[Any, " pair"]:
        return lags_of(self.arrival)

    @property
    def sigmas(self) -> Float[Any, " pair"]:
        (i, j), covariance = pairs_of(self.arrival.size).T, self.covariance
        return (covariance[i, i] + covariance[j, j] - 2 * covariance[i, j]).clip(1e-12) ** 0.5


def summarise(posterior: Posterior, prior: DelayPrior) -> Summary:
    """Which draws belong to which mode has no derivative. The moments within those modes have."""
    xp, lags = namespace(posterior.weights), lags_of(posterior.arrival)
    weights = control.held(posterior.weights)
    marginals = control.each(lambda lag: Marginal.of(lag, weights), control.held(lags))
    if prior.predicted:
        marginals = _with_own_sigmas(marginals, *control.held((lags, posterior, prior)))
    # Pairs that the curves settle come first in the tree.
    is_sure = marginals.settled & marginals.resolved
    tree, paths = tightest_tree(marginals.width * xp.where(is_sure, 1, 1e3), prior.images)
    branches, delays = control.take((marginals, lags), tree)

    weights = _flat_within_modes(posterior, prior, branches, delays, paths)
    in_mode = weights * _joint_mode(branches, control.held(weights))
    mean = product(delays, in_mode) / in_mode.sum()
    deviations = delays - mean[:, None]
    tails = control.rows(lambda x: quantiles(xp.abs(x), weights, 1 - _TAIL_SHARE), deviations)
    least = 3 * _main_sigmas(branches, delays, posterior.weights)
    reach = xp.where(branches.measured, np.inf, xp.maximum(tails, least))[:, None]
    of_images = product(paths, deviations.clip(-reach, reach))
    covariance = product(of_images * weights, of_images.T) / weights.sum()
    return Summary(marginals, tree, product(paths, mean), covariance, weights / weights.sum())


def _with_own_sigmas(
    marginals: Marginal, lags: Any, posterior: Posterior, prior: DelayPrior
) -> Marginal:
    """The width that each main mode has without the prediction."""
    xp = namespace(lags)
    weights = normalised(posterior.log_weights - prior.unpredicted.cost(posterior.arrival) / 2)

    def own_sigma(pair: tuple) -> Any:
        samples = Samples.of(pair[0], weights)
        return samples.peak_of(samples.mode_near(pair[1], xp.ones(weights.size, bool))).sigma

    found = control.each(own_sigma, (lags, marginals.main.delay))
    return marginals._replace(own_sigma=xp.where(prior.is_predicted, found, 0))


def _main_sigmas(branches: Marginal, delays: Any, weights: Weights) -> Any:
    """The main peaks' widths again, now with their derivatives."""
    inside = branches.main.inside * (weights + TINY)
    squares = (delays - branches.main.delay[:, None]) ** 2
    return ((inside * squares).sum(axis=1) / inside.sum(axis=1) + TINY) ** 0.5


def _flat_within_modes(
    posterior: Posterior, prior: DelayPrior, branches: Marginal, delays: Any, paths: Any
) -> Weights:
    """The prior has chosen the mode of a measured delay. Within that mode it must not pull."""
    xp = namespace(delays)
    main, measured = branches.main, branches.measured
    at_modes = xp.where(measured[:, None], main.delay[:, None], delays)
    log_weights = posterior.log_weights - prior.cost(product(at_modes.T, paths.T)) / 2
    weights = xp.where(xp.isfinite(log_weights).any(), normalised(log_weights), posterior.weights)

    def counted(branch: tuple) -> Bool[Any, " draw"]:
        """Without the prior and the bounds, the mode may reach further."""
        peak, delay = branch
        samples = Samples.of(delay, control.held(weights))
        near = xp.abs(samples.delay - peak.delay) < rules.distant_from(peak.sigma)
        return peak.inside | samples.as_given(samples.mode_near(peak.delay, near))

    every = xp.ones(weights.size, bool)
    in_modes = control.each(counted, (main, control.held(delays)), measured, every).all(axis=0)
    return weights * in_modes + TINY


def _joint_mode(branches: Marginal, weights: Weights) -> Bool[Any, " draw"]:
    """Marks the draws of one joint mode. Means over those add up, and lie in no trough."""
    xp = namespace(weights)

    def narrow(in_mode: Any, branch: tuple) -> Any:
        inside, measured = branch
        narrowed = in_mode & inside
        holds_enough = (weights * narrowed).sum() > 0.1 * (weights * in_mode).sum()
        return xp.where(~measured & holds_enough, narrowed, in_mode)

    order = xp.argsort(-branches.main.weight)
    heaviest_first = control.take((branches.main.inside, branches.measured), order)
    return control.fold(narrow, xp.ones(weights.size, bool), heaviest_first)
