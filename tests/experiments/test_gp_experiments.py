"""Experiments with gp. One compiles the real fit, and the others a stand-in that is quick to."""

import csv
import json
import re
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

from jaxdelay import FitResult
from jaxdelay._errors import InputError
from jaxdelay._execution.version import code_version
from jaxdelay.experiments import ExperimentConfig, _program, load_config, run_experiment
from jaxdelay.experiments._simulator import Simulator

RELEASE = Path(__file__).parents[1] / "fixtures/release_78bf490"
PLAN = """
sets_per_cell = 4
methods = ["gp", "ds1"]
min_delay = -60
max_delay = 60

[campaign]
seasons = 1
season_length = [200, 300]
cadence = 2

[lens]
delay = {min = -40, max = 40}
amplitude = [0, 0.3]
microlensing = 0
"""


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    path = tmp_path_factory.mktemp("campaign") / "plan.toml"
    path.write_text(PLAN)
    return path, run_experiment(path, path.parent)


@pytest.fixture
def stand_in(monkeypatch):
    """Its delays count each later image's points, and its errors add the bands' wavelengths."""

    def count(points, min_delay, max_delay):
        later = np.arange(1, points.images)
        delay = (points.real & (points.image == later[:, None])).sum(axis=1) + 0.1 * later
        sigma = jnp.nansum(points.wavelength) + later
        return FitResult(delay, sigma, later < 3, None, None)

    monkeypatch.setattr(_program, "fit", count)


def test_gp_measures_the_lenses_that_vary_and_doubts_the_others(plan):
    path, result = plan
    for gp, ds1 in zip(result.cells[::2], result.cells[1::2], strict=True):
        assert (gp["reliable"] > 0) == (ds1["mae"] < 2) == (gp["amplitude"] > 0)
        assert np.isnan(ds1["reliable"])
    for row in (row for row in result.estimates if row["method"] == "gp"):
        # A delay within one cadence of 0 could come from an error that the images share.
        assert row["reliable"] == (row["amplitude"] > 0 and abs(row["true_delay"]) > 2)
    reliable = [row for row in result.estimates if row["reliable"]]
    pulls = np.array([(row["delay"] - row["true_delay"]) / row["sigma"] for row in reliable])
    assert np.abs(pulls).max() < 4 and max(row["sigma"] for row in reliable) < 2
    summary, _ = csv.DictReader((path.parent / "summary.csv").read_text().splitlines())
    assert float(summary["chi2"]) == pytest.approx(np.mean(pulls**2))
    assert float(summary["reliable"]) == len(reliable) / 16


def test_a_campaign_resumes_on_dask_with_the_same_tables(plan, tmp_path):
    distributed = pytest.importorskip("distributed")
    path, seen = plan[0], []
    shutil.copytree(path.parent / "progress", tmp_path / "progress")
    for chunk in sorted(tmp_path.glob("progress/chunk-*"))[:2]:
        chunk.write_text("{")
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, **local) as client:
        run_experiment(path, tmp_path, client=client, progress=lambda done, _: seen.append(done))
    assert seen == [8, 12, 16]
    for name in ("cells.csv", "estimates.csv"):
        assert (tmp_path / name).read_text() == (path.parent / name).read_text()
    with pytest.raises(InputError, match="different lens;"):
        run_experiment(load_config(path, lens={"microlensing": 0.1}), tmp_path)


def test_the_command_prints_each_cell_and_draws_the_figures(plan, command):
    path, result = plan
    status, output, _ = command("experiment", path, "--out", path.parent)
    assert not status and re.search(r"200, 0 +gp +4 +\S+ +0%( +-){5}", output)
    assert {each.stem for each in path.parent.glob("*.png")} == {"lens", "cells", "errors"}
    assert result.lens(3).datasets[0].mask[1].sum() == result.points[3] == 150
    with pytest.raises(InputError, match="give 0 to 15"):
        result.lens(16)


def test_doubles_and_quads_share_one_table(stand_in):
    campaign = {"seasons": 1, "cadence": [10, 20], "bands": "gi"}
    lens = {"images": [2, 4], "delay": {"B": 5, "C": -7, "D": 9}}
    result = run_experiment(ExperimentConfig(sets_per_cell=2, campaign=campaign, lens=lens))
    assert [(row["n"], row["reliable"]) for row in result.cells] == [(2, 1), (6, 4 / 6)] * 2
    keys = ("set", "image", "true_delay", "delay", "reliable")
    assert [[row[key] for key in keys] for row in result.estimates[4:8]] == [
        [2, "B", 5, 12.1, True],
        [3, "B", 5, 12.1, True],
        [3, "C", -7, 12.2, True],
        [3, "D", 9, 12.3, False],
    ]
    assert result.estimates[0]["sigma"] == pytest.approx(480 + 755, abs=20)
    assert result.delays.tolist() == [[24.1], [24.1], [12.1], [12.1]] * 2


def test_gp_joins_a_released_run_and_keeps_its_estimates(stand_in, tmp_path, monkeypatch):
    shutil.copytree(RELEASE / "experiment_progress", tmp_path / "progress")
    saved = [json.loads(each.read_text())["result"] for each in tmp_path.glob("progress/chunk-*")]
    config = load_config(RELEASE / "experiment.toml", methods=["ds24", "gp", "dcf"])
    run_experiment(RELEASE / "experiment.toml", tmp_path)
    # Data sets that overflow the arrays must be fitted whole.
    monkeypatch.setattr(Simulator, "usual_points", 160)
    result = run_experiment(config, tmp_path)
    assert result.points.min() < 160 < result.points.max()
    for chunk in saved:
        kept = result.delays[chunk["number"]["array"]][:, [0, 2]]
        np.testing.assert_array_equal(kept.ravel(), chunk["delays"]["array"])
        assert result.points[chunk["number"]["array"]].tolist() == chunk["points"]["array"]
    np.testing.assert_allclose(result.delays[:, 1], result.points + 0.1)
    counts = json.loads((tmp_path / "experiment.json").read_text())["sets_by_code"]
    assert counts == {"0.2.0+86e45ee033ae": 8, code_version(): 24}
    seen = []
    run_experiment(config, tmp_path, progress=lambda done, _: seen.append(done))
    assert seen == [24]


def test_a_run_of_gp_that_the_third_release_saved_resumes(stand_in, tmp_path):
    release = RELEASE.with_name("release_5a0b353")
    shutil.copytree(release / "experiment_progress", tmp_path / "progress")
    saved = [json.loads(each.read_text())["result"] for each in tmp_path.glob("progress/chunk-*")]
    result = run_experiment(release / "experiment.toml", tmp_path)
    assert sum(len(chunk["number"]["array"]) for chunk in saved) == 8
    for chunk in saved:
        kept = result.delays[chunk["number"]["array"]]
        np.testing.assert_array_equal(kept.ravel(), chunk["gp"]["delay"]["array"])
