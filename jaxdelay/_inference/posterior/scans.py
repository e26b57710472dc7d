"""Each pair of images alone, over every delay that the data could show."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import Fit, together
from jaxdelay._estimators.delay_model import DelayModel, Pair
from jaxdelay._inference.joint import PairScans, local_minima
from jaxdelay._inference.posterior.prior import DelayPrior

_SHARPENED_MINIMA = 4
_BETWEEN_TRIALS = np.array([-0.75, -0.5, -0.25, 0.25, 0.5, 0.75])
# A finer step than this many days resolves a peak well enough to fit it.
_FINE_ENOUGH = 1.2


class Scanned(NamedTuple):
    """`costs` is (data set, trial)."""

    delays: np.ndarray
    costs: np.ndarray

    @property
    def total(self) -> np.ndarray:
        """Over the data sets that hold the pair."""
        held = np.isfinite(self.costs).any(axis=1)
        return self.costs[held].sum(axis=0) if held.any() else np.full(self.delays.size, np.inf)


def scan_pairs(model: DelayModel, prior: DelayPrior) -> Fit[tuple[dict[Pair, Scanned], PairScans]]:
    pairs = list(itertools.combinations(range(prior.images), 2))
    found = yield from together(_scan(model, prior, pair) for pair in pairs)
    scans = {pair: coarse for pair, (coarse, _) in zip(pairs, found, strict=True)}
    delays, costs, allowed = {}, {}, {}
    for pair, (_, fine) in zip(pairs, found, strict=True):
        low, high = prior.limits(pair)
        delays[pair] = fine.delays
        allowed[pair] = (fine.delays >= low) & (fine.delays <= high)
        # Each image is in several pairs, but counts once.
        costs[pair] = fine.total * 2 / (prior.images * model.least_allowance)
    return scans, PairScans(delays, costs, prior.cost, allowed)


def _scan(model: DelayModel, prior: DelayPrior, pair: Pair) -> Fit[tuple[Scanned, Scanned]]:
    """The scan, and the same with more trials about its best minima and within narrow bounds."""
    delays = prior.trials(pair)
    if prior.images == 2 and np.diff(delays).max() < _FINE_ENOUGH:
        # A double is scanned in full once it has been fitted.
        delays = delays[np.unique(np.r_[: delays.size : 2, delays.size - 1])]
    coarse = Scanned(delays, (yield from model.pair_costs(pair, delays)))
    low, high = prior.limits(pair)
    inside = (delays >= low) & (delays <= high)
    minima = local_minima(np.where(inside, coarse.total, np.inf))[:_SHARPENED_MINIMA]
    minima = minima[np.gradient(delays)[minima] > _FINE_ENOUGH]
    more = np.interp((minima[:, None] + _BETWEEN_TRIALS).ravel(), np.arange(delays.size), delays)
    if inside.sum() < _BETWEEN_TRIALS.size:
        more = np.r_[more, (low + high) / 2 + (high - low) / 2 * _BETWEEN_TRIALS]
    if not more.size:
        return coarse, coarse
    costs = np.hstack([coarse.costs, (yield from model.pair_costs(pair, more))])
    delays, kept = np.unique(np.r_[delays, more], return_index=True)
    return coarse, Scanned(delays, costs[:, kept])
