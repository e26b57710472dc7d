"""Draws from the posterior of one source: its hyperparameters, and its points to come."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdelay._inference.model_start import SourceStart
from jaxdelay._model import solver
from jaxdelay._model.curves import normal_shape, smoothed
from jaxdelay._model.filter import components, shows
from jaxdelay._model.model import SourceModel
from jaxdelay._model.priors import Values
from jaxdelay._model.solver import Arrival
from jaxdelay._workflows.forecast.design import Plan

# Futures share their delays and hyperparameters, and so the smoother's work, this many at a time.
ALIKE = 2
_SHORTEST_PROGRAM = 1024
# Points this long before the last add next to nothing to what the later ones say of the future.
_MEMORY_DAYS = 400.0
_METROPOLIS_STEPS = 8
_KEPT = 0.7


class Continued(NamedTuple):
    """One source's past and planned points. The past is `season` 0."""

    model: SourceModel
    p: Values
    season: Int[np.ndarray, " point"]


def hyperparameters(
    start: SourceStart, arrival: Arrival, count: int, generator: np.random.Generator
) -> Float[np.ndarray, "draw coordinate"]:
    """A chain of Crank and Nicolson's steps for each draw, about Laplace's approximation.

    That alone would not do: the data bound a drift from above far more firmly than from below.
    """
    model, coordinates = start.fitted.model, start.fitted.model.coordinates
    normal = proposed = np.zeros((count, start.vector.size))
    excess = np.full(count, np.inf)
    for _ in range(1 + _METROPOLIS_STEPS):
        vectors = start.vector + proposed @ start.spread.T
        cost = solver.costs(model, coordinates.values(vectors), np.tile(arrival, (count, 1)))
        cost += [coordinates.cost(vector) for vector in vectors]
        cost -= np.sum(proposed**2, axis=1)
        taken = cost < excess + 2 * generator.exponential(size=count)
        normal, excess = np.where(taken[:, None], proposed, normal), np.where(taken, cost, excess)
        proposed = _KEPT * normal + (1 - _KEPT**2) ** 0.5 * generator.standard_normal(normal.shape)
    return start.vector + normal @ start.spread.T


def continued(
    model: SourceModel,
    p: Values,
    arrival: Arrival,
    plan: Plan,
    noise_factor: float,
    generator: np.random.Generator,
) -> list[Continued]:
    """`ALIKE` futures, in which the source and the microlensing go on from where they are."""
    past = model.points
    season = np.r_[np.zeros(len(past), int), plan.season]
    points = past.take(np.r_[np.arange(len(past)), plan.like])
    noise = np.where(season > 0, noise_factor, 1)
    points = replace(
        points,
        time=np.r_[past.time, plan.time],
        error=noise * points.error,
        typical_error=noise * points.typical_error,
    )
    recent = points.time > past.time.max() - _MEMORY_DAYS - np.ptp(arrival)
    model = model.on(replace(points, real=season == 0).take(recent))
    normal = generator.standard_normal((*normal_shape(model, p, 0), ALIKE))
    curves = smoothed(model, p, arrival, np.zeros(0), normal, _SHORTEST_PROGRAM)[0]
    shown = shows(components(model.processes(p)), model.points.image, model.band_group(p))
    seen, drawn = model.calibrated(p), np.einsum("cp,pcd->dp", shown, curves.draws)
    drawn += curves.slow_error[:, 1:].T
    drawn += seen.variance**0.5 * generator.standard_normal(drawn.shape)
    values = np.tile(points.value, (ALIKE, 1))
    values[:, recent] += ~model.points.real * seen.gain * (drawn - seen.value)
    return [Continued(model.on(replace(points, value=value)), p, season) for value in values]


def spread_through(samples: np.ndarray, count: int) -> np.ndarray:
    """Rows evenly through the posterior of the least certain delay, so each mode has its share."""
    order = samples[:, samples.std(axis=0).argmax()].argsort()
    return order[(2 * np.arange(count) + 1) * len(samples) // (2 * count)]
