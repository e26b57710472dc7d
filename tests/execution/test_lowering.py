"""Every compiled call of a fit lowers for CUDA, with no callback to the host."""

from functools import partial

import equinox as eqx
import jax
import numpy as np
import pytest
from lenses import WINDOW, campaign, fitted_double, lens_of
from stopping import Killed

import jaxdelay
from jaxdelay import _calls
from jaxdelay._inference import monte_carlo
from jaxdelay._inference.gradients import influence as gradients
from jaxdelay._inference.methods import fitted_estimators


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


@pytest.mark.parametrize(
    ("method", "expected"),
    [("gp", {"filter_block", "correction_and_scores"}), ("nwe", {"_first_chunks"})],
)
def test_the_calls_of_a_fit_lower(method, expected, monkeypatch):
    lowered, compiled = set(), _calls._compiled

    def lower_first(function, *arguments):
        if function.__name__ not in lowered:
            lowered.add(function.__name__)
            assert_lowers(function, *arguments)
        if function.__name__ == "_refine":
            raise Killed
        return compiled(function)(*arguments)

    monkeypatch.setattr(_calls, "_compiled", lambda function: partial(lower_first, function))
    with pytest.raises(Killed):
        jaxdelay.estimate(lens_of(campaign(3, shared=0.9)), method, refine=True, **WINDOW)
    assert expected < lowered


def test_monte_carlo_and_implicit_gradients_lower():
    lens, result = fitted_double()
    (model,), (data,) = fitted_estimators(lens, result), lens.datasets
    stream, reach, two = np.zeros(3, np.uint32), np.array(90.0), np.array([0.0, 23.0])
    assert_lowers(monte_carlo.noisy_scans, model, data, two, reach, stream, np.arange(2))
    assert_lowers(gradients._slopes, [model], [data], two[1:], reach, np.ones(1))
