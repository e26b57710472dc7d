"""An estimator's costs for selections of a lens's images, with each prepared once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxdelay._calls import compute, evaluate
from jaxdelay._data.curves import DataSet
from jaxdelay._data.seasons import holds
from jaxdelay._estimators import Estimator
from jaxdelay._inference.scan import scan_costs
from jaxdelay._search.likelihood import Pair


def combined(costs: np.ndarray, averaged: bool) -> np.ndarray:
    """One curve from the data sets' rows. Where a set has no cost, its mean cost stands in."""
    known = np.isfinite(costs)
    typical = np.where(known, costs, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    total = np.where(known, costs, typical[:, None]).sum(axis=0)
    sets = max(known.any(axis=1).sum(), 1) if averaged else 1
    return np.where(known.any(axis=0), total / sets, np.inf)


class PairCosts:
    """`estimators` holds one for each data set, and `reach` is the longest delay to be tried."""

    def __init__(
        self, estimators: Sequence[Estimator], datasets: Sequence[DataSet], reach: float
    ) -> None:
        self.estimators, self.datasets, self.reach = estimators, datasets, reach
        self._prepared: dict[tuple, tuple[Estimator, Any]] = {}

    def scan(self, pair: Pair, delays: np.ndarray) -> np.ndarray:
        """Two images alone, as (data set, trial). A data set that lacks either costs infinity."""
        costs = np.full((len(self.datasets), delays.size), np.inf)
        for index, data in enumerate(self.datasets):
            if holds(data, pair):
                shared = self.prepared(index, pair)
                costs[index] = evaluate(scan_costs, shared, delays)
        return costs

    def prepared(self, index: int, images: Sequence[int]) -> tuple[Estimator, Any]:
        key = (index, *images)
        if key not in self._prepared:
            data = self.datasets[index].select(images)
            estimator = self.estimators[index].sized(data, self.reach)
            prepared = compute(_prepare, estimator, data, np.array(self.reach))
            self._prepared[key] = estimator, prepared
        return self._prepared[key]


def _prepare(estimator: Estimator, data: DataSet, reach: Array) -> Any:
    return estimator.prepare(data, reach)
