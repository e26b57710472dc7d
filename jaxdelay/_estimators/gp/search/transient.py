"""The Gaussian process of a transient, as the search asks for it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdelay._calls import Fit, together
from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._estimators.delay_model import (
    UNRELATED_LAG,
    Arrival,
    Arrivals,
    DelayModel,
    Fitted,
    Groups,
    Pair,
)
from jaxdelay._estimators.gp.choices import choices_of, parts_of
from jaxdelay._estimators.gp.model import FittedSource, SourceModel
from jaxdelay._estimators.gp.record import stored_settings
from jaxdelay._estimators.gp.regressors import gather, source_groups
from jaxdelay._estimators.gp.search.blocks import LANES, across_delays, against_the_rest
from jaxdelay._estimators.gp.search.fitting import maximise
from jaxdelay._estimators.gp.search.transient_fit import (
    TransientFit,
    fit_at,
    fit_freely,
    matched_starts,
)

_STARTS = 2
_ROUGH_TOLERANCE = 2.0
_REFIT_TOLERANCE = 0.3
_SCANNED_SHIFTS = 96
# Beyond this share of the duration, a delay's error is too wide for the fit's straight trend.
_CURVED_SHARE = 0.04
# The sizes of microlensing are fitted to a few images, and are uncertain by about this variance.
_STRONGER = 2.0


class TransientSearch(DelayModel):
    """All data sets show one source. An image is detached if it shows no transient at all.

    A fit's `hyperparameters` are a `TransientFit`.
    """

    fixed_source_at_zero = True

    def __init__(self, lens: Lens) -> None:
        self.lens = lens
        self.members = tuple(member for group in source_groups(lens) for member in group)
        parts = parts_of(*choices_of(lens))
        self.model = SourceModel.of(gather(lens, self.members, fluxes=True)[0], *parts)

    def fit_unrelated(self) -> Fit[Fitted]:
        """The mean dates each image by itself, so the delays are fitted from the start."""
        starts = matched_starts(self.model, _STARTS)
        rough = yield from together(fit_freely(self.model, *x, _ROUGH_TOLERANCE) for x in starts)
        _, arrival, vector = min(rough, key=lambda each: each[0])
        p = self.model.coordinates.values(vector)
        added = (yield from against_the_rest(self.model, p, arrival)).outlier_variance
        self.model = self.model.on(replace(self.model.points, outlier_variance=added))
        _, arrival, vector = yield from fit_freely(self.model, arrival, vector)
        self._best = best = yield from fit_at(self.model, arrival, vector)
        self._scans = yield from together(map(self._scan, range(arrival.size)))
        gains = yield from self._gains(best)
        cost = best.total + gains.sum() - gains.max()
        return Fitted(UNRELATED_LAG * np.arange(arrival.size), cost, best)

    def _scan(self, image: int) -> Fit[tuple[np.ndarray, np.ndarray]]:
        """Shifts of one image against the rest, and each data set's costs there."""
        best, moving = self._best, np.arange(self._best.anchor.size) == image
        reach = 2 * np.ptp(self.model.points.time) + 10 * self._duration(best)
        sigma = min(best.precision[image, image] ** -0.5, self._duration(best))
        end = np.arcsinh(reach / sigma)
        shifts = sigma * np.sinh(end * (np.arange(_SCANNED_SHIFTS) * 2 / _SCANNED_SHIFTS - 1))
        return shifts, (yield from self._costs(best, best.anchor + np.outer(shifts, moving)))

    def pair_costs(self, pair: Pair, delays: np.ndarray) -> Fit[np.ndarray]:
        """Whichever image is the cheaper to move."""
        yield from ()
        change = delays - (self._best.anchor[pair[1]] - self._best.anchor[pair[0]])
        one, other = (
            np.array([np.interp(sign * change, self._scans[i][0], x) for x in self._scans[i][1]])
            for i, sign in zip(pair, (-1, 1), strict=True)
        )
        return np.where(one.sum(axis=0) < other.sum(axis=0), one, other)

    def fitted_pair_costs(self, fitted: Fitted, pair: Pair, delays: np.ndarray) -> Fit[np.ndarray]:
        change = delays - (fitted.arrival[pair[1]] - fitted.arrival[pair[0]])
        moving = np.arange(fitted.arrival.size) == pair[1]
        return (yield from self.costs(fitted, fitted.arrival + np.outer(change, moving)))

    def overlap(self, datasets: Sequence[DataSet], pair: Pair, delays: np.ndarray) -> np.ndarray:
        return np.ones(np.shape(delays))

    def fit(self, arrival: Arrival, start: Fitted) -> Fit[Fitted]:
        anchor = arrival - arrival[0]
        vector = start.hyperparameters.follow(self.model, anchor[None])[0]
        fit = yield from fit_at(self.model, anchor, vector)
        return Fitted(arrival, fit.total, fit)

    def fit_detached(self, start: Fitted, apart: np.ndarray) -> Fit[Fitted]:
        cost = (yield from self.detached_costs(start, apart[None]))[0]
        return Fitted(start.arrival + UNRELATED_LAG * apart, cost, start.hyperparameters)

    def detached_costs(self, fitted: Fitted, groups: Groups) -> Fit[np.ndarray]:
        gains = yield from self._gains(fitted.hyperparameters)
        return fitted.cost + np.minimum(groups @ gains, ~groups @ gains)

    def _gains(self, fit: TransientFit) -> Fit[np.ndarray]:
        """By how much the fit beats a constant flux in each image, with error bars to suit that."""
        points, curve = self.model.points, self.model.curve
        variance = points.error**2 + points.outlier_variance
        level = np.bincount(curve, points.value / variance)[curve]
        level /= np.bincount(curve, 1 / variance)[curve]
        squares = (points.value - level) ** 2 / variance
        scale = np.maximum(np.bincount(curve, squares)[curve] / np.bincount(curve)[curve], 1)
        constant = np.bincount(points.image, squares / scale + np.log(2 * np.pi * variance * scale))
        costs = yield from across_delays(self.model, fit.p, fit.anchor[None], points.image)
        return np.maximum(constant - costs[0], 0)

    def costs(self, fitted: Fitted, arrivals: Arrivals) -> Fit[np.ndarray]:
        return (yield from self._costs(fitted.hyperparameters, arrivals))

    def _costs(self, fit: TransientFit, arrivals: Arrivals, **more: float) -> Fit[np.ndarray]:
        model, coordinates = self.model, self.model.coordinates
        arrivals = arrivals - arrivals[:, :1]
        vectors = fit.follow(model, arrivals)
        chunks = [slice(start, start + LANES) for start in range(0, len(arrivals), LANES)]
        parts = yield from together(
            across_delays(
                model, coordinates.values(vectors[x]) | more, arrivals[x], model.points.band
            )
            for x in chunks
        )
        departure = vectors - coordinates.centre
        prior = np.sum(departure @ coordinates.precision * departure, axis=1) + fit.narrowing
        return (np.vstack(parts).T + prior / len(self.members))[np.argsort(self.members)]

    def needs_corrections(self, fitted: Fitted) -> bool:
        fit = fitted.hyperparameters
        widest = np.linalg.eigvalsh(fit.precision[1:, 1:]).min() ** -0.5
        return fit.anchor.size == 2 or bool(widest > _CURVED_SHARE * self._duration(fit))

    def corrections(self, fitted: Fitted, arrivals: Arrivals) -> Fit[np.ndarray]:
        """What a fit of its own gains at each trial."""
        model, fit, arrivals = self.model, fitted.hyperparameters, arrivals - arrivals[:, :1]
        every = np.arange(fit.vector.size)
        quick = (yield from self._costs(fit, arrivals)).sum(axis=0) - fit.narrowing
        best = yield from together(
            maximise(model, arrival, vector, every, _REFIT_TOLERANCE)
            for arrival, vector in zip(arrivals, fit.follow(model, arrivals), strict=True)
        )
        refitted = np.array([each.cost + model.coordinates.cost(each.vector) for each in best])
        return np.where(refitted < quick, refitted - quick, 0)

    def allowance(self, fitted: Fitted, ends: Arrivals) -> Fit[float]:
        """By how much the peak widens if the microlensing is stronger than it was fitted to be."""
        fit, arrivals = fitted.hyperparameters, np.vstack([fitted.arrival, ends])
        both = yield from together(self._costs(fit, arrivals, strength=x) for x in (1, _STRONGER))
        rise, weaker = (np.sum(costs[:, 1:] - costs[:, :1]) for costs in both)
        return float(np.clip(rise / weaker, 1, _STRONGER)) if rise > 0 and weaker > 0 else 1.0

    def point_costs(self, fitted: Fitted, arrivals: Arrivals) -> Fit[tuple[np.ndarray, np.ndarray]]:
        model, arrivals = self.model, arrivals - arrivals[:, :1]
        p = model.coordinates.values(fitted.hyperparameters.follow(model, arrivals))
        costs = yield from across_delays(model, p, arrivals, np.arange(len(model.points)))
        return model.points.time, costs

    def fitted_sources(self, fitted: Fitted) -> list[FittedSource]:
        return [FittedSource(self.model, fitted.hyperparameters.p, None, self.members)]

    def settings(self, fitted: Fitted, rows: np.ndarray) -> list[dict[str, Any]]:
        """The date of the mean is that in the user's first image."""
        (source,), fit = self.fitted_sources(fitted), fitted.hyperparameters
        source = source._replace(p=fit.p | {"onset": fit.p["onset"] + fit.anchor[rows[0]]})
        return [stored_settings(self.lens, source, [], x, rows) for x in np.argsort(self.members)]

    def _duration(self, fit: TransientFit) -> float:
        return float(self.model.source.duration(fit.p)[0])  # type: ignore[attr-defined]
