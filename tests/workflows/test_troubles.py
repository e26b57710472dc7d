"""Simulated lenses with the troubles that real ones have, against their true delays."""

from pathlib import Path

import numpy as np
import pytest

from jaxdelay import Lens, Model, estimate, read_lens

INPUTS = Path(__file__).parents[1] / "inputs"
SHORT = {"min_delay": -40, "max_delay": 40}


def assert_covered(result, *later, widest, sigmas=3):
    """`later` are the true delays behind the first image."""
    arrival = dict(zip(result.images, (0, *later), strict=True))
    for pair in result.delays:
        assert pair.reliable and pair.sigma < widest, pair
        assert abs(pair.delay - arrival[pair.second] + arrival[pair.first]) < sigmas * pair.sigma


def periods(result):
    return result.datasets[0].settings["hyperparameters"]["period"]


def test_a_periodic_source_has_its_aliases_as_rivals():
    result = estimate(INPUTS / "periodic.csv", min_delay=-100, max_delay=100)
    (pair,) = result.delays
    assert periods(result) == pytest.approx([61], abs=0.1) and not pair.reliable
    aliases = sorted(mode.delay for mode in pair.modes if mode.weight > 0.05)
    assert aliases == pytest.approx([74.77 - 122, 74.77 - 61, 74.77], abs=0.5)


def test_so_has_a_cycle_that_is_no_sine():
    lens = read_lens(INPUTS / "pulses.csv")
    result = estimate(lens, min_delay=-100, max_delay=100)
    (pair,) = result.delays
    assert periods(result) == pytest.approx([82.37, 82.37 / 2], abs=0.3) and not pair.reliable
    aliases = sorted(mode.delay for mode in pair.modes if mode.weight > 0.1)
    assert aliases == pytest.approx([-95.33, -95.33 + 82.37, -95.33 + 2 * 82.37], abs=1)
    overtones = result.datasets[0].settings["cycle"]["harmonics"] - 2
    assert Model(lens, result).parameters["coefficients"].size == 4 * overtones > 0


def test_a_wandering_phase_tells_the_delay_from_its_aliases():
    result = estimate(INPUTS / "quasi_periodic.csv")
    assert periods(result) == pytest.approx([55.6], abs=1)
    assert_covered(result, -71.17, widest=0.3)


@pytest.mark.parametrize("name", ["annual.csv", "annual_large.csv"])
def test_a_yearly_error_is_not_taken_for_the_source(name):
    result = estimate(INPUTS / name)
    (pair,) = result.delays
    assert result.datasets[0].settings["yearly_error"] > 0
    assert not pair.reliable and abs(pair.evidence) < 1


def test_flares_widen_the_error_until_it_covers():
    result = estimate(INPUTS / "flares.csv")
    assert result.inflation > 1.5
    assert_covered(result, 66.60, widest=0.5)


def test_a_leak_is_found_and_does_not_shorten_the_delay():
    result = estimate(INPUTS / "rubin_leak.csv", **SHORT)
    (leak,) = result.datasets[0].settings["leaks"]
    assert {leak["first"], leak["second"]} == {"B", "C"} and leak["chance"] > 0.9
    assert abs(leak["share"] - 0.06) < leak["error"] < 0.05
    assert_covered(result, 4.68, 11.47, widest=0.7, sigmas=2)


def test_a_blends_delay_lies_between_those_of_its_parts():
    (pair,) = estimate(INPUTS / "blend.csv").delays
    assert 32.17 < pair.delay < 52.17 and "sum of images" in pair.warnings[0]


def test_a_delay_of_hours_is_not_taken_for_zero():
    assert_covered(estimate(INPUTS / "hours.csv"), 0.3, widest=0.01)


def test_a_source_with_short_delays_is_not_taken_for_steps():
    result = estimate(INPUTS / "rubin_false_steps.csv", separation=0.9)
    assert_covered(result, 1.44, 4.15, widest=3)


def test_a_quad_in_six_bands_is_sampled_well_enough():
    assert_covered(estimate(INPUTS / "rubin_irregular.csv", **SHORT), 6.44, 8.82, 22.99, widest=1)


def test_a_quad_with_strongly_shared_noise_has_errors_that_cover():
    result = estimate(INPUTS / "correlated_collapse.csv")
    assert_covered(result, 5.000, 3.787, 9.849, widest=1 / 3)


def test_so_has_one_with_two_images_within_a_cadence():
    result = estimate(INPUTS / "correlated_close.csv")
    assert_covered(result, 13.59, 10.42, 13.92, widest=1 / 3)


@pytest.mark.parametrize(
    ("name", "later"), [("signs", (12.812, 13.410)), ("biased", (8.268, 1.791))]
)
def test_so_have_three_images_with_either_sign_of_correlation(name, later):
    lens = read_lens(INPUTS / f"correlated_{name}.csv").select(["A", "B", "C"])
    assert_covered(estimate(lens, **SHORT), *later, widest=0.5)


def test_a_slow_shared_error_is_fitted_and_comes_back_with_the_result():
    lens = read_lens(INPUTS / "slow_error_rough.csv")
    result = estimate(lens)
    assert_covered(result, 30.65, widest=1.5)
    assert "slow error" in result.delays[0].warnings[0]
    assert 0.02 < Model(lens, result).physical({})["slow_error"] < 0.05


@pytest.mark.parametrize(("name", "truth"), [("slow_error", -66.12), ("binary_quasar", 40)])
def test_a_slow_shared_error_gives_no_reliable_delay_of_zero(name, truth):
    (pair,) = estimate(INPUTS / f"{name}.csv").delays
    assert pair.interval95[0] < truth < pair.interval95[1]
    assert name == "slow_error" or not pair.reliable


def test_a_delay_that_a_rough_error_may_mimic_has_an_interval_like_the_priors():
    rng, time = np.random.default_rng(0), np.arange(0.0, 600, 3)
    error, bars = np.cumsum(rng.normal(0, 0.03, time.size)), np.full(time.size, 0.005)
    curves = {image: (time, rng.normal(error, bars), bars) for image in "AB"}
    (pair,) = estimate(Lens.from_arrays(curves)).delays
    assert pair.doubts == ("abrupt",) and pair.modes[0].sigma < 2 and pair.sigma > 20
    assert pair.interval95[0] < -60 and pair.interval95[1] > 60


def test_two_cameras_without_labels_are_fitted_and_named():
    result = estimate(INPUTS / "two_cameras.csv")
    assert_covered(result, 27, widest=1)
    assert result.datasets[0].settings["camera_jumps"] == pytest.approx([0.2], abs=0.02)
    assert "label each point's telescope" in result.delays[0].warnings[0]
