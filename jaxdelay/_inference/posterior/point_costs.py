"""The likelihood of any estimator that gives `point_costs` and `unrelated_cost`, and fits nothing.

Its arrays are NumPy's, and its estimators compile for themselves.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Array

from jaxdelay._calls import compute, evaluate
from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.knowledge import MAX_DELAY
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._data.seasons import holds
from jaxdelay._estimators import Estimator
from jaxdelay._inference.pair_costs import PairCosts
from jaxdelay._inference.scan import scan_costs
from jaxdelay._model.solver import Arrival, Arrivals
from jaxdelay._search.choose.chosen import Chosen
from jaxdelay._search.likelihood import (
    IMPOSSIBLE,
    UNRELATED_LAG,
    Fitted,
    Groups,
    Likelihood,
    Observed,
    Pair,
)

# Among all trial delays, unrelated curves match to about this many standard deviations.
_CHANCE_SIGMAS = 3.0
# Changes slower than this are taken for microlensing, and make no match.
_TREND_DAYS = 200.0


class PointCostLikelihood(Likelihood):
    # Every point both predicts and is predicted, and the rest is for errors taken as given.
    least_allowance = 2.4
    fits_hyperparameters = False
    can_be_traced = False

    def __init__(self, estimators: Sequence[Estimator], lens: Lens) -> None:
        self.estimators, self.images = estimators, len(lens.images)
        self._datasets = [on_host(data).packed() for data in lens.datasets]
        self._costs = PairCosts(estimators, lens.datasets, 4 * MAX_DELAY)

    @property
    def observed(self) -> list[Observed]:
        return [
            Observed(data.time[data.mask], np.nonzero(data.mask)[0], data.mask[data.mask])
            for data in self._datasets
        ]

    @property
    def data_sets(self) -> int:
        return len(self._datasets)

    def fit_unrelated(self) -> tuple[Self, Fitted]:
        both = zip(self._prepared(), self._datasets, strict=True)
        cost = sum(compute(_unrelated_cost, *shared) - _chance_gain(data) for shared, data in both)
        return self, Fitted(UNRELATED_LAG * np.arange(self.images), np.float64(cost), (), np.False_)

    def pair_costs(self, pair: Any, delays: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        found = self._costs.scan((int(pair[0]), int(pair[1])), delays[wanted])
        held, found = np.isfinite(found).any(axis=1), np.fmin(found, IMPOSSIBLE)
        return np.where(
            held, np.transpose([np.interp(delays, delays[wanted], x) for x in found]), np.inf
        )

    def refit(self, arrival: Arrival, start: Fitted, tolerance: Any) -> Fitted:
        return start._replace(arrival=arrival, cost=self.costs(start, arrival[None])[0])

    def detached_costs(self, fitted: Fitted, groups: Groups) -> np.ndarray:
        costs, arrival = np.full(len(groups), fitted.cost), fitted.arrival
        for i, j in itertools.combinations(range(self.images), 2):
            for index, data in enumerate(self._datasets):
                if holds(data, (i, j)):
                    shared = self._costs.prepared(index, (i, j))
                    linked = evaluate(scan_costs, shared, arrival[[j]] - arrival[i])
                    unlinked = compute(_unrelated_cost, *shared) - _chance_gain(data.select((i, j)))
                    # A joint cost averages over the other images.
                    others = data.mask.any(axis=1).sum() - 1
                    costs[groups[:, i] != groups[:, j]] += float(unlinked - linked[0]) / others
        return costs

    def costs(self, fitted: Fitted, arrivals: Arrivals) -> np.ndarray:
        delays = arrivals[:, 1] if self.images == 2 else arrivals[:, 1:]
        return np.fmin(sum(evaluate(scan_costs, x, delays) for x in self._prepared()), np.inf)

    def point_costs(
        self, fitted: Fitted, arrivals: Arrivals, strength: Any, tilt: Any
    ) -> np.ndarray:
        return np.hstack(
            [
                [compute(_point_costs, *shared, arrival[1:])[data.mask] for arrival in arrivals]
                for shared, data in zip(self._prepared(), self._datasets, strict=True)
            ]
        ).astype(float)

    def changes_abruptly(self, fitted: Fitted, cadence: Any) -> Any:
        """Its model has no slow error at all."""
        return True

    def _prepared(self) -> list[tuple[Estimator, Any]]:
        return [self._costs.prepared(k, range(self.images)) for k in range(len(self._datasets))]


@dataclass(frozen=True)
class _ChosenPointCosts(Chosen):
    likelihood: PointCostLikelihood

    def in_haste(self) -> Self:
        return self

    def scan(self, fitted: Fitted, pair: Pair, delays: np.ndarray) -> np.ndarray:
        return self.likelihood.pair_costs(pair, delays, np.ones(delays.size, bool))

    def settings(self, fitted: Fitted, rows: np.ndarray) -> list[dict[str, Any]]:
        return [estimator._settings() for estimator in self.likelihood.estimators]


def chosen_point_costs(estimators: Sequence[Estimator], lens: Lens) -> Chosen:
    groups = tuple((index,) for index in range(len(lens.datasets)))
    return _ChosenPointCosts(lens, PointCostLikelihood(estimators, lens), groups)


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
    weight = error**-2.0
    stretch = np.unique(time // _TREND_DAYS, return_inverse=True)[1]
    trend = np.bincount(stretch, weight * value) / np.bincount(stretch, weight)
    score = (value - trend[stretch]) / error
    products = np.fft.irfft(np.abs(np.fft.rfft(score, 2 * score.size)) ** 2)[: score.size]
    correlation = products[1:] / max(products[0], 1e-300)
    return 1 + 2 * float(np.sum(correlation[np.cumprod(correlation > 0) > 0] ** 2))


def _point_costs(estimator: Estimator, prepared: Any, delay: Array) -> Array:
    return estimator.point_costs(prepared, delay)


def _unrelated_cost(estimator: Estimator, prepared: Any) -> Array:
    return estimator.unrelated_cost(prepared)
