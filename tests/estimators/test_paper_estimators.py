from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from samples import (
    JULIAN_DATE,
    compilations,
    compiled_scan,
    costs,
    curves,
    lens_of,
    lowers_for_cuda,
    scan,
)

from jaxdelay._batching import as_one_kernel
from jaxdelay._estimators import DCF, DS1, DS24, LNDCF, NWE, NWEPlus
from jaxdelay._estimators.kernel.layout import Capacity
from jaxdelay._estimators.loops import running
from jaxdelay._io.read import read_lens

# The last few shift the curves far past each other's ends.
DELAYS = np.r_[np.arange(-40.0, 41.0, 1.5), -350, -200.3, 150, 290.7]
METHODS = {
    "nwe": (NWE(), lambda a, b, d, units: reference.nwe(a, b, d, 2, units)),
    "nwe++": (NWEPlus(), lambda a, b, d, units: reference.nwe_plus(a, b, d, 2, units)),
    "dcf": (DCF(5.0), lambda a, b, d, units: reference.dcf(a, b, d, 5)),
    "lndcf": (LNDCF(5.0), lambda a, b, d, units: reference.lndcf(a, b, d, 5)),
    "ds1": (DS1(), reference.ds1),
    "ds24": (DS24(3.0), lambda a, b, d, units: reference.ds24(a, b, d, 3, units)),
}
every_method = pytest.mark.parametrize("method", METHODS)


def data_of(images, **options):
    return lens_of(images, **options).datasets[0]


@every_method
@pytest.mark.parametrize("sampling", ["seasons", "clusters", "repeats", "jittered", "random"])
@pytest.mark.parametrize("units", ["mag", "flux"])
def test_costs_match_the_formulas(method, sampling, units):
    estimator, formula = METHODS[method]
    images = curves(1, sampling, units=units, shared=units == "mag")
    found = costs(estimator, data_of(images, units=units), DELAYS)
    np.testing.assert_allclose(found, formula(*images, DELAYS, units), rtol=1e-6, atol=1e-12)


@every_method
def test_float32_finds_the_same_delay_on_julian_dates(method):
    estimator, formula = METHODS[method]
    for sampling in ("seasons", "clusters", "repeats"):
        images = curves(2, sampling)
        with jax.enable_x64(False):
            found = costs(estimator, data_of(images, origin=JULIAN_DATE), DELAYS)
        assert found.dtype == np.float32
        assert found[:-4].argmin() == formula(*images, DELAYS, "mag")[:-4].argmin()


def test_cross_validation_and_given_settings_match_the_formulas():
    images = curves(3)
    data = data_of(images)
    for found, expected in [
        (costs(NWE("cv"), data, DELAYS), reference.nwe(*images, DELAYS, "cv")),
        (costs(NWEPlus(3, 0.01), data, DELAYS), reference.nwe_plus(*images, DELAYS, 3, nu=0.01)),
        (
            costs(NWE(), data_of(images, levels={"B": 0.25}), DELAYS),
            reference.nwe(*images, DELAYS, level=0.25),
        ),
    ]:
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@every_method
@pytest.mark.parametrize("sampling", ["seasons", "repeats"])
def test_swapping_the_images_mirrors_the_cost(method, sampling):
    estimator, _ = METHODS[method]
    a, b = curves(4, sampling, units="flux", shared=False)
    forward = costs(estimator, data_of([a, b], units="flux"), DELAYS)
    backward = costs(estimator, data_of([b, a], units="flux"), -DELAYS)
    np.testing.assert_allclose(forward, backward, rtol=1e-7)


@every_method
def test_identical_curves_give_zero(method):
    a, _ = curves(5, "jittered")
    delays = np.linspace(-58, 56, DELAYS.size)
    assert delays[costs(METHODS[method][0], data_of([a, a]), delays).argmin()] == 0


@every_method
def test_order_origin_unit_and_padding_change_nothing(method):
    estimator, _ = METHODS[method]
    images = curves(6, "repeats", units="flux")
    data = data_of(images, units="flux")
    expected = costs(estimator, data, DELAYS)
    order = np.random.default_rng(0).permutation(200)
    changed = [(t[order], 1e-29 * y[order], 1e-29 * s[order]) for t, y, s in images]
    moved = data_of(changed, units="flux", origin=JULIAN_DATE + 0.1)
    np.testing.assert_allclose(costs(estimator, moved, DELAYS), expected, rtol=1e-7)

    def with_holes(array):
        filler = np.nan if array.dtype == float else 0
        return np.insert(array, np.arange(0, 192, 2), filler, axis=1)

    padded = jax.tree.map(with_holes, data)
    np.testing.assert_allclose(costs(estimator, padded, DELAYS), expected, rtol=1e-9)


@pytest.mark.parametrize("method", ["nwe", "dcf", "lndcf", "ds1", "ds24"])
def test_data_sets_can_be_vmapped_without_sizing(method):
    estimator, formula = METHODS[method]
    pairs = [curves(seed) for seed in (7, 8)]
    stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *map(data_of, pairs))
    found = eqx.filter_jit(jax.vmap(lambda data: scan(estimator, data, DELAYS, 350.0)))(stacked)
    np.testing.assert_allclose(found, [formula(*p, DELAYS, "mag") for p in pairs], rtol=1e-6)


def test_uncovered_delays_and_small_work_arrays_are_reported():
    data = data_of(curves())

    def covers(estimator):
        def both(data):
            prepared = estimator.prepare(data, 50.0)
            return jnp.stack([estimator.covers(prepared, delay) for delay in (-50.0, 51.0)])

        return eqx.filter_jit(both)(data).tolist()

    assert covers(NWE()) == [True, False]
    assert covers(replace(NWE(), _capacity=Capacity(448, 32))) == [False, False]


def test_sizing_makes_room_for_clusters_and_leaves_usual_data_alone():
    def sized(seed, sampling, count):
        return NWE().sized(data_of(curves(seed, sampling, count=count)), 350.0)

    assert sized(1, "seasons", 200) == sized(2, "random", 180) == sized(3, "jittered", 216)
    images = curves(1, "clusters")
    found = compiled_scan(sized(1, "clusters", 200), data_of(images), DELAYS, np.array(350.0))
    np.testing.assert_allclose(found, reference.nwe(*images, DELAYS), rtol=1e-6)


def test_images_observed_over_different_spans_match_the_formula():
    a, b = curves(9, "random")
    images = [a, tuple(column[80:150] for column in b)]
    expected = reference.nwe(*images, DELAYS)
    np.testing.assert_allclose(costs(NWE(), data_of(images), DELAYS), expected, rtol=1e-6)


def test_a_joint_cost_adds_every_ordered_pair():
    images = curves(10, delays=(23.0, -8.0))
    trials = np.array([[23.0, -8.0], [5.5, 60.0]])
    own = [np.sum(((c[1] - reference.regression(c, c[0], 2)) / c[2]) ** 2) for c in images]
    lags = {(0, 1): trials[:, 0], (0, 2): trials[:, 1], (1, 2): trials[:, 1] - trials[:, 0]}
    pairs = sum(reference.nwe(images[i], images[j], lag) for (i, j), lag in lags.items())
    np.testing.assert_allclose(costs(NWE(), data_of(images), trials), pairs - sum(own), rtol=1e-6)


@pytest.mark.parametrize("method", ["nwe", "lndcf", "ds1", "ds24"])
def test_draws_that_share_their_times_can_be_vmapped(method):
    estimator, formula = METHODS[method]
    images = curves(11)
    data = data_of(images)
    draws = data.value + data.error * np.random.default_rng(0).normal(size=(3, *data.value.shape))

    def scans(data, draws):
        return jax.vmap(lambda x: scan(estimator, replace(data, value=x), DELAYS, 350.0))(draws)

    for found, draw in zip(eqx.filter_jit(scans)(data, draws), draws, strict=True):
        drawn = [(t, y[: t.size], s) for (t, _, s), y in zip(images, draw, strict=True)]
        np.testing.assert_allclose(found, formula(*drawn, DELAYS, "mag"), rtol=1e-6)


@every_method
def test_a_second_data_set_of_similar_length_compiles_nothing(method):
    def run(seed, count):
        data = data_of(curves(seed, count=count))
        return compiled_scan(METHODS[method][0].sized(data, 350.0), data, DELAYS, np.array(350.0))

    run(12, 200)
    with compilations() as compiled:
        assert np.isfinite(np.asarray(run(13, 176))).any()
    assert not compiled


def test_compilations_are_noticed():
    with compilations() as compiled:
        jax.jit(lambda x: x + 1)(np.ones(3))
    assert len(compiled) == 1


@every_method
def test_scans_lower_for_cuda_without_callbacks(method):
    assert lowers_for_cuda(METHODS[method][0], data_of(curves()))


@pytest.mark.parametrize("method", ["lndcf", "ds1"])
def test_the_code_for_accelerators_matches_the_formulas(method, monkeypatch):
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *x, cpu, default: default(*x))
    estimator, formula = METHODS[method]
    images = curves(14, "repeats", shared=False)
    found = eqx.filter_jit(lambda data: scan(estimator, data, DELAYS, 350.0))(data_of(images))
    np.testing.assert_allclose(found, formula(*images, DELAYS, "mag"), rtol=1e-6)
    assert running("min", jnp.array([3, 1, 4, 2]), reverse=True).tolist() == [1, 1, 2, 2]


def test_a_loop_compiled_as_one_kernel_may_ignore_its_inputs():
    def loop(items, ignored, step):
        return jax.lax.fori_loop(0, 100, lambda _, x: (x[0] + step,), (items,))

    (found,) = jax.jit(lambda x, y: as_one_kernel(loop)(x, y, 2.0))(np.ones(500), np.ones(3))
    np.testing.assert_array_equal(found, 201)


def test_nwe_gives_the_known_figures_for_q0957(data_dir):
    delays, scans = np.arange(400.0, 451.0), []
    for name in ("glendama_r", "usno_r", "vanderriest"):
        (data,) = read_lens(data_dir / "q0957" / f"{name}.csv").datasets
        # Padded to one length, so that the three share their compiled code.
        data = jax.tree.map(lambda x: np.pad(x, ((0, 0), (0, 1280 - x.shape[1]))), data)
        scans.append(eqx.filter_jit(scan)(NWE().sized(data, 450.0), data, delays, 450.0))
    assert [delays[np.argmin(cost)] for cost in (*scans, sum(scans))] == [409, 440, 448, 414]
