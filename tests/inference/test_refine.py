"""Refinement, and the derivatives of the refined delay."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import reference
import scipy.optimize
from lenses import DELAY, WINDOW, campaign, fitted_double, lens_of

import jaxdelay
from jaxdelay._inference.methods import fitted_estimators


def refined(images, method="nwe", refine=True, **window):
    return jaxdelay.estimate(lens_of(images), method, refine=refine, **(WINDOW | window)).delays[0]


@pytest.mark.parametrize("truth", [23.37, -7.81, 41.05])
def test_a_coarse_grid_refined_matches_a_fine_one_for_a_tenth_of_the_evaluations(truth):
    lens = lens_of(campaign(2, (truth,), noise=0.002, lensing=0))
    fine = jaxdelay.estimate(lens, "nwe", min_delay=-50, max_delay=50, step=0.01).delays[0]
    pair = jaxdelay.estimate(lens, "nwe", min_delay=-50, max_delay=50, step=2, refine=True).delays[
        0
    ]
    found = pair.refinement
    assert pair.delay == found.delay == pytest.approx(fine.delay, abs=0.02)
    assert 10 * (len(pair.scan.delay) + found.evaluations) <= len(fine.scan.delay)
    assert found.converged and found.cost <= found.grid_cost == pytest.approx(min(pair.scan.cost))
    best = fine.scan.delay.index(fine.delay)
    curvature = np.diff(fine.scan.cost[best - 5 : best + 6 : 5], 2)[0] / 0.05**2
    assert found.curvature == pytest.approx(curvature, rel=0.01)


def test_refinement_stays_in_the_window_and_says_so():
    pair = refined(campaign(lensing=0), min_delay=-10, max_delay=15)
    assert (pair.delay, pair.refinement.converged, pair.reliable) == (15, False, False)


def test_offsets_and_bandwidth_are_refined_together():
    images = campaign(lensing=0)
    found = refined(images, refine=["offsets", "bandwidth"]).refinement
    (settings,) = found.settings
    nearest = {"h": round(settings["bandwidth"]), "leave_out": True}
    expected = scipy.optimize.minimize_scalar(
        lambda level: reference.nwe(*images, [found.delay], level=level, **nearest)[0]
    )
    assert settings["offsets"] == pytest.approx([expected.x], abs=0.001)
    assert abs(found.delay - DELAY) < 1.5 and 1 <= settings["bandwidth"] <= 10
    # With points left out, it beats every whole bandwidth at the offset of the plain means.
    assert found.cost < reference.nwe(*images, np.arange(20, 27, 0.25), "cv").min()


def test_all_delays_of_a_triple_are_refined_together():
    images = campaign(3, (11.3, -6.6), lensing=0)
    result = jaxdelay.estimate(lens_of(images), "nwe", step=2, refine=True, **WINDOW)

    def cost(delays):
        arrival = np.r_[0, delays]
        pairs = [(0, 1), (0, 2), (1, 2)]
        return sum(
            reference.nwe(images[i], images[j], [arrival[j] - arrival[i]])[0] for i, j in pairs
        )

    expected = scipy.optimize.minimize(cost, [11, -7], method="Nelder-Mead").x
    ab, ac, bc = (pair.delay for pair in result.delays)
    np.testing.assert_allclose([ab, ac, bc], [*expected, expected[1] - expected[0]], atol=0.002)


def test_refining_gp_keeps_its_posterior_mean():
    plain, pair = fitted_double()[1].delays[0], refined(campaign(), "gp")
    assert pair.delay == pytest.approx(plain.delay) and pair.refinement.converged
    assert pair.refinement.delay == pytest.approx(plain.delay, abs=0.3 * plain.sigma)
    assert (2 / pair.refinement.curvature) ** 0.5 == pytest.approx(plain.sigma, rel=0.3)


@pytest.mark.parametrize("method", ["nwe", "gp"])
def test_influence_agrees_with_refitting(method):
    lens, result = fitted_double(method)
    (data,), (estimator,) = lens.datasets, fitted_estimators(lens, result)
    (influence,) = jaxdelay.influence(lens, result)
    estimator = estimator.sized(data, 90.0)
    cost = jax.jit(lambda d, delay: estimator.cost(estimator.prepare(d, 90.0), delay))

    def refit(place, sigmas):
        value = data.value.copy()
        value[place] += sigmas * data.error[place]
        changed, start = replace(data, value=value), result.delays[0].delay
        bracket = (start - 0.3, start + 0.3)
        return scipy.optimize.minimize_scalar(
            lambda x: float(cost(changed, x)), bracket, tol=1e-9
        ).x

    for place in [np.unravel_index(np.abs(influence).argmax(), influence.shape), (0, 9), (1, 77)]:
        expected = (refit(place, 0.1) - refit(place, -0.1)) / 0.2
        assert influence[place] == pytest.approx(expected, rel=0.01, abs=3e-5)
    assert not influence[~data.mask].any()
    figure = jaxdelay.plot_influence(lens, result)
    drawn = figure.axes[1].collections[0].get_segments()
    # gp's figure shows the influence on its posterior mean, which is near that on the minimum.
    miss = np.linalg.norm([end[1] for _, end in drawn] - influence[0, :150])
    assert miss <= (0.25 if method == "gp" else 1e-7) * np.linalg.norm(influence[0])


@pytest.mark.parametrize("units", ["mag", "flux"])
def test_the_drawn_influence_predicts_how_gps_delay_moves(units):
    images = campaign()
    if units == "flux":
        images = [(t, f := 10 ** (-0.4 * (y - 18)), 0.92 * s * f) for t, y, s in images]
    lens = lens_of(images, units=units)
    result = jaxdelay.estimate(lens, **WINDOW)
    stems = jaxdelay.plot_influence(lens, result).axes[1].collections
    drawn = np.array([[end[1] for _, end in each.get_segments()] for each in stems])
    push = drawn / np.linalg.norm(drawn)
    pushed = [(t, y + own * s, s) for (t, y, s), own in zip(images, push, strict=True)]
    moved = jaxdelay.estimate(lens_of(pushed, units=units), **WINDOW).delays[0].delay
    assert moved - result.delays[0].delay == pytest.approx(np.linalg.norm(drawn), rel=0.2)
