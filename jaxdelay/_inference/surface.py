"""One method's cost for a whole lens, as a function of the images' arrival times."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxdelay._data.curves import DataSet
from jaxdelay._estimators import Estimator
from jaxdelay._inference.calls import Call, Fit, evaluate
from jaxdelay._inference.methods import stored_settings
from jaxdelay._inference.scan import scan_costs

Pair = tuple[int, int]


def holds(data: DataSet, pair: Sequence[int]) -> bool:
    """Whether the data set observed all these images."""
    return bool(np.asarray(data.mask)[list(pair)].any(axis=1).all())


def combined(costs: np.ndarray, averaged: bool) -> np.ndarray:
    """One curve from the data sets' rows. Where a set has no cost, its mean cost stands in."""
    known = np.isfinite(costs)
    typical = np.where(known, costs, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    total = np.where(known, costs, typical[:, None]).sum(axis=0)
    sets = max(known.any(axis=1).sum(), 1) if averaged else 1
    return np.where(known.any(axis=0), total / sets, np.inf)


class Surface:
    """Costs come as one row per data set. Arrival times are (trial, image), with image 0 at 0."""

    # The least factor by which the cost overstates what the data know.
    least_temperature = 1.0

    def __init__(
        self, estimators: Sequence[Estimator], datasets: Sequence[DataSet], reach: float
    ) -> None:
        self.estimators, self.datasets, self.reach = list(estimators), datasets, reach
        self.images = datasets[0].images
        self._prepared: dict[tuple, tuple[Estimator, Any]] = {}

    def pair_costs(self, pair: Pair, delays: np.ndarray) -> Fit[np.ndarray]:
        """The costs of two images alone; infinite for a data set that lacks either."""
        costs = np.full((len(self.datasets), delays.size), np.inf)
        for index, data in enumerate(self.datasets):
            if holds(data, pair):
                shared = yield from self._prepare(index, pair)
                costs[index] = yield from evaluate(scan_costs, shared, delays)
        return costs

    def settings(self, index: int) -> dict[str, Any]:
        """What a result stores about one data set's estimator."""
        return stored_settings(self.estimators[index])

    def _prepare(self, index: int, images: Sequence[int]) -> Fit[tuple[Estimator, Any]]:
        key = (index, *images)
        if key not in self._prepared:
            data = self.datasets[index].select(images)
            estimator = self.estimators[index].sized(data, self.reach)
            prepared = yield Call(_prepare, (estimator, data, np.array(self.reach)))
            self._prepared[key] = estimator, prepared
        return self._prepared[key]


class PosteriorSurface(Surface):
    """For a cost that is -2 log likelihood, with `point_costs` and `unrelated_cost` methods."""

    # Every point both predicts and is predicted.
    least_temperature = 2.0
    # Whether the data have shown flaws, so that any sign of more is taken seriously.
    flawed = True

    def shortlist(self, starts: np.ndarray) -> Fit[np.ndarray]:
        """The most promising of these arrival times."""
        costs = yield from self.costs(starts)
        return starts[costs.sum(axis=0).argmin()]

    def adapt(self, arrival: np.ndarray) -> Fit[None]:
        """Learn whatever can be learned once the delays are roughly known."""
        yield from ()

    def costs(self, arrivals: np.ndarray) -> Fit[np.ndarray]:
        costs = []
        for index in range(len(self.datasets)):
            shared = yield from self._prepare(index, range(self.images))
            delays = arrivals[:, 1] if self.images == 2 else arrivals[:, 1:]
            costs.append((yield from evaluate(scan_costs, shared, delays)))
        return np.array(costs)

    def block_costs(self, index: int, arrivals: np.ndarray, blocks: np.ndarray) -> Fit[np.ndarray]:
        """One data set's costs as (trial, block), where `blocks` numbers its packed points."""
        shared = yield from self._prepare(index, range(self.images))
        sums = []
        for arrival in arrivals:
            terms = yield Call(_point_costs, (*shared, arrival[1:]))
            sums.append(np.bincount(blocks.ravel(), terms.ravel()))
        return np.array(sums)

    def unrelated_cost(self, arrival: np.ndarray, apart: np.ndarray) -> Fit[float]:
        """The cost if the images marked `apart` showed a different source from the others."""
        cost = (yield from self.costs(arrival[None])).sum()
        for i, j in itertools.combinations(range(self.images), 2):
            for index, data in enumerate(self.datasets):
                if apart[i] != apart[j] and holds(data, (i, j)):
                    shared = yield from self._prepare(index, (i, j))
                    linked = yield from evaluate(scan_costs, shared, arrival[[j]] - arrival[i])
                    unlinked = yield Call(_unrelated_cost, shared)
                    # A joint cost averages over the other images.
                    others = np.asarray(data.mask).any(axis=1).sum() - 1
                    cost += (unlinked - linked[0]) / others
        return float(cost)


def _prepare(estimator: Estimator, data: DataSet, reach: Array) -> Any:
    return estimator.prepare(data, reach)


def _point_costs(estimator: Any, prepared: Any, delay: Array) -> Array:
    return estimator.point_costs(prepared, delay)


def _unrelated_cost(estimator: Any, prepared: Any) -> Array:
    return estimator.unrelated_cost(prepared)
