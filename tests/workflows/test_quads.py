"""Joint fits of four images, and their export."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from lenses import QUAD_DELAYS, WINDOW, campaign, lens_of

import jaxdelay
from jaxdelay._inference.joint import PairScans
from jaxdelay._inference.window import Window

INPUTS = Path(__file__).parents[1] / "inputs"
ARRIVAL = dict(zip("ABCD", (0, *QUAD_DELAYS), strict=True))


@pytest.fixture(scope="module")
def quad():
    return jaxdelay.estimate(lens_of(campaign(1, QUAD_DELAYS)), **WINDOW)


def miss(pair):
    return pair.delay - (ARRIVAL[pair.second] - ARRIVAL[pair.first])


def test_all_six_delays_are_recovered_and_add_up(quad):
    assert len(quad.delays) == 6
    for pair in quad.delays:
        assert pair.reliable and abs(miss(pair)) < 3 * pair.sigma < 3
    for a, b, c in itertools.permutations("ABCD", 3):
        assert quad.pair(a, b).delay + quad.pair(b, c).delay == pytest.approx(quad.pair(a, c).delay)


def test_the_stored_likelihood_is_as_smooth_as_the_posterior(quad):
    """Draws that lay on a few planes would be fitted by thin sheets."""
    normal = np.random.default_rng(0).normal(size=(300, 3))
    near = [pair.delay for pair in quad.delays[:3]] + normal @ np.linalg.cholesky(quad.covariance).T
    assert np.std(jaxdelay.DelayLikelihood(quad)(near) + np.square(normal).sum(axis=1) / 2) < 0.4


def test_equally_good_images_share_half_their_variance(quad):
    covariance = np.array(quad.covariance)
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    np.testing.assert_allclose(correlation[np.triu_indices(3, 1)], 0.5, atol=0.2)


@pytest.mark.parametrize("spoilt", [0, 3])
@pytest.mark.parametrize("flaw", ["faint", "unrelated"])
def test_one_bad_image_does_not_spoil_the_other_pairs(spoilt, flaw):
    noise = np.where((np.arange(4) == spoilt) & (flaw == "faint"), 0.6, 0.01)
    images = campaign(1, QUAD_DELAYS, noise=noise)
    if flaw == "unrelated":
        images[spoilt] = campaign(50)[0]
    result = jaxdelay.estimate(lens_of(images), **WINDOW)
    for pair in result.delays:
        if "ABCD"[spoilt] in (pair.first, pair.second):
            assert not pair.reliable
        else:
            assert pair.reliable and abs(miss(pair)) < 3 * pair.sigma < 3, pair
    if spoilt == 0:
        with pytest.raises(jaxdelay.InputError, match="not reliable"):
            result.to_lenstronomy()
    else:
        assert result.to_lenstronomy()["time_delay_measurement_bool_list"] == [[True, True, False]]
    good = [image for image in "ABCD" if image != "ABCD"[spoilt]]
    assert result.to_lenstronomy(good)["time_delays_uncertainties"].shape == (2, 2)


@pytest.mark.parametrize("name", ["quad_wrong_mode.csv", "quad_order.csv"])
def test_a_quad_with_a_faint_image_gets_its_best_mode_in_any_order(name):
    lens, truth = jaxdelay.read_lens(INPUTS / name), {"A": 0, "B": 8, "C": -7, "D": 12}
    first, *others = (jaxdelay.estimate(lens.select(order)) for order in ("ABCD", "DCBA", "CADB"))
    for pair in first.delays:
        assert abs(pair.delay - truth[pair.second] + truth[pair.first]) < 3 * pair.sigma
        for same in (other.pair(pair.first, pair.second) for other in others):
            assert same.reliable == pair.reliable
            assert same.delay == pytest.approx(pair.delay, abs=0.1 * pair.sigma)
            assert same.sigma == pytest.approx(pair.sigma, rel=0.1)
    assert abs(first.pair("A", "B").modes[0].delay - 8) < 4


def test_an_unusable_image_is_masked_in_the_export(command):
    status, *_ = command("estimate", INPUTS / "quad_faint_image.csv", "--lenstronomy", "out.json")
    export = json.loads(Path("out.json").read_text())
    assert status == 0 and export["time_delay_measurement_bool_list"] == [[True, True, False]]
    assert np.shape(export["time_delays_uncertainties"]) == (3, 3)


@pytest.mark.parametrize("step", [20, 30, 45])
def test_a_step_too_coarse_still_gives_the_delays(step):
    lens = lens_of(campaign(1, QUAD_DELAYS, noise=0.003, rough=True))
    for pair in jaxdelay.estimate(lens, step=step, **WINDOW).delays:
        assert pair.reliable and abs(miss(pair)) < 1


@pytest.mark.parametrize("method", ["nwe", "ds24"])
def test_the_papers_methods_give_every_pair(method):
    result = jaxdelay.estimate(lens_of(campaign(1, QUAD_DELAYS, lensing=0)), method, **WINDOW)
    assert len(result.delays) == 6 and max(abs(miss(pair)) for pair in result.delays) < 5
    if method == "nwe":
        ab, bd, ad = (result.pair(*pair).delay for pair in ("AB", "BD", "AD"))
        assert ab + bd == ad


def test_the_joint_search_finds_the_best_point_of_the_full_grid():
    window, rng = Window(-15, 15, 1), np.random.default_rng(0)
    full = np.array([(0, *point) for point in itertools.product(window.grid, repeat=3)])
    for _ in range(20):
        arrival, costs = np.r_[0, rng.uniform(-10, 10, 3)], {}
        for i, j in itertools.combinations(range(4), 2):
            grid = window.for_pair(i).grid
            centres = arrival[j] - arrival[i], *rng.uniform(-15, 15, 2)
            dips = (rng.uniform(5, 10) * np.exp(-((grid - c) ** 2) / 6) for c in centres)
            costs[i, j] = -sum(dips)
        delays = {pair: window.for_pair(pair[0]).grid for pair in costs}
        scans = PairScans(delays, costs, lambda x: np.where(np.abs(x).max(axis=1) > 15, np.inf, 0))
        assert scans.total(scans.best(1, 0))[0] == pytest.approx(scans.total(full).min())


def test_lenstronomy_takes_the_export(quad):
    from lenstronomy.LensModel.lens_model import LensModel
    from lenstronomy.PointSource.point_source import PointSource
    from lenstronomy.Sampling.Likelihoods.time_delay_likelihood import TimeDelayLikelihood
    from lenstronomy.Util.constants import delay_arcsec2days

    order = ["C", "A", "D", "B"]
    export = quad.to_lenstronomy(order)
    assert export.pop("images") == order
    model, distance = LensModel(["SIS"]), 3000.0
    points = PointSource(["LENSED_POSITION"], lens_model=model)
    likelihood = TimeDelayLikelihood(**export, lens_model_class=model, point_source_class=points)
    lens = [{"theta_E": 1.0, "center_x": 0.0, "center_y": 0.0}]

    def log_likelihood(arrival):
        # Images placed on a sphere's ring of each radius, to have just these arrival times.
        radius = 1.2 - np.array([arrival[image] for image in order]) / delay_arcsec2days(
            1, distance
        )
        angle = np.pi / 2 * np.arange(4)
        positions = [{"ra_image": radius * np.cos(angle), "dec_image": radius * np.sin(angle)}]
        x, y = positions[0].values()
        days = delay_arcsec2days(model.fermat_potential(x, y, lens), distance)
        predicted = dict(zip(order, days, strict=True))
        misses = np.array([p.delay - predicted[p.second] + predicted["A"] for p in quad.delays[:3]])
        found = likelihood.logL(lens, positions, {"D_dt": distance})
        assert found == pytest.approx(-misses @ np.linalg.solve(quad.covariance, misses) / 2)
        return found

    assert log_likelihood(ARRIVAL) > -8
    assert log_likelihood({image: -days for image, days in ARRIVAL.items()}) < -1000
