"""Masks and systematic errors, as lenstronomy reads them."""

import json
from pathlib import Path

import numpy as np
import pytest
from made_results import ARRIVAL, SIGMA, made_quad

import jaxdelay
from jaxdelay import InputError

MASK = "time_delay_measurement_bool_list"


def log_likelihood(export, arrival):
    """lenstronomy's, for an isothermal sphere with an image at each of these arrival times."""
    from lenstronomy.LensModel.lens_model import LensModel
    from lenstronomy.PointSource.point_source import PointSource
    from lenstronomy.Sampling.Likelihoods.time_delay_likelihood import TimeDelayLikelihood
    from lenstronomy.Util.constants import delay_arcsec2days

    model, distance = LensModel(["SIS"]), 3000.0
    arguments = {key: value for key, value in export.items() if key != "images"}
    points = PointSource(["LENSED_POSITION"], lens_model=model)
    likelihood = TimeDelayLikelihood(**arguments, lens_model_class=model, point_source_class=points)
    radius, angle = 1.2 - np.array(arrival) / delay_arcsec2days(1, distance), np.arange(4.0)
    positions = [{"ra_image": radius * np.cos(angle), "dec_image": radius * np.sin(angle)}]
    mass = [{"theta_E": 1.0, "center_x": 0.0, "center_y": 0.0}]
    return likelihood.logL(mass, positions, {"D_dt": distance})


def test_a_quad_with_a_faint_image_exports_the_others(command):
    path = Path(__file__).parents[1] / "inputs/quad_faint_image.csv"
    status, _, _ = command("estimate", path, "--lenstronomy", "l.json", "--out", "saved.json")
    export = json.loads(Path("l.json").read_text(), parse_constant=pytest.fail)
    assert status == 0 and export.pop("format") == 1 and export[MASK] == [[True, True, False]]
    (result,) = jaxdelay.load_results("saved.json")
    miss = np.array([pair.delay for pair in result.delays[:2]]) - [20, -12]
    expected = -miss @ np.linalg.solve(np.array(result.covariance)[:2, :2], miss) / 2
    for unknown in (-40, 35):
        assert log_likelihood(export, [0, 20, -12, unknown]) == pytest.approx(expected)
    assert expected > -8


def test_a_masked_delay_says_nothing_even_without_the_mask():
    export = made_quad(doubtful=(1,))[1].to_lenstronomy()
    assert export.pop(MASK) == [[False, True, True]]
    assert log_likelihood(export, ARRIVAL + [0, 40, 0, 0]) == pytest.approx(0, abs=1e-5)


def test_an_unusable_first_image_is_refused_with_an_order_that_works():
    result = made_quad(doubtful=(0,))[1]
    with pytest.raises(InputError, match="--images B,A,C,D"):
        result.to_lenstronomy()
    export = result.to_lenstronomy(["B", "A", "C", "D"])
    assert log_likelihood(export, ARRIVAL[[1, 0, 2, 3]] + [0, 30, 0, 0]) == pytest.approx(0)
    assert MASK not in result.to_lenstronomy(force=True)


def test_an_image_without_a_curve_must_be_named_as_masked():
    result, order = made_quad(doubtful=())[1], ["A", "E", "B", "C"]
    with pytest.raises(InputError, match="no pair A, E"):
        result.to_lenstronomy(order)
    export = result.to_lenstronomy(order, masked=["E"])
    assert log_likelihood(export, [0, 17, *ARRIVAL[1:3]]) == pytest.approx(0)
    with pytest.raises(InputError, match="neither all of them nor A"):
        result.to_lenstronomy(masked=["A"])


def test_systematic_errors_enter_the_export_alone():
    plain = made_quad(doubtful=())[1]
    result = plain.with_systematics({"A": 1.0, "C": 2.0})
    assert (result.covariance, result.delays) == (plain.covariance, plain.delays)
    # Behind C: every delay shares C's variance of 4, and that of A has its own 1 too.
    expected = SIGMA**2 / 2 * (np.eye(3) + 1) + 4 + np.diag([1, 0, 0])
    found = result.to_lenstronomy(["C", "A", "B", "D"])["time_delays_uncertainties"]
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("days", [{"Z": 1}, {"A": -1}, {"A": np.nan}, {"A": "1"}, 0.5])
def test_a_bad_systematic_error_is_refused(days):
    with pytest.raises(InputError, match="systematic error"):
        made_quad()[1].with_systematics(days)


def test_hierarc_gets_the_same_under_its_own_names_and_needs_no_mask():
    export = made_quad()[1].with_systematics({"A": 1.0}).to_hierarc(list("BACD"))
    assert export.keys() == {"time_delay_measured", "cov_td_measured"}
    miss = export["time_delay_measured"] - (ARRIVAL[[0, 2, 3]] - ARRIVAL[1]) + [2, 0, 60]
    covariance = SIGMA**2 / 2 * (np.eye(2) + 1) + np.diag([1, 0])
    expected = 4 * np.linalg.inv(covariance)[0, 0]
    assert miss @ np.linalg.solve(export["cov_td_measured"], miss) == pytest.approx(expected)
