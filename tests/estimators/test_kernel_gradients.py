"""Derivatives of the kernel estimators' costs against finite differences."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from samples import curves, lens_of

from jaxdelay._estimators import NWE, NWEML, NWEPlus
from jaxdelay._estimators.kernel.layout import Capacity
from jaxdelay._inference.scan import scan_costs

# Each makes an estimator from a bandwidth and its other continuous setting.
METHODS = {
    "nwe": lambda bandwidth, _: NWE(bandwidth),
    "nwe++": lambda bandwidth, nu: NWEPlus(bandwidth, nu),
    "nwe-ml": lambda bandwidth, drift: NWEML(bandwidth, drift=drift),
}
POINTS = 64
CAPACITY = Capacity(1024, 256)
# The delay, bandwidth, other setting and offset, then two directions in the space of all values.
# A new bandwidth moves the table's panels, so its step must outweigh the table's error.
STEPS = np.array([1e-5, 2e-3, 1e-6, 1e-6, 1e-6, 1e-6])
DIRECTIONS = np.random.default_rng(0).normal(size=(2, 2, 80))


def sample(case):
    """A data set and a delay."""
    sampling = {"ordinary": "seasons", "repeated": "repeats"}.get(case, "jittered")
    images = curves(1, sampling, count=POINTS)
    if case == "aligned":
        images = [(2.0 * np.arange(POINTS), y, s) for _, y, s in images]
    data = lens_of(images, levels={"B": 0.3}).datasets[0]
    if case == "masked":
        mask = data.mask & (np.arange(80) % 5 != 0)
        value, error = (np.where(mask, x, np.nan) for x in (data.value, data.error))
        data = replace(data, mask=mask, value=value, error=error)
    return data, {"aligned": 20.0, "repeated": 0.0, "outside": 450.0}.get(case, 21.7)


@eqx.filter_jit
def derivatives(method, data, point, direction):
    """The cost, its gradient in reverse mode, and the Hessian times `direction`."""

    def cost(point):
        delay, bandwidth, setting, offset = point[:4]
        estimator = replace(METHODS[method](bandwidth, setting), _capacity=CAPACITY)
        value = data.value + jnp.tensordot(point[4:], DIRECTIONS, 1)
        moved = replace(data, value=value, level=data.level + jnp.array([0, offset]))
        prepared = estimator.prepare(moved, 500.0)
        return estimator.cost(prepared, delay), estimator.covers(prepared, delay)

    def value_and_gradient(point):
        (value, covered), gradient = jax.value_and_grad(cost, has_aux=True)(point)
        return gradient, (value, covered)

    return jax.jvp(value_and_gradient, (point,), (direction,), has_aux=True)


@pytest.mark.parametrize("case", ["ordinary", "aligned", "repeated", "masked", "outside"])
@pytest.mark.parametrize("method", METHODS)
def test_gradients_and_hessians_match_finite_differences(method, case):
    data, delay = sample(case)
    point = np.array([delay, 2.4, 0.02, 0.0, 0.0, 0.0])
    # Far outside the data, a slight change of bandwidth changes which kernel wins.
    steps = STEPS * [1, 0.01 if case == "outside" else 1, 1, 1, 1, 1]
    found, expected = [], []
    for step in np.diag(steps):
        gradient, curvature, (_, covered) = derivatives(method, data, point, step)
        above, _, (high, _) = derivatives(method, data, point + step, step)
        below, _, (low, _) = derivatives(method, data, point - step, step)
        assert covered and np.isfinite(gradient).all() and np.isfinite(curvature).all()
        rounding = 1e-11 * abs(high)
        np.testing.assert_allclose(gradient @ step, (high - low) / 2, rtol=1e-4, atol=rounding)
        found.append(curvature * steps)
        expected.append((above - below) / 2 * steps)
    # Each mixed derivative has two differences. That along the delay leaves the panels in place.
    expected = np.triu(expected) + np.triu(expected, 1).T
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3 * rounding)


@pytest.mark.parametrize("method", METHODS)
def test_at_a_whole_bandwidth_the_gradient_is_the_mean_of_both_slopes(method):
    data, delay = sample("ordinary")
    point, step = np.array([delay, 2.0, 0.02, 0.0, 0.0, 0.0]), np.diag(STEPS)[1] / 100
    gradient, _, _ = derivatives(method, data, point, step)
    high, low = (derivatives(method, data, x, step)[2][0] for x in (point + step, point - step))
    np.testing.assert_allclose(gradient @ step, (high - low) / 2, rtol=1e-3)


def test_a_whole_scan_has_the_same_gradient_as_one_cost():
    data, delay = sample("ordinary")

    @eqx.filter_jit
    def slopes(data, delays):
        prepared = NWE(2.4, _capacity=CAPACITY).prepare(data, 500.0)
        return jax.grad(lambda delays: scan_costs(NWE(2.4), prepared, delays).sum())(delays)

    gradient, _, _ = derivatives("nwe", data, np.array([delay, 2.4, 0.02, 0, 0, 0]), STEPS)
    np.testing.assert_allclose(slopes(data, np.array([delay, 30.0]))[0], gradient[0], rtol=1e-9)
