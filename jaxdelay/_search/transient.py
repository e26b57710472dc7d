"""The likelihood of a transient, whose hyperparameters depend on the arrival times.

A later arrival on a falling tail needs a smaller magnification, and the date and shape of the mean
move too. So each fit knows how they follow the arrival times, to first order.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self, cast

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxdelay._batching import namespace, product
from jaxdelay._model import solver
from jaxdelay._model.model import SourceModel
from jaxdelay._model.priors import Values, contrasts
from jaxdelay._model.solver import Arrival, Arrivals
from jaxdelay._model.transient import Supernova, cost_of_rarity, rise_days
from jaxdelay._search import control, rules, scoring
from jaxdelay._search.coverage import exposure_gap
from jaxdelay._search.doubts import Doubt
from jaxdelay._search.likelihood import (
    IMPOSSIBLE,
    UNRELATED_LAG,
    Fitted,
    Groups,
    Likelihood,
    Observed,
)
from jaxdelay._search.matching import by_curve, matched_sizes
from jaxdelay._search.optimiser import TOLERANCE
from jaxdelay._search.pairs import lags_of, pairs_of
from jaxdelay._search.scoring import Optimum, Vector

ROUGH_TOLERANCE = 2.0
# A straight line is trusted for this many standard deviations of the delays.
_LINEAR_SIGMAS = 4.0
_LEAST_RISE = 0.1
# Below this, a step's promise is taken for its gain.
_TRUSTED_GAIN = 3.0
_SCANNED_SHIFTS = 96
# What a change of the delays moves most, and few enough for one pass of the filter.
_REFITTED = "onset", "amplitude", "response", "dust", "lensing", "chromatic", "departure", "stretch"
# Beyond this share of the duration, a delay's error is too wide for the fit's straight trend.
_CURVED_SHARE = 0.04
# With no peak in view, a delay rests on the assumed shape of the fall, which favours short ones.
# Simulated tails then miss by about this many times the variance.
_WITHOUT_A_PEAK = 3.0
# So does that of an image which keeps this share of its light throughout, as on a plateau.
_LEVEL_SHARE = 0.45
# In a sum, a close image may also gain by mending the assumed shape of the peak.
_WITHIN_A_PEAK = 1.7
# A whole rise lasts so many of its times.
_RISE_TIMES = 4.0


class TransientFit(NamedTuple):
    """The best coordinates at `anchor`, whose first entry is 0.

    Attributes:
        total: -2 log evidence, of which `narrowing` is Laplace's term.
        covariance: of the coordinates, given the arrival times.
        trend: how the best coordinates change with each arrival time.
        precision: of the arrival times, with the coordinates integrated out.
    """

    anchor: Arrival
    vector: Vector
    total: Any
    narrowing: Any
    covariance: Float[Any, "coordinate coordinate"]
    trend: Float[Any, "image coordinate"]
    precision: Float[Any, "image image"]

    @classmethod
    def of(cls, model: SourceModel, best: Optimum) -> Self:
        """From an optimum of the model with free arrival times."""
        xp = namespace(best)
        size = model.coordinates.centre.size
        images = model.points.images
        moving = model.with_free_arrivals().coordinates
        every = np.arange(best.vector.size)
        vector, information = best.vector[:size], best.information
        covariance = xp.linalg.inv(information[:size, :size])
        trend = -product(information[size:, :size], covariance)
        of_delays = information[size:, size:] + product(trend, information[:size, size:])
        later = np.eye(images)[1:] - np.eye(images)[0]
        narrowing = best.narrowing(moving, every, every < size)
        if model.points.observation is not None:
            # A blend is told from a single supernova by little but its unusual shape.
            narrowing += cost_of_rarity(model.coordinates, vector, covariance)
        objective = best.objective - moving.cost(best.vector) + model.coordinates.cost(vector)
        return cls(
            xp.append(0, best.vector[size:]),
            vector,
            objective + narrowing,
            narrowing,
            covariance,
            xp.vstack([0 * vector, trend]),
            product(product(later.T, of_delays), later),
        )

    def follow(self, model: SourceModel, arrivals: Arrivals) -> Float[Any, "trial coordinate"]:
        """Far away, the best-timed image holds the mean, and only the magnifications follow."""
        xp = namespace(arrivals)
        coordinates = model.coordinates
        moved = arrivals - self.anchor
        squares = xp.abs(xp.sum(product(moved, self.precision) * moved, axis=1, keepdims=True))
        excess = xp.maximum(squares / _LINEAR_SIGMAS**2, 1) ** 0.5
        common = moved[:, self.precision.diagonal().argmax(), None]
        near, unit = (moved - common) / excess, np.eye(self.vector.size)
        vectors = self.vector + product(near - near[:, :1], self.trend)
        vectors -= (near[:, :1] + common) * unit[coordinates.places("onset")]

        def resized() -> Any:
            p, there = coordinates.values(vectors), self.anchor + near + common
            change = xp.log(matched_sizes(model, p, arrivals) / matched_sizes(model, p, there))
            images = self.anchor.size
            of_response = product(contrasts(images).T, unit[coordinates.places("response")])
            of_amplitude = unit[coordinates.places("amplitude")] / images
            return vectors + product(change, of_response + of_amplitude)

        return control.cond((excess > 1).any(), resized, vectors)


class _Scans(NamedTuple):
    """Shifts of each image alone away from `anchor`, and each band's costs there."""

    anchor: Arrival
    shifts: Float[Any, "image trial"]
    costs: Float[Any, "image trial band"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TransientLikelihood(Likelihood):
    """All data sets show one source. An image is detached if it shows no transient at all.

    A fit's hyperparameters are a `TransientFit`.

    Attributes:
        start: where the first fit begins, with the later images' delays as its last coordinates.
        known: what `fit_freely` gives, if the host has already computed it.
        path: the optima by way of which it weighed the outliers.
        lead: by how much its fit beats one with an image fewer, if some are seen only in sums.
        hasty: if so, lagging fits end early, and the straight trend serves however wide the peak.
    """

    # The sizes of microlensing are fitted to a few images, and have about this variance.
    strength = 2.0
    dates_each_image = True

    model: SourceModel
    start: Vector
    scans: _Scans | None = None
    known: Any = None
    path: Float[Any, "fit coordinate"] | None = None
    lead: Any = 0.0
    hasty: bool = field(default=False, metadata={"static": True})

    @property
    def observed(self) -> list[Observed]:
        points = self.model.points
        return [Observed(points.time, points.image, points.real)]

    @property
    def data_sets(self) -> int:
        return self.model.points.bands

    @property
    def _still(self) -> Arrival:
        return namespace(self.start).zeros(self.model.points.images)

    def fit_freely(self) -> tuple[Self, TransientFit]:
        """The mean dates each image by itself, so the delays are fitted from the start."""
        moving = self.model.with_free_arrivals()
        weighed = scoring.weigh_outliers(moving, self._still, self.start, rough=(ROUGH_TOLERANCE,))
        model = self.model.on(weighed.model.points)
        return replace(self, model=model, path=weighed.path), TransientFit.of(model, weighed.best)

    def fit_unrelated(self) -> tuple[Self, Fitted]:
        weighed, best = self.known or self.fit_freely()
        weighed = replace(weighed, lead=self.lead, hasty=self.hasty)
        xp, gains = namespace(self.start), weighed._gains(best)
        arrival = UNRELATED_LAG * xp.arange(1.0 * gains.size)
        cost = best.total + gains.sum() - gains.max()
        scanned = replace(weighed, scans=weighed._scan(best))
        return scanned, Fitted(arrival, cost, best, xp.array(False))

    def _scan(self, best: TransientFit) -> _Scans:
        xp, points = namespace(best), self.model.points
        duration = self._duration(best)
        sigma = xp.minimum(best.precision.diagonal() ** -0.5, duration)[:, None]
        end = xp.arcsinh((2 * xp.ptp(points.time) + 10 * duration) / sigma)
        shifts = sigma * xp.sinh(end * (np.arange(_SCANNED_SHIFTS) * 2 / _SCANNED_SHIFTS - 1))
        arrivals = best.anchor + shifts[:, :, None] * np.eye(points.images)[:, None]
        # To move one image of a double is to move the other.
        wanted = (xp.arange(points.images) > 0) | (points.images > 2)
        skipped = xp.full((_SCANNED_SHIFTS, points.bands), np.inf)
        costs = control.each(partial(self.costs_by_band, best), arrivals, wanted, skipped)
        return _Scans(best.anchor, shifts, costs.clip(max=IMPOSSIBLE))

    def pair_costs(self, pair: Any, delays: Any, wanted: Any) -> Any:
        """Whichever image is the cheaper to move."""
        assert self.scans
        xp = namespace(delays)
        anchor, shifts, costs = self.scans
        change = delays - (anchor[pair[1]] - anchor[pair[0]])
        one, other = (
            control.rows(partial(xp.interp, sign * change, shifts[image]), costs[image].T).T
            for image, sign in ((pair[0], -1), (pair[1], 1))
        )
        return control.select(one.sum(axis=1) < other.sum(axis=1), one, other)

    def refit(self, arrival: Arrival, start: Fitted, tolerance: Any) -> Fitted:
        vector = start.hyperparameters.follow(self.model, arrival[None])[0]
        leading = start.hyperparameters.total - start.hyperparameters.narrowing
        to_beat = leading if self.hasty else np.inf
        method = partial(scoring.maximise, tolerance=tolerance, to_beat=to_beat)
        fitted = self._fit_by(method, arrival, vector)
        fit = fitted.hyperparameters
        # An unseen image's cost is level over months, so noise in Laplace's term would shape it.
        as_before = fit._replace(
            total=fit.total - fit.narrowing + start.hyperparameters.narrowing,
            narrowing=start.hyperparameters.narrowing,
        )
        both = unseen(self.model, fit) & unseen(self.model, start.hyperparameters)
        fit = control.select(both.any(), as_before, fit)
        return fitted._replace(cost=fit.total, hyperparameters=fit)

    def fit_from(self, arrival: Arrival, vector: Vector, tolerance: Any = TOLERANCE) -> Fitted:
        return self._fit_by(partial(scoring.maximise, tolerance=tolerance), arrival, vector)

    def _fit_by(self, method: Any, arrival: Arrival, vector: Vector) -> Fitted:
        """The arrival times stay, but their information is needed too."""
        xp, moving = namespace(vector), self.model.with_free_arrivals()
        start = xp.append(vector, arrival[1:])
        every = np.arange(start.size)
        best = method(moving, self._still, start, every, movable=every < vector.size)
        fit = TransientFit.of(self.model, best)
        return Fitted(arrival, fit.total, fit, xp.array(False))

    def costs(self, fitted: Fitted, arrivals: Arrivals) -> Any:
        p, prior = self._followed(fitted.hyperparameters, arrivals)
        return solver.costs(self.model, p, arrivals) + prior

    def costs_by_band(self, fit: TransientFit, arrivals: Arrivals) -> Float[Any, "trial band"]:
        points, arrivals = self.model.points, arrivals - arrivals[:, :1]
        p, prior = self._followed(fit, arrivals)
        costs = solver.costs_by(points.band, points.bands, self.model, p, arrivals)
        return costs + prior[:, None] / points.bands

    def point_costs(self, fitted: Fitted, arrivals: Arrivals, strength: Any, tilt: Any) -> Any:
        p, prior = self._followed(fitted.hyperparameters, arrivals)
        costs = solver.point_costs(self.model, p | {"strength": strength}, arrivals)
        return costs + prior[:, None] / len(self.model.points)

    def _followed(self, fit: TransientFit, arrivals: Arrivals) -> tuple[Values, Any]:
        """The hyperparameters at each trial, and what they add to its cost."""
        coordinates, vectors = self.model.coordinates, fit.follow(self.model, arrivals)
        departure = vectors - coordinates.centre
        prior = (product(departure, coordinates.precision) * departure).sum(axis=1)
        return coordinates.values(vectors), prior + fit.narrowing

    def detached_costs(self, fitted: Fitted, groups: Groups) -> Any:
        xp, gains = namespace(fitted), self._gains(fitted.hyperparameters)
        return fitted.cost + xp.minimum((groups * gains).sum(axis=1), (~groups * gains).sum(axis=1))

    def _gains(self, fit: TransientFit) -> Float[Any, " image"]:
        """By how much the fit beats a constant flux in each image, with error bars to suit that.

        Beside sums, the rival is no light at all. An image with no point of its own has the `lead`.
        """
        xp, points, curves = namespace(fit), self.model.points, by_curve(self.model)

        def average(quantity: Any, weight: Any) -> Any:
            total, count = product(curves, quantity * weight), product(curves, weight)
            return (total / xp.where(count > 0, count, 1))[self.model.curve]

        variance = points.error**2 + points.outlier_variance
        squares, scale = points.value**2 / variance, 1
        if not points.observations:
            squares = (points.value - average(points.value, 1 / variance)) ** 2 / variance
            scale = xp.maximum(average(squares, np.ones(len(points))), 1)
        constant = squares / scale + xp.log(2 * np.pi * variance * scale)
        p = self.model.coordinates.values(fit.vector)
        fitted = solver.point_costs(self.model, p, fit.anchor[None])[0]
        own = points.by_image & points.resolved
        return xp.where(own.any(axis=1), product(1.0 * own, constant - fitted).clip(0), self.lead)

    def doubts(self, fitted: Fitted, delays: Any, evidence: Any) -> dict[Doubt, Any]:
        points, fit = self.model.points, fitted.hyperparameters
        pairs = pairs_of(points.images)
        is_resolved = (points.by_image & points.resolved).any(axis=1)
        is_summed = ~is_resolved[pairs].all(axis=1)
        is_unseen = unseen(self.model, fit)[pairs].any(axis=1)
        is_weak = ~rules.has_evidence(evidence)
        has_shape = is_resolved[pairs].any(axis=1) | transient_of(self.model).has_template
        return {
            Doubt.UNRELATED: is_weak & ~is_summed & ~is_unseen,
            Doubt.UNSEEN: is_unseen,
            Doubt.SINGLE: is_summed & is_weak,
            Doubt.TOO_CLOSE: ~has_shape & rules.is_within_the_peak(delays),
        }

    def is_bent(self, fitted: Fitted) -> Any:
        fit = fitted.hyperparameters
        least = namespace(fit).linalg.eigvalsh(fit.precision[1:, 1:]).min()
        is_wide = least < (_CURVED_SHARE * self._duration(fit)) ** -2
        return (is_wide & (not self.hasty)) | _is_shapeless(self.model, fit)

    def needs_corrections(self, fitted: Fitted) -> Any:
        return (fitted.arrival.size == 2) | self.is_bent(fitted)

    def correction(self, fitted: Fitted, arrival: Arrival, quick: Any) -> Any:
        """What a fit of its own gains there."""
        model, fit, quick = control.held((self.model, fitted.hyperparameters, quick))
        xp, every = namespace(arrival), np.arange(fit.vector.size)
        movable = np.isin(every, model.coordinates.places(*_REFITTED)) | _is_shapeless(model, fit)
        free = every[movable] if xp is np else every
        start = fit.follow(model, arrival[None])[0]
        best = scoring.maximise(model, arrival, start, free, _TRUSTED_GAIN, movable)
        return xp.minimum(best.objective + fit.narrowing - quick, 0)

    def further_allowance(self, fitted: Fitted) -> Any:
        fit = fitted.hyperparameters
        undated = missed_rises(self.model, fit).all() | stays_level(self.model, fit).any()
        xp, model = namespace(fit), self.model
        may_mend = model.points.observations > 0 and not transient_of(model).has_template
        is_close = rules.is_within_the_peak(lags_of(fit.anchor)).any()
        return xp.where(undated, _WITHOUT_A_PEAK, xp.where(may_mend & is_close, _WITHIN_A_PEAK, 1))

    def padded(self, length: Callable[[int], int]) -> Self:
        return replace(self, model=self.model.padded(length))

    def following(self, fitted: Self) -> Self:
        weighed, _ = scoring.reweighed(self.model.with_free_arrivals(), self._still, fitted.path)
        return replace(fitted, model=self.model.on(weighed.points))

    def followed(self, fitted: Fitted) -> Fitted:
        return self._fit_by(scoring.followed, fitted.arrival, fitted.hyperparameters.vector)

    def _duration(self, fit: TransientFit) -> Any:
        return transient_of(self.model).duration(self.model.coordinates.values(fit.vector))[0]


def transient_of(model: SourceModel) -> Supernova:
    return cast(Supernova, model.source)


def _is_shapeless(model: SourceModel, fit: TransientFit) -> Any:
    """Whether a change of the delays trades against the whole shape of the mean."""
    is_unfollowed = missed_rises(model, fit).any() | _rises_between_visits(model, fit)
    return is_unfollowed | (model.points.observations > 0)


def _rises_between_visits(model: SourceModel, fit: TransientFit) -> Any:
    points, p = model.points, model.coordinates.values(fit.vector)
    return "rise" in p and _RISE_TIMES * rise_days(p)[0] < exposure_gap(points.time, points.real)


def unseen(model: SourceModel, fit: TransientFit) -> Bool[Any, " image"]:
    """Marks the images that have points of their own, in whose noise their fitted light is lost."""
    points, p = model.points, model.coordinates.values(fit.vector)
    seen = model.measurements(p, model.emitted(p, fit.anchor[None]))
    noise = (seen.variance * seen.gain**2)[0]
    light = (points.value - seen.value * seen.gain - transient_of(model).background(p, points))[0]
    own = points.by_image & points.resolved
    return own.any(axis=1) & ~rules.is_detected((own * light**2 / noise).sum(axis=1) ** 0.5)


def missed_rises(model: SourceModel, fit: TransientFit) -> Bool[Any, " image"]:
    """Marks the images whose mean hardly rises from their first point on."""
    xp, mean, shown = namespace(fit), grey_mean(model, fit), model.points.by_image
    first = xp.where(shown, model.points.time, np.inf).argmin(axis=1)
    return mean[first] > (1 - _LEAST_RISE) * (shown * mean).max(axis=1)


def stays_level(model: SourceModel, fit: TransientFit) -> Bool[Any, " image"]:
    xp, mean, shown = namespace(fit), grey_mean(model, fit), model.points.by_image
    return xp.where(shown, mean, np.inf).min(axis=1) > _LEVEL_SHARE * (shown * mean).max(axis=1)


def grey_mean(model: SourceModel, fit: TransientFit) -> Float[Any, " point"]:
    """At each point's phase, but in the middle band."""
    points, p = model.points, model.coordinates.values(fit.vector)
    band = 0 * points.band + points.filled_bands // 2
    return transient_of(model).mean(p, points, band, model.emitted(p, fit.anchor[None]))[0]
