"""The traced search on data that the host never sees: its derivatives, and what it must doubt."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from lenses import DELAY, WINDOW, campaign, lens_of

import jaxdelay
from jaxdelay import Doubt
from jaxdelay.simulate._supernova import _light_curve

TIME, _, ERROR = campaign()[0]


def data_of(images):
    return jax.tree.map(np.asarray, lens_of(images).datasets[0])


def curves(source, delay):
    rng = np.random.default_rng(0)
    return [(TIME, rng.normal(source(TIME - TIME[0] - x), ERROR), ERROR) for x in (0, delay)]


def with_outliers():
    images = campaign(3, shared=0.6)
    images[0][1][[20, 71]] += 0.05
    return data_of(images)


@pytest.fixture(scope="module")
def program():
    """From a data set to its fit, and the Jacobian of three of its numbers in three arrays."""

    def fitted(measured, data):
        time, value, error = measured
        found = jaxdelay.fit(replace(data, time=time, value=value, error=error), **WINDOW)
        return jnp.concatenate([found.delay, found.sigma, found.evidence]), found

    compiled = jax.jit(jax.jacrev(fitted, has_aux=True))
    return lambda data, change=0: compiled(
        np.stack([data.time, data.value, data.error]) + change, data
    )


def test_it_agrees_with_estimate_where_the_host_chooses_nothing(program):
    found = program(data_of(campaign()))[1]
    (pair,) = jaxdelay.estimate(lens_of(campaign()), **WINDOW).delays
    assert found.reliable[0] and abs(found.delay[0] - DELAY) < 3 * found.sigma[0]
    assert np.ravel([found.delay, found.sigma, found.evidence]) == pytest.approx(
        [pair.delay, pair.sigma, pair.evidence], rel=1e-3
    )


@pytest.mark.parametrize(
    ("images", "doubt"),
    [
        (curves(lambda t: 0.15 * np.sin(t / 8), DELAY), Doubt.UNCHECKED_REPEATS),
        (curves(lambda t: 0.3 * (t > 100) - 0.2 * (t > 500), 0), Doubt.UNCHECKED_ZERO),
        (
            curves(lambda t: -2.5 * np.log10(0.02 + _light_curve(t - 60, 1)), DELAY),
            Doubt.UNCHECKED_TRANSIENT,
        ),
    ],
    ids=["periodic", "steps", "supernova"],
)
def test_it_doubts_what_the_host_would_have_caught(program, images, doubt):
    found = program(data_of(images))[1]
    assert not found.reliable[0] and found.doubts[0] & doubt


@pytest.mark.parametrize("row", range(3), ids=["times", "values", "errors"])
@pytest.mark.parametrize("number", range(3), ids=["delay", "sigma", "evidence"])
@pytest.mark.parametrize("data", [data_of(campaign()), with_outliers()], ids=["plain", "outliers"])
def test_derivatives_are_those_of_finite_differences(program, data, number, row):
    """Along the gradient itself. The two images of an exposure keep one time."""
    slope = np.asarray(program(data)[0][number, row])
    direction = slope.mean(axis=0) + 0 * slope if row == 0 else slope
    change = np.zeros((3, *slope.shape))
    change[row] = direction / np.abs(direction).max() * (0.03 if row == 0 else 2e-4)
    ahead, behind = (program(data, x)[1] for x in (change, -change))
    numbers = np.array([[x.delay[0], x.sigma[0], x.evidence[0]] for x in (ahead, behind)])
    assert np.sum(slope * change[row]) == pytest.approx(
        -np.diff(numbers[:, number])[0] / 2, rel=0.2
    )
