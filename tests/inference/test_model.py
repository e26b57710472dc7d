"""The public model, against dense algebra, tinygp, `estimate` and samplers."""

import functools
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import tinygp
from dense import LEVEL_VARIANCE, dense_cost, gaussian_cost, measured, same, signal
from jax.flatten_util import ravel_pytree
from lenses import DELAY, WINDOW, campaign, fitted_double, lens_of
from tinygp.kernels import quasisep

import jaxdelay
from jaxdelay import InputError, LogLikelihood, Model

FIXTURES = Path(__file__).parents[1] / "fixtures"
value_and_grad = eqx.filter_jit(lambda model, x: jax.value_and_grad(model.log_likelihood)(x))


@functools.cache
def small_lens():
    """Two bands, two telescopes, a covariate and shared noise, in two runs of the correction."""
    bands, rng = [], np.random.default_rng(0)
    for seed, band in enumerate("gi"):
        images = [[column[:24] for column in image] for image in campaign(seed=0, shared=0.6)]
        images = [(t + seed, y + rng.normal(0, 0.003, 24), s) for t, y, s in images]
        labels = dict.fromkeys("AB", np.arange(24) == 5) if seed else None
        seeing = {"seeing": dict.fromkeys("AB", rng.uniform(0.6, 2, 24))}
        bands.append(lens_of(images, telescopes=labels, covariates=seeing, clock="MJD", band=band))
    lens = jaxdelay.Lens.combine(bands)
    return lens, jaxdelay.estimate(lens, **WINDOW)


@pytest.fixture(scope="module")
def small():
    model = Model(*small_lens(), shared_noise=True)
    return model, jax.tree.map(lambda x: x[0], model.starts(jax.random.key(0), 1))


def points_of(model):
    return jax.tree.map(np.asarray, model._sources[0].model.points)


def dense_log_likelihood(model, parameters):
    p = model.physical(parameters)
    lanes = {name: value[None] for name, value in p.items()}
    noise = p["correlation"], p["shared_error"]
    return -dense_cost(lanes, points_of(model), np.r_[0, p["delay"]], noise) / 2


def test_the_likelihood_and_its_gradient_equal_dense_algebra(small):
    model, parameters = small
    assert {"lag", "offset", "coefficients", "correlation"} < set(parameters)
    value, gradient = value_and_grad(model, parameters)
    assert value == pytest.approx(dense_log_likelihood(model, parameters), abs=1e-5)
    vector, named = ravel_pytree(parameters)
    ahead, behind = (
        np.array([dense_log_likelihood(model, named(x)) for x in vector + h * np.eye(vector.size)])
        for h in (1e-4, -1e-4)
    )
    np.testing.assert_allclose(ravel_pytree(gradient)[0], (ahead - behind) / 2e-4, 1e-3, 2e-3)


def test_float32_gives_the_same_model_with_its_shared_noise(small):
    model, parameters = small
    value, gradient = value_and_grad(model, parameters)
    with jax.enable_x64(False):
        single = Model(*small_lens(), shared_noise=True)
        found = value_and_grad(single, jax.tree.map(lambda x: np.float32(x), parameters))
        assert found[0].dtype == np.float32
    assert float(found[0]) == pytest.approx(float(value), abs=0.05)
    np.testing.assert_allclose(found[1]["correlation"], gradient["correlation"], 0.02, 0.02)


def test_float32_warns_of_curves_that_it_cannot_resolve():
    lens = lens_of(campaign(noise=2e-5, lensing=0))
    result = jaxdelay.estimate(lens, **WINDOW)
    with jax.enable_x64(False), pytest.warns(UserWarning, match="too precise for float32"):
        Model(lens, result)


def test_conditioning_equals_dense_algebra(small):
    model, parameters = small
    p, points = jax.tree.map(np.asarray, model.physical(parameters)), points_of(model)
    times, count = np.array([-20.0, 31.5, 32.5, 200.0]), len(points)
    emitted, gain, value, sigma = measured(p, points, np.r_[0, p["delay"]])
    asked = np.tile(times + points.epoch[1] - p["lag"][1], 2)
    image, band = np.r_[points.image, [0] * 4, [1] * 4], np.r_[points.band, [1] * 8]
    joint = signal(p, np.r_[emitted, asked], image, band)
    observed = joint[:count, :count] + np.diag((sigma**2 + points.outlier_variance) / gain**2)
    weights = np.linalg.solve(observed, joint[:count])
    mean, covariance = (value / gain) @ weights, (joint - joint[:count].T @ weights)[count:, count:]

    found = model.condition(parameters, times, dataset=1, key=jax.random.key(1), draws=1000)
    first, second = np.split(p["gain"][1] * np.eye(8), 2)
    response = p["response"]
    for curve, rows in (
        (found.source, (first + second) / 2),
        (
            jax.tree.map(lambda x: x[..., 1, :], found.microlensing),
            response[1] * (second - first) / 2,
        ),
    ):
        expected = rows @ covariance @ rows.T
        error = np.diag(expected) ** 0.5
        np.testing.assert_allclose(curve.mean, rows @ mean[count:], atol=1e-8)
        np.testing.assert_allclose(curve.error, error, rtol=1e-5)
        scaled = (curve.draws - curve.mean) / error
        np.testing.assert_allclose(scaled.mean(axis=0), 0, atol=0.12)
        np.testing.assert_allclose(np.cov(scaled.T), expected / np.outer(error, error), atol=0.15)
    # The second image was made 0.3 mag fainter, and drifts by up to 0.1 mag against the first.
    assert -2.5 * np.log10(found.flux_ratio.mean[:, 1]) == pytest.approx([0, 0.3], abs=0.1)
    residuals, own = model.residuals(parameters, 1), points.band == 1
    expected = (value - gain * mean[:count])[own]
    np.testing.assert_allclose(
        residuals.value[small_lens()[0].datasets[1].mask], expected, atol=1e-8
    )


def test_physical_units_have_an_inverse_and_names_are_checked(small):
    model, parameters = small
    physical = model.physical(parameters)
    assert physical["timescale"] == pytest.approx(np.exp(parameters["timescale"]))
    assert np.prod(physical["response"]) == pytest.approx(1)
    back = model.unconstrained(physical)
    np.testing.assert_allclose(ravel_pytree(back)[0], ravel_pytree(parameters)[0], atol=1e-9)
    assert model.physical(model.starts(jax.random.key(0), 3))["correlation"].shape == (3, 2, 2)
    assert model.log_posterior(physical) == pytest.approx(float(model.log_posterior(parameters)))
    for each in (model, Model(*fitted_double())):
        with pytest.raises(InputError, match=r"response has shape \(2,\)"):
            each.log_likelihood(each.parameters | {"response": physical["response"]})
    with pytest.raises(InputError, match="no parameter 'tau'; use "):
        model.log_likelihood({"tau": 1.0})
    with pytest.raises(InputError, match=r"delay has shape \(2,\)"):
        model.log_prior({"delay": np.zeros(2)})


def test_the_prior_is_the_manuals():
    model = Model(*fitted_double())

    def change(**values):
        return model.log_prior(model.unconstrained(values))

    assert change(timescale=200 * np.exp(1.3)) - change(timescale=200) == pytest.approx(-0.5)
    assert change(delay=[-80.0]) == change(delay=[10.0])
    assert -np.inf < change(delay=[95.0]) < change(delay=[10.0]) - 1000


def test_a_tinygp_source_equals_tinygp_and_survives_in_a_result(tmp_path):
    kernel = quasisep.Matern32(80.0, 0.1) + quasisep.SHO(0.1, 0.3, 0.01)
    lens = lens_of(campaign(lensing=0))
    result = jaxdelay.estimate(lens, source=kernel, microlensing=False, **WINDOW)
    assert (
        result.delays[0].reliable
        and abs(result.delays[0].delay - DELAY) < 3 * result.delays[0].sigma
    )
    jaxdelay.save_results(result, tmp_path / "result.json")
    model = Model(lens, *jaxdelay.load_results(tmp_path / "result.json"))
    given = {"source.kernel1.scale": 80.0, "source.kernel1.sigma": 0.1, "source.kernel2.omega": 0.1}
    given |= {"source.kernel2.quality": 0.3, "source.kernel2.sigma": 0.01, "delay": [21.0]}
    parameters = model.unconstrained(given | {"response": [1, 1], "image_error": [1, 1]})
    assert "slow_drift" not in parameters
    points = points_of(model)
    time, noise = points.time - 21.0 * points.image, points.error**2 + points.outlier_variance
    peer = tinygp.GaussianProcess(kernel, np.sort(time), diag=0.0).covariance
    rank = np.argsort(np.argsort(time))
    covariance = peer[np.ix_(rank, rank)] + np.diag(noise) + LEVEL_VARIANCE * same(points.image)
    value, gradient = value_and_grad(model, parameters)
    assert -2 * value == pytest.approx(gaussian_cost(points.value, np.array(covariance)), abs=1e-4)
    assert all(
        np.isfinite(x).all() and np.any(x) for name, x in gradient.items() if name != "floor"
    )
    with pytest.raises(InputError, match="the source is 'blazar'; use quasar"):
        jaxdelay.estimate(lens, source="blazar")
    with pytest.raises(InputError, match="kernel is no covariance"):
        jaxdelay.estimate(lens, source=quasisep.Exp(-10.0))


def test_plain_jit_takes_the_methods_and_a_step_too_far_has_no_density():
    model = Model(*fitted_double())
    density = jax.jit(model.log_likelihood)
    assert density({"memory": 1e3}) == -np.inf < density({"memory": 3.0})


def test_results_of_both_releases_give_a_model_that_starts_in_their_mode():
    second = FIXTURES / "release_78bf490"
    lens, (result,) = (
        jaxdelay.read_lens(second / "lens.toml"),
        jaxdelay.load_results(second / "quad.json"),
    )
    model = Model(lens, result)
    physical, settings = model.physical({}), result.datasets[0].settings
    np.testing.assert_allclose(physical["correlation"], settings["correlation"], atol=1e-9)
    np.testing.assert_allclose(physical["response"], settings["response"])
    assert physical["timescale"] == pytest.approx(settings["timescale"])

    first = jaxdelay.load_results(FIXTURES / "results_format1.json")[0]
    for each in (model, Model(fitted_double()[0], first)):
        starts = each.starts(jax.random.key(0), 8)
        assert all(np.isfinite(x).all() and np.ptp(x, axis=0).all() for x in starts.values())
        assert np.abs(starts["delay"] - each.modes[0]).max() < 3


def test_log_likelihood_is_the_model_for_bands_that_share_a_source():
    model, likelihood = Model(*small_lens()), LogLikelihood(*small_lens())
    expected = float(model.log_likelihood({"delay": 20.0}))
    assert eqx.filter_jit(likelihood)({"delay": np.array(20.0)}) == pytest.approx(
        expected, abs=1e-5
    )
    assert all(
        each[name].all()
        for each in likelihood.defaults["datasets"]
        for name in ("microlensing", "wander", "red_noise")
    )


def test_a_model_of_each_data_set_works_under_vmap(optimised):
    both = [
        lens_of(campaign(seed, delays=(delay,))).datasets[0]
        for seed, delay in enumerate((23.0, -9.0))
    ]

    def scan(data):
        model = Model(data)
        return jax.vmap(lambda x: model.log_likelihood({"delay": x}))(jnp.array([-9.0, 23.0]))

    # Unlike the suite's faster settings, XLA's defaults refuse a scatter within one kernel.
    program = jax.jit(jax.vmap(scan), compiler_options={"xla_cpu_use_fusion_emitters": True})
    found = program(jax.tree.map(lambda *x: np.stack(x), *both))
    assert np.argmax(found, axis=1).tolist() == [1, 0]
