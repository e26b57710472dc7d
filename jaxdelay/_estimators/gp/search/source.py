"""One source and the data sets that show it: its fits and its costs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import Fit, together
from jaxdelay._data.constants import SAME_EXPOSURE
from jaxdelay._data.lens import Lens
from jaxdelay._estimators.delay_model import UNRELATED_LAG, Arrival, Arrivals, Pair
from jaxdelay._estimators.gp.model import FittedSource, SourceModel
from jaxdelay._estimators.gp.parts import Microlensing, Source
from jaxdelay._estimators.gp.priors import SharedNoise, Values
from jaxdelay._estimators.gp.regressors import gather
from jaxdelay._estimators.gp.search import shared_noise
from jaxdelay._estimators.gp.search.blocks import LANES, across_delays, against_the_rest
from jaxdelay._estimators.gp.search.fitting import Optimum, maximise
from jaxdelay._estimators.gp.search.joint_fit import fit_jointly

# Outliers are weighed again after fits to these tolerances.
_ROUGH_TOLERANCES = (15.0, 1.5)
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
        points, self.patterns = gather(lens, members)
        self.model = SourceModel.of(points, *parts, variant)

    def fitted(self, fit: SourceFit) -> FittedSource:
        best = fit.joint or fit
        return FittedSource(self.model, best.p, best.noise, self.members)

    def fit_unrelated(self) -> Fit[SourceFit]:
        """Fit everything to the images as unrelated curves, and weigh the outliers."""
        coordinates, arrival = self.model.coordinates, UNRELATED_LAG * np.arange(self.images)
        vector, every = self.model.first_guess(), np.arange(coordinates.centre.size)
        for tolerance in _ROUGH_TOLERANCES:
            best = yield from maximise(self.model, arrival, vector, every, tolerance)
            vector, p = best.vector, coordinates.values(best.vector)
            found = yield from against_the_rest(self.model, p, arrival)
            points = replace(self.model.points, outlier_variance=found.outlier_variance)
            self.model = self.model.on(points)
        best = yield from maximise(self.model, arrival, vector, every)
        self.cost_alone = best.cost + best.penalty(coordinates, every)
        noise = shared_noise.first_guess(self.model, p, found.score)
        images = points.image == np.arange(self.images)[:, None]
        self._noise_shares = np.array(
            [np.median(found.noise_share[mask]) if mask.any() else 1 for mask in images]
        )
        self.unrelated = yield from self._with_shared_noise(best, arrival, noise)
        return self.unrelated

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
