"""The checks name what was corrupted, and leave sound data alone."""

from dataclasses import replace

import numpy as np
import pytest
from lenses import DELAY, campaign, fitted_double, lens_of, write_csv
from made_results import made_quad

import jaxdelay
from jaxdelay._inference.delay import Mocks
from jaxdelay._io.survey_table import result_rows
from jaxdelay._workflows.checks import models, parts
from jaxdelay._workflows.checks.refits import subject_of
from jaxdelay._workflows.checks.suite import data_checks

SECOND_SEASON = np.arange(150) // 50 == 1
SMALL_TELESCOPE = np.arange(150) % 3 == 0


def subject(lens, result):
    return subject_of(lens, [jaxdelay.GP()] * len(lens.datasets), result)


def failures(images, **options):
    lens = lens_of(images, **options)
    checks = data_checks(subject(lens, jaxdelay.estimate(lens)))
    return {check.name: check for check in checks if check.passed is False}


def test_a_sound_lens_passes_every_check_in_a_batch_and_keeps_them(command, tmp_path):
    outputs = "--out", "table.csv", "--results", "all.json", "--report", "pages"
    command("batch", write_csv(tmp_path / "sound.csv", campaign()), "--checks", *outputs)
    (result,) = jaxdelay.load_results(tmp_path / "all.json")
    states = {check.name: check.passed for check in result.checks}
    assert states == dict.fromkeys(("telescopes", "bands", "clocks")) | dict.fromkeys(
        ("seasons", "residuals", "models", "prior", "mocks"), True
    )
    delays = {e.label: e for check in result.checks for e in check.entries if e.first}
    assert {"season 2 alone", "without season 2", "nwe-ml", "a rough source"} <= set(delays)
    assert "a slow shared error" in delays and 0 < result.delays[0].model_spread < 1
    assert all(abs(e.value - DELAY) < 4 * e.sigma for e in delays.values())
    assert (tmp_path / "table.csv").read_text().count(",sound,passed 5 of 8; 3 did not apply,") == 1
    assert ">passed 5 of 8; 3 did not apply<" in (tmp_path / "pages/index.html").read_text()


def test_a_season_with_another_delay_is_named():
    (first, (time, value, error)), other = campaign(), campaign(delays=(DELAY + 12,))[1][1]
    check = failures([first, (time, np.where(SECOND_SEASON, other, value), error)])["seasons"]
    alone = next(entry for entry in check.entries if entry.label == "season 2 alone")
    assert check.culprit == "season 2" and alone.value == pytest.approx(DELAY + 12, abs=3)
    assert check.pair == ("A", "B")
    assert alone.dates == "2010-06-18 to 2011-01-23" and alone.dates in check.summary
    assert "--exclude 2010-06-18..2011-01-23 " in check.advice and check.exclude in check.advice


def test_a_wrong_clock_is_named_with_its_size():
    images = [(time + 6 * SMALL_TELESCOPE, value, error) for time, value, error in campaign()]
    labels = dict.fromkeys("AB", np.where(SMALL_TELESCOPE, "small", "large"))
    check = failures(images, telescopes=labels)["clocks"]
    assert check.culprit == "telescope small" and check.entries[0].value == pytest.approx(-6, abs=1)
    assert "--exclude telescope=small " in check.advice


def test_bad_nights_are_traced_to_their_season():
    kicks = np.random.default_rng(0).normal(0, 0.15, (2, 150)) * SECOND_SEASON * SMALL_TELESCOPE
    images = [(t, value + kick, e) for (t, value, e), kick in zip(campaign(), kicks, strict=True)]
    assert failures(images)["residuals"].culprit == "season 2"


def test_an_error_that_the_mocks_exceed_fails():
    lens, result = fitted_double()
    (pair,) = result.delays
    for bias, scatter, passed in ((0, 1, True), (0, 2, False), (2, 1, False)):
        mocked = replace(pair, mocks=Mocks(50, bias * pair.sigma, scatter * pair.sigma, 50))
        check = models.mocks(subject(lens, replace(result, delays=(mocked,))), 0)
        assert check.passed is passed and check.pair == (None if passed else ("A", "B"))


def test_a_clear_bias_is_named_even_if_the_error_covers_it():
    lens, result = fitted_double()
    for bias, is_clear in (-6.9, True), (-2.0, False):
        mocked = replace(result.delays[0], sigma=8.9, mocks=Mocks(12, bias, 4.6, 12))
        check = models.mocks(subject(lens, replace(result, delays=(mocked,))), 0)
        assert check.passed and (check.p_value is None) == is_clear
        assert ("biased, so quote that too: A-B by -6.9 ± 1.3 d" in check.summary) == is_clear


def test_a_gap_within_a_year_starts_no_new_season():
    kept = np.abs(np.arange(150) % 50 - 25) > 6
    lens = lens_of([[array[kept] for array in image] for image in campaign()])
    assert [part.size for part in parts.each_season(lens)] == [2 * 37] * 3


def test_a_delay_that_a_flat_prior_does_not_find_fails():
    lens, result = fitted_double()
    (pair,) = result.delays
    moved = replace(pair, delay=5.0, modes=(replace(pair.modes[0], delay=5.0),))
    result = replace(result, delays=(moved,), prior=None)
    assert models.flat_prior(subject(lens, result), result).passed is False


def test_a_flat_prior_vouches_for_no_mode_that_the_verdict_says_the_prior_chose():
    lens, result = fitted_double()
    result = replace(result, delays=(replace(result.delays[0], prior_decided=True),), prior=None)
    check = models.flat_prior(subject(lens, result), result)
    assert check.passed is None and "another would lead for A-B" in check.summary


def test_a_refit_that_fails_leaves_a_row_with_the_reason():
    lens, result = made_quad()
    checked = subject(lens, result)
    rows = checked.entries("part", lens.select("AB"), {})
    assert [(row.first + row.second, row.value, row.reason) for row in rows] == [
        ("AB", None, "the fit failed"),
        ("AC", None, "too few points"),
        ("BC", None, "too few points"),
    ]


def test_the_table_says_which_pairs_were_not_checked():
    rows = result_rows(made_quad()[1], "")
    assert {(row["second"] == "D", row["checks"]) for row in rows} == {
        (False, "failed: Seasons (season 2)"),
        (True, "not checked"),
    }


def test_a_part_keeps_only_its_own_points_and_images():
    lens = lens_of(campaign(delays=(5, 9)))
    (mask,) = parts.each_season(lens)[1].masks
    mask[0] = False
    part = parts.only(lens, [mask])
    (data,) = part.datasets
    assert part.images == ("B", "C")
    expected = campaign(delays=(5, 9))[2][0][SECOND_SEASON]
    np.testing.assert_allclose(data.time[1, data.mask[1]] + part.origins[0].epoch, expected)


def test_a_method_without_a_posterior_says_that_it_needs_gp():
    (check,) = jaxdelay.estimate(lens_of(campaign()), "ds1", checks=True).checks
    assert check.passed is None and "--method gp" in check.summary
