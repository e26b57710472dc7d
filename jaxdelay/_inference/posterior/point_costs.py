"""The model of any estimator that gives `point_costs` and `unrelated_cost`, and fits nothing."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxdelay._calls import Call, Fit, evaluate
from jaxdelay._data.lens import Lens
from jaxdelay._data.seasons import holds
from jaxdelay._estimators import Estimator
from jaxdelay._estimators.delay_model import (
    UNRELATED_LAG,
    Arrival,
    Arrivals,
    DelayModel,
    Fitted,
    Pair,
)
from jaxdelay._inference.pair_costs import PairCosts
from jaxdelay._inference.scan import scan_costs


class PointCostModel(DelayModel):
    # Every point both predicts and is predicted, and the rest is for errors taken as given.
    least_allowance = 2.4
    fits_hyperparameters = False

    def __init__(self, estimators: Sequence[Estimator], lens: Lens, reach: float) -> None:
        self.estimators, self.datasets, self.images = estimators, lens.datasets, len(lens.images)
        self._costs = PairCosts(estimators, lens.datasets, reach)

    def fit_unrelated(self) -> Fit[Fitted]:
        cost = 0.0
        for index in range(len(self.datasets)):
            shared = yield from self._costs.prepared(index, range(self.images))
            cost += float((yield Call(_unrelated_cost, shared)))
        return Fitted(UNRELATED_LAG * np.arange(self.images), cost)

    def pair_costs(self, pair: Pair, delays: np.ndarray) -> Fit[np.ndarray]:
        return (yield from self._costs.scan(pair, delays))

    def fit(self, arrival: Arrival, start: Fitted) -> Fit[Fitted]:
        return Fitted(arrival, float((yield from self.costs(start, arrival[None])).sum()))

    def fit_detached(self, start: Fitted, apart: np.ndarray) -> Fit[Fitted]:
        cost, arrival = start.cost, start.arrival
        for i, j in itertools.combinations(range(self.images), 2):
            for index, data in enumerate(self.datasets):
                if apart[i] != apart[j] and holds(data, (i, j)):
                    shared = yield from self._costs.prepared(index, (i, j))
                    linked = yield from evaluate(scan_costs, shared, arrival[[j]] - arrival[i])
                    unlinked = yield Call(_unrelated_cost, shared)
                    # A joint cost averages over the other images.
                    others = np.asarray(data.mask).any(axis=1).sum() - 1
                    cost += float(unlinked - linked[0]) / others
        return Fitted(arrival + UNRELATED_LAG * apart, cost)

    def costs(self, fitted: Fitted, arrivals: Arrivals) -> Fit[np.ndarray]:
        costs, delays = [], arrivals[:, 1] if self.images == 2 else arrivals[:, 1:]
        for index in range(len(self.datasets)):
            shared = yield from self._costs.prepared(index, range(self.images))
            costs.append((yield from evaluate(scan_costs, shared, delays)))
        return np.nan_to_num(costs, nan=np.inf, posinf=np.inf)

    def point_costs(self, fitted: Fitted, arrivals: Arrivals) -> Fit[tuple[np.ndarray, np.ndarray]]:
        times, costs = [], []
        for index, data in enumerate(self.datasets):
            shared, packed = (
                (yield from self._costs.prepared(index, range(self.images))),
                data.packed(),
            )
            mask, rows = np.asarray(packed.mask), []
            for arrival in arrivals:
                rows.append((yield Call(_point_costs, (*shared, arrival[1:])))[mask])
            times.append(np.asarray(packed.time)[mask])
            costs.append(rows)
        return np.concatenate(times), np.hstack(costs)

    def settings(self, fitted: Fitted, rows: np.ndarray) -> list[dict[str, Any]]:
        return [estimator._settings() for estimator in self.estimators]


def _point_costs(estimator: Estimator, prepared: Any, delay: Array) -> Array:
    return estimator.point_costs(prepared, delay)


def _unrelated_cost(estimator: Estimator, prepared: Any) -> Array:
    return estimator.unrelated_cost(prepared)
