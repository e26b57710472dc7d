"""The likelihood for cosmology, against densities that are known in closed form."""

import functools
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from astropy import units
from hypothesis import given
from hypothesis import strategies as st
from lenses import fitted_double
from scipy.stats import laplace, multivariate_normal, norm

import jaxdelay
from jaxdelay import DelayLikelihood, InputError
from jaxdelay._inference.mixture import WeightedDelays, fit_mixture

FIXTURES = Path(__file__).parents[1] / "fixtures"
(QUAD,) = jaxdelay.load_results(FIXTURES / "release_78bf490/quad.json")
PEAKS = (-40, 1.5, 0.25), (23, 0.5, 0.7), (31, 1, 0.045), (410, 5, 0.005)
CENTRE, COVARIANCE = np.array([11.0, -3, 38]), np.array([[1, 0.6, 0.5], [0.6, 2, 1], [0.5, 1, 4]])


def result_of(delays, log_weights, median=20.0):
    """As if these draws were a fit's, under a heavy-tailed prior."""
    posterior = np.exp(log_weights - log_weights.max() - 2 * np.log1p(abs(delays) / median).sum(1))
    mixture = fit_mixture(WeightedDelays(delays, log_weights, posterior))
    images = tuple("ABCDEFGH"[: delays.shape[1] + 1])
    return replace(QUAD, images=images, likelihood=mixture, systematics={})


def log_peaks(delay, blur=0.0):
    logs = [np.log(w) + norm.logpdf(delay, c, np.hypot(s, blur)) for c, s, w in PEAKS]
    return np.logaddexp.reduce(logs)


@functools.cache
def double(median=20.0):
    grid = np.r_[np.arange(-60, 50, 0.1), np.arange(50, 500, 1.0)]
    return result_of(grid[:, None], log_peaks(grid) + np.log(np.gradient(grid)), median)


def drawn(*modes, count=3000):
    """Importance draws of a sum of Gaussians, each given as (centre, covariance, weight)."""
    rng = np.random.default_rng(0)
    delays = np.vstack([rng.multivariate_normal(c, 1.5 * s, count) for c, s, _ in modes])
    target = sum(w * multivariate_normal(c, s).pdf(delays) for c, s, w in modes)
    proposal = sum(multivariate_normal(c, 1.5 * s).pdf(delays) for c, s, _ in modes)
    return delays, np.log(target / proposal)


@functools.cache
def quad():
    return result_of(*drawn((CENTRE, COVARIANCE, 0.9), (CENTRE + [0, 0, -90], COVARIANCE, 0.1)))


@functools.cache
def eight():
    return result_of(*drawn((np.arange(7.0) * 9, (np.eye(7) + 1) / 2, 1), count=1500))


def spread(found, expected):
    return np.ptp(np.asarray(found) - expected)


@pytest.mark.parametrize("median", [3.0, 300.0])
def test_every_mode_of_a_double_is_kept_whatever_the_prior(median):
    at = np.array([c + k * s for c, s, _ in PEAKS for k in (-2, 0, 1)])
    assert spread(DelayLikelihood(double(median), wrong=0)(at[:, None]), log_peaks(at)) < 0.15


def test_a_quad_keeps_its_correlations_and_its_rival():
    near = np.random.default_rng(1).multivariate_normal(CENTRE, COVARIANCE, 20)
    expected = multivariate_normal(CENTRE, COVARIANCE).logpdf(near)
    likelihood = DelayLikelihood(quad(), wrong=0)
    assert spread(likelihood(near), expected) < 0.4
    assert spread(likelihood(near + [0, 0, -90]) - likelihood(near), 0) < 0.5
    assert np.mean(likelihood(near) - likelihood(near + [0, 0, -90])) == pytest.approx(2.2, abs=0.2)
    np.testing.assert_allclose(likelihood.best, CENTRE, atol=0.1)


def test_eight_images():
    near = np.random.default_rng(1).multivariate_normal(np.arange(7) * 9, (np.eye(7) + 1) / 2, 50)
    expected = multivariate_normal(np.arange(7) * 9, (np.eye(7) + 1) / 2).logpdf(near)
    assert np.std(DelayLikelihood(eight())(near) - expected) < 0.25


def test_an_image_that_says_nothing_is_free_and_the_others_still_count():
    delays, log_weights = drawn((CENTRE, COVARIANCE, 1))
    log_weights = multivariate_normal(CENTRE[:2], COVARIANCE[:2, :2]).logpdf(delays[:, :2]) / 3
    delays[:, 2] = laplace(0, 80).ppf((np.arange(len(delays)) + 0.5) / len(delays))
    likelihood = DelayLikelihood(result_of(delays, log_weights + abs(delays[:, 2]) / 80))
    along = likelihood(np.c_[np.tile(CENTRE[:2], (5, 1)), [-150, -50, 0, 50, 150]])
    assert np.ptp(along) < 0.15
    step = 2 * COVARIANCE[0] * [1, 1, 0]
    assert likelihood(CENTRE) - likelihood(CENTRE + step) == pytest.approx(2, abs=0.3)


def test_a_lens_that_says_nothing_gives_zero():
    grid = np.sinh(np.linspace(-9, 9, 900)) * 10
    likelihood = DelayLikelihood(result_of(grid[:, None], np.log(np.gradient(grid))))
    np.testing.assert_allclose(likelihood(np.linspace(-200, 200, 41)[:, None]), 0, atol=0.1)


def test_systematic_errors_widen_it():
    at = np.linspace(17, 35, 10)
    likelihood = DelayLikelihood(double().with_systematics({"A": 1.2, "B": 1.6}), wrong=0)
    assert spread(likelihood(at[:, None]), log_peaks(at, blur=2)) < 0.1
    near = np.random.default_rng(1).multivariate_normal(CENTRE, COVARIANCE, 20)
    expected = multivariate_normal(CENTRE, COVARIANCE + 4 + np.diag([0, 1, 0])).logpdf(near)
    likelihood = DelayLikelihood(quad().with_systematics({"A": 2, "C": 1}), wrong=0)
    assert spread(likelihood(near), expected) < 0.3


def test_a_wrong_measurement_costs_its_stated_chance():
    for wrong in (0.01, 0.2):
        assert DelayLikelihood(double(), wrong=wrong)(-300) == pytest.approx(
            np.log(wrong), abs=0.05
        )
    mimicked = replace(QUAD.delays[0], doubts=("steps",))
    doubted = replace(double(), delays=(mimicked,))
    assert DelayLikelihood(doubted)(-300) == pytest.approx(np.log(0.5), abs=0.01)


def test_one_wrong_image_leaves_the_others_their_say():
    slope = jax.grad(DelayLikelihood(quad()))(CENTRE + [30, 0, 1])
    expected = -np.linalg.solve(COVARIANCE[1:, 1:], [0, 1])
    np.testing.assert_allclose(slope, [0, *expected], atol=0.05)


@pytest.mark.parametrize("double_precision", [True, False])
def test_it_is_finite_with_a_gradient_everywhere(double_precision):
    delays = np.outer([0, 1e-3, 30, -1e4, 1e30], [1, -1, 2])
    with jax.enable_x64(double_precision):
        for wrong in (0, 0.01):
            found = jax.vmap(jax.value_and_grad(DelayLikelihood(quad(), wrong=wrong)))(delays)
            assert all(np.isfinite(part).all() for part in found)


@pytest.mark.filterwarnings("error")
@given(st.integers(0, 10**6), st.sampled_from([1, 3, 7]), st.sampled_from([1, 2, 9, 200]))
def test_however_poor_the_draws_the_terms_are_finite(seed, size, count):
    rng = np.random.default_rng(seed)
    delays = rng.normal(size=(count, size)) * rng.choice([0, 1e-6, 1, 3e4], size)
    log_weights = rng.normal(size=count) * rng.choice([0, 3, 1e4])
    log_weights[1::4] = -np.inf
    terms = result_of(delays + rng.choice([0, 50, 9e4]), log_weights).likelihood.terms
    assert terms and all(np.isfinite(field).all() for t in terms for field in vars(t).values())


def test_the_images_may_come_in_the_lens_models_order():
    own, near = DelayLikelihood(quad()), CENTRE + [0.5, -1, 2]
    other = DelayLikelihood(quad(), images=["C", "X", "A", "D", "B"])
    arrival = dict(zip("XABCD", [77, 0, *near], strict=True))
    assert other([arrival[image] - arrival["C"] for image in "XADB"]) == pytest.approx(own(near))


def test_lenses_of_any_shape_stack():
    singles = [DelayLikelihood(result) for result in (double(), quad(), eight())]
    rows = [one.best + 0.3 for one in singles]
    expected = [one(row) for one, row in zip(singles, rows, strict=True)]
    stack = DelayLikelihood([double(), singles[1], eight()])
    padded = jnp.where(stack.mask, stack.best + 0.3, jnp.nan)
    for found in (stack(rows), stack(padded), jax.vmap(lambda one, row: one(row))(stack, padded)):
        np.testing.assert_allclose(found, expected)
    slopes = jax.jit(jax.grad(lambda row, each: each(row).sum()))(padded, stack)
    np.testing.assert_array_equal(slopes != 0, stack.mask)


def test_delays_with_a_unit_are_converted_to_days():
    one, stack = DelayLikelihood(quad()), DelayLikelihood([quad()])
    seconds = 86400 * np.asarray(one.best) * units.s
    np.testing.assert_allclose([one(seconds), *stack([seconds])], one(one.best))


def test_one_line_puts_it_in_numpyro():
    util = pytest.importorskip("numpyro.infer.util")
    stack = DelayLikelihood([double(), quad()])
    found, _ = util.log_density(lambda: stack.observe("delays", stack.best), (), {}, {})
    assert found == pytest.approx(stack(stack.best).sum())


def assert_has_the_reported_error(result, tolerance):
    delays = np.array([pair.delay for pair in result.delays[: len(result.images) - 1]])
    steps = np.linalg.cholesky(result.covariance).T
    likelihood = DelayLikelihood(result.with_systematics({}))
    for sign in (-1, 1):
        drop = likelihood(delays) - likelihood(delays + sign * steps)
        np.testing.assert_allclose(drop, 0.5, atol=tolerance)


def test_a_fit_gives_its_reported_error_and_keeps_it_when_saved(tmp_path, caplog):
    jaxdelay.save_results(fitted_double()[1], tmp_path / "saved.json")
    assert_has_the_reported_error(*jaxdelay.load_results(tmp_path / "saved.json"), 0.15)
    assert not caplog.messages


def test_results_of_earlier_releases_work_and_say_what_they_lack(caplog):
    for name in ("results_format1.json", "release_78bf490/double.json"):
        assert_has_the_reported_error(jaxdelay.load_results(FIXTURES / name)[0], 0.15)
    (unsettled,) = jaxdelay.load_results(FIXTURES / "release_78bf490/unsettled.json")
    likelihood = DelayLikelihood(unsettled)
    assert likelihood(26.5) > likelihood(155) > likelihood(-26.5) + 1 and not caplog.messages
    assert_has_the_reported_error(QUAD, 0.01)
    assert "one Gaussian stands for it" in caplog.text
    doubtful = replace(QUAD, delays=tuple(replace(p, reliable=False) for p in QUAD.delays))
    assert_has_the_reported_error(doubtful, 0.3)
    assert "only 300 draws" in caplog.text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DelayLikelihood(replace(QUAD, method="ds1", covariance=None)), "no posterior"),
        (lambda: DelayLikelihood("results.json"), "give a result"),
        (lambda: DelayLikelihood([]), "no results"),
        (lambda: DelayLikelihood(quad(), wrong=3), "give a chance"),
        (lambda: DelayLikelihood(quad(), images="ABC"), "each of A, B, C, D once"),
        (lambda: DelayLikelihood([DelayLikelihood(quad())], images="BACD"), "keeps its order"),
        (lambda: DelayLikelihood(quad())([0, 1, 2, 3]), "each image after the first"),
        (lambda: DelayLikelihood(quad())([1, 2, 3] * units.Mpc), "not a unit of time"),
        (lambda: DelayLikelihood([quad(), double()])([[1, 2], [3]]), "row 0 .* B, C, D"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_remark_on_a_blend_is_no_doubt():
    (result,) = jaxdelay.load_results(FIXTURES / "release_5a0b353/blend.json")
    (pair,), likelihood = result.delays, jaxdelay.DelayLikelihood(result)
    assert pair.reliable and pair.warnings
    assert np.exp(likelihood([-500.0])) == pytest.approx(0.01, rel=0.2)
