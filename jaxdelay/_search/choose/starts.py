"""Where the fit of a transient starts: its mean, slid along each image."""

from functools import partial

import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._model.choices import choices_of, parts_of
from jaxdelay._model.model import SourceModel
from jaxdelay._model.priors import Values
from jaxdelay._model.regressors import gather, source_groups
from jaxdelay._model.solver import Arrival
from jaxdelay._search import control
from jaxdelay._search.matching import matched_sizes, matching_weights
from jaxdelay._search.optimiser import TOLERANCE
from jaxdelay._search.scoring import Optimum, maximise
from jaxdelay._search.transient import (
    ROUGH_TOLERANCE,
    TransientFit,
    TransientLikelihood,
    missed_rises,
    transient_of,
)

_STARTS = 2
_USUAL_DELAY = 30.0
_LARGE_FIRST_PEAK = 0.4
_POOR_DEPARTURE = 0.2
_DAYS_TO_THE_RISE = 8.0, 14.0, 22.0
_ONSETS = 96
_RIVAL_MATCH = 300.0
_DURATIONS_TO_THE_TAIL = 3.0
_STRETCHES = np.geomspace(0.3, 8, 8)
# No fit finds its way from the usual shape to a quick rise, a plateau and a drop.
_PLATEAU = {"rise": 0.033, "fall": 0.08, "tail": 0.2}
# Two clocks with the same zero see a transient within this many days.
_SAME_CLOCK_DAYS = 1000.0


def started_transient(
    lens: Lens, members: tuple[int, ...], variant: str | None
) -> TransientLikelihood:
    """From the best match of its peak, or from far down its tail if that fits better."""
    model = transient_model(lens, members, variant)
    starts = _matched_starts(model, _STARTS)
    if (place := model.coordinates.places("first_peak")).size:
        # A fit from a small first peak takes a large one for the rise.
        starts.append((starts[0][0], control.put(starts[0][1], place, np.log(_LARGE_FIRST_PEAK))))
    rough = together(partial(fit_roughly, model), *zip(*starts, strict=True))
    best_rough = min(rough, key=partial(_rough_cost, model)).vector
    p = model.coordinates.values(best_rough[: model.coordinates.centre.size])
    if place.size and p["departure"] > _POOR_DEPARTURE:
        arrival = np.r_[0, best_rough[model.coordinates.centre.size :]]
        later = [_after_first_peak(model, p, arrival, days) for days in _DAYS_TO_THE_RISE]
        rough += together(partial(fit_roughly, model), *zip(*later, strict=True))
    matched = TransientLikelihood(model, min(rough, key=partial(_rough_cost, model)).vector)
    weighed, best = matched.fit_freely()
    if missed_rises(weighed.model, best).all():
        on_tail = fit_roughly(weighed.model, 0 * best.anchor, _tail_start(weighed.model), TOLERANCE)
        if evidence_cost(TransientFit.of(weighed.model, on_tail)) < evidence_cost(best):
            return TransientLikelihood(model, on_tail.vector)
    return TransientLikelihood(model, matched.start, known=(weighed, best))


def _rough_cost(model: SourceModel, found: Optimum) -> float:
    return np.nan_to_num(evidence_cost(TransientFit.of(model, found)), nan=np.inf)


def _after_first_peak(model: SourceModel, p: Values, arrival: Arrival, days: float) -> tuple:
    """If a poor fit's rise was a first peak, the true one comes so many days later."""
    usual = model.coordinates.values(model.coordinates.centre)
    rise = days / -usual["first_peak_date"] / usual["duration"]
    later = usual | {"onset": p["onset"] + days, "rise": rise, "first_peak": np.ones(1)}
    return arrival, sized(model, later, arrival)


def transient_model(lens: Lens, members: tuple[int, ...], variant: str | None) -> SourceModel:
    _check_clocks(lens)
    points = gather(lens, members, fluxes=True)[0]
    return SourceModel.of(points, *parts_of(*choices_of(lens)), variant)


def fit_roughly(
    model: SourceModel, arrival: Arrival, vector: np.ndarray, tolerance: float = ROUGH_TOLERANCE
) -> Optimum:
    """What is seldom needed stays as it starts, or it would take up the misfit of the start."""
    start = np.r_[vector, arrival[1:]]
    every = np.arange(start.size)
    movable = ~np.isin(every, model.coordinates.places("first_peak", "crossing"))
    return maximise(model.with_free_arrivals(), 0 * arrival, start, every, tolerance, movable)


def evidence_cost(fit: TransientFit) -> float:
    """With the arrival times integrated out too, under a rough prior."""
    narrowing = np.eye(fit.anchor.size - 1) + fit.precision[1:, 1:] * _USUAL_DELAY**2
    return fit.total + np.linalg.slogdet(narrowing)[1]


def _matched_starts(model: SourceModel, count: int) -> list[tuple[Arrival, np.ndarray]]:
    """The best that differ, from sliding the prior's mean along each image at many durations."""
    points, coordinates, source = model.points, model.coordinates, transient_of(model)
    usual, found = coordinates.values(coordinates.centre), []
    name = "duration" if "duration" in usual else "stretch"
    curves = 1.0 * (model.curve[:, None] == np.arange(points.bands * points.images))
    weight = matching_weights(model)
    shapes = [(x, shape) for x in _STRETCHES for shape in ({}, _PLATEAU) if x > 1 or not shape]
    for stretch, shape in shapes if name == "duration" else [(1.0, {})]:
        p = usual | {name: stretch * usual[name]} | {k: x + 0 * usual[k] for k, x in shape.items()}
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
        cost = (
            coordinates.cost(coordinates.vector(p | {"onset": usual["onset"]}))
            - gained.max(axis=0).sum()
        )
        found.append((cost, arrival, sized(model, p, arrival), duration))
    (least, arrival, vector, duration), *others = sorted(found, key=lambda each: each[0])
    rivals = [
        each[1:3]
        for each in others
        if each[0] < least + _RIVAL_MATCH and np.ptp(each[1] - arrival) > duration / 4
    ]
    return [(arrival, vector), *rivals[: count - 1]]


def _tail_start(model: SourceModel) -> np.ndarray:
    """With every image far down the tail, to which no match of a peak leads."""
    usual = model.coordinates.values(model.coordinates.centre)
    onset = model.points.time.min() - _DURATIONS_TO_THE_TAIL * transient_of(model).duration(usual)
    return sized(model, usual | {"onset": onset}, np.zeros(model.points.images))


def sized(model: SourceModel, p: Values, arrival: Arrival) -> np.ndarray:
    sizes = matched_sizes(model, p, arrival[None])
    amplitude = np.exp(np.log(sizes).mean(axis=1))
    return model.coordinates.vector(p | {"response": sizes, "amplitude": amplitude})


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
