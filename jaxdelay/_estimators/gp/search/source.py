"""One source and the data sets that show it: its fits and its costs."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import Fit, together
from jaxdelay._data.constants import SAME_EXPOSURE
from jaxdelay._data.lens import Lens
from jaxdelay._estimators.delay_model import UNRELATED_LAG, Arrival, Arrivals, Pair
from jaxdelay._estimators.gp.model import FittedSource, SourceModel
from jaxdelay._estimators.gp.outliers import LeftOut
from jaxdelay._estimators.gp.parts import KernelSource, Microlensing, Quasar, Source
from jaxdelay._estimators.gp.points import Points
from jaxdelay._estimators.gp.priors import SharedNoise, Values
from jaxdelay._estimators.gp.regressors import (
    Extras,
    Leak,
    gather,
    leak_scale,
    relative_blur,
    with_extras,
)
from jaxdelay._estimators.gp.search import shared_noise, troubles
from jaxdelay._estimators.gp.search.blocks import LANES, across_delays, against_the_rest
from jaxdelay._estimators.gp.search.fitting import Optimum, maximise
from jaxdelay._estimators.gp.search.joint_fit import fit_jointly

# Outliers are weighed again after fits to these tolerances.
_ROUGH_TOLERANCES = (15.0, 1.5)
# In -2 log evidence, for a larger model to be taken. It counts for each image, since unrelated
# images count a chance feature of their source once each.
_CLEARLY_BETTER = 4.0
# A second one serves a curve that repeats, but is no sine.
_MOST_OSCILLATIONS = 2
# Unrelated images cannot tell microlensing from the source, so a scan also tries this much more.
_STRONG_DRIFT = 4.0
# Shared noise distorts the other hyperparameters if it lowers the cost by this much for each point.
_STRONG_CORRECTION = 0.3
# It can hide if noise is under this share of two images' errors of prediction, in variance.
_HIDDEN_SHARE = 0.3
_SHORT_CADENCES = 2.5


class SourceFit(NamedTuple):
    """-2 log evidence is the filter's `cost`, plus the `correction`, plus the `penalty`.

    `joint` is a better fit, made with the shared noise, which the filter alone cannot use.
    """

    vector: np.ndarray
    p: Values
    cost: float
    penalty: float
    noise: SharedNoise | None
    correction: float = 0.0
    joint: "SourceFit | None" = None

    @property
    def total(self) -> float:
        return self.cost + self.correction + self.penalty


class SourceSearch:
    """`members` number the lens's data sets that show this source."""

    unrelated: SourceFit
    # -2 log evidence of the unrelated images, with every hyperparameter counted.
    cost_alone: float
    _noise_shares: np.ndarray

    def __init__(
        self,
        lens: Lens,
        members: Sequence[int],
        parts: tuple[Source, Microlensing],
        variant: str | None = None,
    ) -> None:
        self.members, self.images = tuple(members), len(lens.images)
        self._points, self.patterns = gather(lens, members)
        self._blur, self._variant = relative_blur(lens, members, self._points), variant
        pairs = itertools.combinations(range(self.images), 2) if self._blur is not None else ()
        self.extras = Extras(leaks=tuple(Leak(*pair) for pair in pairs))
        self.model = SourceModel.of(self._with(self.extras, self._points), *parts, variant)

    def fitted(self, fit: SourceFit) -> FittedSource:
        best = fit.joint or fit
        return FittedSource(self.model, best.p, best.noise, self.members)

    def fit_unrelated(self) -> Fit[SourceFit]:
        """Fit everything to the images as unrelated curves, and weigh the outliers."""
        arrival = UNRELATED_LAG * np.arange(self.images)
        best, found = yield from self._fit_with_outliers(self.model.first_guess(), arrival)
        if isinstance(self.model.source, Quasar | KernelSource):
            best, found = yield from self._with_troubles(best, found, arrival)
        coordinates, points = self.model.coordinates, self.model.points
        self.cost_alone = _evidence_cost(self.model, best)
        noise = shared_noise.first_guess(self.model, coordinates.values(best.vector), found.score)
        images = points.image == np.arange(self.images)[:, None]
        self._noise_shares = np.array(
            [np.median(found.noise_share[mask]) if mask.any() else 1 for mask in images]
        )
        if self.extras.leaks:
            best = yield from self._with_leaks(best, arrival)
        self.unrelated = yield from self._with_shared_noise(best, arrival, noise)
        return self.unrelated

    def _with(self, extras: Extras, points: Points, steady: bool = False) -> Points:
        return with_extras(
            replace(points, regressors=self._points.regressors), self._blur, extras, steady
        )

    def _fit_with_outliers(
        self, vector: np.ndarray, arrival: Arrival
    ) -> Fit[tuple[Optimum, LeftOut]]:
        every = np.arange(vector.size)
        for tolerance in _ROUGH_TOLERANCES:
            vector = (yield from maximise(self.model, arrival, vector, every, tolerance)).vector
            found = yield from against_the_rest(
                self.model, self.model.coordinates.values(vector), arrival
            )
            points = replace(self.model.points, outlier_variance=found.outlier_variance)
            self.model = self.model.on(points)
        return (yield from maximise(self.model, arrival, vector, every)), found

    def _with_troubles(
        self, best: Optimum, found: LeftOut, arrival: Arrival
    ) -> Fit[tuple[Optimum, LeftOut]]:
        """A yearly error and oscillations join the model if the evidence is for them."""
        p = self.model.coordinates.values(best.vector)
        if size := (yield from troubles.yearly_size(self.model, p, arrival)):
            extras = self.extras._replace(yearly=size)
            kept = p["coefficients"][:, : len(self._points.regressors)]
            points = self._with(extras, self.model.points)
            start = p | {
                "coefficients": np.pad(kept, ((0, 0), (0, len(points.regressors) - kept.size)))
            }
            if better := (
                yield from self._if_better(points, self.model.source, start, best, arrival)
            ):
                self.extras, (best, found) = extras, better
        while (
            isinstance(source := self.model.source, Quasar)
            and source.oscillations < _MOST_OSCILLATIONS
        ):
            if not (period := troubles.hidden_period(self.model.points, found.score)):
                break
            p = self.model.coordinates.values(best.vector)
            start = source.with_period(p, period)
            more = Quasar(source.oscillations + 1)
            if not (
                better := (
                    yield from self._if_better(self.model.points, more, start, best, arrival)
                )
            ):
                break
            best, found = better
        return best, found

    def _if_better(
        self, points: Points, source: Source, start: Values, best: Optimum, arrival: Arrival
    ) -> Fit[tuple[Optimum, LeftOut] | None]:
        """The fit of a larger model, which replaces the present one if it is clearly better."""
        model = SourceModel.of(points, source, self.model.microlensing, self._variant)
        vector = model.coordinates.vector(start)
        other = yield from maximise(model, arrival, vector, np.arange(vector.size))
        gain = _evidence_cost(self.model, best) - _evidence_cost(model, other)
        if not gain > _CLEARLY_BETTER * self.images:
            return None
        self.model = model
        return (yield from self._fit_with_outliers(other.vector, arrival))

    def _with_leaks(self, best: Optimum, arrival: Arrival) -> Fit[Optimum]:
        """What follows the seeing has measured each leak. Its steady part is now taken out too."""
        p, count = self.model.coordinates.values(best.vector), len(self.extras.leaks)
        places = self.model.coordinates.places("coefficients")[-count:]
        variances = np.diag(np.linalg.inv(best.information))[places]
        leaks = troubles.probable_leaks(self.extras.leaks, best.vector[places], variances)
        self.extras = self.extras._replace(leaks=leaks)
        points = self._with(self.extras, self.model.points, steady=True)
        self.model = SourceModel.of(
            points, self.model.source, self.model.microlensing, self._variant
        )
        shares = [leak.share / leak_scale(leak) for leak in leaks]
        coordinates = self.model.coordinates
        start = coordinates.vector(
            p | {"coefficients": np.r_[p["coefficients"][0, :-count], shares]}
        )
        return (yield from maximise(self.model, arrival, start, coordinates.refitted))

    def with_other_leaks(self, fit: SourceFit) -> list[SourceFit]:
        """The fit with each leak in turn larger by its error."""
        rows = np.eye(fit.p["coefficients"].size)[
            fit.p["coefficients"].size - len(self.extras.leaks) :
        ]
        return [
            fit._replace(
                p=fit.p | {"coefficients": fit.p["coefficients"] + row * x.error / leak_scale(x)}
            )
            for row, x in zip(rows, self.extras.leaks, strict=True)
        ]

    def fit(self, arrival: Arrival, start: SourceFit) -> Fit[SourceFit]:
        best = yield from maximise(
            self.model, arrival, start.vector, self.model.coordinates.refitted
        )
        return (yield from self._with_shared_noise(best, arrival, start.noise))

    def _with_shared_noise(
        self, best: Optimum, arrival: Arrival, start: SharedNoise | None
    ) -> Fit[SourceFit]:
        coordinates = self.model.coordinates
        p, penalty = (
            coordinates.values(best.vector),
            best.penalty(coordinates, coordinates.refitted),
        )
        if start is None or not np.isfinite(best.cost):
            return SourceFit(best.vector, p, best.cost, penalty, start)
        noise, correction, prior = yield from shared_noise.fit_shared_noise(
            self.model, p, arrival, start
        )
        return SourceFit(best.vector, p, best.cost, penalty + prior, noise, correction)

    def refit_fully(self, arrival: Arrival, fit: SourceFit) -> Fit[SourceFit]:
        """With the shared noise in the fit of the hyperparameters, where that can matter."""
        strong = -fit.correction > _STRONG_CORRECTION * len(self.model.points)
        if not (strong or self._may_hide_shared_noise(arrival)):
            return fit
        found, gain = yield from fit_jointly(self.model, arrival, fit.vector, fit.noise)
        if not gain > shared_noise.gain_by_chance(self.images):
            return fit
        p = self.model.coordinates.values(found.vector)
        penalty = fit.total - found.cost - found.correction
        joint = SourceFit(found.vector, p, found.cost, penalty, found.noise, found.correction)
        return fit._replace(joint=joint)

    def _may_hide_shared_noise(self, arrival: Arrival) -> bool:
        """Noise that the source's changes dwarf goes unseen, yet it biases a short delay."""
        quiet = np.sort(arrival[self._noise_shares < _HIDDEN_SHARE])
        gaps = np.diff(np.sort(self.model.points.time))
        gaps = gaps[gaps > SAME_EXPOSURE]
        return gaps.size > 0 and bool((np.diff(quiet) < _SHORT_CADENCES * np.median(gaps)).any())

    def pair_costs(self, pair: Pair, delays: np.ndarray) -> Fit[np.ndarray]:
        """As (member, trial), under the better of two strengths of microlensing."""
        points = self.model.points.take(np.isin(self.model.points.image, pair))
        points = replace(points, image=(points.image == pair[1]).astype(int), images=2)
        seen = np.zeros((len(self.members), 2), bool)
        seen[points.band, points.image] = True
        if not seen.any(axis=0).all():
            return np.full((len(self.members), delays.size), np.inf)
        model, usual = (
            self.model.on(points),
            self.model.coordinates.for_images(self.unrelated.p, pair),
        )
        # What the bands do alone would double the work, and a scan only proposes modes.
        usual.pop("band_share", None)
        strong = usual | {"strength": _STRONG_DRIFT**2}
        arrivals = np.stack([0 * delays, delays], axis=1)
        # Strong drifts blur the peaks, so fewer trials find them.
        fewer = np.unique(np.r_[: delays.size : 1 + (delays.size > LANES), delays.size - 1])
        one, other = yield from together(
            [
                self._by_member(model, usual, arrivals),
                self._by_member(model, strong, arrivals[fewer]),
            ]
        )
        other = np.array([np.interp(np.arange(delays.size), fewer, row) for row in other])
        return np.where(one.sum(axis=0) <= other.sum(axis=0), one, other)

    def costs(self, fit: SourceFit, arrivals: Arrivals) -> Fit[np.ndarray]:
        """As (member, trial), with the correction that holds at the fit's own arrival times."""
        costs = yield from self._by_member(self.model, fit.p, arrivals)
        return costs + (fit.penalty + fit.correction) / len(self.members)

    def correction(self, fit: SourceFit, arrival: Arrival) -> Fit[float]:
        """How the correction at `arrival` differs from the fit's own."""
        if fit.joint:
            arrivals = arrival[None]
            change = (yield from self.costs(fit.joint, arrivals)).sum()
            change -= (yield from self.costs(fit, arrivals)).sum()
            return change + (yield from self.correction(fit.joint, arrival))
        if fit.noise is None:
            return 0.0
        correction = yield from shared_noise.correction(self.model, fit.p, arrival, fit.noise)
        return correction - fit.correction

    def _by_member(self, model: SourceModel, p: Values, arrivals: Arrivals) -> Fit[np.ndarray]:
        costs = yield from across_delays(model, p, arrivals, model.points.band)
        return np.pad(costs.T, ((0, len(self.members) - costs.shape[1]), (0, 0)))


def _evidence_cost(model: SourceModel, best: Optimum) -> float:
    """-2 log evidence, with every hyperparameter counted."""
    return best.cost + best.penalty(model.coordinates, np.arange(best.vector.size))
