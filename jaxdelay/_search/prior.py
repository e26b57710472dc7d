"""The prior of the delays, as one pytree: the population, a prediction or a window, and bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxdelay._batching import namespace
from jaxdelay._data.knowledge import MAX_DELAY, Bound
from jaxdelay._data.prediction import Prediction
from jaxdelay._model.solver import Arrival
from jaxdelay._search.likelihood import Groups
from jaxdelay._search.predicted import Predicted

Lags = Float[Any, "image image"]

# An isothermal lens with images θ arcseconds apart spreads them over 49 θ² days times their
# asymmetry, at a usual time-delay distance of 3,500 Mpc. That is about 0.3 for a double. It is half
# as much with more images, whose source lies nearer the axis, and whose gaps share the spread.
_MEDIAN_GAP_AT_ONE_ARCSECOND = {2: 15.0, 3: 4.0}
_SUM_OF_MEDIAN_GAPS = 6.0
# Monitored lenses are about this wide. More than four images usually need a group or a cluster.
_USUAL_SEPARATION = {2: 1.7, 3: 2.0, 4: 2.1}
_SEPARATION_OF_A_GROUP = 4.0
# The chance of a gap of over t days falls as this power of t. The gaps of a quad differ more,
# since images that nearly merge arrive almost together. A known separation narrows both.
_TAIL_POWER_OF_A_DOUBLE = 2.0
_TAIL_POWER = 1.3
_NARROWING_BY_SEPARATION = 1.5
# Without a window, trial delays are this far apart near 0, and further by this share of the delay.
_FINEST_STEP = 1.5
_STEP_GROWTH = 0.015
_STEPS_IN_SPAN = 100
# Room for the trial delays of a pair, where the data or the window are traced.
USUAL_TRIALS = 1024
_FEWEST_TRIALS = 288
_MOST_SUBDIVIDED = 4000
# Modes lie at least this many days apart, or this share of a very short campaign.
_MODE_DAYS = 5.0
_MODE_SPANS = 1 / 40
# A limit may be passed by this many days, as float32 rounds.
_ROUNDING = 1e-4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DelayPrior:
    """A density over the arrival times, and the delays at which to search. Times are days.

    Attributes:
        bounds: entry (i, j) is the most by which the user lets image j lag image i.
        separation: of the images in arcseconds, or NaN.
        reference: marks the image from which the window counts.
        low: with `high` and `step`, the window. If it is `explicit`, it bounds the delays behind
            the reference. Otherwise it spans the data, and the prior goes on beyond it.
        uniform: whether trial delays are the window's, and not spaced more widely when long.
        span: the lag beyond which two images cannot overlap.
        hard: as `bounds`, but from the window alone, and tightened through every other image.
        longest: the same from both.
        most_trials: for each pair. A window that needs more gets a longer step.
        predicted: from the images' positions or a lens model. The population is its fallback.
    """

    bounds: Lags
    separation: Any
    reference: Bool[Any, " image"]
    span: Any
    low: Any
    high: Any
    step: Any
    explicit: Any
    uniform: Any
    hard: Lags
    longest: Lags
    most_trials: int = field(metadata={"static": True})
    predicted: Predicted | None = None

    @classmethod
    def of(
        cls,
        images: Sequence[str],
        bounds: Sequence[Bound] = (),
        separation: float | None = None,
        span: Any = 1.0,
    ) -> Self:
        """With the first image as the reference, and a window that spans the data."""
        xp, most = namespace(span), np.full((len(images), len(images)), np.inf)
        for bound in bounds:
            low, high = bound.ends
            i = images.index(bound.first)
            j = images.index(bound.second)
            most[i, j], most[j, i] = min(most[i, j], high), min(most[j, i], -low)
        known = most, np.array(separation or np.nan), np.arange(len(images)) == 0, xp.asarray(span)
        reach = xp.minimum(xp.where(span > 1, xp.round(span), span), MAX_DELAY / 2)
        unlimited = cls(*known, 0, 0, 0, False, False, most, most, 0)
        return unlimited.within(-reach, reach, 1.0, False, False)

    def within(self, low: Any, high: Any, step: Any, explicit: bool, uniform: bool) -> Self:
        xp, is_reference = namespace((self, low, high)), self.reference
        hard = xp.full(self.bounds.shape, 2 * MAX_DELAY if explicit else MAX_DELAY)
        if explicit:
            hard = xp.where(is_reference[:, None], high, xp.where(is_reference, -low, hard))
        window = {"low": low, "high": high, "step": step, "explicit": explicit, "uniform": uniform}
        limits = {"hard": _implied(hard), "longest": _implied(xp.minimum(hard, self.bounds))}
        prior = replace(self, **{name: xp.asarray(x) for name, x in (window | limits).items()})
        if namespace(prior) is not np or not uniform:
            return replace(prior, most_trials=USUAL_TRIALS)
        return replace(prior, most_trials=int(prior._widest / step * prior.subdivisions) + 2)

    def with_little_room(self) -> Self:
        """For a prior that the host knows, and that is about to be traced."""
        return replace(self, most_trials=room_for_trials(self.trials()[0].shape[1]))

    def for_images(self, order: Any) -> Self:
        """Image k of the result is image `order[k]` of this."""
        xp = namespace((self, order))
        tables = {
            x: xp.asarray(getattr(self, x))[order][:, order] for x in ("bounds", "hard", "longest")
        }
        predicted = self.predicted and self.predicted.for_images(order)
        return replace(
            self, **tables, reference=xp.asarray(self.reference)[order], predicted=predicted
        )

    def predicting(self, prediction: Prediction, errors: Any = 0.0) -> Self:
        """`prediction` is of these images. `errors` are as for `Predicted`."""
        usual_range = float(self.median) * (self.images - 1)
        return replace(self, predicted=Predicted.of(prediction, usual_range, errors))

    @property
    def images(self) -> int:
        return self.bounds.shape[-1]

    @property
    def is_possible(self) -> Any:
        """Whether the bounds leave any delay within the window."""
        return (self.longest + self.longest.T + np.eye(self.images) > 0).all()

    @property
    def flat(self) -> Any:
        """Whether the density is flat within its limits, and not the population's."""
        return self.explicit & namespace(self).isnan(self.separation) & ~self.is_predicted

    @property
    def unpredicted(self) -> Self:
        return replace(self, predicted=None)

    @property
    def sampled(self) -> tuple[Self, ...]:
        """The priors that the draws must suit, since some figures must be free of a prediction."""
        return (self, self.unpredicted) if self.predicted else (self,)

    @property
    def is_predicted(self) -> Any:
        return self.predicted.share > 0 if self.predicted else np.False_

    @property
    def power(self) -> Any:
        usual = _TAIL_POWER_OF_A_DOUBLE if self.images == 2 else _TAIL_POWER
        return usual * namespace(self).where(self.separation > 0, _NARROWING_BY_SEPARATION, 1)

    @property
    def median(self) -> Any:
        """Of the gap between one image's arrival and the next."""
        usual = _USUAL_SEPARATION.get(self.images, _SEPARATION_OF_A_GROUP)
        gap = _MEDIAN_GAP_AT_ONE_ARCSECOND.get(self.images, _SUM_OF_MEDIAN_GAPS / (self.images - 1))
        return gap * namespace(self).where(self.separation > 0, self.separation, usual) ** 2

    @property
    def scale(self) -> Any:
        return self.median / (2 ** (1 / self.power) - 1)

    @property
    def mode_gap(self) -> Any:
        """Arrival times that differ by less belong to one mode."""
        return (_MODE_SPANS * self.span).clip(max=_MODE_DAYS)

    def smooth_cost(self, arrivals: Float[Any, "... image"]) -> Any:
        """-2 log density, but for a constant and the limits."""
        of_population = self.population_cost(arrivals)
        if self.predicted is None:
            return of_population
        xp, share = namespace(of_population), self.predicted.share
        of_prediction = xp.log(share) + self.predicted.log_density(arrivals) - self.log_height
        return -2 * xp.logaddexp(of_prediction, xp.log1p(-share) - of_population / 2)

    @property
    def log_height(self) -> Any:
        """Of the population's density where all images arrive together."""
        of_gaps = (self.images - 1) * namespace(self).log(self.power / self.scale)
        return of_gaps - math.lgamma(self.images + 1)

    def population_cost(self, arrivals: Float[Any, "... image"]) -> Any:
        """Any order of arrival is as likely, and the gaps between arrivals have Lomax densities."""
        xp = namespace(arrivals)
        if self.images == 2:
            gaps = xp.abs(arrivals[..., 1:] - arrivals[..., :1])
        else:
            gaps = xp.diff(xp.sort(arrivals, axis=-1), axis=-1)
        return ~self.flat * 2 * (self.power + 1) * xp.log1p(gaps / self.scale).sum(axis=-1)

    def cost(self, arrivals: Float[Any, "... image"], bounded: bool = True) -> Any:
        """-2 log density, but for a constant. The user's bounds count only if `bounded`."""
        xp, longest = namespace(arrivals), self.longest if bounded else self.hard
        # NumPy is slow to reduce along a short last axis.
        by_image = xp.array(arrivals.reshape(-1, self.images).T.ravel()).reshape(self.images, -1)
        allowed = (by_image - by_image[:, None] <= longest[:, :, None] + _ROUNDING).all(axis=(0, 1))
        return xp.where(allowed.reshape(arrivals.shape[:-1]), self.smooth_cost(arrivals), np.inf)

    def limits(self, pair: Any, bounded: bool = True) -> tuple[Any, Any]:
        longest = self.longest if bounded else self.hard
        return -longest[pair[1], pair[0]], longest[pair[0], pair[1]]

    def room(self, arrival: Arrival, groups: Groups, bounded: bool = True) -> tuple[Any, Any]:
        """How far back and forward each group of images may be shifted."""
        xp = namespace(arrival)
        slack = (self.longest if bounded else self.hard) - (arrival - arrival[:, None])
        ahead = ~groups[:, :, None] & groups[:, None]
        back = xp.where(ahead, slack.T, np.inf).min(axis=(1, 2))
        return -back, xp.where(ahead, slack, np.inf).min(axis=(1, 2))

    def trials(self) -> tuple[Float[Any, "pair trial"], Bool[Any, "pair trial"]]:
        """Each pair's ascending delays to scan, and which of them are not repeats of the last."""
        xp, (first, second) = namespace(self), np.triu_indices(self.images, 1)
        step = self.step_at(0.0)
        is_first = self.reference[first]
        is_second = self.reference[second]
        last = self.subdivisions * xp.floor(
            (self.high - self.low) / (step * self.subdivisions) + 1e-6
        )
        start = xp.where(self.explicit & is_second, -self.low - step * last, self.low)
        # The window of the delays behind the reference implies a wider one for the others.
        implied = self.explicit & ~is_first & ~is_second
        start = xp.where(implied, -step * last, start)
        last = xp.where(implied, 2 * last, last)
        middle = xp.ceil(xp.log1p(xp.abs(self.high) * _STEP_GROWTH / step) / _STEP_GROWTH)
        last = xp.where(self.uniform, last, 2 * middle)[:, None]
        place = np.arange(int(last.max()) + 1 if xp is np else self.most_trials)
        number = xp.minimum(place, last)
        growing = xp.expm1(_STEP_GROWTH * xp.abs(number - middle)) * step / _STEP_GROWTH
        growing = xp.sign(number - middle) * xp.minimum(growing, self.high)
        return xp.where(self.uniform, start[:, None] + step * number, growing), place <= last

    def step_at(self, delay: Any) -> Any:
        """Between the trials near this delay."""
        xp = namespace(self)
        even = xp.maximum(self.step / self.subdivisions, self._widest / self.most_trials)
        finest = xp.minimum(_FINEST_STEP, self.high / _STEPS_IN_SPAN)
        return xp.where(self.uniform, even, finest + _STEP_GROWTH * xp.abs(delay))

    @property
    def subdivisions(self) -> Any:
        """How many trials each of the window's steps gets, since a coarse one would miss a peak."""
        xp = namespace(self)
        most = _MOST_SUBDIVIDED * self.step // (self.high - self.low)
        return xp.where(self.uniform, xp.minimum(xp.ceil(self.step / _MODE_DAYS), most.clip(1)), 1)

    @property
    def _widest(self) -> Any:
        """Of the pairs' windows."""
        return (self.high - self.low) * (1 + (self.explicit & (self.images > 2)))


def _implied(longest: Lags) -> Lags:
    """Greatest lags tightened through every other image, by Floyd and Warshall's method."""
    xp = namespace(longest)
    longest = xp.where(np.eye(len(longest), dtype=bool), 0, longest)
    for via in range(len(longest)):
        longest = xp.minimum(longest, longest[:, via, None] + longest[via])
    return longest


def room_for_trials(needed: float) -> int:
    """Rounded up, so that few sizes compile."""
    return _FEWEST_TRIALS * int(np.ceil(needed / _FEWEST_TRIALS))
