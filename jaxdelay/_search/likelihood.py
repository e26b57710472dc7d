"""What the search asks of a family of models: a quasar's, a transient's, or an estimator's.

Costs are -2 log likelihood. Arrival times are days, with one column for each image.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdelay._batching import namespace
from jaxdelay._model.solver import Arrival, Arrivals
from jaxdelay._search.doubts import Doubt

# Images this many days apart show unrelated stretches of the source, yet float32 can order them.
UNRELATED_LAG = 1e5
# A finite cost that stands in for infinity, so that differences of costs stay numbers.
IMPOSSIBLE = 1e15

Pair = tuple[int, int]
# Each row marks the images that are moved against the rest.
Groups = Bool[Any, "group image"]


class Fitted(NamedTuple):
    """Hyperparameters that suit the `arrival` times, where `cost` is -2 log evidence.

    It is `final` if its corrections were part of the fit. Its quick costs are then a poor guide.
    """

    arrival: Arrival
    cost: Float[Any, ""]
    hyperparameters: Any = ()
    final: Any = False


class Observed(NamedTuple):
    """The points that show one source."""

    time: Float[Any, " point"]
    image: Int[Any, " point"]
    real: Bool[Any, " point"]


class Likelihood(abc.ABC):
    """One lens under one model. Its methods are pure, and keep to the kind of its arrays."""

    # The factor by which the model is known, before any fit, to understate a delay's variance.
    least_allowance: ClassVar[float] = 1.0
    # Errors are given as if the microlensing had this many times its fitted variance.
    strength: ClassVar[float] = 1.0
    # If not, every fit gives the same costs.
    fits_hyperparameters: ClassVar[bool] = True
    # If so, as for a supernova, the images need not overlap and no shared error mimics a delay.
    dates_each_image: ClassVar[bool] = False
    can_be_traced: ClassVar[bool] = True
    # For one of a check's many refits, which can do without the slowest refinements.
    hasty: bool = False

    @property
    @abc.abstractmethod
    def observed(self) -> list[Observed]:
        """For each source. `point_costs` has the points of all, in this order."""

    @property
    @abc.abstractmethod
    def data_sets(self) -> int:
        """How many there are, of all sources."""

    @abc.abstractmethod
    def fit_unrelated(self) -> tuple[Self, Fitted]:
        """Itself with its outliers weighed, and the fit that assumes no delay."""

    @abc.abstractmethod
    def pair_costs(
        self, pair: Int[Any, " 2"], delays: Any, wanted: Bool[Any, " trial"]
    ) -> Float[Any, "trial set"]:
        """Two images alone, with no fit at any delay. A data set that lacks one costs infinity.

        Trials that are not wanted may be interpolated.
        """

    @abc.abstractmethod
    def refit(self, arrival: Arrival, start: Fitted, tolerance: Any) -> Fitted:
        """The hyperparameters that suit these arrival times, to within this much of the cost."""

    @abc.abstractmethod
    def costs(self, fitted: Fitted, arrivals: Arrivals) -> Float[Any, " trial"]:
        """Quick costs, which equal the fit's own at its arrival times."""

    @abc.abstractmethod
    def point_costs(
        self, fitted: Fitted, arrivals: Arrivals, strength: Any, tilt: Any
    ) -> Float[Any, "trial point"]:
        """Each point's part of `costs`, under microlensing of `strength` times the variance.

        Each leak is larger by `tilt` times its error.
        """

    @property
    def leaks(self) -> Bool[Any, " leak"]:
        """Marks those that the lens has."""
        return np.zeros(0, bool)

    def detached_costs(self, fitted: Fitted, groups: Groups) -> Float[Any, " group"]:
        """Quick costs if each group of images in turn shows another source than the rest."""
        return self.costs(fitted, fitted.arrival + UNRELATED_LAG * groups)

    def needs_corrections(self, fitted: Fitted) -> Any:
        """Whether `costs` leaves out something that matters."""
        return False

    def correction(self, fitted: Fitted, arrival: Arrival, quick: Any) -> Float[Any, ""]:
        """What the `quick` cost there lacks. It is smooth in the delays, and slow to compute."""
        return namespace(arrival).zeros(())

    def refit_fully(self, fitted: Fitted) -> Fitted:
        """The leader with its corrections in the fit, which may move it, or else itself.

        Its cost falls only by what that move gains, as its rivals get no further care.
        """
        return fitted

    def periods(self, fitted: Fitted) -> Float[Any, " period"]:
        """The days after which the source nearly repeats, so that a delay has aliases."""
        return np.zeros(0)

    def is_bent(self, fitted: Fitted) -> Any:
        """Whether the best hyperparameters curve away from this fit's within its own peak."""
        return False

    def further_allowance(self, fitted: Fitted) -> Any:
        """A factor on the variance for what no cost can show."""
        return 1.0

    def doubts(self, fitted: Fitted, delays: Any, evidence: Any) -> dict[Doubt, Any]:
        """The rules that only this family has, or that it judges otherwise, for each pair."""
        return {}

    def changes_like_a_transient(self, fitted: Fitted) -> Any:
        """Whether a source that was taken for a quasar changes faster than one can."""
        return False

    def changes_abruptly(self, fitted: Fitted, cadence: Any) -> Any:
        """Whether what the images share may be quicker than any slow error that the model has."""
        return False

    def padded(self, length: Callable[[int], int]) -> Self:
        """With the `length` that each source's number of points is given."""
        raise NotImplementedError

    def following(self, fitted: Self) -> Self:
        """Equal to `fitted`, from `fit_unrelated`, but with the derivatives of its own data."""
        raise NotImplementedError

    def followed(self, fitted: Fitted) -> Fitted:
        """The same fit, with the derivatives that it has as an optimum."""
        raise NotImplementedError
