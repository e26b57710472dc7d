"""The command line, as its contract describes it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from lenses import DELAY, campaign, write_csv

import jaxdelay
from jaxdelay._cli.options import MethodName
from jaxdelay._estimators import ESTIMATORS
from jaxdelay._inference import remarks
from jaxdelay._inference.measure import Options
from jaxdelay._workflows.choices import idle_options

WINDOW = ("--min-delay", -90, "--max-delay", 90)


@pytest.fixture
def curves(tmp_path):
    return write_csv(tmp_path / "curves.csv", campaign()).name


def in_new_process(*arguments, **environment):
    script = "import sys; from jaxdelay._cli.main import main\ntry: main()\n"
    script += "finally: print('imported jax:', 'jax' in sys.modules, file=sys.stderr)"
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, env=inherited | environment, capture_output=True, text=True)


def test_help_does_not_import_jax():
    for arguments in (["--help"], ["estimate", "--help"], ["--version"]):
        done = in_new_process(*arguments)
        assert done.returncode == 0 and "jaxdelay" in done.stdout
        assert "imported jax: False" in done.stderr


def test_a_second_run_uses_the_compilation_cache(curves, tmp_path):
    home = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path / "cache")}
    arguments = "estimate", tmp_path / curves, "--method", "dcf", "--json"
    first, second = (in_new_process(*arguments, JAX_LOG_COMPILES="1", **home) for _ in range(2))
    assert first.stdout == second.stdout and json.loads(first.stdout)["format"] == 1
    assert "cache hit" not in first.stderr and "Finished XLA compilation" in first.stderr
    assert second.stderr.count("cache hit") == second.stderr.count("Finished XLA compilation")


def test_every_method_can_be_named():
    assert {name.value for name in MethodName} == {*ESTIMATORS, "all"}


def test_microlensing_can_be_turned_off(command, tmp_path):
    path = write_csv(tmp_path / "radio.csv", campaign(lensing=0))
    assert command("estimate", path, *WINDOW, "--no-microlensing", "--out", "saved.json")[0] == 0
    (result,) = jaxdelay.load_results("saved.json")
    assert abs(result.delays[0].delay - DELAY) < 3 * result.delays[0].sigma < 3
    assert "slow_drift" not in jaxdelay.Model(jaxdelay.read_lens(path), result).parameters


def test_json_follows_the_contract_and_loads(command, curves):
    arguments = "--method", "all", "--json", "--out", "saved.json", "--plot", "fit.png"
    status, output, errors = command("estimate", curves, *WINDOW, *arguments)
    content = json.loads(output, parse_constant=pytest.fail)
    assert status == 0 and content["format"] == 1 and "Read curves.csv" in errors
    assert [result["method"] for result in content["results"]] == list(ESTIMATORS)
    for result in content["results"]:
        (pair,) = result["delays"]
        assert (pair["first"], pair["second"], pair["doubts"]) == ("A", "B", [])
        assert pair["warnings"] == ([] if result["covariance"] else [remarks.BLIND])
        assert (pair["sigma"] is None) == (result["method"] not in ("gp", "nwe-ml"))
        assert pair["scan"]["delay"] == list(range(-90, 91)) and len(pair["scan"]["cost"]) == 181
    assert abs(content["results"][-1]["delays"][0]["delay"] - DELAY) < 2
    assert jaxdelay.load_results("saved.json")[-1].delays[0].delay == pair["delay"]
    assert Path("fit.png").read_bytes()[:4] == b"\x89PNG"


def test_the_table_gives_the_sign_in_words_and_the_chosen_window(command, curves):
    status, output, _ = command("estimate", curves, "--images", "B,A", "--lenstronomy", "l.json")
    assert status == 0 and "B-A" in output and "-23." in output and "B lags A" in output
    assert "150 epochs" in output and "chosen from the data" in output
    export = json.loads(Path("l.json").read_text())
    assert export["images"] == ["B", "A"] and np.shape(export["time_delays_uncertainties"]) == (
        1,
        1,
    )


def test_the_demo_finds_its_truth(command, tmp_path):
    status, output, _ = command("demo")
    assert (
        status == 0 and "Truth: B lags A by 32.5 d" in output and " 32." in output.split("A-B")[1]
    )
    assert (tmp_path / "jaxdelay-demo.png").stat().st_size > 10_000


def test_a_file_without_errors_suits_only_some_methods(command, tmp_path):
    write_csv(tmp_path / "bare.csv", campaign(lensing=0), errors=False)
    status, _, errors = command("estimate", "bare.csv")
    assert status == 2 and "no error column" in errors and "nwe++, dcf" in errors
    status, output, _ = command("estimate", "bare.csv", "--method", "nwe++", "--json", *WINDOW)
    assert status == 0 and abs(json.loads(output)["results"][0]["delays"][0]["delay"] - DELAY) < 3


def test_options_without_effect_are_named(command, curves):
    arguments = "--method", "ds1", "--bin-size", 3, "--bandwidth", "cv", "--separation", 1
    status, output, _ = command("estimate", curves, *WINDOW, *arguments)
    assert status == 0 and "--bin-size has no effect on ds1; it is for dcf, lndcf" in output
    assert "--bandwidth cv has no effect on ds1; it is for nwe, nwe++\n" in output
    assert "--separation has no effect on ds1" in output


@pytest.mark.parametrize(("method", "remarks"), [("gp", 1), ("nwe-ml", 1), ("nwe++", 0)])
def test_only_kernel_methods_refine_more_than_the_delay(method, remarks):
    assert len(idle_options([method], Options(refine=["offsets"]), {}, False)) == remarks


def test_flagged_rows_are_kept_on_request(command, curves):
    lines = Path(curves).read_text().splitlines()
    flags = ["flag", *(int(row % 10 == 0) for row in range(150))]
    Path(curves).write_text("\n".join(f"{a},{b}" for a, b in zip(lines, flags, strict=True)))
    for option, epochs in [((), 135), (("--keep-flagged",), 150)]:
        assert (
            f"{epochs} epochs"
            in command("estimate", curves, "--method", "ds1", *WINDOW, *option)[1]
        )


def test_names_stay_text_in_the_terminal_and_in_plots(command, tmp_path):
    name = "[bold]$\\nosuch_{1$\x1b[2J.csv"
    write_csv(tmp_path / name, campaign())
    status, output, _ = command("estimate", name, *WINDOW, "--plot", "fit.svg")
    assert status == 0 and "[bold]$\\nosuch_{1$" in output and "\x1b" not in output
    assert "nosuch_{1" in (tmp_path / "fit.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "cannot read missing.csv"),
        (["curves.csv"], "given twice"),
        (["--out", "curves.csv"], "is also an input"),
        (["--out", "a.png", "--plot", "a.png"], "same name"),
        (["--plot", "nowhere/fit.png"], "does not exist"),
        (["--plot", "fit.doc"], "names no kind of figure"),
        (["--prior", "A-B=80..10"], "lower end first"),
        (["--prior", "A-Z=0.."], "two different images of A, B"),
        (["--prior", "AB=0.."], "give two images"),
        (["--prior", "A-B=5..", "--prior", "B-A=5.."], "contradict"),
        (["--separation", -1], "--separation is -1"),
        (["--id", "7"], "ID=IMAGE"),
        (["--id", "7=A", "--id", "7=B"], "both A and B"),
        (["--ids", "missing.csv"], "cannot read missing.csv"),
        (["--lens", "J1"], "no column of lenses"),
        (["--step", 0], "--step is 0"),
        (["--bandwidth", "wide"], "give a number, or cv"),
        (["--bandwidth", 0], "from 1 to 100"),
        (["--bin-size", "3,4"], "2 values for 1 data sets"),
        (["--column", "time"], "ROLE=NAME"),
        (["--images", "A,Z"], "Z"),
        (["--method", "ds1", "--refine"], "ds1 cannot be refined"),
        (["--method", "nwe", "--lenstronomy", "l.json"], "no covariance"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(command, curves, tmp_path, arguments, message):
    before = (tmp_path / curves).read_bytes()
    status, output, errors = command("estimate", curves, *arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1) and message in errors
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
