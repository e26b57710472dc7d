"""The model of any estimator that gives `point_costs` and `unrelated_cost`, and fits nothing."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxdelay._calls import compute, evaluate
from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._data.seasons import holds
from jaxdelay._estimators import Estimator
from jaxdelay._estimators.delay_model import (
    UNRELATED_LAG,
    Arrival,
    Arrivals,
    DelayModel,
    Fitted,
    Groups,
    Pair,
)
from jaxdelay._inference.pair_costs import PairCosts
from jaxdelay._inference.scan import scan_costs

# Among all trial delays, unrelated curves match to about this many standard deviations.
_CHANCE_SIGMAS = 3.0
# Changes slower than this are taken for microlensing, and make no match.
_TREND_DAYS = 200.0


class PointCostModel(DelayModel):
    # Every point both predicts and is predicted, and the rest is for errors taken as given.
    least_allowance = 2.4
    fits_hyperparameters = False

    def __init__(self, estimators: Sequence[Estimator], lens: Lens, reach: float) -> None:
        self.estimators, self.datasets, self.images = estimators, lens.datasets, len(lens.images)
        self._costs = PairCosts(estimators, lens.datasets, reach)

    def fit_unrelated(self) -> Fitted:
        cost = 0.0
        for index, data in enumerate(self.datasets):
            shared = self._costs.prepared(index, range(self.images))
            cost += float(compute(_unrelated_cost, *shared)) - _chance_gain(data)
        return Fitted(UNRELATED_LAG * np.arange(self.images), cost)

    def pair_costs(self, pair: Pair, delays: np.ndarray) -> np.ndarray:
        return self._costs.scan(pair, delays)

    def fit(self, arrival: Arrival, start: Fitted) -> Fitted:
        return Fitted(arrival, float((self.costs(start, arrival[None])).sum()))

    def fit_detached(self, start: Fitted, apart: np.ndarray) -> Fitted:
        (cost,) = self.detached_costs(start, apart[None])
        return Fitted(start.arrival + UNRELATED_LAG * apart, float(cost))

    def detached_costs(self, fitted: Fitted, groups: Groups) -> np.ndarray:
        costs, arrival = np.full(len(groups), fitted.cost), fitted.arrival
        for i, j in itertools.combinations(range(self.images), 2):
            parted = groups[:, i] != groups[:, j]
            for index, data in enumerate(self.datasets):
                if parted.any() and holds(data, (i, j)):
                    shared = self._costs.prepared(index, (i, j))
                    linked = evaluate(scan_costs, shared, arrival[[j]] - arrival[i])
                    unlinked = compute(_unrelated_cost, *shared)
                    unlinked = unlinked - _chance_gain(data.select((i, j)))
                    # A joint cost averages over the other images.
                    others = np.asarray(data.mask).any(axis=1).sum() - 1
                    costs[parted] += float(unlinked - linked[0]) / others
        return costs

    def costs(self, fitted: Fitted, arrivals: Arrivals) -> np.ndarray:
        costs, delays = [], arrivals[:, 1] if self.images == 2 else arrivals[:, 1:]
        for index in range(len(self.datasets)):
            shared = self._costs.prepared(index, range(self.images))
            costs.append(evaluate(scan_costs, shared, delays))
        return np.nan_to_num(costs, nan=np.inf, posinf=np.inf)

    def point_images(self) -> np.ndarray:
        return np.concatenate([np.nonzero(data.packed().mask)[0] for data in self.datasets])

    def point_costs(self, fitted: Fitted, arrivals: Arrivals) -> tuple[np.ndarray, np.ndarray]:
        times, costs = [], []
        for index, data in enumerate(self.datasets):
            shared, packed = (
                (self._costs.prepared(index, range(self.images))),
                data.packed(),
            )
            mask, rows = np.asarray(packed.mask), []
            for arrival in arrivals:
                rows.append((compute(_point_costs, *shared, arrival[1:]))[mask])
            times.append(np.asarray(packed.time)[mask])
            costs.append(rows)
        return np.concatenate(times), np.hstack(costs)

    def settings(self, fitted: Fitted, rows: np.ndarray) -> list[dict[str, Any]]:
        return [estimator._settings() for estimator in self.estimators]


def _chance_gain(data: DataSet) -> float:
    """What a chance match takes off a cost that counts the points of one feature as independent."""
    data = relative_magnitudes(on_host(data).packed())
    curves = zip(*map(np.asarray, (data.time, data.value, data.error, data.mask)), strict=True)
    lengths = [
        _points_per_feature(time[mask], value[mask], error[mask])
        for time, value, error, mask in curves
        if mask.any()
    ]
    return _CHANCE_SIGMAS**2 * float(np.sum(np.array(lengths) - 1))


def _points_per_feature(time: np.ndarray, value: np.ndarray, error: np.ndarray) -> float:
    """Bartlett's factor, by which the variance of a correlation exceeds that for white noise."""
    weight, stretch = error**-2.0, np.unique(time // _TREND_DAYS, return_inverse=True)[1]
    trend = np.bincount(stretch, weight * value) / np.bincount(stretch, weight)
    score = (value - trend[stretch]) / error
    products = np.fft.irfft(np.abs(np.fft.rfft(score, 2 * score.size)) ** 2)[: score.size]
    correlation = products[1:] / max(products[0], 1e-300)
    return 1 + 2 * float(np.sum(correlation[np.cumprod(correlation > 0) > 0] ** 2))


def _point_costs(estimator: Estimator, prepared: Any, delay: Array) -> Array:
    return estimator.point_costs(prepared, delay)


def _unrelated_cost(estimator: Estimator, prepared: Any) -> Array:
    return estimator.unrelated_cost(prepared)
