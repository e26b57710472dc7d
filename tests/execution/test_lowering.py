"""Every compiled call of a fit lowers for CUDA, with no callback to the host."""

import equinox as eqx
import jax
import numpy as np
import pytest
from lenses import fitted_double

from jaxdelay._calls import _compiled
from jaxdelay._inference import monte_carlo
from jaxdelay._inference.gradients import influence as gradients
from jaxdelay._inference.measure import Options, measure
from jaxdelay._inference.methods import fitted_estimators
from jaxdelay._workflows import mocks as _mocks


def cuda_module(function, *arguments):
    arrays, rest = eqx.partition(arguments, eqx.is_array)
    traced = jax.jit(lambda arrays: jax.tree.leaves(function(*eqx.combine(arrays, rest))))
    return jax.export.export(traced, platforms=["cuda"])(arrays).mlir_module()


def assert_lowers(function, *arguments):
    module = cuda_module(function, *arguments)
    assert "stablehlo" in module and "callback" not in module


def test_a_callback_would_be_caught():
    with pytest.raises((NotImplementedError, AssertionError, ValueError)):
        assert_lowers(lambda x: jax.pure_callback(np.sin, x, x), np.ones(3))


@pytest.mark.parametrize("method", ["gp", "nwe"])
def test_the_calls_of_a_fit_lower(method):
    fit, answer, lowered = (
        measure(fitted_double()[0], method, Options(-90, 90, refine=True)),
        None,
        [],
    )
    while "_refine" not in lowered:
        call = fit.send(answer)
        if call.function.__name__ not in lowered:
            assert_lowers(call.function, *call.arguments)
            lowered.append(call.function.__name__)
        if "_refine" not in lowered:
            answer = jax.device_get(_compiled(call.function)(*call.arguments))
    assert len(lowered) >= 3


def test_mocks_monte_carlo_and_implicit_gradients_lower():
    lens, result = fitted_double()
    (model,), (data,) = fitted_estimators(lens, result), lens.datasets
    stream, reach, two = np.zeros(3, np.uint32), np.array(90.0), np.array([0.0, 23.0])
    assert_lowers(_mocks._mock, model, data, two, stream, np.eye(2), np.asarray(data.telescope))
    assert_lowers(monte_carlo.noisy_scans, model, data, two, reach, stream, np.arange(2))
    assert_lowers(gradients._slopes, [model], [data], two[1:], reach, np.ones(1))
