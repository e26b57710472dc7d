"""Gap generators against their distributions, and RWGA against random placement."""

import itertools

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

from jaxdelay._errors import InputError
from jaxdelay.simulate import GAP_BINS, RWGA, GapMixture, GapTemplate, gap_histograms
from jaxdelay.simulate._rwga import selection_chances


def keys(count):
    return jax.random.split(jax.random.key(0), count)


def runs(mask, observed):
    return [len(list(run)) for value, run in itertools.groupby(mask) if value == observed]


def plain_histograms(mask):
    gaps = [(a + 1, b) for a, b in itertools.pairwise(np.flatnonzero(mask)) if b - a > 1]
    lengths = [[end - start for start, end in gaps]]
    for least, most in [(1, 5), (6, 10)]:
        chosen = [(start, end) for start, end in gaps if least <= end - start <= most]
        lengths.append([later[0] - earlier[1] for earlier, later in itertools.pairwise(chosen)])
    return np.array([np.histogram(x, [*GAP_BINS, np.inf])[0] for x in lengths])


@pytest.mark.parametrize(("mean", "x64"), [(4, True), (8, False)])
def test_mixture_gaps_follow_their_distribution_spacing_and_count(mean, x64):
    points = np.linspace(1300, 3000, 200).astype(np.int32)
    with jax.enable_x64(x64):
        sample = jax.vmap(lambda key, count: GapMixture(mean).sample(key, 3500, count))
        masks = np.asarray(jax.jit(sample)(keys(200), points))
    assert np.all((masks.sum(axis=1) >= points) & (masks.sum(axis=1) < points + 80))
    assert min(min(runs(mask, True)) for mask in masks) == 2
    counts = np.bincount(np.concatenate([runs(mask, False) for mask in masks]), minlength=81)
    size = np.arange(81)
    chance = 0.95 * stats.binom.pmf(size, 2 * mean, 0.5) + 0.05 * stats.randint.pmf(size, 20, 81)
    chance[:2] = 0, chance[0] + chance[1]
    assert counts[chance == 0].sum() == 0
    assert stats.chisquare(counts[chance > 0], counts.sum() * chance[chance > 0]).pvalue > 1e-3
    hidden_by_fifth = 1 - masks.reshape(200, 5, -1).mean(axis=(0, 2))
    assert np.ptp(hidden_by_fifth) < 0.04


def test_spacing_wins_when_too_few_points_are_asked_for():
    mask = np.asarray(eqx.filter_jit(GapMixture(1.0, spacing=5).sample)(keys(1)[0], 400, 0))
    assert min(runs(mask, True)) == 5
    assert mask[0] and mask[-1]


@pytest.mark.parametrize("density", [0, 0.01, 0.15, 0.7, 1])
def test_histograms_equal_a_plain_count(density):
    mask = np.random.default_rng(0).random(1000) < density
    np.testing.assert_array_equal(gap_histograms(mask), plain_histograms(mask))


def test_template_counts_nights_not_exposures():
    template = GapTemplate.from_times([0.49, 0.51, 1.5, 4.52, 4.48, 12.4])
    assert template.sizes.tolist() == [2, 7]
    with pytest.raises(InputError, match="needs gaps"):
        GapTemplate.from_times(np.arange(30))


def test_selection_is_in_proportion_to_fitness_above_the_worst():
    distances = np.array([0.1, 0.2, 0.5])[:, None] * np.array([1, 2, 0.5])
    chances, weights = jax.jit(selection_chances), np.random.default_rng(0).random((3, 3))
    np.testing.assert_allclose(chances(weights, distances), [4 / 7, 3 / 7, 0], atol=1e-12)
    np.testing.assert_allclose(chances(weights, np.ones((3, 3))), 1 / 3)


def test_rwga_archive_is_non_dominated_and_beats_random_placement():
    # Spells of good and bad weather cluster the gaps, which random placement does not.
    day = np.arange(3000)
    observed = np.random.default_rng(0).random(day.size) < np.where(day % 120 < 40, 0.7, 0.12)
    with jax.enable_x64(False):
        template = GapTemplate.from_times(day[observed])
        archive = eqx.filter_jit(RWGA().evolve)(keys(1)[0], template, 1000)
        placed = np.asarray(jax.jit(jax.vmap(lambda key: template.sample(key, 1000)))(keys(100)))

    def distances(mask):
        ours, real = (h / h.sum(axis=1)[:, None] for h in map(plain_histograms, (mask, observed)))
        return np.abs(ours - real).sum(axis=1) / 2

    valid = np.asarray(archive.valid)
    front = np.array([distances(mask) for mask in np.asarray(archive.masks)[valid]])
    np.testing.assert_allclose(front, np.asarray(archive.distances)[valid], atol=1e-6)
    assert len(front) > 1
    for first, second in itertools.permutations(front, 2):
        assert np.any(first > second)
    random = np.array([distances(mask) for mask in placed])
    assert np.all(np.median(front, axis=0) < np.quantile(random, 0.05, axis=0))
    assert valid[np.asarray(archive.choose(keys(1)[0], (200,)))].all()
