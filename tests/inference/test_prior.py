"""The prior of the delays, against draws of lenses."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from jaxdelay import InputError, Lens
from jaxdelay._data.knowledge import Bound
from jaxdelay._inference.posterior.prior_record import pair_density, record
from jaxdelay._inference.window import Window
from jaxdelay._inference.window import prior_of as prior_of_lens


def prior_of(images="AB", explicit=False, **known):
    curve = np.arange(9.0), np.cos(np.arange(9)), np.ones(9)
    lens = replace(Lens.from_arrays(dict.fromkeys(images, curve)), **known)
    return prior_of_lens(lens, Window(-100, 100, 1), explicit, explicit)


def one_gap(prior):
    """The distribution of the last gap between arrivals, by integrating the cost."""
    gaps = np.r_[0, np.geomspace(1e-3, 9e4, 20_000)]
    arrivals = np.outer(gaps, np.arange(prior.images) == prior.images - 1)
    density = np.exp(-prior.cost(arrivals) / 2)
    below = np.r_[0, np.cumsum(np.diff(gaps) * (density[1:] + density[:-1]) / 2)]
    return gaps, below / below[-1]


@pytest.mark.parametrize("images", ["AB", "ABC", "ABCD", "ABCDEFGH"])
@pytest.mark.parametrize("separation", [None, 1.0, 14.0])
def test_the_recorded_median_is_that_of_the_density(images, separation):
    prior = prior_of(images, separation=separation)
    gaps, below = one_gap(prior)
    assert np.interp(0.5, below, gaps) == pytest.approx(record(prior, ()).median, rel=0.01)


def test_delays_grow_as_the_square_of_the_separation_and_have_a_heavy_tail():
    narrow, wide = (prior_of(separation=arcseconds).median for arcseconds in (1.0, 3.0))
    assert wide == pytest.approx(9 * narrow) and 5 < narrow < 50
    gaps, below = one_gap(prior_of())
    assert 1e-3 < 1 - np.interp(1000, gaps, below) < 0.05


def test_no_order_of_arrival_is_favoured():
    arrival = np.array([0, 3.0, 40.0, -11.0])
    orders = np.array([arrival[list(order)] for order in itertools.permutations(range(4))])
    costs = prior_of("ABCD").cost(np.vstack([orders, -orders, orders + 7]))
    assert np.isfinite(costs[0]) and np.ptp(costs) < 1e-9


@pytest.mark.parametrize("images", ["AB", "ABC", "ABCD", "ABCDEFGH"])
def test_a_pairs_density_is_that_of_draws(images):
    prior, rng = prior_of(images), np.random.default_rng(0)
    gaps, below = one_gap(prior)
    drawn = np.interp(rng.random((50_000, len(images))), below, gaps)
    arrivals = rng.permuted(drawn.cumsum(axis=1), axis=1)
    delays = arrivals[:, 1] - arrivals[:, 0]
    grid = np.linspace(-300, 300, 3001)
    below = np.cumsum(pair_density(prior, (0, 1), grid))
    expected = np.searchsorted(np.sort(delays[np.abs(delays) < 300]), grid)
    np.testing.assert_allclose(below / below[-1], expected / expected[-1], atol=0.015)


def test_a_window_is_flat_and_hard():
    costs = prior_of(explicit=True).cost(np.outer([-100.1, -100, 0, 57, 100.1], [0, 1]))
    assert costs.tolist() == [np.inf, 0, 0, 0, np.inf]


def test_bounds_combine_through_other_images_and_with_the_window():
    bounds = Bound("A", "B", 10, 20), Bound("C", "B", None, -5)
    prior = prior_of("ABC", True, bounds=bounds)
    assert prior.limits((0, 2)) == (15, 100) and prior.limits((1, 2)) == (5, 90)
    assert np.isfinite(prior.cost(np.array([[0, 10, 15.0], [0, 20, 24.0]]))).tolist() == [
        True,
        False,
    ]
    with pytest.raises(InputError, match="leave no delay in the window"):
        prior_of("ABC", True, bounds=(bounds[0], Bound("B", "C", 95, None)))
