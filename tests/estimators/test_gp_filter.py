"""The filter against dense linear algebra and against tinygp."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import tinygp
from dense import LEVEL_VARIANCE, YEAR, drift, gaussian_cost
from samples import curves, lens_of

from jaxdelay import GP, GPParameters, scan_costs
from jaxdelay._batching import quick_exp, sum_of_rows

DELAYS = np.array([-900.0, -31.7, 0.0, 1.0, 23.0])


def parameters(images=2, **changes):
    each = 1 + 0.1 * np.arange(images)
    table = each[:, None] * [1.0, 1.2]
    values = (0.2, 150.0, 0.05, each, 0.04 * each, 80.0, 0.01 * each, table, table / 50)
    return jax.tree.map(np.asarray, replace(GPParameters(*values), **changes))


def data_of(sampling="repeats", images=2):
    every = curves(1, sampling, delays=(23.0, -8.0)[: images - 1], count=48, shared=images == 2)
    labels = {name: np.arange(c[0].size) % 3 == 0 for name, c in zip("ABC", every, strict=False)}
    return lens_of(every, telescopes=labels).datasets[0]


def dense_model(data, p, arrival):
    """Centred values, the covariance of the signals, and the variance of the noise."""
    image, point = np.nonzero(data.mask)
    time, telescope = data.time[image, point] - arrival[image], data.telescope[image, point]
    means = np.array([row[mask].mean() for row, mask in zip(data.value, data.mask, strict=True)])
    value = data.value[image, point] - means[image] - p.offset[image, telescope]
    lag, ratio = np.abs(time[:, None] - time) / p.timescale, float(p.smoothing)
    if ratio in (0, 1):
        source = (1 + ratio * lag) * np.exp(-lag)
    else:
        source = (np.exp(-lag) - ratio * np.exp(-lag / ratio)) / (1 - ratio)
    source *= p.amplitude**2 * np.outer(p.response[image], p.response[image])
    memory, response = p.microlensing_timescale, p.response[image]
    fast = np.maximum(p.wander[image] ** 2 / YEAR, 1e-18) / response**2
    slow = fast + (p.microlensing[image] / response) ** 2 / (
        YEAR + memory * np.expm1(-YEAR / memory)
    )
    own = response**2 * drift(lag * p.timescale, fast, slow, memory)
    noise = (data.error[image, point] * p.error_scale[image, telescope]) ** 2
    return value, source + own * (image[:, None] == image), noise


def dense_cost(data, p, delay):
    value, signal, noise = dense_model(data, p, np.r_[0, delay])
    return gaussian_cost(value, signal + np.diag(noise))


@eqx.filter_jit
def costs(p, data, delays):
    return scan_costs(GP(p), GP(p).prepare(data, 0.0), delays)


@pytest.mark.parametrize("smoothing", [0.0, 0.05, 1.0])
@pytest.mark.parametrize("sampling", ["seasons", "clusters", "repeats"])
def test_the_filter_equals_a_dense_cholesky(smoothing, sampling):
    data, p = data_of(sampling), parameters(smoothing=smoothing)
    expected = [dense_cost(data, p, delay) for delay in DELAYS]
    # Two exponentials reach a smoothing of 0 or 1 only as a limit.
    tolerance = 1e-5 if smoothing in (0, 1) else 1e-8
    np.testing.assert_allclose(costs(p, data, DELAYS), expected, rtol=tolerance)


def test_three_images_with_their_own_epochs_equal_a_dense_cholesky():
    data, p, delays = data_of("seasons", 3), parameters(3), np.array([[23.0, -8.0], [-4.0, 70.0]])
    expected = [dense_cost(data, p, delay) for delay in delays]
    np.testing.assert_allclose(costs(p, data, delays), expected, rtol=1e-8)


@pytest.mark.parametrize("smoothing", [0.0, 1.0])
def test_the_source_models_equal_tinygps(smoothing):
    data, none = data_of("seasons"), np.zeros(2)
    p = parameters(smoothing=smoothing, microlensing=none, wander=none, response=none + 1)
    value, _, noise = dense_model(data, p, np.array([0, 23.0]))
    image = np.nonzero(data.mask)[0]
    time = data.time[data.mask] - 23.0 * image
    kernel = tinygp.kernels.Matern32(150 * 3**0.5) if smoothing else tinygp.kernels.Exp(150.0)
    covariance = 0.2**2 * np.array(kernel(time, time)) + np.diag(noise)
    expected = gaussian_cost(value, covariance + LEVEL_VARIANCE * (image[:, None] == image))
    np.testing.assert_allclose(costs(p, data, DELAYS)[-1], expected, rtol=1e-5)


def test_the_quick_exponential_equals_numpys():
    x = -np.r_[0, np.geomspace(1e-12, 30, 2000)]
    np.testing.assert_allclose(jax.jit(quick_exp)(x), np.exp(x), rtol=1e-14)
    vanished, broken = np.split(jax.jit(quick_exp)(np.array([-1e3, -1e30, -np.inf, np.nan])), [3])
    assert (vanished >= 0).all() and (vanished < 1e-300).all() and np.isnan(broken).all()


def test_padding_changes_nothing():
    data, p = data_of(), parameters()
    masked = replace(data, mask=data.mask & (np.arange(56) % 5 != 0))
    junk = jax.tree.map(
        lambda x: np.where(masked.mask, x, np.nan if x.dtype == float else 0).astype(x.dtype),
        masked,
    )
    np.testing.assert_allclose(costs(p, junk, DELAYS)[-1], dense_cost(masked, p, 23.0), rtol=1e-8)


@pytest.mark.parametrize("double", [True, False], ids=["float64", "float32"])
def test_gp_fits_its_own_parameters_under_jit_and_vmap(double):
    both = [lens_of(curves(seed, delays=(23.0,), count=96)).datasets[0] for seed in (0, 1)]
    delays = np.arange(-16.0, 48, 2) + 1

    def scan(data):
        return scan_costs(GP(), GP().prepare(data, 50.0), delays)

    with jax.enable_x64(double):
        found = jax.jit(jax.vmap(scan))(jax.tree.map(lambda *x: np.stack(x), *both))
    assert found.dtype == (np.float64 if double else np.float32)
    assert delays[np.argmin(np.asarray(found), axis=1)].tolist() == [23, 23]


def test_float32_gives_the_dense_cost_and_its_slope():
    data, p = data_of(), parameters()
    with jax.enable_x64(False):
        found = jax.jit(jax.value_and_grad(lambda x: GP(p).cost(GP(p).prepare(data, 0.0), x)))(21.3)
    slope = (dense_cost(data, p, 21.301) - dense_cost(data, p, 21.299)) / 0.002
    np.testing.assert_allclose(found, [dense_cost(data, p, 21.3), slope], rtol=2e-3)


@jax.jit
def derivatives(x, p, data, direction):
    """In the delay, the values along `direction`, an offset, and every kind of hyperparameter."""

    def cost(x):
        moved = varied(x, p, data, direction)
        return GP(moved[1]).cost(GP(moved[1]).prepare(moved[0], 0.0), x[0])

    return jax.grad(cost)(x), jax.jvp(jax.grad(cost), (x,), (jnp.eye(4)[0],))[1]


def varied(x, p, data, direction):
    scaled = jax.tree.map(lambda leaf: leaf * (1 + x[3]), p)
    offset = scaled.offset + x[2] * np.eye(2) / 100
    return replace(data, value=data.value + x[1] * direction), replace(scaled, offset=offset), x[0]


@pytest.mark.parametrize("delay", [21.3, 0.0, 23.0, 900.0], ids=["plain", "0", "aligned", "apart"])
def test_derivatives_agree_with_finite_differences_of_the_dense_cost(delay):
    data, p = data_of(), parameters()
    direction = np.random.default_rng(0).normal(0, 0.01, data.value.shape)
    x, steps = np.array([delay, 0, 0, 0]), 1e-3 * np.eye(4)

    def slope(x, step):
        ahead, behind = (dense_cost(*varied(x + s, p, data, direction)) for s in (step, -step))
        return (ahead - behind) / 2e-3

    gradient, row = derivatives(x, p, data, direction)
    np.testing.assert_allclose(gradient, [slope(x, step) for step in steps], rtol=1e-4, atol=1e-4)
    second = [(slope(x + steps[0], step) - slope(x - steps[0], step)) / 2e-3 for step in steps]
    np.testing.assert_allclose(row, second, rtol=5e-3, atol=2e-3)


@pytest.mark.parametrize("rows", [1, 32, 33, 70])
def test_a_sum_in_parts_takes_every_row_once(rows):
    table = np.random.default_rng(0).normal(size=(rows, 3))
    np.testing.assert_allclose(sum_of_rows(jnp.array(table)), table.sum(axis=0))
