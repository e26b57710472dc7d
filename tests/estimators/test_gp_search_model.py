"""The filter of the search and its shared noise, against dense linear algebra."""

from dataclasses import replace

import equinox as eqx
import jax
import numpy as np
import pytest
from dense import dense_cost
from lenses import campaign
from samples import curves, lens_of

import jaxdelay
from jaxdelay._model import solver
from jaxdelay._model.blocks import across_delays, across_hyperparameters
from jaxdelay._model.model import SourceModel
from jaxdelay._model.parts import Drift, Quasar
from jaxdelay._model.priors import SharedNoise
from jaxdelay._model.regressors import gather
from jaxdelay._model.runs import RUN, runs_of
from jaxdelay._search.choose.lens import choose, fit_at

ARRIVAL = np.array([0, 23.0, -8.0, 4.5])


def model_of(images=2, bands=1, count=48, sampling="seasons", lanes=1):
    """Points from two telescopes with a covariate and outliers, and unlike hyperparameters."""
    rng, lenses = np.random.default_rng(0), []
    for band in range(bands):
        every = curves(band, sampling, ARRIVAL[1:images], count=count)
        labels = dict.fromkeys("ABCD"[:images], np.arange(count) % 3 == 0)
        seeing = {"seeing": dict.fromkeys(labels, rng.uniform(0.6, 2, count))}
        lenses.append(lens_of(every, telescopes=labels, covariates=seeing, clock="MJD"))
    points, _ = gather(jaxdelay.Lens.combine(lenses), range(bands))
    points = replace(points, outlier_variance=1e-3 * (rng.random(len(points)) < 0.05))
    model = SourceModel.of(points, Quasar(), Drift())
    centre = model.coordinates.centre
    p = model.coordinates.values(centre + rng.normal(0, 0.2, (lanes, centre.size)))
    return model, p | {"offset": p["offset"] / 20}


def filtered(model, p, arrivals):
    return across_delays(model, p, np.atleast_2d(arrivals), model.points.band).sum(axis=1)


@pytest.mark.parametrize(
    ("images", "bands", "count", "sampling"),
    [
        (2, 1, 48, "repeats"),
        (2, 1, 48, "clusters"),
        (2, 1, 256, "seasons"),
        (2, 1, 300, "seasons"),
        (4, 1, 48, "seasons"),
        (2, 2, 48, "seasons"),
        (2, 3, 96, "seasons"),
    ],
)
def test_the_filter_equals_a_dense_cholesky(images, bands, count, sampling):
    model, p = model_of(images, bands, count, sampling)
    arrivals = np.outer([0, 1, -1.37, 70], ARRIVAL[:images])
    expected = [dense_cost(p, model.points, arrival) for arrival in arrivals]
    np.testing.assert_allclose(filtered(model, p, arrivals), expected, rtol=1e-7, atol=1e-5)


def test_more_hyperparameters_than_lanes_each_get_their_own_cost():
    (model, p), arrival = model_of(lanes=30), ARRIVAL[:2]
    found = across_hyperparameters(model, p, arrival)
    lanes = [{name: value[[lane]] for name, value in p.items()} for lane in range(30)]
    expected = [dense_cost(lane, model.points, arrival) for lane in lanes]
    np.testing.assert_allclose(found.costs.sum(axis=1), expected, rtol=1e-7, atol=1e-5)


@pytest.mark.parametrize("driver", [lambda function: function, jax.jit], ids=["eager", "traced"])
def test_a_nudge_that_swaps_two_points_gives_the_derivative_before_the_swap(driver):
    (model, p), nudge = model_of(), 1e-3
    # Both images have the same dates, so every night's two points swap.
    delay = -nudge / 10
    both = {name: value.repeat(2, axis=0) for name, value in p.items()}
    both["arrival"] = np.array([[0, 0], [0, nudge]])
    found, _ = driver(solver.across_hyperparameters)(model, both, np.array([0, delay]))
    before, here = (dense_cost(p, model.points, np.array([0, delay - x])) for x in (nudge, 0))
    change = np.diff(np.sum(found.costs, axis=1))
    np.testing.assert_allclose(change, here - before, rtol=1e-2)


def shared_noise_costs(model, p, arrival, noise):
    """With the correction, in full, and without any shared noise."""
    independent = filtered(model, p, arrival)[0]
    corrected = independent + solver.correction(runs_of(model, p, arrival, noise))
    return corrected, dense_cost(p, model.points, arrival, noise), independent


@pytest.mark.parametrize(("images", "bands"), [(2, 1), (4, 1), (2, 2)])
@pytest.mark.parametrize("correlation", [0.7, -0.3])
def test_shared_noise_is_exact_for_points_that_fit_in_two_runs(images, bands, correlation):
    model, p = model_of(images, bands, count=2 * RUN // (images * bands))
    noise = SharedNoise(np.where(np.eye(images), 1, correlation), 0.004)
    corrected, full, independent = shared_noise_costs(model, p, ARRIVAL[:images], noise)
    assert corrected == pytest.approx(full, abs=1e-4) and abs(independent - full) > 0.1


def test_shared_noise_is_close_for_a_long_campaign():
    lens = lens_of(campaign(3, shared=0.9))
    (fit,) = fit_at(lens, np.array([0, 23.4]))
    arguments = fit.model, fit.p
    corrected, full, independent = np.transpose(
        [shared_noise_costs(*arguments, np.array([0, x]), fit.noise) for x in (22.9, 23.4, 23.9)]
    )
    assert (np.abs(corrected - full) < 0.1 * np.abs(independent - full)).all()
    np.testing.assert_allclose(np.diff(corrected), np.diff(full), atol=0.5)


@pytest.mark.parametrize("shared", [0.0, 0.9])
def test_a_stored_fit_gives_gp_the_costs_of_the_search(shared):
    images, second = campaign(3, shared=shared), np.arange(150) % 3 == 0
    seeing = np.random.default_rng(0).uniform(0.6, 2, 150)
    images[1][1][:] += 0.02 * seeing + 0.3 * second + 0.2 * (np.arange(150) == 40)
    labels, conditions = dict.fromkeys("AB", second), {"seeing": dict.fromkeys("AB", seeing)}
    lens = lens_of(images, telescopes=labels, covariates=conditions)
    (data,), chosen = lens.datasets, choose(lens)
    model, unrelated = chosen.likelihood.fit_unrelated()
    fitted = model.refit(np.array([0, 23.4]), unrelated, 0.15)
    # As `GP` does, let the filter stand in for the slow errors.
    (fit,) = fitted.hyperparameters
    fitted = fitted._replace(hyperparameters=(fit._replace(joint=fit.shares),))
    arrivals = np.outer([21.0, 22.5, 23.4, 26.0], [0, 1])
    searched = model.costs(fitted, arrivals) + [model.correction(fitted, x, 0) for x in arrivals]

    settings = replace(chosen, likelihood=model).settings(fitted, np.arange(2))
    gp = jaxdelay.GP._restored(settings[0], data)
    assert shared == 0 or gp.parameters.correlation[0, 1] > 0.5
    costs = eqx.filter_jit(lambda gp: gp.costs(gp.prepare(data, 30.0), arrivals[:, 1]))(gp)
    np.testing.assert_allclose(np.diff(costs), np.diff(searched), rtol=1e-4, atol=1e-3)
