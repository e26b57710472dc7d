"""What the search for a posterior asks of a method.

Costs are -2 log likelihood. Arrival times are days, with one column for each image.
"""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdelay._data import seasons
from jaxdelay._data.curves import DataSet

# Images this many days apart show unrelated stretches of the source.
UNRELATED_LAG = 1e7

Pair = tuple[int, int]
Arrival = Float[np.ndarray, " image"]
Arrivals = Float[np.ndarray, "trial image"]
# Each row marks the images that are moved against the rest.
Groups = Bool[np.ndarray, "group image"]


class Fitted(NamedTuple):
    """A method's hyperparameters, fitted at `arrival`, where `cost` is -2 log evidence."""

    arrival: Arrival
    cost: float
    hyperparameters: Any = None


class LogRatios(NamedTuple):
    """Logarithms of flux ratios, and their variance when the arrival times are given.

    The kinds are without dust, and as observed. If `dust_removed` is false, they are the same.
    """

    value: Float[np.ndarray, "draw kind image"]
    variance: Float[np.ndarray, "kind image"]
    dust_removed: bool


class DelayModel(abc.ABC):
    """One method's likelihood for a whole lens."""

    # The factor by which the model is known, before any fit, to understate a delay's variance.
    least_allowance: float = 1.0
    # If not, every fit gives the same costs.
    fits_hyperparameters: bool = True
    # If so, as for a supernova, no error that the images share can mimic a delay of 0.
    dates_each_image: bool = False

    @abc.abstractmethod
    def fit_unrelated(self) -> Fitted:
        """Learn what needs no delay. This comes before any other call."""

    @abc.abstractmethod
    def pair_costs(self, pair: Pair, delays: np.ndarray) -> Float[np.ndarray, "set trial"]:
        """Two images alone, with no fit at any delay. A data set that lacks one costs infinity."""

    @abc.abstractmethod
    def fit(self, arrival: Arrival, start: Fitted) -> Fitted:
        """The hyperparameters that suit these arrival times."""

    @abc.abstractmethod
    def fit_detached(self, start: Fitted, apart: Bool[np.ndarray, " image"]) -> Fitted:
        """The fit in which the images marked `apart` show another source than the rest."""

    @abc.abstractmethod
    def costs(self, fitted: Fitted, arrivals: Arrivals) -> Float[np.ndarray, "set trial"]:
        """Each data set's cost. At the fit's own arrival times, they add up to its cost."""

    def overlap(self, datasets: Sequence[DataSet], pair: Pair, delays: np.ndarray) -> np.ndarray:
        """At each delay, the share of the pair's points that link its images.

        A source with a known shape links images that are never seen together, and may say 1.
        """
        return seasons.overlap(datasets, pair, delays)

    def detached_costs(self, fitted: Fitted, groups: Groups) -> Float[np.ndarray, " group"]:
        """A quick guide to what `fit_detached` would cost for each group."""
        costs = self.costs(fitted, fitted.arrival + UNRELATED_LAG * groups)
        return costs.sum(axis=0)

    def fitted_pair_costs(
        self, fitted: Fitted, pair: Pair, delays: np.ndarray
    ) -> Float[np.ndarray, "set trial"]:
        """As `pair_costs` but for a constant, under a fit's hyperparameters."""
        arrivals = np.tile(UNRELATED_LAG * (1 + np.arange(fitted.arrival.size)), (delays.size, 1))
        arrivals[:, pair] = np.outer(delays, [0, 1])
        return self.costs(fitted, arrivals - arrivals[:, :1])

    def periods(self, fitted: Fitted) -> list[float]:
        """The days after which the source nearly repeats, so that a delay has aliases."""
        return []

    def refit_fully(self, fitted: Fitted) -> Fitted:
        """The leader with its `corrections` in the fit, which may move it, or else itself.

        Its cost stays, as its rivals get no such care.
        """
        return fitted

    def is_bent(self, fitted: Fitted) -> bool:
        """Whether the best hyperparameters curve away from this fit's within its own peak."""
        return False

    def needs_corrections(self, fitted: Fitted) -> bool:
        """Whether `costs` leaves out something that matters."""
        return False

    def corrections(self, fitted: Fitted, arrivals: Arrivals) -> Float[np.ndarray, " trial"]:
        """What the total of `costs` lacks. It is smooth in the delays, and slow to compute."""
        return np.zeros(len(arrivals))

    def allowance(self, fitted: Fitted, ends: Arrivals) -> float:
        """The factor on the variance for what the model misses. `ends` surround the peak."""
        return self.least_allowance

    @abc.abstractmethod
    def point_costs(
        self, fitted: Fitted, arrivals: Arrivals
    ) -> tuple[Float[np.ndarray, " point"], Float[np.ndarray, "trial point"]]:
        """The time at which each point was observed, and its part of the cost."""

    def point_images(self) -> Int[np.ndarray, " point"] | None:
        """The image of each point. With it, errors widen where stretches of the source disagree."""
        return None

    def magnifications(self, fitted: Fitted, draws: Arrivals, first: int) -> LogRatios | None:
        """Against the image `first`, at each draw of the posterior, if the model has any."""
        return None

    @abc.abstractmethod
    def settings(self, fitted: Fitted, rows: np.ndarray) -> list[dict[str, Any]]:
        """What a result stores for each data set, with the images in the order `rows`."""
