from dataclasses import replace

import equinox as eqx
import jax
import numpy as np
import pytest
import reference
from samples import JULIAN_DATE, compilations, curves, lens_of, lowers_for_cuda, roomy

from jaxdelay._errors import InputError
from jaxdelay._estimators import NWEML
from jaxdelay._inference.scan import scan_costs
from jaxdelay._io.read import read_lens

DELAYS = np.r_[np.arange(-40.0, 41.0), -350, -200.3, 150, 290.7]
TRUTH = 23.0


@eqx.filter_jit
def _survey(estimator, data, delays, at):
    prepared = estimator.prepare(data, 700.0)
    return {
        "costs": scan_costs(estimator, prepared, delays),
        "unrelated": estimator.unrelated_cost(prepared),
        "points": estimator.point_costs(prepared, at),
        "microlensing": estimator.microlensing(prepared, at),
        "past reach": estimator.covers(prepared, at + 800),
        "variability": prepared.variability,
    }


def survey(data, delays=DELAYS, at=TRUTH, bandwidth=1.0, drift=0.1, spacing=365.25):
    """Everything that the estimator offers, from one program for all settings."""
    estimator = roomy(NWEML(np.array(bandwidth), np.array(spacing), np.array(drift)))
    data = replace(data, telescopes=2)
    return jax.device_get(_survey(estimator, data, delays, np.asarray(at)))


def data_of(images, **options):
    return lens_of(images, **options).datasets[0]


def best(found, delays=DELAYS):
    assert np.isfinite(found["costs"]).all()
    return delays[found["costs"].argmin()]


def microlensed(images):
    (t, y, s), trend = images[1], 0.15 * (images[1][0] / 1000) ** 2
    return [images[0], (t, y + trend, s)], trend


@pytest.mark.parametrize("sampling", ["seasons", "clusters", "repeats", "jittered", "random"])
@pytest.mark.parametrize("shared", [True, False])
def test_costs_match_the_formula(sampling, shared):
    images, _ = microlensed(curves(1, sampling, shared=shared))
    found = survey(data_of(images))
    costs, unrelated = reference.nwe_ml(images, DELAYS, count=2)
    # The cost passes through zero, so the tolerance is also per point.
    np.testing.assert_allclose(found["costs"], costs, rtol=1e-6, atol=400 * 1e-6)
    np.testing.assert_allclose(found["unrelated"], unrelated, rtol=1e-6)


def test_telescopes_get_their_own_offsets_and_error_scales():
    rng = np.random.default_rng(0)
    second = rng.random(200) < 0.4
    images = [
        (t, y + second * (offset + 3 * s * rng.normal(size=200)), s)
        for (t, y, s), offset in zip(curves(2, "repeats"), (0.2, -0.1), strict=True)
    ]
    data = data_of(images, telescopes={"A": second, "B": second})
    found = survey(data, bandwidth=2.4, drift=0.03)
    # The data set has put points of equal time in its own order.
    images = list(zip(data.time[:, :200], data.value[:, :200], data.error[:, :200], strict=True))
    telescopes = list(data.telescope[:, :200])
    expected, _ = reference.nwe_ml(images, DELAYS, 2.4, 0.03, telescopes, 2)
    np.testing.assert_allclose(found["costs"], expected, rtol=1e-6)
    fitted = found["variability"]
    np.testing.assert_allclose(np.diff(fitted.offset).ravel(), [0.2, -0.1], atol=0.015)
    np.testing.assert_allclose(np.exp(np.diff(fitted.log_noise) / 2), np.sqrt(10), rtol=0.3)
    assert abs(best(found) - TRUTH) <= 2
    step, second = found["microlensing"][0, :200], telescopes[0] == 1
    assert step[second].mean() - step[~second].mean() == pytest.approx(0.2, abs=0.015)


def test_a_quad_matches_the_formula_and_an_empty_image_is_ignored():
    truth = np.array([23.0, -8.0, 40.0])
    images = curves(3, delays=truth, shared=False)
    trials = truth + np.r_[np.zeros((1, 3)), 6 * np.eye(3), -6 * np.eye(3)]
    data = data_of(images)
    found = survey(data, trials, truth)
    costs, unrelated = reference.nwe_ml(images, trials, count=2)
    np.testing.assert_allclose([*found["costs"], found["unrelated"]], [*costs, unrelated], 1e-6)
    assert found["costs"].argmin() == 0

    three = survey(replace(data, mask=data.mask & [[True], [False], [True], [True]]), trials, truth)
    costs, _ = reference.nwe_ml([images[0], *images[2:]], trials[:, 1:], count=2)
    np.testing.assert_allclose(three["costs"], costs, rtol=1e-6)
    assert not three["points"][1].any() and np.isfinite(three["microlensing"]).all()


def test_microlensing_is_recovered_and_point_costs_add_up():
    images, trend = microlensed(curves(4))
    found = survey(data_of(images))
    assert abs(best(found) - TRUTH) <= 1
    assert found["points"].sum() == pytest.approx(found["costs"][DELAYS == TRUTH].item(), 1e-12)
    assert not found["points"][:, 200:].any()
    # Each image takes half of the difference between them.
    halves = found["microlensing"][:, :200]
    assert np.std(2 * halves[1] - trend) < 0.15 * trend.std()
    assert np.std(2 * halves[0] + trend) < 0.2 * trend.std()


def test_only_related_curves_beat_the_unrelated_cost():
    a, b = curves(5)
    related, unrelated = (survey(data_of([a, x])) for x in (b, curves(6)[1]))
    assert related["costs"].min() < related["unrelated"] - 100
    assert unrelated["costs"].min() > unrelated["unrelated"]


def test_errors_shared_within_an_exposure_do_not_pull_the_delay_to_zero():
    rng = np.random.default_rng(0)
    for seed in range(5):
        common = 0.08 * rng.normal(size=200)
        images = [(t, y + common, np.hypot(s, 0.08)) for t, y, s in curves(seed, "jittered")]
        assert abs(best(survey(data_of(images))) - TRUTH) < 10


def test_outliers_do_not_move_the_delay():
    a, (t, y, s) = curves(7)
    spikes = np.where(np.arange(200) % 29 == 5, 0.8, 0)
    assert abs(best(survey(data_of([a, (t, y + spikes, s)]))) - TRUTH) <= 1


def test_swapping_the_images_mirrors_the_cost_and_identical_curves_give_zero():
    a, b = curves(8, shared=False)
    forward, backward = survey(data_of([a, b])), survey(data_of([b, a]), -DELAYS)
    np.testing.assert_allclose(forward["costs"], backward["costs"], rtol=1e-9)
    assert best(survey(data_of([a, a]))) == 0


def test_whatever_stands_in_the_padding_changes_nothing():
    data = data_of(curves(9))

    def with_holes(array):
        filler = np.nan if array.dtype == float else 0
        return np.insert(array[:, :200], np.arange(0, 192, 8), filler, axis=1)

    holed = survey(jax.tree.map(with_holes, data))
    np.testing.assert_allclose(holed["costs"], survey(data)["costs"], rtol=1e-9)


def test_delays_past_the_reach_and_too_many_knots_are_reported():
    data = data_of(curves())
    assert not survey(data)["past reach"]
    assert np.isinf(survey(data, spacing=10.0)["costs"]).all()
    assert NWEML(knot_spacing=10.0).sized(data, 50.0)._knots > np.ptp(data.time) / 10 + 1


def test_float32_finds_the_delay_in_fluxes_that_go_below_zero():
    a, (t, y, s) = curves(10, units="flux", noise=0.003)
    clouded = np.arange(200) % 40 == 0
    y, s = np.where(clouded, -0.1 * y, y), np.where(clouded, y, s)
    with jax.enable_x64(False):
        found = survey(data_of([a, (t, y, s)], units="flux", origin=JULIAN_DATE))
    assert found["costs"].dtype == np.float32
    assert abs(best(found) - TRUTH) <= 1


def test_data_sets_can_be_vmapped_without_sizing():
    pairs = [curves(11), curves(12, "random", count=180)]
    stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *map(data_of, pairs))
    found = eqx.filter_jit(jax.vmap(lambda d: NWEML().cost(NWEML().prepare(d, 50.0), 20.0)))(
        stacked
    )
    np.testing.assert_allclose(found, [reference.nwe_ml(p, [20.0])[0][0] for p in pairs], 1e-6)


def test_a_second_data_set_of_similar_length_compiles_nothing():
    first, second = data_of(curves(13)), data_of(curves(14, count=176))
    sized = NWEML().sized(first, 50.0)
    survey(first)
    with compilations() as compiled:
        assert NWEML().sized(second, 50.0) == sized
        survey(second)
    assert not compiled


def test_scans_lower_for_cuda_without_callbacks():
    assert lowers_for_cuda(NWEML(), replace(data_of(curves()), telescopes=2))


@pytest.mark.parametrize("setting", [{"bandwidth": "cv"}, {"knot_spacing": 1}, {"drift": 0}])
def test_bad_settings_are_refused(setting):
    with pytest.raises(InputError, match="it must be"):
        NWEML(**setting)


@pytest.mark.parametrize(
    ("file", "window", "published", "error"),
    [
        ("q0957/glendama_r.csv", 600, 420, 3),
        ("lenses/HE0435_Bonvin2016.rdb", 160, 8.8, 0.8),
        ("lenses/J1206_Eulaers2013.rdb", 160, 111.3, 3),
    ],
)
def test_published_delays_are_found(data_dir, file, window, published, error):
    (data,) = read_lens(data_dir / file, images=["A", "B"]).datasets
    # One shape for all three, so that they share their compiled code.
    data = jax.tree.map(lambda x: np.pad(x, ((0, 0), (0, 1280 - x.shape[1]))), data)
    delays = np.linspace(-window, window, 640)
    found = _survey(roomy(NWEML()), replace(data, telescopes=8), delays, TRUTH)
    assert abs(best(found, delays) - published) < 2 * error
