"""Each pair of images alone, over every delay that the data could show."""

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import together
from jaxdelay._estimators.delay_model import Arrival, Arrivals, DelayModel, Fitted, Pair
from jaxdelay._inference.joint import PairScans, distinct, local_minima
from jaxdelay._inference.posterior.surface import Surface

# Delays that the scans put this far behind are not fitted, and a line skips most of them.
UNPROMISING = 60.0
_MOST_CANDIDATES = 5
_SHARPENED_MINIMA = 4
_BETWEEN_TRIALS = np.array([-0.75, -0.5, -0.25, 0.25, 0.5, 0.75])

# The share of a pair's points that link its images, at each delay.
Overlap = Callable[[Pair, np.ndarray], np.ndarray]


class Scanned(NamedTuple):
    """`costs` is (data set, trial)."""

    delays: np.ndarray
    costs: np.ndarray

    @property
    def held(self) -> np.ndarray:
        """Marks the data sets that hold the pair."""
        return np.isfinite(self.costs).any(axis=1)

    @property
    def total(self) -> np.ndarray:
        if not self.held.any():
            return np.full(self.delays.size, np.inf)
        return self.costs[self.held].sum(axis=0)


class Guide:
    """What the pairs' scans say about the delays of all images.

    The scans are made before any delay is fitted. If they underrate the microlensing, every point
    that overlaps adds to the cost, and no overlap at all seems best. So they are also read with
    that trend taken out.
    """

    def __init__(self, surface: Surface, scans: Mapping[Pair, Scanned], overlap: Overlap) -> None:
        self._prior = prior = surface.prior
        self._separation = surface.separation
        delays, costs, detrended, allowed = {}, {}, {}, {}
        for pair, scan in scans.items():
            low, high = prior.limits(pair)
            delays[pair] = scan.delays
            allowed[pair] = (scan.delays >= low) & (scan.delays <= high)
            # Each image is in several pairs, but counts once.
            costs[pair] = scan.total * 2 / (prior.images * surface.temperature)
            detrended[pair] = _detrended(costs[pair], overlap(pair, scan.delays))
        self._plain = PairScans(delays, costs, prior.cost, allowed)
        self._detrended = PairScans(delays, detrended, prior.cost, allowed)
        self._best = self._plain.best(min(prior.images + 1, _MOST_CANDIDATES), self._separation)
        self._best_detrended = self._detrended.best(1, self._separation, polished=1)

    def candidates(self) -> Arrivals:
        """The arrival times that deserve a fit."""
        if not len(self._best):
            return self._prior.centre()[None]
        totals = self._plain.total(self._best)
        promising = self._best[totals <= totals[0] + UNPROMISING]
        both = np.vstack([promising, self._best_detrended])
        return distinct(both, self._separation, len(both))

    def near(self, arrival: Arrival) -> PairScans:
        """The plain reading, unless the other comes far nearer to favouring these arrival times."""
        if not (len(self._best) and len(self._best_detrended)):
            return self._plain
        plain = self._plain.total(np.array([arrival, self._best[0]]))
        detrended = self._detrended.total(np.array([arrival, self._best_detrended[0]]))
        is_better = detrended[0] - detrended[1] < plain[0] - plain[1] - UNPROMISING / 4
        return self._detrended if is_better else self._plain


def scan_pairs(surface: Surface, overlap: Overlap) -> tuple[dict[Pair, Scanned], Guide]:
    pairs = list(itertools.combinations(range(surface.prior.images), 2))
    found = together(lambda pair: _scan(surface, pair), pairs)
    coarse, fine = (dict(zip(pairs, scans, strict=True)) for scans in zip(*found, strict=True))
    return coarse, Guide(surface, fine, overlap)


def agreeing_scan(model: DelayModel, leader: Fitted, pair: Pair, scan: Scanned) -> Scanned:
    """The scan, made again under the leader's hyperparameters if it favours another delay."""
    if not (model.fits_hyperparameters and scan.held.any()):
        return scan
    delay = leader.arrival[pair[1]] - leader.arrival[pair[0]]
    nearest = np.argsort(np.abs(scan.delays - delay))[:3]
    if scan.total[nearest].min() < scan.total.min() + UNPROMISING / 10:
        return scan
    costs = model.fitted_pair_costs(leader, pair, scan.delays)
    return Scanned(scan.delays, np.where(scan.held[:, None], costs, np.inf))


def _scan(surface: Surface, pair: Pair) -> tuple[Scanned, Scanned]:
    """The scan, and the same with more trials about its best minima and within narrow bounds."""
    model, prior = surface.model, surface.prior
    # A finer step resolves a peak well enough to fit it.
    fine_enough = surface.separation / 4
    delays = prior.trials(pair)
    if prior.images == 2 and np.diff(delays).max() < fine_enough:
        # A double is scanned in full once it has been fitted.
        delays = delays[np.unique(np.r_[: delays.size : 2, delays.size - 1])]
    coarse = Scanned(delays, (model.pair_costs(pair, delays)))
    low, high = prior.limits(pair)
    inside = (delays >= low) & (delays <= high)
    minima = local_minima(np.where(inside, coarse.total, np.inf))[:_SHARPENED_MINIMA]
    minima = minima[np.gradient(delays)[minima] > fine_enough]
    more = np.interp((minima[:, None] + _BETWEEN_TRIALS).ravel(), np.arange(delays.size), delays)
    if inside.sum() < _BETWEEN_TRIALS.size:
        more = np.r_[more, (low + high) / 2 + (high - low) / 2 * _BETWEEN_TRIALS]
    if not more.size:
        return coarse, coarse
    costs = np.hstack([coarse.costs, (model.pair_costs(pair, more))])
    delays, kept = np.unique(np.r_[delays, more], return_index=True)
    return coarse, Scanned(delays, costs[:, kept])


def _detrended(cost: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """Less what the better wrong delays cost for as much overlap."""
    known = np.isfinite(cost)
    well_linked = known & (overlap > overlap.max() / 2)
    if not well_linked.any() or well_linked[known].all():
        return cost
    unlinked = cost[known][overlap[known].argmin()]
    slope = np.quantile((cost[well_linked] - unlinked) / overlap[well_linked], 0.25)
    return cost - max(slope, 0) * overlap
