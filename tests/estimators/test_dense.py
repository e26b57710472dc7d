"""The dense solver, against the filter and against the sum of two resolved models."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from blends import seen

from jaxdelay._inference.methods import for_source, with_choices
from jaxdelay._model import solver, traced
from jaxdelay._model.curves import curves, normal_shape
from jaxdelay._model.filter import components, shows
from jaxdelay._model.model import FittedSource
from jaxdelay._search.choose.starts import transient_model

ARRIVALS = np.array([[0, 21.0], [0, -4.0]])


def model_of(lens):
    model = transient_model(for_source(with_choices(lens, "supernova", "auto")), (0, 1), None)
    vector = model.coordinates.centre + np.random.default_rng(0).normal(
        0, 0.2, len(model.coordinates.centre)
    )
    vector[model.coordinates.places("onset")] = 20
    return model, model.coordinates.values(vector)


@pytest.fixture(scope="module")
def both_solvers():
    model, p = model_of(seen([21.0], slice(0), slice(None)))
    count = len(model.points)
    numbered = replace(model.points, observation=np.arange(count), observations=count + 3)
    return model, model.on(numbered), p


def test_resolved_points_cost_what_the_filter_says(both_solvers):
    filtered, dense, p = both_solvers
    expected = solver.costs(filtered, p, ARRIVALS)
    np.testing.assert_allclose(solver.costs(dense, p, ARRIVALS), expected, rtol=1e-9)

    def cost(model, delay):
        return traced.cost([FittedSource(model, jax.tree.map(jnp.asarray, p), None)], delay)

    value, slope = jax.jit(jax.value_and_grad(cost, 1))(dense, jnp.array([21.0]))
    nudged = solver.costs(filtered, p, np.array([[0, 21 - 1e-5], [0, 21 + 1e-5]]))
    assert value == pytest.approx(expected[0], rel=1e-9)
    assert slope[0] == pytest.approx(np.diff(nudged)[0] / 2e-5, rel=1e-4)


def test_resolved_points_give_the_smoothers_curves(both_solvers):
    filtered, dense, p = both_solvers
    times = np.linspace(0, 150, 12)
    normal = np.random.default_rng(1).normal(size=(*normal_shape(dense, p, times.size), 3))
    one, other = (curves(x, p, ARRIVALS[0], times, 1, normal) for x in (filtered, dense))
    for expected, found in zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6)


def test_a_sum_has_the_summed_mean_and_covariance_of_its_parts():
    model, p = model_of(seen([21.0], resolved=slice(8, 14, 2)))
    points, emitted = model.points, model.emitted(p, ARRIVALS[:1])
    parts, processes = model.measurements(p, emitted), model.processes(p)
    lag, covariance = np.abs(emitted - emitted.T), np.diag(parts.variance[0])
    every = components(processes)
    for (k, image, band), shown in zip(every, shows(every, points.image, points.band), strict=True):
        variances, rates = processes[k].values[0, max(image, 0), max(band, 0)].reshape(2, -1)
        covariance += np.outer(shown, shown) * (np.exp(-lag[..., None] * rates) @ variances)
    adds = (points.observation == np.unique(points.observation)[:, None]) * parts.gain
    assert set((adds > 0).sum(axis=1)) == {1, 2}
    covariance, miss = adds @ covariance @ adds.T, adds @ parts.value[0]
    expected = (
        miss @ np.linalg.solve(covariance, miss) + np.linalg.slogdet(2 * np.pi * covariance)[1]
    )
    assert solver.costs(model, p, ARRIVALS[:1])[0] == pytest.approx(expected, rel=1e-9)

    precision, left_out = np.linalg.inv(covariance), solver.against_the_rest(model, p, ARRIVALS[0])
    scores = precision @ miss / np.diag(precision) ** 0.5
    np.testing.assert_allclose(
        left_out.residual / left_out.variance**0.5, scores[points.observation]
    )
