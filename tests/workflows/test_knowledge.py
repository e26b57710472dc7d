"""What the prior does without a window, and with what a user knows."""

import functools

import numpy as np
import pytest
from lenses import DELAY, QUAD_DELAYS, WINDOW, campaign, fitted_double, lens_of

from jaxdelay import InputError, estimate


@functools.cache
def by_default():
    return estimate(fitted_double()[0]).delays[0]


def periodic(delay=20.0, period=70.0):
    """A lens whose delay is known only to within a whole number of periods."""
    rng, time = np.random.default_rng(0), campaign()[0][0]
    # Any two sines of one period match at some delay, so it takes an overtone to show one source.
    angles = ((time - lag) * 2 * np.pi / period for lag in (0, delay))
    waves = (0.1 * np.cos(angle) + 0.05 * np.sin(2 * angle) for angle in angles)
    return lens_of([(time, y + rng.normal(0, 0.01, 150), np.full(150, 0.01)) for y in waves])


@pytest.mark.parametrize("truth", [400.0, -700.0])
def test_a_delay_of_more_than_a_third_of_the_span_is_found(truth):
    (pair,) = estimate(lens_of(campaign(1, (truth,), lensing=0.02))).delays
    assert abs(pair.modes[0].delay - truth) < 3 and pair.modes[0].weight > 0.95


def test_delays_at_which_the_curves_do_not_overlap_keep_their_share():
    one_season = [[column[:30] for column in image] for image in campaign(1, (250.0,))]
    (pair,) = estimate(lens_of(one_season)).delays
    assert not pair.reliable and pair.no_overlap > 0.05
    assert pair.interval95[0] < -130 or pair.interval95[1] > 130
    assert "do not overlap" in " ".join(pair.advice)
    assert by_default().no_overlap < 1e-3


@pytest.mark.parametrize(
    "prior", ["A-B=10..80", "A-B=0..", "A-B=..60", "B-A=..0", {"B-A": (-80, -10)}, "A-B=23..23.5"]
)
def test_bounds_do_not_pull_the_value_or_shrink_its_error(prior):
    plain, result = by_default(), estimate(fitted_double()[0], prior=prior)
    (pair,) = result.delays
    assert pair.delay == pytest.approx(plain.delay, abs=0.15 * plain.sigma)
    assert pair.sigma == pytest.approx(plain.sigma, rel=0.1)
    assert len(result.prior.bounds) == 1 and not pair.prior_decided


@pytest.mark.parametrize("separation", [0.5, 6.0])
def test_a_separation_does_not_pull_the_value(separation):
    lens = lens_of(campaign(noise=0.03))
    plain, result = estimate(lens, **WINDOW).delays[0], estimate(lens, separation=separation)
    assert result.delays[0].delay == pytest.approx(plain.delay, abs=0.1 * plain.sigma)
    assert result.prior.separation == separation


def test_bounds_choose_a_mode_and_the_result_says_so():
    lens = periodic()
    free = estimate(lens, **WINDOW).delays[0]
    early, late = (estimate(lens, prior=f"A-B={x}").delays[0] for x in ("-80..-20", "0..50"))
    assert early.reliable and abs(early.delay + 50) < 3 * early.sigma < 3
    assert late.reliable and abs(late.delay - 20) < 3 * late.sigma < 3
    assert (late if free.delay < 0 else early).prior_decided


@pytest.mark.parametrize("prior", ["A-B=..0", "A-B=26..80", "A-B=100..200"])
def test_bounds_that_exclude_a_clear_delay_give_no_reliable_other(prior):
    (pair,) = estimate(fitted_double()[0], prior=prior).delays
    assert not pair.reliable and (pair.prior_decided or abs(pair.delay - DELAY) < 1)
    assert {"at_bound", "unrelated"} & set(pair.doubts)


def test_bounds_may_be_on_any_pair_of_a_quad_in_either_order():
    lens = lens_of(campaign(1, QUAD_DELAYS))
    result = estimate(lens, prior=["D-B=-60..-10", "C-D=0.."])
    for pair, truth in zip(result.delays, QUAD_DELAYS, strict=False):
        assert pair.reliable and abs(pair.delay - truth) < 3 * pair.sigma < 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": ["A-B=10..", "B-C=10..", "A-C=..15"]}, "contradict"),
        ({"prior": "A-B=100..", **WINDOW}, "leave no delay in the window"),
        ({"prior": "A-E=0.."}, "names the pair"),
        ({"separation": 0}, "--separation is 0"),
    ],
)
def test_impossible_knowledge_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        estimate(lens_of(campaign(1, QUAD_DELAYS)), **options)
