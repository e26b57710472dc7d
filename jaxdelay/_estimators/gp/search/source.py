"""One source and the data sets that show it: its fits and its costs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._data.seasons import exposure_gap
from jaxdelay._estimators.delay_model import Arrival, Arrivals, Pair
from jaxdelay._estimators.gp.search import shared_noise
from jaxdelay._estimators.gp.search.fitting import Optimum, maximise
from jaxdelay._estimators.gp.search.joint_fit import fit_jointly
from jaxdelay._estimators.gp.search.selection import Selection
from jaxdelay._model.blocks import LANES, across_delays
from jaxdelay._model.model import FittedSource, SourceModel
from jaxdelay._model.parts import STRONG_DRIFT, Microlensing, Source
from jaxdelay._model.priors import SharedNoise, Values
from jaxdelay._model.regressors import Extras, leak_scale

# Shared noise distorts the other hyperparameters if it lowers the cost by this much for each point.
_STRONG_CORRECTION = 0.3
# Within a cadence, only about one part in this many shows.
_HIDING_FACTOR = 7.5
# It can hide wholly if noise is under this share of two images' errors of prediction, in variance.
_HIDDEN_SHARE = 0.3
_SHORT_CADENCES = 2.5


class SourceFit(NamedTuple):
    """-2 log evidence is the filter's `cost`, plus the `correction`, plus the `penalty`.

    If the hyperparameters were fitted with the shared noise, `joint` holds the arrival times that
    were fitted with them.
    """

    vector: np.ndarray
    p: Values
    cost: float
    penalty: float
    noise: SharedNoise | None
    correction: float = 0.0
    joint: Arrival | None = None

    @property
    def total(self) -> float:
        return self.cost + self.correction + self.penalty


class SourceSearch:
    """`members` number the lens's data sets that show this source."""

    model: SourceModel
    extras: Extras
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
        self._selection = Selection(lens, members, parts, variant)
        self.patterns = self._selection.patterns

    def fitted(self, fit: SourceFit) -> FittedSource:
        return FittedSource(self.model, fit.p, fit.noise, self.members)

    def fit_unrelated(self) -> SourceFit:
        """Choose the model, and fit everything to the images as unrelated curves."""
        chosen = self._selection
        chosen.choose()
        self.cost_alone, noise_share = chosen.cost, chosen.left_out.noise_share
        noise = shared_noise.first_guess(chosen.model, chosen.p, chosen.left_out.score)
        images = chosen.model.points.image == np.arange(self.images)[:, None]
        self._noise_shares = np.array([np.median(noise_share[x]) if x.any() else 1 for x in images])
        self.model, self.extras = chosen.model, chosen.extras
        self.unrelated = self._with_shared_noise(chosen.best, chosen.arrival, noise)
        return self.unrelated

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

    def fit(self, arrival: Arrival, start: SourceFit) -> SourceFit:
        best = maximise(self.model, arrival, start.vector, self.model.coordinates.refitted)
        return self._with_shared_noise(best, arrival, start.noise)

    def _with_shared_noise(
        self, best: Optimum, arrival: Arrival, start: SharedNoise | None
    ) -> SourceFit:
        coordinates = self.model.coordinates
        p, penalty = (
            coordinates.values(best.vector),
            best.penalty(coordinates, coordinates.refitted),
        )
        if start is None or not np.isfinite(best.cost):
            return SourceFit(best.vector, p, best.cost, penalty, start)
        noise, correction, prior = shared_noise.fit_shared_noise(self.model, p, arrival, start)
        return SourceFit(best.vector, p, best.cost, penalty + prior, noise, correction)

    def refit_fully(self, arrival: Arrival, fit: SourceFit) -> SourceFit:
        """With the shared noise in the fit of the hyperparameters, where that can matter."""
        if not self._may_be_distorted(arrival, fit):
            return fit
        found, gain = fit_jointly(self.model, arrival, fit.vector, fit.noise)
        if not gain > shared_noise.gain_by_chance(self.images):
            return fit
        p = self.model.coordinates.values(found.vector)
        penalty = fit.total - found.cost - found.correction
        return SourceFit(
            found.vector, p, found.cost, penalty, found.noise, found.correction, found.arrival
        )

    def _may_be_distorted(self, arrival: Arrival, fit: SourceFit) -> bool:
        """The source takes up noise that images share at a short delay, and that biases it."""
        cadence = exposure_gap(self.model.points.time)
        has_short_delay = np.diff(np.sort(arrival)).min() < cadence
        least = _STRONG_CORRECTION / (_HIDING_FACTOR if has_short_delay else 1)
        quiet = np.sort(arrival[self._noise_shares < _HIDDEN_SHARE])
        may_hide = (np.diff(quiet) < _SHORT_CADENCES * cadence).any()
        return bool(may_hide or abs(fit.correction) > least * len(self.model.points))

    def pair_costs(self, pair: Pair, delays: np.ndarray) -> np.ndarray:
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
        strong = usual | {"strength": STRONG_DRIFT**2}
        arrivals = np.stack([0 * delays, delays], axis=1)
        # Strong drifts blur the peaks, so fewer trials find them.
        fewer = np.unique(np.r_[: delays.size : 1 + (delays.size > LANES), delays.size - 1])
        one, other = [
                self._by_member(model, usual, arrivals),
                self._by_member(model, strong, arrivals[fewer]),
            ]
        other = np.array([np.interp(np.arange(delays.size), fewer, row) for row in other])
        return np.where(one.sum(axis=0) <= other.sum(axis=0), one, other)

    def costs(self, fit: SourceFit, arrivals: Arrivals) -> np.ndarray:
        """As (member, trial), with the correction that holds at the fit's own arrival times."""
        costs = self._by_member(self._model_of(fit), fit.p, arrivals)
        return costs + (fit.penalty + fit.correction) / len(self.members)

    def correction(self, fit: SourceFit, arrival: Arrival) -> float:
        """How the correction at `arrival` differs from the fit's own."""
        if fit.noise is None:
            return 0.0
        here = shared_noise.correction(self._model_of(fit), fit.p, arrival, fit.noise)
        return here - fit.correction

    def _model_of(self, fit: SourceFit) -> SourceModel:
        return self.model if fit.joint is None else self.model.standing_in(fit.noise)

    def _by_member(self, model: SourceModel, p: Values, arrivals: Arrivals) -> np.ndarray:
        costs = across_delays(model, p, arrivals, model.points.band)
        return np.vstack([costs.T, np.zeros((len(self.members) - costs.shape[1], len(costs)))])
