"""The modes of a posterior whose parts are known."""

import numpy as np
import pytest
from scipy.stats import norm

from jaxdelay._search.marginals import Samples

DELAYS = np.linspace(-1500, 1500, 30_001)


def modes_of(*parts):
    density = sum(weight * norm.pdf(DELAYS, delay, sigma) for delay, sigma, weight in parts)
    with np.errstate(all="ignore"):
        peaks, found = Samples.of(DELAYS, density / density.sum()).peaks()
    return np.transpose(peaks[:3])[found]


def test_separate_modes_come_heaviest_first():
    parts = (-200, 20, 0.7), (40, 1, 0.3)
    assert modes_of(*parts) == pytest.approx(np.array(parts), rel=0.01)


def test_a_heavier_background_is_not_taken_for_the_main_mode():
    assert modes_of((0, 300, 0.7), (40, 1, 0.3)) == pytest.approx(
        np.array([(40, 1, 0.3)]), rel=0.06
    )


def test_a_wide_mode_with_a_deep_trough_is_two():
    parts = (32, 9, 0.6), (-8, 9, 0.4)
    assert modes_of(*parts) == pytest.approx(np.array(parts), rel=0.1)


@pytest.mark.parametrize("parts", [[(0, 9, 0.6), (22, 9, 0.4)], [(9, 0.2, 0.5), (10.5, 0.2, 0.5)]])
def test_a_shallow_trough_or_one_within_a_narrow_mode_leaves_it_whole(parts):
    assert len(modes_of(*parts)) == 1
