"""The traceable fit, against known delays, `estimate` and finite differences."""

import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from lenses import DELAY, WINDOW, campaign, fitted_double, lens_of

import jaxdelay
from jaxdelay import InputError, fit, stack
from jaxdelay.simulate import Matern32, simulate_lens

TIMES = np.arange(0.0, 400, 4)


def sine():
    rng, (time, _, error) = np.random.default_rng(0), campaign()[0]
    return [(time, rng.normal(0.15 * np.sin((time - x) / 8), error), error) for x in (0, DELAY)]


@pytest.fixture(scope="module")
def program():
    """The fits of a stack, and the change of each delay along a change of the values."""

    def along(data, change):
        return jax.jvp(lambda x: fit(replace(data, value=x), **WINDOW), (data.value,), (change,))

    kinds = {
        "plain": campaign(),
        "shorter": [[column[:100] for column in image] for image in campaign(1, (-41.0,))],
        "unrelated": [campaign(2)[0], campaign(3)[1]],
        "periodic": sine(),
        "shared noise": campaign(4, (1.0,), shared=0.9),
    }
    data = stack(map(lens_of, kinds.values()))
    change = np.random.default_rng(0).normal(0, 0.003, data.value.shape) * data.real
    compiled = jax.jit(jax.vmap(along))
    fits, slopes = compiled(data, change)
    by_kind = {kind: jax.tree.map(lambda x, k=k: x[k, 0], fits) for k, kind in enumerate(kinds)}
    return (
        by_kind,
        slopes,
        lambda step: compiled(replace(data, value=data.value + step * change), change)[0],
    )


def test_lenses_of_different_lengths_get_their_delays_and_the_error_of_estimate(program):
    fits, (pair,) = program[0], fitted_double()[1].delays
    for found, truth in ((fits["plain"], DELAY), (fits["shorter"], -41)):
        assert found.reliable and abs(found.delay - truth) < 3 * found.sigma < 6
    assert fits["plain"].delay == pytest.approx(pair.delay, abs=0.3 * pair.sigma)
    assert fits["plain"].sigma == pytest.approx(pair.sigma, rel=0.15)


def test_without_a_window_it_agrees_with_estimate():
    lens = fitted_double()[0]
    found, (pair,) = fit(lens), jaxdelay.estimate(lens).delays
    assert found.reliable[0] and found.delay[0] == pytest.approx(pair.delay, abs=0.3 * pair.sigma)
    assert found.sigma[0] == pytest.approx(pair.sigma, rel=0.15)
    assert found.evidence[0] == pytest.approx(pair.evidence, rel=0.2)


@pytest.mark.parametrize("kind", ["unrelated", "periodic", "shared noise"])
def test_what_it_cannot_settle_or_model_is_not_reliable(program, kind):
    found = program[0][kind]
    assert not found.reliable and np.isfinite([found.delay, found.sigma]).all()


def test_the_delays_derivative_is_that_of_finite_differences(program):
    _, slopes, moved = program
    differences = (moved(0.01).delay - moved(-0.01).delay)[:2] / 0.02
    assert np.abs(differences).min() > 0.02
    np.testing.assert_allclose(slopes.delay[:2], differences, rtol=0.2)


def test_simulating_and_fitting_quads_lowers_for_cuda_in_float32():
    def one(key):
        delays = np.array([11.0, -20.0, 35.0])
        return tuple(fit(simulate_lens(key, TIMES, delays, microlensing=Matern32(0.1, 500.0))))

    with jax.enable_x64(False):
        keys = jax.random.split(jax.random.key(0), 1000)
        exported = jax.export.export(jax.jit(jax.vmap(one)), platforms=["cuda"])(keys)
    assert not re.search(r"custom_call @\S*callback", exported.mlir_module())
    delay = exported.out_avals[0]
    assert delay.shape == (1000, 3) and delay.dtype == np.float32


def test_estimate_takes_simulated_data_sets():
    data = simulate_lens(jax.random.key(0), TIMES, 17.0, mask=TIMES != 40)
    result = jaxdelay.estimate(data, **WINDOW)
    (pair,) = result.delays
    assert result.datasets[0].points == (99, 99) and abs(pair.delay - 17) < 3 * pair.sigma < 3
    with pytest.raises(InputError, match="holds several lenses"):
        jaxdelay.estimate(jax.tree.map(lambda x: np.stack([x, x]), data))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda lens: fit(lens, min_delay=0), "give both"),
        (lambda lens: fit(stack([lens, lens])), "use jax.vmap"),
        (lambda lens: fit("curves.csv"), "give one lens"),
        (lambda lens: stack(lens), "takes a list"),
        (lambda lens: stack([lens, lens_of(campaign(delays=(1, 2)))]), "has 3 images"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call(lens_of(campaign()))
