"""Whole experiments: their estimates, and that no way of running them changes the tables."""

import csv
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
import reference
import typer
from dask_cluster import running_cluster
from typer.testing import CliRunner

from jaxdelay._cli.experiment import experiment
from jaxdelay._errors import InputError
from jaxdelay._estimators import DCF
from jaxdelay._execution import devices
from jaxdelay._execution.version import code_version
from jaxdelay._plots.experiment import experiment_figures
from jaxdelay.experiments import _program, load_config, run_experiment
from jaxdelay.experiments._program import Program, _estimators, _simulate, scan_set, simulate_set
from jaxdelay.experiments._simulator import Simulator
from jaxdelay.experiments._template import make_template

FIXTURES = Path(__file__).parents[1] / "fixtures"
TINY = FIXTURES / "experiment.toml"
TABLES = ("summary.csv", "cells.csv", "estimates.csv")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    return run_experiment(TINY, out), out


def tables(folder):
    return [(folder / name).read_text() for name in TABLES]


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def program_of(config, template=None, memory=500):
    return Program.of(config, Simulator.of(config, make_template(config, template, None)), memory)


def images(program, number):
    data, _ = jax.device_get(
        _simulate(np.asarray(number, np.int32), program.simulator, program.simulator.days)
    )
    return np.stack([data.time, data.value, data.error], axis=1)[..., data.mask[0]]


def test_tables_describe_the_same_estimates_and_find_the_delay(unbroken):
    result, out = unbroken
    summary, cells, estimates = (rows(out / name) for name in TABLES)
    assert [row["method"] for row in summary] == ["ds24", "dcf"]
    assert (len(cells), len(estimates)) == (8, 48)
    # Where the noise exceeds the source's scatter, DCF drops every pair.
    assert {e["status"] for e in estimates if not e["delay"]} == {"no usable pairs"}
    estimates = [e for e in estimates if e["status"] == "ok"]
    for row in summary + cells:
        keys = row.keys() & {"method", "gap_mean", "noise"}
        delays = [float(e["delay"]) for e in estimates if all(e[key] == row[key] for key in keys)]
        expected = len(delays), np.mean(delays), np.std(delays, ddof=1)
        assert [float(row[key]) for key in ("n", "mean", "std")] == pytest.approx(expected)
    quiet = [row for row in result.cells if (row["method"], row["noise"]) == ("ds24", 0.0005)]
    assert max(row["mae"] for row in quiet) < 1
    assert 120 <= result.points.min() < result.points.max() <= 220


def test_each_data_set_has_its_cells_noise_and_gaps():
    config = load_config(TINY)
    program = program_of(config)
    for first, cell in enumerate(config.cells):
        sets = [images(program, number) for number in range(first, 80, 4)]
        gaps = np.concatenate([np.diff(a[0]) - 1 for a, _ in sets])
        assert np.median(gaps[gaps > 0]) == cell.gap_mean
        assert np.median(sets[0][:, 2] / sets[0][:, 1]) == pytest.approx(cell.noise, rel=0.01)


KILLED_MIDWAY = """
import sys, jax
from jaxdelay.experiments import run_experiment

def wait_to_be_killed(done, total):
    if done >= total // 2:
        print(jax.local_device_count(), done, flush=True)
        sys.stdin.read()

run_experiment(sys.argv[1], sys.argv[2], memory=float(sys.argv[3]), progress=wait_to_be_killed)
"""


def test_a_run_killed_on_three_devices_resumes_in_other_chunks(unbroken, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "3")
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    monkeypatch.setenv("JAX_ENABLE_X64", "1")
    one_set_each = 1.5 * program_of(unbroken[0].config).bytes_per_set() / 1e6
    command = [sys.executable, "-c", KILLED_MIDWAY, TINY, tmp_path, str(one_set_each)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        reached = process.stdout.readline()
        process.kill()
    assert reached.split() == [b"3", b"12"]
    assert len(list(tmp_path.glob("progress/chunk-*"))) == 4
    assert not (tmp_path / "summary.csv").exists()
    seen = []
    run_experiment(TINY, tmp_path, progress=lambda done, total: seen.append(done))
    assert (seen[0], seen[-1]) == (12, 24)
    assert tables(tmp_path) == tables(unbroken[1])


def test_dask_gives_the_same_tables_though_a_worker_is_killed(unbroken, tmp_path):
    pytest.importorskip("distributed")
    with running_cluster(tmp_path, devices=2) as dask:

        def kill_a_worker(done, total):
            if done:
                dask.workers[0].kill()

        run_experiment(TINY, tmp_path / "out", client=dask.address, progress=kill_a_worker)
        assert [worker.poll() is None for worker in dask.workers] == [False, True]
    # Each worker has two devices, and this process one.
    assert len(list(tmp_path.glob("out/progress/chunk-*"))) == 24 // (2 * _program.SETS_PER_CPU)
    assert tables(tmp_path / "out") == tables(unbroken[1])


def test_a_run_saved_in_format_1_resumes_and_says_that_the_code_differs(unbroken, tmp_path, caplog):
    """If the simulator changes its draws, raise REVISION: saved runs no longer match."""
    shutil.copytree(FIXTURES / "experiment_progress", tmp_path / "progress")
    seen = []
    run_experiment(TINY, tmp_path, progress=lambda done, total: seen.append(done))
    assert seen[0] == 8
    assert "holds estimates by jaxdelay 0.1.0" in caplog.text
    for folder, old in ((tmp_path, {"0.1.0": 8}), (unbroken[1], {})):
        counts = json.loads((folder / "experiment.json").read_text())["sets_by_code"]
        assert counts == old | {code_version(): 24 - sum(old.values())}
    assert tables(tmp_path) == tables(unbroken[1])


def test_a_run_saved_by_the_second_release_resumes(tmp_path):
    release = FIXTURES / "release_78bf490"
    shutil.copytree(release / "experiment_progress", tmp_path / "progress")
    run_experiment(release / "experiment.toml", tmp_path)
    counts = json.loads((tmp_path / "experiment.json").read_text())["sets_by_code"]
    assert counts == {"0.2.0+86e45ee033ae": 8, code_version(): 16}


def write_template(path, shift=0.0):
    random = np.random.default_rng(0)
    time = np.sort(random.choice(330, 130, replace=False))
    error = random.uniform(0.005, 0.02, time.size)
    value = 17 + shift + 0.2 * np.sin(time / 11) + random.normal(0, error)
    columns = np.c_[time, value, error, value, error]
    np.savetxt(path, columns, delimiter=",", header="time,A,A_err,B,B_err", comments="")
    return path


def test_another_config_template_or_precision_is_refused(unbroken, tmp_path):
    out, before = unbroken[1], tables(unbroken[1])
    with pytest.raises(InputError, match="different bin_size;"):
        run_experiment(load_config(TINY, bin_size=4), out)
    with pytest.raises(InputError, match="different template data;"):
        run_experiment(TINY, out, template=write_template(tmp_path / "t.csv"))
    with jax.enable_x64(False), pytest.raises(InputError, match="different precision;"):
        run_experiment(TINY, out)
    assert tables(out) == before
    with pytest.raises(InputError, match="also an input"):
        run_experiment(TINY, tmp_path, template=write_template(tmp_path / "cells.csv"))


def test_realistic_fluxes_give_plain_numpys_estimates_by_all_methods(tmp_path):
    changes = {"days": 300, "delay": 20, "min_delay": 10, "max_delay": 30, "sets_per_cell": 3}
    changes["methods"] = load_config("rs_radio").scanned_methods
    config = load_config(
        "rs_radio", **changes, rwga_gaps={"generations": 5}, template={"scale": 20}
    )
    template = write_template(tmp_path / "$x^$.csv")
    result = run_experiment(config, tmp_path, template=template)
    program, trials = program_of(config, template), config.trials
    for number, delays in enumerate(result.delays):
        a, b = images(program, number)
        costs = [
            *(f(a, b, trials, units="flux") for f in (reference.nwe, reference.nwe_plus)),
            *(f(a, b, trials, units="flux") for f in (reference.ds1, reference.ds24)),
            *(f(a, b, trials) for f in (reference.dcf, reference.lndcf)),
        ]
        assert delays.tolist() == trials[np.argmin(costs, axis=1)].tolist()
        assert 0.0045 < np.min(a[2] / a[1]) < np.max(a[2] / a[1]) / 2 < 0.01
    figures = experiment_figures(result)
    assert list(figures) == ["source", "gaps", "methods"]
    figures["source"].draw_without_rendering()
    assert "$x^$.csv" in figures["source"].axes[0].get_title()
    with pytest.raises(InputError, match="different template data;"):
        run_experiment(config, tmp_path, template=write_template(template, shift=1e-6))


class Cramped(DCF):
    """Has work arrays for `points`, and no cost past them."""

    points: int = eqx.field(static=True, default=0)

    def sized(self, data, reach):
        return replace(self, points=data.time.shape[1])

    def covers(self, prepared, delay):
        return prepared.pair.first.count <= self.points


def test_data_sets_beyond_the_work_arrays_are_redone_with_larger_ones(unbroken):
    result, numbers = unbroken[0], np.arange(24, dtype=np.int32)
    assert set(np.digitize(result.points, [151, 171])) == {0, 1, 2}
    program = replace(program_of(result.config), estimators=(Cramped(5.0, 150),), room=170)
    np.testing.assert_array_equal(program.run(numbers)["delays"], result.delays[:, 1:])


def test_tied_trials_give_their_middle():
    """On a daily grid, DS1's cost is constant between whole days."""
    program = program_of(load_config(TINY, methods=["ds1"], step=0.25, noise=[0.0005]))
    delays = program.run(np.arange(4, dtype=np.int32))["delays"]
    assert set((delays % 1).ravel()) == {0.625}


def test_the_accelerators_path_keeps_to_the_memory_and_gives_the_same(unbroken, monkeypatch):
    program, mapped, used = program_of(load_config(TINY)), devices._mapped, []

    def measured(*arguments):
        used.append(mapped.lower(*arguments).compile().compiled.memory_analysis())
        return mapped(*arguments)

    monkeypatch.setattr(devices, "_mapped", measured)
    monkeypatch.setattr(_program, "_on_cpu", lambda: False)
    each = program.bytes_per_set() / 1e6
    program = replace(program, brief=False, memory=4.5 * each)
    # A chunk that was cut for a larger machine goes through in two parts.
    delays = program.run(np.arange(7, dtype=np.int32))["delays"]
    np.testing.assert_array_equal(delays, unbroken[0].delays[:7])
    assert len(used) == 2 * (1 + len(program.estimators))
    assert 0 < sum(use.temp_size_in_bytes for use in used) / 2 < program.memory * 1e6
    with pytest.raises(InputError, match="give at least"):
        replace(program, memory=0.9 * each).sets_at_once(100)


@pytest.mark.parametrize(
    ("name", "changes", "x64"),
    [("cs_optical", {}, True), ("rs_radio", {"methods": ["ds1"]}, False)],
)
def test_a_chunk_lowers_for_cuda_without_host_callbacks(name, changes, x64):
    config = load_config(name, template={"scale": 200}, **changes)
    with jax.enable_x64(x64):
        simulator = Simulator.of(config, make_template(config, None, None))

        def measure(number):
            data, *others = simulate_set(number, simulator, 3000)
            scans = [scan_set(data, e, config.trials, config.reach) for e in _estimators(config)]
            return scans, others

        chunk = jax.jit(jax.vmap(measure))
        exported = jax.export.export(chunk, platforms=["cuda"])(np.arange(8, dtype=np.int32))
    assert exported.platforms == ("cuda",)
    calls = re.findall(r"stablehlo\.(\w+(?: @\w+)?)", exported.mlir_module())
    assert "exponential" in calls
    assert not [call for call in calls if re.search("callback|feed|send|recv", call)]


def test_the_command_prints_the_table_and_draws_the_figures(unbroken, tmp_path):
    app = typer.Typer()
    app.command()(experiment)
    out = tmp_path / "new" / "[red]"
    run = CliRunner().invoke(app, [str(TINY), "--out", str(out)], catch_exceptions=False)
    assert tables(out) == tables(unbroken[1])
    assert re.search(r"blind guess +24 +20.00 +5.92", run.stdout)
    assert "simulated, not real data" in run.stdout and "[red]" in run.stdout
    assert "24 of 24" in run.stderr
    assert {path.stem for path in out.glob("*.png")} == {"source", "gaps", "methods", "cells"}
