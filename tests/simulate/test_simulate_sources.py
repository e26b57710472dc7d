"""Sources and images against the theory of their distributions."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxdelay._errors import InputError
from jaxdelay.simulate import (
    DampedRandomWalk,
    Matern32,
    Noise,
    Process,
    TemplateSource,
    example_lens,
    relative_noise,
    seasonal_times,
    simulate_lens,
)

DRAWS = 10_000
KERNELS = {
    DampedRandomWalk: lambda lag: np.exp(-lag),
    Matern32: lambda lag: (1 + np.sqrt(3) * lag) * np.exp(-np.sqrt(3) * lag),
}


class Sine(Process):
    def sample(self, key, times):
        return 0.3 * jnp.sin(times / 20)


def draws(function, count=DRAWS):
    result = jax.jit(jax.vmap(function))(jax.random.split(jax.random.key(1), count))
    return jax.tree.map(np.asarray, result)


def assert_gaussian(samples, mean, covariance):
    """Every sample mean and covariance is within five of its standard errors."""
    variance = np.diag(covariance)
    assert np.all(np.abs(samples.mean(axis=0) - mean) < 5 * np.sqrt(variance / len(samples)))
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / len(samples))
    assert np.all(np.abs(np.cov(samples.T) - covariance) < 5 * error)


@pytest.mark.parametrize(("process", "x64"), [(DampedRandomWalk, True), (Matern32, False)])
def test_process_has_its_kernel_at_unsorted_repeated_and_close_times(process, x64):
    times = np.array([40, 0, 3.5, 3.5, 3.51, 12, 41, 90, 5000])
    with jax.enable_x64(x64):
        samples = draws(lambda key: process(0.3, 50.0).sample(key, times))
    assert samples.dtype == (np.float64 if x64 else np.float32)
    covariance = 0.09 * KERNELS[process](np.abs(times[:, None] - times) / 50)
    assert_gaussian(samples, 0, covariance)
    np.testing.assert_array_equal(samples[:, 2], samples[:, 3])
    step = 2 * (covariance[3, 3] - covariance[3, 4])
    assert np.var(samples[:, 4] - samples[:, 3]) == pytest.approx(step, rel=0.05)


def test_gradient_is_right_at_repeated_times():
    @jax.jit
    @jax.value_and_grad
    def total(timescale):
        return Matern32(1.0, timescale).sample(jax.random.key(0), jnp.array([0, 1, 1, 5.0])).sum()

    slope = float(total(10.001)[0] - total(9.999)[0]) / 0.002
    assert float(total(10.0)[1]) == pytest.approx(slope, rel=1e-5)


@pytest.fixture(scope="module")
def template():
    random = np.random.default_rng(0)
    time = np.sort(random.uniform(0, 300, 60))
    error = random.uniform(0.02, 0.06, 60)
    return time, 17 + 0.2 * np.sin(time / 15) + error * random.normal(size=60), error


def textbook_posterior(time, value, error, scale, at, level, variance):
    def kernel(a, b):
        return variance * np.exp(-(((a[:, None] - b) / scale) ** 2))

    gain = np.linalg.solve(kernel(time, time) + np.diag(error**2), kernel(time, at)).T
    return level + gain @ (value - level), kernel(at, at) - gain @ kernel(time, at)


@pytest.mark.parametrize("x64", [False, True])
def test_template_source_is_the_textbook_posterior_inside_and_outside_the_data(template, x64):
    at = np.array([-400, -390, -90, -60, -20, 0.5, 100, 110.25, 299, 330, 390, 410, 2000])
    value = template[1]
    mean, covariance = textbook_posterior(*template, 25, at, value.mean(), value.var())
    with jax.enable_x64(x64):
        source = TemplateSource.fit(*template, scale=25)
        assert_gaussian(draws(lambda key: source.sample(key, at)), mean, covariance)
        moments = eqx.filter_jit(source.moments)(at)
    expected = [mean, np.sqrt(np.diag(covariance))]
    np.testing.assert_allclose(moments, expected, atol=1e-7 if x64 else 1e-5, rtol=0)


def test_template_scale_minimises_the_error_of_refits_without_each_point(template):
    time, value, _ = template

    def left_out_error(scale):
        predictions = [
            textbook_posterior(
                *np.delete(template, i, axis=1), scale, time[[i]], value.mean(), value.var()
            )[0][0]
            for i in range(time.size)
        ]
        return np.mean((predictions - value) ** 2)

    best = min(np.geomspace(np.ptp(time) / 600, np.ptp(time), 30), key=left_out_error)
    assert TemplateSource.fit(*template).scale == pytest.approx(best)


def test_images_lag_the_source_by_fractional_delays():
    times = np.arange(50.0) + np.arange(4)[:, None] / 7
    delays, levels = np.array([10.25, -3.5, 0]), np.array([1, 0.5, 2, 3])
    curves = 0.3 * np.sin((times - np.append(0, delays)[:, None]) / 20)
    simulate = eqx.filter_jit(simulate_lens)
    settings = {"source": Sine(), "noise": Noise(understated=0.0), "levels": levels}
    magnitudes = simulate(jax.random.key(0), times, delays, **settings)
    fluxes = simulate(jax.random.key(0), times, delays, **settings, units="flux")
    np.testing.assert_allclose(magnitudes.value, curves + levels[:, None])
    np.testing.assert_allclose(fluxes.value, 10 ** (-0.4 * curves) * levels[:, None])
    np.testing.assert_allclose(fluxes.error[:, 0], 0.00921 * levels, rtol=1e-3)


def test_unobserved_epochs_are_packed_away():
    times = np.array([0, np.nan, 2, 3.0])
    data = jax.jit(simulate_lens)(jax.random.key(0), times, 1.0, mask=np.isfinite(times))
    assert data.mask.tolist() == [[True, True, True, False]] * 2
    assert data.time.tolist()[1][:3] == [0, 2, 3]
    assert np.isfinite(data.value).all()


def test_source_microlensing_and_shared_noise_add_up_to_their_covariance():
    times = np.array([0, 10, 30.0])
    settings = {
        "source": DampedRandomWalk(0.1, 20.0),
        "microlensing": Matern32(0.08, 40.0),
        "noise": Noise(np.array([0.05, 0.03]), correlation=0.6, understated=2.0),
    }
    data = draws(lambda key: simulate_lens(key, times, 10.0, **settings))
    shifted, sigma = np.append(times, times - 10), np.repeat([0.1, 0.06], 3)
    covariance = (
        0.01 * KERNELS[DampedRandomWalk](np.abs(shifted[:, None] - shifted) / 20)
        + np.kron(np.eye(2), 0.0064 * KERNELS[Matern32](np.abs(times[:, None] - times) / 40))
        + np.kron([[1, 0.6], [0.6, 1]], np.eye(3)) * np.outer(sigma, sigma)
    )
    assert_gaussian(data.value.reshape(DRAWS, 6), 0, covariance)
    np.testing.assert_allclose(data.error[0].ravel(), sigma / 2)


def test_outliers_make_a_mixture_of_gaussians():
    noise = Noise(outlier_fraction=0.1, outlier_size=8.0)
    sample = draws(lambda key: noise.sample(key, jnp.full((2, 1), 0.5))).ravel() / 0.5

    def mixture(x):
        return 0.9 * stats.norm.cdf(x) + 0.1 * stats.norm.cdf(x / np.sqrt(65))

    assert stats.kstest(sample, mixture).pvalue > 1e-3


@pytest.mark.parametrize("shares", [0.002, [0.01, 0.01, 0.03]])
def test_relative_noise_draws_each_share_and_scatters_by_it(shares):
    value = np.linspace(10, 20, DRAWS)
    noisy, error = map(np.asarray, jax.jit(relative_noise)(jax.random.key(0), value, shares))
    levels = [0.25, 0.6, 0.75]
    expected = np.quantile(shares, levels, method="inverted_cdf")
    np.testing.assert_allclose(np.quantile(error / value, levels), expected)
    assert stats.kstest((noisy - value) / error, "norm").pvalue > 1e-3


def test_seasons_have_their_cadence_and_leave_the_rest_of_the_year_empty():
    times = np.asarray(seasonal_times(jax.random.key(0), 10, 240, 6, jitter=0.5))
    planned = np.add.outer(365.25 * np.arange(10), np.arange(0, 240, 6)).ravel()
    assert stats.kstest((times - planned) / 0.5, "norm").pvalue > 1e-3


def test_example_lens_shows_its_delays_and_depends_on_its_seed():
    lens = example_lens(3, (30, -12), microlensing=None)
    data = lens.datasets[0]
    time, value = data.time[0, data.mask[0]], data.value[:, data.mask[0]]
    assert lens.images == ("A", "B", "C")
    for image, delay in [(1, 30), (2, -12)]:
        trials = np.arange(-50, 51)
        scatter = [
            stats.iqr(np.interp(time - trial, time, value[0]) - value[image]) for trial in trials
        ]
        assert trials[np.argmin(scatter)] == pytest.approx(delay, abs=2)
    other = example_lens(4, (30, -12), microlensing=None)
    assert not np.allclose(other.datasets[0].value, data.value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: example_lens(delays=range(1, 9)), "1 to 7"),
        (lambda: example_lens(delays=(np.nan,)), "finite"),
        (lambda: example_lens(cadence=0), "cadence"),
        (lambda: example_lens(seasons=10**9), "epochs"),
        (lambda: TemplateSource.fit(range(9), [1] * 9, [1] * 9), "constant"),
        (lambda: TemplateSource.fit(range(9), range(9), [0] * 9), "errors"),
        (lambda: TemplateSource.fit(range(9), range(9), [1] * 9, scale=1e-9), "at least"),
    ],
)
def test_bad_settings_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
