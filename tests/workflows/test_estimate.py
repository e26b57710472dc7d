"""Whole estimates of lenses whose delays are known."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from lenses import DELAY, WINDOW, campaign, fitted_double, lens_of

import jaxdelay
from jaxdelay import InputError, Lens, estimate


def delay_of(images, method="gp", units="mag", **options):
    return estimate(lens_of(images, units=units), method, **(WINDOW | options)).delays[0]


def assert_recovers(pair, truth=DELAY, widest=1.5):
    assert pair.reliable, pair.warnings
    assert abs(pair.delay - truth) < 3 * pair.sigma < 3 * widest


@pytest.mark.parametrize("method", ["gp", "nwe-ml"])
def test_a_microlensed_double_is_recovered_with_a_consistent_posterior(method):
    _, result = fitted_double(method)
    (pair,) = result.delays
    assert_recovers(pair)
    assert pair.interval95[0] < pair.interval68[0] < pair.delay < pair.interval68[1]
    assert np.ptp(pair.interval68) == pytest.approx(2 * pair.sigma, rel=0.2)
    assert np.diff(pair.posterior.edges) @ pair.posterior.density == pytest.approx(1, abs=0.01)
    assert result.covariance[0][0] == pytest.approx(pair.sigma**2)
    assert abs(pair.scan.best - DELAY) < 2 and pair.evidence > 10 and 0.8 < pair.overlap < 1


def test_errors_are_honest_over_many_lenses():
    truths = np.linspace(-60, 60, 24)
    pairs = [delay_of(campaign(seed, (truth,))) for seed, truth in enumerate(truths, 10)]
    pulls = [(pair.delay - truth) / pair.sigma for pair, truth in zip(pairs, truths, strict=True)]
    assert sum(pair.reliable for pair in pairs) >= 22
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.4


def test_swapping_the_images_negates_the_delay():
    forward, backward = fitted_double()[1].delays[0], delay_of(campaign()[::-1])
    assert backward.delay == pytest.approx(-forward.delay, abs=0.05 * forward.sigma)
    assert fitted_double()[1].pair("B", "A").interval68 == pytest.approx(
        backward.interval68, abs=0.1
    )


def test_outliers_and_understated_errors_are_learned():
    images = [(time, value.copy(), error / 2) for time, value, error in campaign()]
    images[0][1][[20, 71, 130]] += [0.3, -0.4, 0.25]
    result = estimate(lens_of(images), **WINDOW)
    assert_recovers(result.delays[0], widest=1.5 * fitted_double()[1].delays[0].sigma)
    settings = result.datasets[0].settings
    assert {20, 71, 130} <= {point for image, point, _ in settings["outliers"] if image == 0}
    np.testing.assert_allclose(settings["error_scale"], 2, rtol=0.2)


@pytest.mark.parametrize("noise", [0.01, 0.02])
def test_shared_errors_do_not_pull_the_delay_to_zero(noise):
    result = estimate(lens_of(campaign(3, noise=noise, shared=0.9)), **WINDOW)
    assert_recovers(result.delays[0])
    assert result.datasets[0].settings["correlation"][0][1] > 0.7


def test_a_delay_of_zero_can_be_reliable():
    assert_recovers(delay_of(campaign(4, (0.0,))), 0)


@pytest.mark.parametrize("method", ["gp", "nwe-ml"])
def test_unrelated_curves_are_not_reliable(method):
    for seed in range(20, 32):
        pair = delay_of([campaign(seed)[0], campaign(seed + 100)[1]], method)
        assert not pair.reliable and pair.warnings


def test_a_wide_posterior_is_stored_finely_enough_to_show_its_shape():
    first, second = ([column[:50] for column in campaign(k, noise=0.3)[0]] for k in (20, 120))
    (pair,) = jaxdelay.estimate(lens_of([first, second])).delays
    assert pair.modes[0].sigma > 20
    assert np.searchsorted(pair.posterior.edges, [-50, 50]) @ [-1, 1] > 20


def test_a_periodic_source_gives_competing_modes():
    # Both images read the same backwards, noise included, so neither sign can be preferred.
    rng, half = np.random.default_rng(0), campaign()[0][0][:75] - 54_990
    wave = 0.1 * np.cos(half * 2 * np.pi / 70)
    values = (np.tile(sign * wave + rng.normal(0, 0.01, 75), 2) for sign in (1, -1))
    pair = delay_of([(np.r_[-half, half], value, np.full(150, 0.01)) for value in values])
    assert pair.modes[0].weight == pytest.approx(0.5, abs=0.2)
    assert sorted(round(mode.delay / 5) for mode in pair.modes[:2]) == [-7, 7]
    assert not pair.reliable and pair.sigma > 5 and "compete" in " ".join(pair.warnings)


@pytest.mark.parametrize("method", ["gp", "nwe", "dcf"])
def test_the_edge_of_the_window_and_a_small_overlap_are_flagged(method):
    edge = delay_of(campaign(lensing=0), method, min_delay=-8, max_delay=12, step=5)
    assert not edge.reliable and "edge" in " ".join(edge.warnings)
    apart = delay_of(campaign(), method, min_delay=930, max_delay=950)
    assert not apart.reliable and apart.overlap < 0.05


def test_a_window_past_the_data_gives_no_correlation_delay():
    pair = delay_of(campaign(), "dcf", min_delay=2000, max_delay=2100)
    assert (pair.delay, pair.reliable, set(pair.scan.cost)) == (None, False, {None})


def test_with_no_window_every_delay_that_the_data_could_show_is_tried():
    result = estimate(lens_of(campaign()))
    assert result.window.chosen and 945 < result.window.max_delay == -result.window.min_delay < 960
    assert_recovers(result.delays[0])
    assert 300 < estimate(lens_of(campaign()), "dcf").window.max_delay < 330


def test_fluxes_at_or_below_zero_are_used():
    (time, *_), rng = campaign()[0], np.random.default_rng(1)
    fluxes = [10 ** (-1.6 * (value - value.mean())) for _, value, _ in campaign(noise=0, lensing=0)]
    images = [
        (time, 1e-29 * (flux + rng.normal(0, noise, 150)), np.full(150, 1e-29 * noise))
        for flux, noise in zip(fluxes, (0.02, 0.45), strict=True)
    ]
    assert (images[1][1] <= 0).sum() >= 3
    pair = delay_of(images, units="flux")
    assert abs(pair.delay - DELAY) < 3 * pair.sigma < 25


def test_data_sets_on_unknown_clocks_share_only_their_delay():
    bands = [campaign(seed, noise=0.02) for seed in (5, 6)]
    bands[1] = [(time + 2_400_000.5, *rest) for time, *rest in bands[1]]
    lenses = [lens_of(band) for band in bands]
    results = [estimate(lens, **WINDOW) for lens in (lenses, *lenses)]
    assert_recovers(both := results[0].delays[0])
    together, *alone = ((result.inflation / result.delays[0].sigma) ** 2 for result in results)
    assert together == pytest.approx(sum(alone), rel=0.2)
    own = [np.array(scan.cost) for scan in both.dataset_scans]
    np.testing.assert_allclose(both.scan.cost, own[0] + own[1])


def test_telescopes_get_their_own_offsets_and_error_scales():
    second, rng = np.arange(150) % 3 == 0, np.random.default_rng(2)
    images = [(t, y + second * rng.normal(0.5, 0.028, 150), s) for t, y, s in campaign()]
    result = estimate(lens_of(images, telescopes={"A": second, "B": second}), **WINDOW)
    assert_recovers(result.delays[0])
    settings = result.datasets[0].settings
    np.testing.assert_allclose(np.diff(settings["offset"]), 0.5, atol=0.015)
    np.testing.assert_allclose(settings["error_scale"], [[1, 3], [1, 3]], rtol=0.3)


def test_float32_gives_the_same_delay_to_a_tenth_of_its_error():
    expected = fitted_double()[1].delays[0]
    with jax.enable_x64(False):
        found = delay_of([(time + 2_400_000.5, *rest) for time, *rest in campaign()])
    assert found.delay == pytest.approx(expected.delay, abs=0.1 * expected.sigma)
    assert found.sigma == pytest.approx(expected.sigma, rel=0.1)


def test_a_second_lens_of_similar_length_compiles_nothing(caplog):
    fitted_double()
    with jax.log_compiles():
        pair = delay_of([[column[:131] for column in image] for image in campaign(7)], max_delay=70)
        assert not [record for record in caplog.records if "Compiling" in record.message]
        jax.jit(lambda x: x + 1)(1.0)
    assert [record for record in caplog.records if "Compiling" in record.message]
    assert_recovers(pair, widest=2)


def test_monte_carlo_matches_single_scans_of_noisy_copies():
    images, rng = campaign(noise=0.03, lensing=0), np.random.default_rng(0)
    copies = [[(t, y + s * rng.normal(size=150), s) for t, y, s in images] for _ in range(100)]
    singles = [delay_of(copy, "nwe").delay for copy in copies]
    pair, again, other = (delay_of(images, "nwe", monte_carlo=100, seed=k) for k in (1, 1, 2))
    assert pair == again and pair.monte_carlo != other.monte_carlo
    assert pair.sigma_kind == "monte-carlo" and pair.sigma == pytest.approx(
        np.std(singles), rel=0.3
    )
    assert pair.monte_carlo.mean == pytest.approx(np.mean(singles), abs=0.5 * pair.sigma)


def test_each_data_set_can_have_its_own_settings():
    lens = lens_of(campaign(lensing=0))
    both = estimate(Lens.combine([lens, lens]), [jaxdelay.DCF(5.0), jaxdelay.DCF(12.0)], **WINDOW)
    origin = replace(lens.origins[0], settings={"bin_size": 12.0})
    alone = estimate(replace(lens, origins=(origin,)), "dcf", **WINDOW)
    assert [record.settings["bin_size"] for record in both.datasets] == [5, 12]
    assert both.delays[0].dataset_scans[1] == alone.delays[0].scan != both.delays[0].scan


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_delay": 5, "max_delay": -5}, "reversed"),
        ({"min_delay": 5, "max_delay": 5}, "empty"),
        ({"step": 0}, "--step is 0"),
        ({"step": 1e-4}, "limit of 100000 trial delays"),
        ({"max_delay": float("nan")}, "--max-delay is nan"),
        ({"method": "spline"}, "no method 'spline'"),
        ({"method": [jaxdelay.NWE()] * 2}, "one for each of the 1 data sets"),
        ({"method": "dcf", "refine": True}, "dcf cannot be refined"),
        ({"refine": ["colour"]}, "offsets or bandwidth"),
        ({"mocks": -1}, "--mocks is -1"),
        ({"seed": 2**40}, "--seed"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        estimate(lens_of(campaign()), **options)


@pytest.mark.parametrize("method", ["gp", "nwe-ml"])
def test_a_run_of_bad_nights_is_not_a_reliable_delay_of_zero(method):
    for seed in range(4):
        images = campaign(seed, noise=0.03)
        for _, value, _ in images:
            value[70:75] += 0.9
        pair = delay_of(images, method)
        assert not pair.reliable or abs(pair.delay) > 5


def test_telescopes_may_have_very_different_zero_points():
    second = np.arange(150) % 3 == 0
    images = [(time, value - 18 * second, error) for time, value, error in campaign()]
    lens = lens_of(images, telescopes={"A": second, "B": second})
    assert_recovers(estimate(lens, **WINDOW).delays[0])


def test_a_method_of_the_paper_says_what_it_ignores():
    pair = delay_of(campaign(), "nwe")
    assert pair.reliable and "ignores microlensing" in pair.warnings[0]
