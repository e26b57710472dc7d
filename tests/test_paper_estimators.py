from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from samples import JULIAN_DATE, costs, curves, lens_of

from jaxdelay._estimators import DCF, DS1, DS24, LNDCF, NWE, NWEPlus
from jaxdelay._estimators.kernel_layout import Capacity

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


@every_method
def test_data_sets_can_be_vmapped_without_sizing(method):
    estimator, formula = METHODS[method]
    pairs = [curves(seed) for seed in (7, 8)]
    stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *map(data_of, pairs))
    found = jax.jit(jax.vmap(lambda d: estimator.cost(estimator.prepare(d, 50.0), 20.0)))(stacked)
    np.testing.assert_allclose(found, [formula(*p, [20.0], "mag")[0] for p in pairs], rtol=1e-6)


def test_uncovered_delays_and_small_work_arrays_are_reported():
    data = data_of(curves())

    def covers(estimator):
        def both(data):
            prepared = estimator.prepare(data, 50.0)
            return jnp.stack([estimator.covers(prepared, delay) for delay in (-50.0, 51.0)])

        return jax.jit(both)(data).tolist()

    assert covers(NWE()) == [True, False]
    assert covers(replace(NWE(), _capacity=Capacity(448, 8))) == [False, False]
