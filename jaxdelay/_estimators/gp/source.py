"""One source and the data sets that show it: its fits and its costs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import Fit, together
from jaxdelay._data.constants import SAME_EXPOSURE
from jaxdelay._data.lens import Lens
from jaxdelay._estimators.delay_model import UNRELATED_LAG, Arrival, Arrivals, Pair
from jaxdelay._estimators.gp import shared_noise
from jaxdelay._estimators.gp.fitting import Optimum, maximise
from jaxdelay._estimators.gp.innovations import across_delays
from jaxdelay._estimators.gp.joint_fit import fit_jointly
from jaxdelay._estimators.gp.lanes import LANES
from jaxdelay._estimators.gp.model import Hyperparameters
from jaxdelay._estimators.gp.outliers import residuals
from jaxdelay._estimators.gp.points import Points, gather
from jaxdelay._estimators.gp.priors import Coordinates
from jaxdelay._estimators.gp.runs import SharedNoise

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
    hyperparameters: Hyperparameters
    cost: float
    penalty: float
    noise: SharedNoise | None
    correction: float = 0.0
    joint: "SourceFit | None" = None

    @property
    def total(self) -> float:
        return self.cost + self.correction + self.penalty


class Source:
    """`members` number the lens's data sets that show this source."""

    unrelated: SourceFit
    # -2 log evidence of the unrelated images, with every hyperparameter counted.
    cost_alone: float
    _noise_shares: np.ndarray

    def __init__(self, lens: Lens, members: Sequence[int], variant: str | None = None) -> None:
        self.members, self.images = list(members), len(lens.images)
        self.points, self.patterns = gather(lens, members)
        instruments = sum(lens.datasets[member].telescopes for member in members)
        wavelengths = [lens.origins[member].wavelength for member in members]
        self.coordinates = Coordinates(self.points, self.images, instruments, wavelengths, variant)

    def fit_unrelated(self) -> Fit[SourceFit]:
        """Fit everything to the images as unrelated curves, and weigh the outliers."""
        coordinates, arrival = self.coordinates, UNRELATED_LAG * np.arange(self.images)
        vector, every = coordinates.first_guess(self.points), np.arange(coordinates.centre.size)
        for tolerance in _ROUGH_TOLERANCES:
            best = yield from maximise(coordinates, self.points, arrival, vector, every, tolerance)
            vector, p = best.vector, coordinates.hyperparameters(best.vector)
            found = yield from residuals(p, self.points, arrival)
            self.points = replace(self.points, outlier_variance=found.outlier_variance)
        best = yield from maximise(coordinates, self.points, arrival, vector, every)
        self.cost_alone = best.cost + best.penalty(coordinates, every)
        noise = shared_noise.first_guess(p, self.points, found.score)
        images = self.points.image == np.arange(self.images)[:, None]
        self._noise_shares = np.array(
            [np.median(found.noise_share[own]) if own.any() else 1 for own in images]
        )
        self.unrelated = yield from self._with_shared_noise(best, arrival, noise)
        return self.unrelated

    def fit(self, arrival: Arrival, start: SourceFit) -> Fit[SourceFit]:
        coordinates, points = self.coordinates, self.points
        best = yield from maximise(coordinates, points, arrival, start.vector, coordinates.refitted)
        return (yield from self._with_shared_noise(best, arrival, start.noise))

    def _with_shared_noise(
        self, best: Optimum, arrival: Arrival, start: SharedNoise | None
    ) -> Fit[SourceFit]:
        p = self.coordinates.hyperparameters(best.vector)
        penalty = best.penalty(self.coordinates, self.coordinates.refitted)
        if start is None or not np.isfinite(best.cost):
            return SourceFit(best.vector, p, best.cost, penalty, start)
        noise, correction, prior = yield from shared_noise.fit_shared_noise(
            p, self.points, arrival, start
        )
        return SourceFit(best.vector, p, best.cost, penalty + prior, noise, correction)

    def refit_fully(self, arrival: Arrival, fit: SourceFit) -> Fit[SourceFit]:
        """With the shared noise in the fit of the hyperparameters, where that can matter."""
        strong = -fit.correction > _STRONG_CORRECTION * len(self.points)
        if not (strong or self._may_hide_shared_noise(arrival)):
            return fit
        found, gain = yield from fit_jointly(
            self.coordinates, self.points, arrival, fit.vector, fit.noise
        )
        if not gain > shared_noise.gain_by_chance(self.images):
            return fit
        p = self.coordinates.hyperparameters(found.vector)
        penalty = fit.total - found.cost - found.correction
        joint = SourceFit(found.vector, p, found.cost, penalty, found.noise, found.correction)
        return fit._replace(joint=joint)

    def _may_hide_shared_noise(self, arrival: Arrival) -> bool:
        """Noise that the source's changes dwarf goes unseen, yet it biases a short delay."""
        quiet = np.sort(arrival[self._noise_shares < _HIDDEN_SHARE])
        gaps = np.diff(np.sort(self.points.time))
        gaps = gaps[gaps > SAME_EXPOSURE]
        return gaps.size > 0 and bool((np.diff(quiet) < _SHORT_CADENCES * np.median(gaps)).any())

    def pair_costs(self, pair: Pair, delays: np.ndarray) -> Fit[np.ndarray]:
        """As (member, trial), under the better of two strengths of microlensing."""
        points = self.points.take(np.isin(self.points.image, pair))
        points = replace(points, image=(points.image == pair[1]).astype(int))
        seen = np.zeros((len(self.members), 2), bool)
        seen[points.band, points.image] = True
        if not seen.any(axis=0).all():
            return np.full((len(self.members), delays.size), np.inf)
        usual = self.unrelated.hyperparameters.select(list(pair))
        # The bands' own parts would double the work, and a scan only proposes modes.
        usual = usual._replace(signal=usual.signal._replace(own=usual.signal.own[:, :0]))
        strong = usual.with_drifts(_STRONG_DRIFT**2)
        arrivals = np.stack([0 * delays, delays], axis=1)
        # Strong drifts blur the peaks, so fewer trials find them.
        fewer = np.unique(np.r_[: delays.size : 1 + (delays.size > LANES), delays.size - 1])
        one, other = yield from together(
            [
                self._by_member(usual, points, arrivals),
                self._by_member(strong, points, arrivals[fewer]),
            ]
        )
        other = np.array([np.interp(np.arange(delays.size), fewer, row) for row in other])
        return np.where(one.sum(axis=0) <= other.sum(axis=0), one, other)

    def costs(self, fit: SourceFit, arrivals: Arrivals) -> Fit[np.ndarray]:
        """As (member, trial), with the correction that holds at the fit's own arrival times."""
        costs = yield from self._by_member(fit.hyperparameters, self.points, arrivals)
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
        p = fit.hyperparameters
        correction = yield from shared_noise.correction(p, self.points, arrival, fit.noise)
        return correction - fit.correction

    def _by_member(self, p: Hyperparameters, points: Points, arrivals: Arrivals) -> Fit[np.ndarray]:
        costs = yield from across_delays(p, points, arrivals, points.band)
        return np.pad(costs.T, ((0, len(self.members) - costs.shape[1]), (0, 0)))
