"""Experiment configs and templates, and the statistics of the tables."""

from pathlib import Path

import numpy as np
import pytest

from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay.experiments import load_config, run_experiment
from jaxdelay.experiments._statistics import blind_guess, statistics
from jaxdelay.experiments._template import make_template

TINY = Path(__file__).parents[1] / "fixtures" / "experiment.toml"
TIME = np.arange(40.0) ** 1.3
ERROR = np.full(40, 0.02)
WAVE = 0.1 * np.sin(TIME / 9)


def lens(level=17.0, errors=(ERROR,), **options):
    curves = {"A": (TIME, level + WAVE, *errors), "B": (TIME, level - WAVE, *errors)}
    return Lens.from_arrays(curves, **options)


@pytest.mark.parametrize(
    ("name", "sets", "noise"),
    [
        ("cs_optical", 900, (0.001, 0.002, 0.003)),
        ("cs_radio", 900, (0.01, 0.02, 0.03)),
        ("rs_optical", 500, "template"),
        ("rs_radio.toml", 500, "template"),
    ],
)
def test_bundled_configs_hold_the_papers_settings(name, sets, noise, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cs_optical").mkdir()
    config = load_config(name)
    assert (config.sets, config.noise, config.delay, len(config.methods)) == (sets, noise, 200, 7)
    assert config.trials.tolist() == list(range(175, 226))
    assert config.units == ("mag" if "optical" in name else "flux")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bandwith": 3}, "did you mean 'bandwidth'"),
        ({"mixture_gaps": {"mean": [3]}}, "mixture_gaps: .* did you mean 'means'"),
        ({"format": 2}, "upgrade"),
        ({"methods": ["nwe", "spline"]}, "'lndcf'"),
        ({"methods": ["nwe", "nwe"]}, "repeated"),
        ({"noise": [0]}, 'noise: give "template" or a list'),
        ({"bandwidth": 0.5}, 'bandwidth: give "cv"'),
        ({"delay": 10}, "not searched"),
        ({"step": 1e-9}, "trial delays"),
        ({"days": 60}, "overlap"),
        ({"days": 300}, "points exceeds days"),
        ({"sets_per_cell": 10**9}, "lower sets_per_cell"),
        ({"rwga_gaps": {}}, "exactly one"),
        ({"mixture_gaps": None, "rwga_gaps": {"elites": 32}}, "fewer elites"),
        ({"template": {"simulated": {"epochs": 9000}}}, "more epochs than nights"),
    ],
)
def test_a_bad_setting_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        load_config("quick", **changes)


def test_an_unknown_name_lists_the_bundled_ones():
    with pytest.raises(InputError, match="cs_optical, cs_radio"):
        load_config("optical")


def test_a_template_in_magnitudes_becomes_flux_for_a_radio_config():
    template = make_template(load_config("cs_radio", template={"image": "B"}), lens(), None)
    np.testing.assert_allclose(template.value, 10 ** (0.4 * (WAVE - WAVE.mean())))
    np.testing.assert_allclose(template.error / template.value, 0.02 / 1.0857, rtol=1e-4)
    assert "image B" in template.description and "converted" in template.description


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"template": lens(units="flux")}, "holds fluxes"),
        ({"template": lens(level=0.0)}, "reach zero"),
        ({"template": lens(errors=())}, "no errors"),
        ({"template": Lens.combine([lens(), lens()])}, "one band"),
        ({"units": "flux"}, "--template too"),
        ({"memory": float("nan")}, "--memory"),
        ({"out": TINY}, "cannot make the folder"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        run_experiment(TINY, **options)


def test_statistics_are_the_papers_and_skip_missing_estimates():
    trials = np.arange(175.0, 226)
    row = statistics(np.array([175, 201, np.nan, 203, 205]), 200, trials)
    std = np.sqrt((21**2 + 5**2 + 7**2 + 9**2) / 3)
    half = 1.96 * std / 2
    assert list(row.values()) == pytest.approx([4, 196, std, 8.5, half, 196 - half, 196 + half, 1])
    assert np.isnan(statistics(np.array([np.nan]), 200, trials)["mean"])
    guess = blind_guess(900, 200, trials)
    assert (guess["std"], guess["mae"]) == pytest.approx((np.sqrt((51**2 - 1) / 12), 650 / 51))
