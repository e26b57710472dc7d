"""Noise as real campaigns have it, and the errors that mimic a delay of zero."""

from pathlib import Path

import numpy as np
import pytest
from lenses import DELAY, WINDOW, campaign, lens_of

from jaxdelay import estimate

INPUTS = Path(__file__).parents[1] / "inputs"


def fitted(images, **options):
    result = estimate(lens_of(images, **options), **WINDOW)
    (pair,) = result.delays
    assert pair.reliable and abs(pair.delay - DELAY) < 3 * pair.sigma < 5
    return result.datasets[0].settings


@pytest.mark.parametrize("has_floor", [True, False])
def test_a_floor_is_found_where_the_scatter_ignores_the_error_bars(has_floor):
    rng = np.random.default_rng(0)
    error = 0.015 * np.exp(rng.normal(0, 0.6, 150))
    noise = rng.normal(size=(2, 150)) * (0.015 if has_floor else error)
    images = [(t, y + own, error) for (t, y, _), own in zip(campaign(noise=0), noise, strict=True)]
    np.testing.assert_allclose(fitted(images)["floor"], has_floor, atol=0.25)


def test_each_images_dependence_on_the_seeing_is_measured():
    seeing, slopes = np.random.default_rng(0).uniform(0.6, 2.0, 150), {"A": 0.02, "B": -0.04}
    images = [(t, y + k * seeing, s) for (t, y, s), k in zip(campaign(), slopes.values())]  # noqa: B905
    settings = fitted(images, covariates={"seeing": {"A": seeing, "B": seeing}})
    found = {each["image"]: each["slope"] for each in settings["covariate_slopes"]}
    assert found == pytest.approx(slopes, abs=0.008)
    np.testing.assert_allclose(settings["error_scale"], 1, atol=0.25)


@pytest.mark.parametrize("correlation", [-0.8, 0.0, 0.8])
def test_a_correlation_of_either_sign_is_measured(correlation):
    covariance = 0.02**2 * np.array([[1, correlation], [correlation, 1]])
    noise = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 150).T
    clean = campaign(noise=0)
    images = [(t, y + own, s + 0.02) for (t, y, s), own in zip(clean, noise, strict=True)]
    assert fitted(images)["correlation"][0][1] == pytest.approx(correlation, abs=0.2)


def test_an_error_covers_the_truth_though_blended_images_trade_flux():
    (pair,) = estimate(INPUTS / "anticorrelated.csv").delays
    assert abs(pair.delay - 4) < 2.5 * pair.sigma < 3


def test_a_correlation_that_the_sources_changes_hide_is_found_at_a_short_delay():
    settings = estimate(INPUTS / "anticorrelated.csv").datasets[0].settings
    assert settings["correlation"][0][1] < -0.8
    np.testing.assert_allclose(settings["error_scale"], 1, atol=0.25)


@pytest.mark.parametrize("method", ["gp", "nwe-ml"])
def test_identical_images_are_not_reliable(method):
    for lens in (INPUTS / "identical.csv", lens_of([campaign()[0]] * 2)):
        (pair,) = estimate(lens, method, **WINDOW).delays
        assert not pair.reliable and "same numbers" in " ".join(pair.warnings)


def test_error_bars_that_are_far_too_large_do_not_make_images_identical():
    (pair,) = estimate(lens_of([(t, y, 100 * s) for t, y, s in campaign()]), **WINDOW).delays
    assert "same numbers" not in " ".join(pair.warnings)


def test_two_surveys_without_labels_give_their_delay_or_the_cause(tmp_path):
    rows = (INPUTS / "offset_survey_column.csv").read_text().splitlines()
    (tmp_path / "lens.csv").write_text("\n".join(row.rpartition(",")[0] for row in rows))
    (pair,) = estimate(tmp_path / "lens.csv").delays
    assert abs(pair.delay - 20) < 1.5 or (not pair.reliable and "step" in " ".join(pair.warnings))


def with_steps(seed, places, size, source=1.0, delays=(DELAY,)):
    """All images step together before these epochs, and `source` scales the quasar's changes."""
    rng = np.random.default_rng(seed)
    if isinstance(places, int):
        places = rng.choice(np.arange(4, 146), places, replace=False)
    heights = size * rng.choice([-1, 1], len(places)) * rng.uniform(0.7, 1.3, len(places))
    zero_point = (np.arange(150)[:, None] >= places) @ heights
    both = zip(campaign(seed, delays), campaign(seed, delays, noise=0, lensing=0), strict=True)
    return lens_of(
        [(t, y + (source - 1) * (c - 18) + zero_point, s) for (t, y, s), (_, c, _) in both]
    )


SEASON_GAPS = [50, 100]


@pytest.mark.parametrize("source", [1.0, 0.3, 0.0], ids=["lively", "quiet", "constant"])
@pytest.mark.parametrize("places", [1, SEASON_GAPS, 8, 25, 100], ids=str)
def test_unlabelled_steps_give_the_true_delay_or_none(source, places):
    for seed, size in enumerate([0.03, 0.15]):
        (pair,) = estimate(with_steps(seed, places, size, source)).delays
        assert not pair.reliable or abs(pair.delay - DELAY) < 5, (size, pair)
        if source == 1 and places in (1, SEASON_GAPS):
            assert pair.reliable, (size, pair)


@pytest.mark.parametrize(
    ("places", "size", "source", "cause"),
    [(3, 0.2, 1.0, None), (3, 0.2, 0.0, "unrelated"), (25, 0.1, 1.0, "steps together")],
)
def test_they_give_a_quad_its_true_delays_or_the_cause(places, size, source, cause):
    arrival = dict(zip("ABCD", (0, 12.0, -20.0, 38.6), strict=True))
    lens = with_steps(0, places, size, source, list(arrival.values())[1:])
    for pair in estimate(lens, **WINDOW).delays:
        if cause:
            assert not pair.reliable and cause in " ".join(pair.warnings)
        else:
            truth = arrival[pair.second] - arrival[pair.first]
            assert pair.reliable and abs(pair.delay - truth) < 3 * pair.sigma < 2


def test_a_few_steps_are_found_and_leave_the_delay_as_it_was():
    result = estimate(with_steps(0, [25, 120], 0.4))
    (pair,), time = result.delays, campaign()[0][0]
    assert pair.reliable and abs(pair.delay - DELAY) < 3 * pair.sigma < 2
    assert np.searchsorted(time, result.datasets[0].settings["steps"]).tolist() == [25, 120]
