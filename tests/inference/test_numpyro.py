"""`sample_lens`, as NumPyro and ArviZ show it."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from lenses import WINDOW, campaign, fitted_double, lens_of
from numpyro import handlers
from numpyro.diagnostics import split_gelman_rubin
from numpyro.infer import MCMC, NUTS, Predictive, log_likelihood
from numpyro.infer.util import constrain_fn, potential_energy

import jaxdelay
from jaxdelay import InputError, Model
from jaxdelay.numpyro import sample_lens


@pytest.fixture(scope="module")
def model():
    return Model(*fitted_double())


def sites_of(function, *arguments, **options):
    return handlers.trace(handlers.seed(function, 0)).get_trace(*arguments, **options)


def test_nuts_agrees_with_the_estimate_and_its_summary_has_the_delay(model, optimised, capsys):
    result = fitted_double()[1]
    pair = result.delays[0]
    options = {"num_chains": 2, "chain_method": "vectorized", "progress_bar": False}
    mcmc = MCMC(NUTS(lambda: sample_lens(model)), num_warmup=100, num_samples=400, **options)
    mcmc.run(jax.random.key(0))
    samples = mcmc.get_samples(group_by_chain=True)
    assert set(samples) == {"standard", "nuisance", *model.parameters}
    assert mcmc.get_samples()["delay"].shape == (800, 1)
    assert split_gelman_rubin(np.asarray(samples["delay"])) < 1.05
    assert samples["delay"].mean() == pytest.approx(pair.delay, abs=0.3 * pair.sigma)
    assert samples["delay"].std() == pytest.approx(pair.sigma / result.inflation, rel=0.2)
    mcmc.print_summary()
    (row,) = (x.split() for x in capsys.readouterr().out.splitlines() if "delay[0]" in x)
    assert float(row[1]) == pytest.approx(float(samples["delay"].mean()), abs=0.01)


def test_samples_are_physical_and_the_model_takes_them_back(model):
    samples = Predictive(sample_lens, num_samples=3)(jax.random.key(0), model)
    unconstrained = jax.vmap(model.from_standard)(samples["standard"])
    np.testing.assert_allclose(samples["timescale"], np.exp(unconstrained["timescale"]))
    draws = {name: samples[name] for name in model.parameters}
    for each in (samples, draws, unconstrained):
        for name, value in model.physical(each).items():
            np.testing.assert_allclose(value, samples[name], err_msg=name)
    first, same = (jax.tree.map(lambda x: x[0], each) for each in (draws, unconstrained))
    np.testing.assert_allclose(*(model.condition(x, [50.0]).source.mean for x in (first, same)))
    # ArviZ's likelihood is this function's.
    found = log_likelihood(sample_lens, samples, model)
    assert list(found) == ["curves"]
    np.testing.assert_allclose(found["curves"], jax.vmap(model.log_likelihood)(unconstrained))


def test_the_sampler_sees_a_quads_posterior_whitened():
    lens = lens_of(campaign(delays=(8.0, 23.0, -12.0)))
    model = Model(lens, jaxdelay.estimate(lens, **WINDOW))
    gaps = []
    for position in np.random.default_rng(0).uniform(-2, 2, (3, model.size)):
        position = {"delay": position[:3], "nuisance": position[3:]}
        standard = constrain_fn(sample_lens, (model,), {}, position, True)["standard"]
        assert np.sum(standard[:3] ** 2) == pytest.approx(np.sum(position["delay"] ** 2))
        energy = potential_energy(sample_lens, (model,), {}, position)
        gaps.append(energy + model(model.from_standard(standard)))
    assert np.ptp(gaps) < 1e-6


def test_a_given_delay_leaves_the_other_parameters_to_the_sampler(model):
    delay = jnp.array([20.0])
    with handlers.trace() as sites, handlers.seed(rng_seed=0):
        returned = sample_lens(model, given={"delay": delay})
    assert sites["standard"]["value"].size == model.size - 1 and "delay" not in sites
    assert returned["delay"] == delay
    assert np.exp(returned["timescale"]) == pytest.approx(sites["timescale"]["value"])
    assert sites["curves"]["fn"].log_factor == model.log_likelihood(returned)


def test_a_given_hyperparameter_may_have_a_site_of_its_name(model):
    def own_prior():
        log_days = numpyro.sample("timescale", numpyro.distributions.Normal(6.0, 0.1))
        sample_lens(model, given={"timescale": log_days})

    samples = Predictive(own_prior, num_samples=3)(jax.random.key(0))
    np.testing.assert_allclose(model.physical(samples)["timescale"], np.exp(samples["timescale"]))


def test_with_all_else_given_only_the_delay_is_sampled(model):
    given = {name: x for name, x in model.parameters.items() if name != "delay"}
    sites = sites_of(sample_lens, model, given=given)
    assert [name for name, x in sites.items() if x["type"] == "sample"] == ["delay", "curves"]
    assert sites["delay"]["fn"].log_prob(jnp.array([95.0])) < -1000


def test_two_lenses_need_a_prefix_and_are_told_so(model):
    def two(prefix):
        sample_lens(model)
        sample_lens(model, prefix=prefix)

    assert {"delay", "b_delay", "curves", "b_curves"} < set(sites_of(two, "b_"))
    with pytest.raises(InputError, match="its own prefix"):
        sites_of(two, "")
