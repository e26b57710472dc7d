"""Surveys: one table however they are run."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from dask_cluster import running_cluster
from lenses import WINDOW, campaign, write_csv
from stopping import Killed, dies_after

import jaxdelay
from jaxdelay import InputError, run_survey
from jaxdelay._workflows import survey_chunks, survey_inputs

TRUTHS = [-40.0, -12.5, 7.0, 31.0, 55.5]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "lenses/deeper").mkdir(parents=True)
    for seed, truth in enumerate(TRUTHS):
        write_csv(tmp_path / f"lenses/deeper/{seed}.csv", campaign(seed, (truth,)))
    (tmp_path / "lenses/=broken.csv").write_text("mjd,mag_A\n1,2\n")
    (tmp_path / "lenses/README.md").write_text("Not a light curve.")
    return tmp_path / "lenses"


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_batch_equals_single_estimates_and_a_bad_file_becomes_a_row(command, folder, monkeypatch):
    monkeypatch.chdir(folder)
    window = "--min-delay", -90, "--max-delay", 90
    keep = "--results", "all.json"
    for _ in range(2):
        status, output, errors = command("batch", ".", "--out", "delays.csv", *window, *keep)
    bad, *rows = table(folder / "delays.csv")
    assert (
        status == 0
        and "5 delays, 5 of them reliable, from 6 files" in output
        and "6 of 6" in errors
    )
    assert bad["file"] == "'=broken.csv" and bad["status"].startswith("error: ")
    assert (bad["delay"], bad["reliable"]) == ("", "false")
    for row, truth, kept in zip(rows, TRUTHS, jaxdelay.load_results("all.json"), strict=True):
        alone = jaxdelay.estimate(row["file"], **WINDOW).delays[0]
        assert kept.lens == row["lens"] and kept.delays[0].modes == alone.modes
        assert (row["first"], row["second"], row["status"]) == ("A", "B", "ok")
        assert (float(row["delay"]), float(row["sigma"])) == pytest.approx(
            (alone.delay, alone.sigma)
        )
        assert abs(alone.delay - truth) < 3 * alone.sigma
    assert not list(folder.glob("*.chunks"))


def test_more_lenses_compile_nothing_more(folder, tmp_path, caplog):
    run_survey(folder / "deeper/0.csv", tmp_path / "one.csv", "dcf", **WINDOW)
    with jax.log_compiles():
        assert run_survey(folder, tmp_path / "all.csv", "dcf", **WINDOW) == (6, 1, 5, 5)
    assert not [record for record in caplog.records if "Compiling" in record.message]


def test_a_stopped_run_resumes_and_redoes_only_what_changed(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(survey_chunks, "LENSES_PER_DEVICE", 2)
    out, results = tmp_path / "out.csv", tmp_path / "out.json"
    with pytest.raises(Killed):
        run_survey(folder, out, "dcf", progress=dies_after(4), results=results, **WINDOW)
    assert not out.exists() and not results.exists()
    with pytest.raises(InputError, match="different method"):
        run_survey(folder, out, "ds1", **WINDOW)
    write_csv(folder / "deeper/1.csv", campaign(9, (60.0,)))
    read, opened = [], survey_inputs.lenses_in
    monkeypatch.setattr(survey_inputs, "lenses_in", lambda f, k: read.append(f[-5]) or opened(f, k))
    run_survey(folder, out, "dcf", results=results, **WINDOW)
    assert read == ["1", "3", "4"]
    run_survey(folder, tmp_path / "unbroken.csv", "dcf", results=tmp_path / "all.json", **WINDOW)
    assert out.read_text() == (tmp_path / "unbroken.csv").read_text()
    assert results.read_text() == (tmp_path / "all.json").read_text()


def test_a_second_batch_to_one_output_is_refused_and_the_first_goes_on(folder, tmp_path):
    def intrude(done, total):
        for out, results in (("out.csv", "other.json"), ("other.csv", "out.json")):
            with pytest.raises(InputError, match="another batch is writing .*out\\."):
                run_survey(folder, tmp_path / out, "dcf", results=tmp_path / results, **WINDOW)

    options = {"results": tmp_path / "out.json", "progress": intrude, **WINDOW}
    assert run_survey(folder, tmp_path / "out.csv", "dcf", **options).delays == 5
    assert {path.name for path in tmp_path.iterdir()} == {"lenses", "out.csv", "out.json"}


def test_lenses_of_different_shapes_are_fitted_together(tmp_path, monkeypatch):
    for seed in range(26):
        images = campaign(seed, (5.0,) * (1 + seed % 3))
        write_csv(tmp_path / f"{seed}.csv", [np.array(x)[:, : 20 + 5 * seed] for x in images])
    sizes = []

    def refuse_all(lenses, *_):
        sizes.append(len(lenses))
        return [InputError("not fitted")] * len(lenses)

    monkeypatch.setattr(survey_chunks, "measure_all", refuse_all)
    assert run_survey(tmp_path, tmp_path / "out.csv").failed == 26
    assert sizes == [13, 13]


def test_an_option_without_effect_is_named(folder, tmp_path, caplog):
    settings = {"bin_size": 3.0, "decorrelation": 5.0}
    run_survey(folder, tmp_path / "out.csv", "dcf", settings=settings, seed=3, **WINDOW)
    assert caplog.messages == [
        "warning: --decorrelation has no effect on dcf; it is for ds24",
        "warning: --seed has no effect without --monte-carlo or --mocks",
    ]


def test_settings_that_do_not_fit_a_file_and_missing_delays_become_errors(folder, tmp_path):
    out = tmp_path / "out.csv"
    assert run_survey(folder, out, "dcf", settings={"bin_size": [3.0, 4.0]}).delays == 0
    assert "2 values for 1 data sets" in table(out)[-1]["status"]
    assert run_survey(folder, out, "dcf", min_delay=5000, max_delay=5100).delays == 0


def test_the_table_never_replaces_an_input(folder):
    for paths in (folder, folder / "deeper/0.csv"):
        with pytest.raises(InputError, match="also an input"):
            run_survey(paths, folder / "deeper/0.csv")


def test_several_devices_give_the_same_table(folder, tmp_path):
    run_survey(folder, tmp_path / "one.csv", "dcf", **WINDOW)
    script = "import jax, jaxdelay, sys; assert jax.device_count() == 3\n"
    script += f"jaxdelay.run_survey(*sys.argv[1:], 'dcf', **{WINDOW})"
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_ENABLE_X64": "1"}
    subprocess.run(
        [sys.executable, "-c", script, folder, tmp_path / "three.csv"], env=settings, check=True
    )
    assert table(tmp_path / "three.csv") == table(tmp_path / "one.csv")


def test_dask_gives_the_same_table_though_a_worker_is_killed(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)
    shutil.copy(Path(__file__).parent.parent / "inputs/many_long.csv", folder)
    run_survey(".", tmp_path / "local.csv", "dcf", results=tmp_path / "local.json", **WINDOW)
    # The workers run in another folder, where the files' relative paths lead nowhere.
    with running_cluster(tmp_path) as cluster:

        def kill_midway(done, total):
            if done == 2:
                cluster.workers[0].kill()

        options = {"client": cluster.address, "progress": kill_midway, **WINDOW}
        run_survey(".", tmp_path / "dask.csv", "dcf", results=tmp_path / "dask.json", **options)
        assert cluster.workers[0].poll() is not None
    assert table(tmp_path / "dask.csv") == table(tmp_path / "local.csv")
    assert (tmp_path / "dask.json").read_text() == (tmp_path / "local.json").read_text()
