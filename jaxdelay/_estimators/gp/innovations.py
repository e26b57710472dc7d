"""The filter's output for a source's points, under many delays or many hyperparameters."""

from operator import itemgetter

import jax
import numpy as np
from jaxtyping import Float

from jaxdelay._calls import Fit, together
from jaxdelay._estimators.delay_model import Arrival, Arrivals
from jaxdelay._estimators.gp.lanes import LANES, Innovations, Steps, run_filter
from jaxdelay._estimators.gp.model import Hyperparameters, Measurements, measurements, signal_terms
from jaxdelay._estimators.gp.points import Points


def in_source_order(p: Hyperparameters, points: Points, arrival: Arrival) -> Points:
    time = points.time - arrival[points.image] - p.lag[0, points.band]
    return points.take(np.argsort(time, kind="stable"))


def across_hyperparameters(
    p: Hyperparameters, points: Points, arrival: Arrival
) -> Fit[Innovations]:
    """For points in the source's order."""

    def chunk(p: Hyperparameters) -> Fit[Innovations]:
        seen = measurements(p, points)
        gap = np.maximum(_gaps(seen.time - arrival[points.image]), 0)
        variance = seen.variance + seen.outlier_variance
        steps = Steps(gap, seen.value, variance, points.image, seen.part)
        found = yield from run_filter(signal_terms(p.signal), arrival.size, steps)
        return found._replace(spread=found.spread * seen.gain)

    if len(p.response) <= LANES:
        return (yield from chunk(p))
    parts = yield from together(
        chunk(jax.tree.map(itemgetter(slice(start, start + LANES)), p))
        for start in range(0, len(p.response), LANES)
    )
    return Innovations(*map(np.vstack, zip(*parts, strict=True)))


def both_ways(p: Hyperparameters, points: Points, arrival: Arrival) -> Fit[Innovations]:
    """One lane of hyperparameters, forwards and then backwards in time, in the points' order."""
    seen = measurements(p, points)
    time = seen.time[0] - arrival[points.image]
    order = np.argsort(time, kind="stable")
    order = np.stack([order, order[::-1]])
    steps = _steps(seen, points, np.abs(_gaps(time[order])), order)
    found = yield from run_filter(signal_terms(p.signal), arrival.size, steps)
    score, spread = (np.take_along_axis(each, np.argsort(order), axis=1) for each in found)
    return Innovations(score, spread * seen.gain)


def across_delays(
    p: Hyperparameters, points: Points, arrivals: Arrivals, label: np.ndarray
) -> Fit[Float[np.ndarray, "trial label"]]:
    """The summed cost of the points with each `label`, for one lane of hyperparameters."""
    seen, terms = measurements(p, points), signal_terms(p.signal)
    labels = label.max() + 1
    scaling = np.bincount(label, 2 * np.log(seen.gain[0]))

    def chunk(arrivals: Arrivals) -> Fit[np.ndarray]:
        time = seen.time - arrivals.take(points.image, axis=1)
        order = np.argsort(time, axis=1, kind="stable")
        lane = np.arange(len(arrivals))[:, None]
        steps = _steps(seen, points, _gaps(time.take(order + lane * len(points))), order)
        costs = (yield from run_filter(terms, arrivals.shape[1], steps)).costs
        if labels == 1:
            return costs.sum(axis=1, keepdims=True)
        sums = np.bincount((label.take(order) + lane * labels).ravel(), costs.ravel())
        return sums.reshape(-1, labels)

    parts = yield from together(
        chunk(arrivals[start : start + LANES]) for start in range(0, len(arrivals), LANES)
    )
    return np.nan_to_num(np.vstack(parts) + scaling, nan=np.inf, posinf=np.inf)


def _steps(seen: Measurements, points: Points, gap: np.ndarray, order: np.ndarray) -> Steps:
    variance = seen.variance + seen.outlier_variance
    part = None if seen.part is None else seen.part.take(order)
    return Steps(gap, seen.value.take(order), variance.take(order), points.image.take(order), part)


def _gaps(time: np.ndarray) -> np.ndarray:
    gaps = np.empty_like(time)
    np.subtract(time[:, 1:], time[:, :-1], out=gaps[:, :-1])
    gaps[:, -1] = 0
    return gaps
