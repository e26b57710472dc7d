import numpy as np
import pytest

from jaxdelay import Lens, estimate
from jaxdelay._search.allowance import beyond_chance, understatement


@pytest.mark.parametrize("repeats", [1, 5])
def test_the_understatement_is_the_true_scatter_over_the_claimed_one(repeats):
    """A mean of points that are taken for independent, though each is repeated."""
    rng, points = np.random.default_rng(0), 1000
    claimed = 1 / points
    means, found = [], []
    for _ in range(1000):
        value = np.repeat(rng.normal(size=points // repeats), repeats)
        trials = value.mean() + 3 * claimed**0.5 * np.array([0, -1, 1])
        costs = (value - trials[:, None]) ** 2
        means.append(value.mean())
        found.append(understatement((costs[1:] - costs[0])[None]))
    assert np.mean(found) == pytest.approx(np.var(means) / claimed, rel=0.15)


def test_a_peak_without_sides_understates_nothing():
    assert understatement(np.zeros((0, 2, 20))) == understatement(np.zeros((1, 2, 20))) == 1


def test_only_an_understatement_beyond_chance_widens_an_error():
    assert [beyond_chance(factor) for factor in (0.5, 1.4, 2, 6)] == [1, 1, 2, 6]


def test_nwe_ml_widens_its_error_where_stretches_of_time_disagree():
    rng, time = np.random.default_rng(1), np.arange(0.0, 600, 3)

    def widening(lag):
        curves = {
            name: (time, 0.2 * np.sin(t / 19) + 0.2 * np.sin(t / 31) + rng.normal(0, 0.01, t.size))
            for name, t in {"A": time, "B": time - lag}.items()
        }
        lens = Lens.from_arrays({k: (*v, np.full(time.size, 0.01)) for k, v in curves.items()})
        return estimate(lens, "nwe-ml", min_delay=-50, max_delay=50).inflation

    assert widening(np.where(time < 300, 17, 23)) > 1.5 * widening(20)
