"""Supernovae: recognised, measured, and served by everything that serves a quasar."""

import csv
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from astropy.table import Table

import jaxdelay
from jaxdelay import InputError, Lens, Supernova
from jaxdelay._data.transients import quick_look
from jaxdelay._inference.methods import fitted_lens, with_recognised_source
from jaxdelay._inference.model_start import stored_sources
from jaxdelay._workflows.mock_lenses import mock_lenses
from jaxdelay.simulate import example_supernova
from jaxdelay.simulate._supernova import _light_curve

INPUTS = Path(__file__).parents[1] / "inputs"
DELAY, RATIO = 21.0, 0.7


@pytest.fixture(scope="module")
def fitted():
    lens = example_supernova(1, [DELAY], bands="rz")
    return lens, jaxdelay.estimate(lens)


def pair_of(time, curve, units, error):
    noise = np.random.default_rng(0).normal(0, error, (2, time.size))
    curves = {
        k: (time, curve(time - 10 * i) + noise[i], error + 0 * time) for i, k in enumerate("AB")
    }
    return Lens.from_arrays(curves, units=units)


@pytest.mark.parametrize(
    ("days", "curve", "units", "expected"),
    [
        (60, lambda t: 20 + t / 40, "mag", True),
        (3000, lambda t: _light_curve(t - 1500, 1.2), "flux", True),
        (200, lambda t: 20 + t / 500, "mag", False),
        (2000, lambda t: 20 + t / 900, "mag", False),
        (2000, lambda t: 20 + np.sin(t / 40), "mag", False),
        (2000, lambda t: 1 + _light_curve(t - 1000, 1), "flux", False),
        (150, lambda t: np.cos(t / 50), "flux", False),
        (100, lambda t: 20 - 2.0 * np.isin(t, [30, 20]), "mag", False),
    ],
    ids=["tail", "forced", "drift", "slow fade", "waves", "flare", "differences", "bad night"],
)
def test_only_a_quick_and_lasting_fall_is_a_transient(days, curve, units, expected):
    assert quick_look(pair_of(np.arange(0.0, days, 5), curve, units, 0.02)).is_transient is expected


@pytest.mark.parametrize(
    ("name", "truth"),
    [("supernova_late", [15.05, 27.35, 37.57]), ("supernova_no_overlap", [12.61, 33.46, 39.43])],
)
def test_quads_found_after_their_first_peak(name, truth):
    result = jaxdelay.estimate(INPUTS / f"{name}.csv")
    assert result.source == "supernova" and all(pair.reliable for pair in result.delays)
    for pair, delay in zip(result.delays, truth, strict=False):
        assert abs(pair.delay - delay) < 3 * pair.sigma < 2


@pytest.mark.parametrize(
    ("name", "arrival"),
    [("supernova_faint_fall", [0, 28.09]), ("supernova_four_falls", [0, 1.13, 9.98, 18.77])],
)
def test_falls_that_fit_many_delays_give_no_confident_one(name, arrival):
    result = jaxdelay.estimate(INPUTS / f"{name}.csv")
    for pair in result.delays:
        truth = arrival["ABCD".index(pair.second)] - arrival["ABCD".index(pair.first)]
        assert not pair.reliable or abs(pair.delay - truth) < 3 * pair.sigma
        assert pair.sigma > 3


def test_the_delay_and_the_magnification_are_measured_and_stored(fitted, tmp_path):
    result = fitted[1]
    (pair,), (ratio,) = result.delays, result.magnifications
    assert pair.reliable and abs(pair.delay - DELAY) < 3 * pair.sigma < 3
    assert abs(ratio.observed - RATIO) < 3 * ratio.observed_sigma < 0.2
    assert ratio.dust_removed and abs(ratio.ratio - RATIO) < 3 * ratio.sigma
    likelihood = jaxdelay.DelayLikelihood(result)
    assert likelihood([pair.delay]) - likelihood([pair.delay + pair.sigma]) == pytest.approx(
        0.5, abs=0.2
    )
    jaxdelay.save_results(result, tmp_path / "result.json")
    assert jaxdelay.load_results(tmp_path / "result.json") == [result]


def test_a_falling_tail_alone_settles_nothing():
    time = np.arange(0.0, 80, 4)
    result = jaxdelay.estimate(pair_of(time, lambda t: np.exp(-t / 40), "flux", 0.01))
    (pair,), (ratio,) = result.delays, result.magnifications
    assert result.source == "supernova" and not (pair.reliable or ratio.reliable)
    assert "template" in pair.advice[-1] and "forecast" not in " ".join(pair.advice)
    assert pair.interval95[0] < 0 and pair.interval95[1] > 10
    assert abs(ratio.ratio - 1) < 3 * ratio.sigma


def test_the_model_is_the_dense_gaussian_of_the_manual(fitted):
    lens, result = fitted
    model = jaxdelay.Model(lens, result)
    p = {name: np.asarray(value) for name, value in model.physical({}).items()}
    x = stored_sources(fitted_lens(lens, result), result)[0].model.points
    band, image = x.band, x.image
    time = x.time - np.r_[0, p["delay"]][image] - p["lag"][band]
    age = np.maximum((time - p["onset"]) / p["duration"][band], -30 * p["rise"][band])
    falling, fading = (
        1 / (1 + np.exp((age - 1) / p["fall"])),
        np.exp(np.minimum(-age / p["tail_time"], 4)),
    )
    shape = (1 - p["tail"][band]) * falling + p["tail"][band] * fading
    shape *= 1.4 * (1 + p["foot"] * np.exp(-age / p["rise"][band])) ** (-1 / p["foot"])
    size = p["amplitude"] * p["response"][image] * p["gain"][band]
    size *= np.exp(-p["dust"][image] * 600 / x.wavelength[band])
    lag = np.abs(time - time[:, None])

    def smooth(days):
        return 3 * np.exp(-(2**0.5) * lag / days) - 2 * np.exp(-1.5 * 2**0.5 * lag / days)

    same_band, same_image = band == band[:, None], image == image[:, None]
    relative = p["departure"] ** 2 * smooth(
        np.hypot(p["departure_time"] * p["duration"].mean(), 12)
    )
    relative *= 1 + same_band * p["band_share"][band] ** 2
    slow, quick = p["lensing"][image] ** 2, p["crossing"][image] ** 2
    days = np.sqrt((slow + quick) / (slow / p["lensing_time"] ** 2 + quick / 20**2))
    relative += same_image * (slow + quick) * smooth(days)
    slow, quick = p["chromatic"] ** 2, 0.35**2 * quick
    rate = (slow / (4 * p["lensing_time"]) + quick / 40) / (slow + quick)
    relative += same_image * same_band * (slow + quick) * np.exp(-lag * rate)
    spread = size * np.hypot(shape, p["least"])
    widening = np.hypot(1, p["excess"][band])
    noise = (x.error * p["image_error"][image] * widening) ** 2
    noise += (p["scatter"] * spread) ** 2 + x.outlier_variance
    early = (time - p["onset"]) / np.mean(p["rise"] * p["duration"]) - p["first_peak_date"]
    noise += (size * p["first_peak"]) ** 2 * np.exp(-((early / p["first_peak_width"]) ** 2))
    covariance = np.outer(spread, spread) * relative + np.diag(noise)
    miss = x.value - size * shape - p["background"][image, band] * widening * x.typical_error
    dense = miss @ np.linalg.solve(covariance, miss) + np.linalg.slogdet(2 * np.pi * covariance)[1]
    assert model.log_likelihood({}) == pytest.approx(-dense / 2, abs=1e-6)
    again = model.unconstrained(p)
    assert all(jax.tree.leaves(jax.tree.map(np.allclose, again, model.parameters)))


def test_a_template_takes_the_place_of_the_mean(fitted, tmp_path):
    lens, phase = fitted[0], np.arange(-40.0, 200, 2)
    mean = {"r": lambda days: _light_curve(days, 1), 880: _light_curve(phase, 880 / 620)}
    result = jaxdelay.estimate(lens, source=Supernova(mean, phase))
    (pair,), found = result.delays, result.datasets[0].settings["hyperparameters"]
    assert abs(pair.delay - DELAY) < 3 * pair.sigma and found["stretch"] == pytest.approx(
        1, abs=0.05
    )
    jaxdelay.save_results(result, tmp_path / "result.json")
    jaxdelay.write_report(
        lens, jaxdelay.load_results(tmp_path / "result.json"), tmp_path / "a.html"
    )
    assert "a given template" in (tmp_path / "a.html").read_text("utf-8")
    with pytest.raises(InputError, match="convert magnitudes"):
        Supernova(-19 + 0 * phase, phase)


def test_mocks_are_the_same_supernova_with_other_noise(fitted):
    lens = fitted_lens(*fitted)
    (mock,) = mock_lenses(lens, np.array([0, DELAY]), 0, [0])
    for data, copy in zip(lens.datasets, mock.datasets, strict=True):
        change = (copy.value - data.packed().value)[copy.mask] / 0.02
        assert copy.units == "flux" and 1 < change.std() < 1.9


def test_the_command_line_simulates_measures_and_writes(command, tmp_path):
    command("simulate", "--source", "supernova", "--bands", "rz", "--delay", 15, "--out", "sn.csv")
    status, printed, _ = command("estimate", "sn.csv", "--curves", "c.ecsv", "--out", "r.json")
    assert not status and "Fitted as a supernova" in printed and "B / A" in printed
    (result,) = json.loads((tmp_path / "r.json").read_text())["results"]
    assert abs(result["delays"][0]["delay"] - 15) < 3 * result["delays"][0]["sigma"]
    table = Table.read(tmp_path / "c.ecsv")
    red = table[table["band"] == "r"]
    assert np.abs(red["source"] - _light_curve(red["shifted_time"], 1)).max() < 0.08
    assert 0.7 < np.std(table["residual"] / table["residual_error"]) < 1.1
    assert "for quasars" in command("estimate", "sn.csv", "--refine")[2]
    command("batch", "sn.csv", "--out", "table.csv")
    (row,) = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert row["source"] == "supernova"
    assert float(row["magnification"]) == pytest.approx(result["magnifications"][0]["ratio"])


def test_the_source_can_be_overruled(command, tmp_path):
    (tmp_path / "sn.csv").write_bytes((INPUTS / "supernova_late.csv").read_bytes())
    (tmp_path / "a.toml").write_text('source = "quasar"\n[[datasets]]\nfile = "sn.csv"\n')
    lens, _ = with_recognised_source(jaxdelay.read_lens(tmp_path / "a.toml"))
    assert lens.origins[0].settings["source"] == "quasar"
    for more, doubted in (([], True), (["--source", "quasar"], False)):
        _, printed, _ = command("estimate", "sn.csv", "--images", "A,B", "--method", "ds1", *more)
        assert ("only gp models" in printed) is doubted


@pytest.mark.parametrize(
    ("name", "truth", "reliable"),
    [
        ("double_peak", 41.2, True),
        ("brief_first_peak", 37.85, True),
        ("telescope_offset", 10.3, True),
        ("negative_baseline", 34.13, True),
        ("second_still_rising", 20.52, True),
        ("both_still_rising", 11.56, True),
        ("plateau", 42.62, False),
        ("plateau_as_quasar", 29.25, False),
    ],
)
def test_supernovae_that_are_not_textbook(name, truth, reliable):
    result = jaxdelay.estimate(INPUTS / f"{name}.csv")
    (pair,) = result.delays
    assert result.source == "supernova" and pair.reliable is reliable
    assert abs(pair.delay - truth) < 2.5 * pair.sigma


def test_a_flare_on_a_quasar_is_no_supernova():
    def flaring(time):
        return 1 + 0.1 * np.sin(time / 17) + 2 * np.exp(-np.abs(time - 80) / 20)

    lens = pair_of(np.arange(0.0, 240, 3), flaring, "flux", 0.02)
    result = jaxdelay.estimate(lens)
    assert quick_look(lens) == (True, False) and result.source == "quasar"
    assert result.delays[0].delay == pytest.approx(10, abs=1)


def test_a_close_choice_of_the_source_names_the_option(monkeypatch):
    monkeypatch.setattr("jaxdelay._search.choose.kind._lead_of_transient", lambda lens: 3.0)
    (pair,) = jaxdelay.estimate(INPUTS / "negative_baseline.csv").delays
    assert "--source supernova" in pair.warnings[-1]


def test_curves_that_only_fall_are_surely_a_supernovas():
    assert quick_look(pair_of(np.arange(0.0, 60, 5), lambda t: 20 + t / 40, "mag", 0.02)) == (
        True,
        True,
    )
