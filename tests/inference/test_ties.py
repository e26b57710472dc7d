"""Tied costs give the middle of the tie, so that the order of the images does not matter."""

from pathlib import Path

import numpy as np
import pytest

import jaxdelay
from jaxdelay._inference.ties import best_trial

WEEKLY = Path(__file__).parents[1] / "inputs/weekly.csv"


@pytest.mark.parametrize(
    ("costs", "expected"),
    [
        ([3, 2, 1, 2, 3, 4, 5], 2),
        ([3, 1, 1 + 2e-16, 1, 1, 2, np.nan], 2.5),
        ([3, 1, 2, 1, 1, 2, 3], 3.5),
        ([3, 1, 2, 2, 2, 1, 3], 1),
        ([np.inf, 1, 1, 1, 2, 3, 4], 1),
        ([np.inf, 1, np.inf, np.inf, np.inf, np.inf, np.inf], 1),
        ([1] * 7, np.nan),
        ([np.inf] * 7, np.nan),
    ],
)
def test_the_best_trial_and_its_mirror(costs, expected):
    trials, costs = np.arange(7.0), np.array(costs, float)
    np.testing.assert_equal(best_trial(trials, costs), expected)
    np.testing.assert_equal(best_trial(-trials[::-1], costs[::-1]), -expected)


@pytest.mark.parametrize("method", ["nwe", "nwe++", "ds1", "ds24", "dcf", "lndcf"])
def test_swapping_the_images_mirrors_the_delay_and_its_monte_carlo(method):
    forward, backward = (
        jaxdelay.estimate(
            jaxdelay.read_lens(WEEKLY, images=images),
            method,
            min_delay=-60,
            max_delay=60,
            monte_carlo=8,
        ).delays[0]
        for images in (["A", "B"], ["B", "A"])
    )
    # The true delay is 24.5 d, and the visits are 7 d apart.
    assert forward.delay == pytest.approx(24.5, abs=0.5 if method == "ds1" else 3.5)
    assert backward.delay == -forward.delay
    assert backward.monte_carlo.mean == pytest.approx(-forward.monte_carlo.mean)
    assert backward.monte_carlo.std == pytest.approx(forward.monte_carlo.std)
