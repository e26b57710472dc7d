"""The Gaussian process of a transient, as the search asks for it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._estimators.delay_model import (
    UNRELATED_LAG,
    Arrival,
    Arrivals,
    DelayModel,
    Fitted,
    Groups,
    LogRatios,
    Pair,
)
from jaxdelay._estimators.gp.search.fitting import maximise, slope
from jaxdelay._estimators.gp.search.transient_fit import (
    TransientFit,
    fit_at,
    fit_freely,
    matched_starts,
    missed_the_peak,
    tail_start,
    transient_of,
)
from jaxdelay._model.blocks import (
    LANES,
    across_delays,
    against_the_rest,
    in_source_order,
)
from jaxdelay._model.choices import choices_of, parts_of
from jaxdelay._model.curves import image_sizes
from jaxdelay._model.model import FittedSource, SourceModel
from jaxdelay._model.record import transient_settings
from jaxdelay._model.regressors import gather, source_groups
from jaxdelay._model.transient import least_dust_variance, shows_dust

_STARTS = 2
_ROUGH_TOLERANCE = 2.0
# Below these, a fit's straight trend serves, and a step's promise is taken for its gain.
_SAME_FIT_SIGMAS = 2.0
_TRUSTED_GAIN = 3.0
_SCANNED_SHIFTS = 96
# What a change of the delays moves most, and few enough for one pass of the filter.
_REFITTED = "onset", "amplitude", "response", "dust", "lensing", "chromatic", "departure", "stretch"
# Two clocks with the same zero see a transient within this many days.
_SAME_CLOCK_DAYS = 1000.0
# Beyond this share of the duration, a delay's error is too wide for the fit's straight trend.
_CURVED_SHARE = 0.04
# The sizes of microlensing are fitted to a few images, and are uncertain by about this variance.
_STRONGER = 2.0
# With no peak in view, a delay rests on the assumed shape of the fall, which favours short ones.
# Simulated tails then miss by about this many times the variance.
_WITHOUT_A_PEAK = 3.0


class TransientSearch(DelayModel):
    """All data sets show one source. An image is detached if it shows no transient at all.

    A fit's `hyperparameters` are a `TransientFit`.
    """

    dates_each_image = True

    def __init__(self, lens: Lens, variant: str | None = None) -> None:
        _check_clocks(lens)
        self.lens = lens
        self.members = tuple(member for group in source_groups(lens) for member in group)
        parts = parts_of(*choices_of(lens))
        self.model = SourceModel.of(gather(lens, self.members, fluxes=True)[0], *parts, variant)

    def fit_unrelated(self) -> Fitted:
        """The mean dates each image by itself, so the delays are fitted from the start."""
        self._best = best = self._best_fit()
        arrival = best.anchor
        self._scans = together(self._scan, range(arrival.size))
        gains = self._gains(best)
        cost = best.total + gains.sum() - gains.max()
        return Fitted(UNRELATED_LAG * np.arange(arrival.size), cost, best)

    def _best_fit(self) -> TransientFit:
        """At the delays that suit best. It weighs the outliers too, once for all fits."""
        starts = matched_starts(self.model, _STARTS)
        rough = together(lambda x: fit_freely(self.model, *x, _ROUGH_TOLERANCE), starts)
        _, arrival, vector = min(rough, key=lambda each: each[0])
        p = self.model.coordinates.values(vector)
        added = (against_the_rest(self.model, p, arrival)).outlier_variance
        self.model = self.model.on(replace(self.model.points, outlier_variance=added))
        _, arrival, vector = fit_freely(self.model, arrival, vector)
        best = fit_at(self.model, arrival, vector)
        if not missed_the_peak(self.model, best):
            return best
        _, arrival, vector = fit_freely(self.model, 0 * arrival, tail_start(self.model))
        on_tail = fit_at(self.model, arrival, vector)
        return min(best, on_tail, key=lambda fit: fit.evidence_cost)

    def fit_at(self, arrival: Arrival) -> Fitted:
        """With no search."""
        best = self._best_fit()
        return self.fit(arrival, Fitted(best.anchor, best.total, best))

    def _scan(self, image: int) -> tuple[np.ndarray, np.ndarray]:
        """Shifts of one image against the rest, and each data set's costs there."""
        best, moving = self._best, np.arange(self._best.anchor.size) == image
        reach = 2 * np.ptp(self.model.points.time) + 10 * self._duration(best)
        sigma = min(best.precision[image, image] ** -0.5, self._duration(best))
        end = np.arcsinh(reach / sigma)
        shifts = sigma * np.sinh(end * (np.arange(_SCANNED_SHIFTS) * 2 / _SCANNED_SHIFTS - 1))
        return shifts, (self._costs(best, best.anchor + np.outer(shifts, moving)))

    def pair_costs(self, pair: Pair, delays: np.ndarray) -> np.ndarray:
        """Whichever image is the cheaper to move."""
        change = delays - (self._best.anchor[pair[1]] - self._best.anchor[pair[0]])
        one, other = (
            np.array([np.interp(sign * change, self._scans[i][0], x) for x in self._scans[i][1]])
            for i, sign in zip(pair, (-1, 1), strict=True)
        )
        return np.where(one.sum(axis=0) < other.sum(axis=0), one, other)

    def fitted_pair_costs(self, fitted: Fitted, pair: Pair, delays: np.ndarray) -> np.ndarray:
        change = delays - (fitted.arrival[pair[1]] - fitted.arrival[pair[0]])
        moving = np.arange(fitted.arrival.size) == pair[1]
        return self.costs(fitted, fitted.arrival + np.outer(change, moving))

    def overlap(self, datasets: Sequence[DataSet], pair: Pair, delays: np.ndarray) -> np.ndarray:
        return np.ones(np.shape(delays))

    def fit(self, arrival: Arrival, start: Fitted) -> Fitted:
        anchor, known = arrival - arrival[0], start.hyperparameters
        if known.sigmas(anchor[None])[0] < _SAME_FIT_SIGMAS:
            return Fitted(arrival, float((self._costs(known, anchor[None])).sum()), known)
        vector = known.follow(self.model, anchor[None])[0]
        fit = fit_at(self.model, anchor, vector)
        return Fitted(arrival, fit.total, fit)

    def fit_detached(self, start: Fitted, apart: np.ndarray) -> Fitted:
        cost = (self.detached_costs(start, apart[None]))[0]
        return Fitted(start.arrival + UNRELATED_LAG * apart, cost, start.hyperparameters)

    def detached_costs(self, fitted: Fitted, groups: Groups) -> np.ndarray:
        gains = self._gains(fitted.hyperparameters)
        return fitted.cost + np.minimum(groups @ gains, ~groups @ gains)

    def _gains(self, fit: TransientFit) -> np.ndarray:
        """By how much the fit beats a constant flux in each image, with error bars to suit that."""
        points, curve = self.model.points, self.model.curve
        variance = points.error**2 + points.outlier_variance
        level = np.bincount(curve, points.value / variance)[curve]
        level /= np.bincount(curve, 1 / variance)[curve]
        squares = (points.value - level) ** 2 / variance
        scale = np.maximum(np.bincount(curve, squares)[curve] / np.bincount(curve)[curve], 1)
        constant = np.bincount(points.image, squares / scale + np.log(2 * np.pi * variance * scale))
        costs = across_delays(self.model, fit.p, fit.anchor[None], points.image)
        return np.maximum(constant - costs[0], 0)

    def costs(self, fitted: Fitted, arrivals: Arrivals) -> np.ndarray:
        return self._costs(fitted.hyperparameters, arrivals)

    def _costs(self, fit: TransientFit, arrivals: Arrivals, **more: float) -> np.ndarray:
        model, coordinates = self.model, self.model.coordinates
        arrivals = arrivals - arrivals[:, :1]
        vectors = fit.follow(model, arrivals)
        chunks = [slice(start, start + LANES) for start in range(0, len(arrivals), LANES)]
        parts = together(
            lambda x: across_delays(
                model, coordinates.values(vectors[x]) | more, arrivals[x], model.points.band
            ),
            chunks,
        )
        departure = vectors - coordinates.centre
        prior = np.sum(departure @ coordinates.precision * departure, axis=1) + fit.narrowing
        return (np.vstack(parts).T + prior / len(self.members))[np.argsort(self.members)]

    def is_bent(self, fitted: Fitted) -> bool:
        fit = fitted.hyperparameters
        widest = np.linalg.eigvalsh(fit.precision[1:, 1:]).min() ** -0.5
        return bool(widest > _CURVED_SHARE * self._duration(fit))

    def needs_corrections(self, fitted: Fitted) -> bool:
        return fitted.arrival.size == 2 or self.is_bent(fitted)

    def corrections(self, fitted: Fitted, arrivals: Arrivals) -> np.ndarray:
        """What a fit of its own gains at each trial."""
        model, fit, arrivals = self.model, fitted.hyperparameters, arrivals - arrivals[:, :1]
        free = model.coordinates.places(*_REFITTED)
        free = np.arange(fit.vector.size) if missed_the_peak(model, fit) else free

        def gain(arrival: Arrival, vector: np.ndarray) -> float:
            ordered = in_source_order(model, model.coordinates.values(vector), arrival)
            here = slope(ordered, arrival, vector, free)
            if not np.isfinite(here.objective):
                return 0.0
            promise = float(here.gradient @ np.linalg.solve(here.information, here.gradient))
            if promise < _TRUSTED_GAIN:
                return promise
            best = maximise(model, arrival, vector, free, _TRUSTED_GAIN / 3)
            return here.objective - best.cost - model.coordinates.cost(best.vector)

        return -np.array(together(gain, arrivals, fit.follow(model, arrivals)))

    def allowance(self, fitted: Fitted, ends: Arrivals) -> float:
        """For microlensing that is stronger than it was fitted to be, and for a peak not seen."""
        fit, arrivals = fitted.hyperparameters, np.vstack([fitted.arrival, ends])
        both = together(lambda x: self._costs(fit, arrivals, strength=x), (1, _STRONGER))
        rise, weaker = (np.sum(costs[:, 1:] - costs[:, :1]) for costs in both)
        widening = float(np.clip(rise / weaker, 1, _STRONGER)) if rise > 0 and weaker > 0 else 1.0
        return widening * (_WITHOUT_A_PEAK if missed_the_peak(self.model, fit) else 1)

    def point_costs(self, fitted: Fitted, arrivals: Arrivals) -> tuple[np.ndarray, np.ndarray]:
        model, arrivals = self.model, arrivals - arrivals[:, :1]
        p = model.coordinates.values(fitted.hyperparameters.follow(model, arrivals))
        costs = across_delays(model, p, arrivals, np.arange(len(model.points)))
        return model.points.time, costs

    def fitted_sources(self, fitted: Fitted) -> list[FittedSource]:
        return [FittedSource(self.model, fitted.hyperparameters.p, None, self.members)]

    def settings(self, fitted: Fitted, rows: np.ndarray) -> list[dict[str, Any]]:
        """The date of the mean is that in the user's first image."""
        model, arrival = self.model, fitted.arrival - fitted.arrival[0]
        p = model.coordinates.values(fitted.hyperparameters.follow(model, arrival[None]))
        source = FittedSource(
            model, p | {"onset": p["onset"] + arrival[rows[0]]}, None, self.members
        )
        return [transient_settings(self.lens, source, x, rows) for x in np.argsort(self.members)]

    def magnifications(self, fitted: Fitted, draws: Arrivals, first: int) -> LogRatios:
        model, fit = self.model, fitted.hyperparameters
        dust_removed = bool(shows_dust(model.points))

        def log_ratios(vectors: np.ndarray) -> np.ndarray:
            p = model.coordinates.values(vectors)
            observed = np.log(image_sizes(model, p)).mean(axis=1)
            both = np.stack([np.log(p["response"]) if dust_removed else observed, observed], axis=1)
            return both - both[..., first, None]

        # They are linear in the coordinates.
        slopes = log_ratios(np.eye(fit.vector.size)) - log_ratios(0 * fit.vector)
        variance = np.einsum("aki,ab,bki->ki", slopes, fit.covariance, slopes)
        if dust_removed and "chromatic" in fit.p:
            variance[0] = np.maximum(variance[0], least_dust_variance(model.points))
        return LogRatios(
            log_ratios(fit.follow(model, draws - draws[:, :1])), variance, dust_removed
        )

    def _duration(self, fit: TransientFit) -> float:
        return float(transient_of(self.model).duration(fit.p)[0])


def _check_clocks(lens: Lens) -> None:
    """The bands share the date of the explosion, so their times must count from one zero."""
    both = zip(lens.datasets, lens.origins, strict=True)
    times = [origin.epoch + np.asarray(data.time)[np.asarray(data.mask)] for data, origin in both]
    gap = max(map(np.min, times)) - min(map(np.max, times))
    if gap > _SAME_CLOCK_DAYS and len(source_groups(lens)) > 1:
        raise InputError(
            f"the data sets' times lie {gap:.0f} days apart; a supernova needs one time system, "
            "such as MJD, for all of them"
        )
