"""Kernels of tinygp, however they are put together, against their terms' own covariances."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dense import LEVEL_VARIANCE, gaussian_cost, same
from lenses import DELAY, WINDOW, campaign, lens_of
from tinygp.kernels import quasisep

import jaxdelay
from jaxdelay import Model

WALK, SMOOTH = quasisep.Exp(20.0, 0.02), quasisep.Matern32(100.0, 0.2)
WAVE, CARMA = quasisep.Cosine(50.0, 0.5), quasisep.CARMA([0.002, 0.12], [0.003, 0.01])


class Fixed(quasisep.Exp):
    """No number of it is its amplitude."""

    sigma: float = eqx.field(static=True, default=0.1)


class Renamed(quasisep.Exp):
    pass


def at_first_guess(**kernels):
    lens = lens_of([[column[:30] for column in image] for image in campaign()])
    model = Model(lens.datasets[0], **{"microlensing": False} | kernels)
    return model, jax.tree.map(np.asarray, model._sources[0].model.points)


def dense(points, covariance):
    time = points.time - DELAY * points.image
    noise = np.diag(points.error**2) + LEVEL_VARIANCE * same(points.image)
    total = covariance(lambda kernel: np.array(kernel(time, time))) + noise
    return gaussian_cost(points.value[points.real], total[np.ix_(points.real, points.real)])


def cost(model, **physical):
    plain = {"delay": [DELAY], "response": [1, 1], "image_error": [1, 1], "floor": 1e-12}
    return -2 * model.log_likelihood(model.unconstrained(plain | physical))


@pytest.mark.parametrize(
    "formula",
    [
        lambda of: of(WALK) + of(SMOOTH) + of(WAVE),
        lambda of: (of(WALK) + of(SMOOTH)) * of(WAVE),
        lambda of: of(WAVE) * (2.0 * (of(WALK) + (of(CARMA) + of(SMOOTH)))) + of(WALK),
    ],
    ids=["sum of three", "product of a sum", "all nested"],
)
def test_any_nesting_equals_the_same_arithmetic_on_matrices(formula):
    model, points = at_first_guess(source=formula(lambda kernel: kernel))
    assert cost(model) == pytest.approx(dense(points, formula), abs=1e-4)


@pytest.mark.parametrize(
    "term, name", [(CARMA, "sigma"), (Fixed(30.0), "amplitude_factor")], ids=["CARMA", "static"]
)
def test_each_term_has_an_amplitude(term, name):
    model, points = at_first_guess(source=term + WALK)
    expected = dense(points, lambda of: 9 * of(term) + of(WALK))
    assert cost(model, **{f"source.kernel1.{name}": 3.0}) == pytest.approx(expected, abs=1e-4)


def test_a_users_kernel_with_an_amplitude_gets_no_other():
    model, _ = at_first_guess(microlensing=Renamed(30.0, 0.1))
    own = {name for name in model.parameters if name.startswith("microlensing.")}
    assert own == {"microlensing.scale", "microlensing.sigma"}


def test_estimate_fits_a_carmas_amplitude_and_draws_its_curve():
    lens, amplitudes = lens_of(campaign(lensing=0)), []
    for beta in (0.001, 0.003):
        kernel = quasisep.CARMA([0.002, 0.12], [beta])
        result = jaxdelay.estimate(lens, source=kernel, microlensing=False, **WINDOW)
        model = Model(lens, result, source=kernel)
        amplitudes.append(beta * float(model.physical({})["source.sigma"]))
    assert amplitudes[0] == pytest.approx(amplitudes[1], rel=0.05)
    source = model.condition({}, jnp.array([50.0]), key=jax.random.key(0), draws=500).source
    assert source.draws.std() == pytest.approx(float(source.error[0]), rel=0.15)


def test_a_stored_fit_without_an_added_amplitude_keeps_the_given_one():
    lens, kernel = lens_of(campaign(lensing=0)), Fixed(30.0)
    result = jaxdelay.estimate(lens, source=kernel, microlensing=False, **WINDOW)
    del result.datasets[0].settings["hyperparameters"]["source.amplitude_factor"]
    assert Model(lens, result, source=kernel).physical({})["source.amplitude_factor"] == 1
