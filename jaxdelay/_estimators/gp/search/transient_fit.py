"""Fits of a transient, whose hyperparameters depend on the arrival times.

A later arrival on a falling tail needs a smaller magnification, and the date and shape of the mean
move too. So each fit knows how they follow the arrival times, to first order.
"""

from typing import Any, NamedTuple, Self, cast

import numpy as np
from jaxtyping import Float

from jaxdelay._estimators.delay_model import Arrival, Arrivals
from jaxdelay._estimators.gp.search.fitting import TOLERANCE, maximise, slope
from jaxdelay._model.blocks import in_source_order
from jaxdelay._model.model import SourceModel
from jaxdelay._model.priors import Coordinates, Prior, Values, parameter
from jaxdelay._model.transient import Supernova

# A straight line is trusted for this many standard deviations of the delays.
_LINEAR_SIGMAS = 4.0
# Matching counts each point as uncertain by this share of its curve's peak.
_MISMATCH = 0.08
_ONSETS = 96
_RIVAL_MATCH = 300.0
_LEAST_RISE = 0.1
_DURATIONS_TO_THE_TAIL = 3.0
_STRETCHES = np.geomspace(0.3, 8, 8)


def transient_of(model: SourceModel) -> Supernova:
    return cast(Supernova, model.source)


class _Moving(SourceModel):
    """The model with the later images' delays as its last coordinates."""

    @classmethod
    def around(cls, model: SourceModel, reach: float) -> Self:
        later = np.eye(model.points.images)[1:]
        delays = Coordinates.of({"arrival": parameter(Prior(0.0, 0.0, reach, "identity"), later)})
        return cls(model.points, model.source, model.microlensing, model.coordinates.then(delays))

    def shifts(self, p: Values, arrivals: Any) -> Any:
        return super().shifts(p, arrivals + p["arrival"])


class TransientFit(NamedTuple):
    """The best coordinates at `anchor`, whose first entry is 0.

    Attributes:
        total: -2 log evidence, of which `narrowing` is Laplace's term.
        covariance: of the coordinates, given the arrival times.
        trend: how the best coordinates change with each arrival time.
        precision: of the arrival times, with the coordinates integrated out.
    """

    anchor: Arrival
    vector: Float[np.ndarray, " coordinate"]
    p: Values
    total: float
    narrowing: float
    covariance: Float[np.ndarray, "coordinate coordinate"]
    trend: Float[np.ndarray, "image coordinate"]
    precision: Float[np.ndarray, "image image"]

    @property
    def evidence_cost(self) -> float:
        """With the arrival times integrated out too, but for a constant."""
        return self.total + np.linalg.slogdet(self.precision[1:, 1:])[1]

    def sigmas(self, arrivals: Arrivals) -> Float[np.ndarray, " trial"]:
        """The distance from the anchor."""
        moved = arrivals - self.anchor
        return np.sqrt(np.abs(np.sum(moved @ self.precision * moved, axis=1)))

    def follow(self, model: SourceModel, arrivals: Arrivals) -> Float[np.ndarray, "trial vector"]:
        """Far away, the best-timed image holds the mean, and only the magnifications follow."""
        moved = arrivals - self.anchor
        best = self.precision.diagonal().argmax()
        common, moved = moved[:, best], moved - moved[:, best, None]
        sigmas = self.sigmas(arrivals)[:, None]
        near = moved / np.maximum(sigmas / _LINEAR_SIGMAS, 1)
        vectors = self.vector + (near - near[:, :1]) @ self.trend
        onset = model.coordinates.places("onset")
        vectors[:, onset] -= (near[:, 0] + common)[:, None]
        if (far := sigmas[:, 0] > _LINEAR_SIGMAS).any():
            p = model.coordinates.values(vectors[far])
            here, there = arrivals[far], self.anchor + near[far] + common[far, None]
            change = np.log(_matched_sizes(model, p, here) / _matched_sizes(model, p, there))
            response, amplitude = map(model.coordinates.places, ("response", "amplitude"))
            basis = model.source.parameters(model.points)["response"].basis
            vectors[np.ix_(far, response)] += change @ basis.T
            vectors[np.ix_(far, amplitude)] += change.mean(axis=1, keepdims=True)
        return vectors


def fit_at(model: SourceModel, arrival: Arrival, start: np.ndarray) -> TransientFit:
    every, reach = np.arange(start.size), _reach(model)
    best = maximise(model, arrival, start, every)
    moving, vector = _Moving.around(model, reach), np.r_[best.vector, arrival[1:]]
    ordered = in_source_order(moving, moving.coordinates.values(vector), 0 * arrival)
    information = (slope(ordered, 0 * arrival, vector, np.arange(vector.size))).information
    if not np.isfinite(information).all():
        information = moving.coordinates.precision
    size = start.size
    covariance = np.linalg.inv(information[:size, :size])
    trend = -information[size:, :size] @ covariance
    later = np.eye(arrival.size)[1:] - np.eye(arrival.size)[0]
    precision = later.T @ (information[size:, size:] + trend @ information[:size, size:]) @ later
    penalty = best.penalty(model.coordinates, every)
    return TransientFit(
        arrival,
        best.vector,
        model.coordinates.values(best.vector),
        best.cost + penalty,
        penalty - model.coordinates.cost(best.vector),
        covariance,
        np.vstack([0 * start, trend]),
        precision,
    )


def fit_freely(
    model: SourceModel, arrival: Arrival, start: np.ndarray, tolerance: float = TOLERANCE
) -> tuple[float, Arrival, np.ndarray]:
    """-2 log posterior at the nearest peak in the delays too, and where that is."""
    moving, vector = _Moving.around(model, _reach(model)), np.r_[start, arrival[1:]]
    best = maximise(moving, 0 * arrival, vector, np.arange(vector.size), tolerance)
    objective = best.cost + moving.coordinates.cost(best.vector)
    return objective, np.r_[0, best.vector[start.size :]], best.vector[: start.size]


def matched_starts(model: SourceModel, count: int) -> list[tuple[Arrival, np.ndarray]]:
    """The best that differ, from sliding the prior's mean along each image at many durations."""
    points, coordinates, source = model.points, model.coordinates, transient_of(model)
    usual, found = coordinates.values(coordinates.centre), []
    name = "duration" if "duration" in usual else "stretch"
    curves = 1.0 * (model.curve[:, None] == np.arange(points.bands * points.images))
    weight = _weights(model)
    for stretch in _STRETCHES if name == "duration" else (1.0,):
        p = usual | {name: stretch * usual[name]}
        duration = float(source.duration(p)[0])
        # Trial dates crowd where the data are.
        dates = np.quantile(points.time, np.linspace(0, 1, _ONSETS // 4))
        onsets = np.ravel(dates[:, None] - duration * np.array([0, 0.3, 0.7, 1.4]))
        mean = source.mean(p | {"onset": onsets}, points, points.band, points.time)
        cross, square = ((weight * mean * x) @ curves for x in (points.value, mean))
        # A peak far above the brightest point is unlikely.
        gained = np.maximum(cross, 0) ** 2 / (square + 0.5)
        gained = gained.reshape(len(onsets), points.bands, points.images).sum(axis=1)
        onset = onsets[gained.argmax(axis=0)]
        arrival, p = onset - onset[0], p | {"onset": onset[:1]}
        cost = 2 * np.log(stretch) ** 2 - gained.max(axis=0).sum()
        found.append((cost, arrival, _sized(model, p, arrival), duration))
    (least, arrival, vector, duration), *others = sorted(found, key=lambda each: each[0])
    rivals = [
        each[1:3]
        for each in others
        if each[0] < least + _RIVAL_MATCH and np.ptp(each[1] - arrival) > duration / 4
    ]
    return [(arrival, vector), *rivals[: count - 1]]


def missed_the_peak(model: SourceModel, fit: TransientFit) -> bool:
    """Whether the mean hardly rises, from the earliest phase that any image shows."""
    points, emitted = model.points, model.emitted(fit.p, fit.anchor[None])
    mean = transient_of(model).mean(fit.p, points, 0 * points.band, emitted)
    return bool(mean.flat[emitted.argmin()] > (1 - _LEAST_RISE) * mean.max())


def tail_start(model: SourceModel) -> np.ndarray:
    """With every image far down the tail, to which no match of a peak leads."""
    usual = model.coordinates.values(model.coordinates.centre)
    onset = model.points.time.min() - _DURATIONS_TO_THE_TAIL * transient_of(model).duration(usual)
    return _sized(model, usual | {"onset": onset}, np.zeros(model.points.images))


def _sized(model: SourceModel, p: Values, arrival: Arrival) -> np.ndarray:
    sizes = _matched_sizes(model, p, arrival[None])
    amplitude = np.exp(np.log(sizes).mean(axis=1))
    return model.coordinates.vector(p | {"response": sizes, "amplitude": amplitude})


def _matched_sizes(
    model: SourceModel, p: Values, arrivals: Arrivals
) -> Float[np.ndarray, "lane image"]:
    """The factor on each image's mean that suits its points best, if it shows in them."""
    points, source = model.points, transient_of(model)
    mean = source.mean(p, points, points.band, model.emitted(p, arrivals))
    if "gain" in p:
        mean = mean * p["gain"].take(points.band, axis=1)
    weighted = (points.image[:, None] == np.arange(points.images)) * _weights(model)[:, None]
    cross, square = ((mean * x) @ weighted for x in (points.value, mean))
    return np.maximum((cross + 0.1) / (square + 0.2), 1e-3)


def _weights(model: SourceModel) -> np.ndarray:
    points, peaks = model.points, np.zeros(model.points.bands * model.points.images)
    np.maximum.at(peaks, model.curve, points.value - points.error)
    return 1 / (points.error**2 + points.outlier_variance + (_MISMATCH * peaks[model.curve]) ** 2)


def _reach(model: SourceModel) -> float:
    """Of a prior on the delays, which only keeps an image that says nothing from running off."""
    return max(float(np.ptp(model.points.time)), 100.0)
