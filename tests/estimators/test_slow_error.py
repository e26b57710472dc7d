"""The slow error that images share, against dense linear algebra."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from dense import gaussian_cost, measured, signal
from lenses import campaign, lens_of

from jaxdelay._model import slow_error, solver
from jaxdelay._model.curves import fitted_slow_error
from jaxdelay._model.model import SourceModel
from jaxdelay._model.parts import Drift, Quasar
from jaxdelay._model.regressors import gather

ARRIVAL = np.array([0, 23.0])


@pytest.fixture(scope="module")
def case():
    points = gather(lens_of(campaign()), [0])[0]
    points = replace(points, waves=slow_error.room_for_waves(points))
    model = SourceModel.of(points, Quasar(), Drift())
    centre = model.coordinates.centre
    return model, model.coordinates.values(
        centre + np.random.default_rng(0).normal(0, 0.3, centre.size)
    )


def dense(model, lanes, arrival):
    """The values, their whole covariance, and the slow error's part of it."""
    p, points = {name: value[0] for name, value in lanes.items()}, model.points
    emitted, gain, value, sigma = measured(p, points, arrival)
    shape, size = slow_error.Waves.of(points, lanes)
    error = (shape * size**2) @ shape.T
    rest = np.outer(gain, gain) * signal(p, emitted, points.image, points.band) + np.diag(sigma**2)
    return value, rest + error, error


def test_the_waves_add_up_to_a_smoothed_walk(case):
    model, p = case
    size, days, share = (p[name][0] for name in slow_error.NAMES)
    lag = np.abs(model.points.time[:, None] - model.points.time)
    walk = size**2 * (np.exp(-lag / days) - share * np.exp(-lag / (share * days))) / (1 - share)
    # The waves mirror the error at the campaign's ends.
    inner = np.abs(model.points.time - np.median(model.points.time)) < 200
    near = (lag < 50) & inner & inner[:, None]
    np.testing.assert_allclose(dense(model, p, ARRIVAL)[2][near], walk[near], atol=0.1 * size**2)


@pytest.mark.parametrize("costs", [solver.costs, solver.point_costs])
def test_both_solvers_equal_a_dense_cholesky(case, costs):
    (model, p), arrivals = case, np.outer([0, 1, -3], ARRIVAL)
    expected = [gaussian_cost(*dense(model, p, arrival)[:2]) for arrival in arrivals]
    for found in (costs(model, p, arrivals), jax.jit(costs)(model, p, arrivals)):
        np.testing.assert_allclose(found.reshape(3, -1).sum(axis=1), expected, rtol=1e-7)


def test_the_fitted_error_is_the_dense_posterior_mean(case):
    model, p = case
    value, covariance, error = dense(model, p, ARRIVAL)
    expected = error @ np.linalg.solve(covariance, value)
    np.testing.assert_allclose(fitted_slow_error(model, p, ARRIVAL), expected, atol=1e-7)
