"""Log-likelihoods, alone and inside samplers."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
import scipy.stats
from lenses import WINDOW, campaign, fitted_double, lens_of

import jaxdelay
from jaxdelay import InputError, LogLikelihood

call = eqx.filter_jit(LogLikelihood.__call__)


@pytest.fixture(scope="module")
def likelihood():
    return LogLikelihood(*fitted_double())


@pytest.fixture(scope="module")
def grid_posterior(likelihood):
    delays = likelihood.starts[0, 0] + np.linspace(-5, 5, 401)
    log = np.array([call(likelihood, {"delay": np.array(delay)}) for delay in delays])
    weight = np.exp(log - log.max())
    mean = np.average(delays, weights=weight)
    return mean, np.average((delays - mean) ** 2, weights=weight) ** 0.5


@pytest.mark.parametrize("method", ["nwe", "nwe++"])
def test_kernel_likelihoods_are_the_papers_one_directional_densities(method):
    a, b = ((t, 7 * 10 ** (-0.4 * (y - 18)), 0.07 + 0 * s) for t, y, s in campaign())
    lens = lens_of([a, b], units="flux")
    likelihood = LogLikelihood(lens, jaxdelay.estimate(lens, method, **WINDOW))
    own = {"level": np.array([2.0, 1.5]), "bandwidth": np.array(3.0)}
    own |= {"nu": np.array(0.02)} if method == "nwe++" else {}
    predicted = 0.75 * reference.regression(a, b[0] - 21.5, 3)
    spread = 0.02 * predicted if method == "nwe++" else b[2]
    expected = scipy.stats.norm.logpdf(b[1], predicted, spread).sum()
    found = call(likelihood, {"delay": np.array(21.5), "datasets": [own]})
    assert found == pytest.approx(expected, rel=1e-5)


def test_the_window_bounds_the_likelihood_and_names_are_checked(likelihood):
    assert call(likelihood, {"delay": np.array(90.5)}) == -np.inf
    with pytest.raises(InputError, match="no parameter 'amplitud'; use amplitude"):
        likelihood({"delay": 1.0, "datasets": [{"amplitud": 0.1}]})
    with pytest.raises(InputError, match="dcf has no normalised likelihood"):
        LogLikelihood(*fitted_double("dcf"))
    with pytest.raises(InputError, match="not from this lens"):
        LogLikelihood(
            lens_of([[c[:99] for c in image] for image in campaign()]), fitted_double()[1]
        )


def assert_matches(chains, grid_posterior):
    from numpyro.diagnostics import split_gelman_rubin

    mean, sigma = grid_posterior
    assert split_gelman_rubin(np.asarray(chains)) < 1.05
    assert chains.mean() == pytest.approx(mean, abs=0.2 * sigma)
    assert chains.std() == pytest.approx(sigma, rel=0.15)


def test_the_grid_posterior_is_close_to_the_estimate(grid_posterior):
    pair = fitted_double()[1].delays[0]
    assert grid_posterior == pytest.approx((pair.delay, pair.sigma), abs=0.3 * pair.sigma)


def test_numpyro_nuts_reproduces_the_grid_posterior(likelihood, grid_posterior, optimised):
    from numpyro.infer import MCMC, NUTS

    from jaxdelay.numpyro import init_to_mode, sample_delay

    start = init_to_mode("delay", likelihood)
    kernel = NUTS(lambda: sample_delay("delay", likelihood), step_size=0.01, init_strategy=start)
    mcmc = MCMC(kernel, num_warmup=100, num_samples=2400, progress_bar=False)
    mcmc.run(jax.random.key(0))
    assert_matches(mcmc.get_samples()["delay"].reshape(2, -1), grid_posterior)


def test_blackjax_nuts_reproduces_the_grid_posterior(likelihood, grid_posterior, optimised):
    import blackjax

    nuts = blackjax.nuts(likelihood, step_size=0.4, inverse_mass_matrix=jnp.ones(1))

    def chain(key, start):
        def step(state, key):
            state, _ = nuts.step(key, state)
            return state, state.position["delay"][0]

        return jax.lax.scan(step, nuts.init({"delay": start}), jax.random.split(key, 350))[1]

    starts = likelihood.starts[0] + jnp.array([[-1.5], [1.5]])
    chains = jax.lax.map(lambda x: chain(*x), (jax.random.split(jax.random.key(0)), starts))
    assert_matches(chains[:, 20:], grid_posterior)
