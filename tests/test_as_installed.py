"""The numbers that users get. The rest of the suite turns the compiler's optimisations off."""

import csv
import json
import os
import subprocess
import sys

import pytest
from lenses import DELAY, campaign, write_csv

SUITES_OWN = ("JAX_", "XLA_", "TF_CPP_")
COMMAND = "from jaxdelay._cli.launch import launch; launch()"
WINDOW = ("--min-delay", -90, "--max-delay", 90)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs Python with the default compiler and an empty cache, and gives its output."""
    folder = tmp_path_factory.mktemp("installed")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(SUITES_OWN)}
    environment["JAX_COMPILATION_CACHE_DIR"] = str(folder)

    def run(script, *arguments):
        command = [sys.executable, "-c", script, *map(str, arguments)]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "Traceback" not in done.stderr and "cpu_aot_loader" not in done.stderr
        return done.stdout

    return run


def test_gp_finds_a_known_delay_alone_from_the_cache_and_in_a_batch(run, tmp_path):
    files = [write_csv(tmp_path / f"{seed}.csv", campaign(seed)) for seed in range(3)]
    cold, cached = (run(COMMAND, "estimate", files[0], *WINDOW, "--json") for _ in range(2))
    assert cold == cached
    run(COMMAND, "batch", *files, *WINDOW, "--out", tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert [row["reliable"] for row in rows] == ["true"] * 3
    for row in rows:
        assert abs(float(row["delay"]) - DELAY) < 4 * float(row["sigma"]) < 8
    (alone,) = json.loads(cold)["results"][0]["delays"]
    assert float(rows[0]["delay"]) == pytest.approx(alone["delay"], abs=0.1 * alone["sigma"])


AGAINST_NUMPY = """
import sys, jax, numpy as np, jaxdelay
sys.path.insert(0, sys.argv[1])
import reference, samples

jax.config.update("jax_enable_x64", True)
images, delays = samples.curves(0, "random", count=300), np.arange(51.0)
data = samples.lens_of(images).datasets[0]
for estimator, formula in [
    (jaxdelay.NWE(), reference.nwe),
    (jaxdelay.DS1(), reference.ds1),
    (jaxdelay.DS24(3.0), reference.ds24),
    (jaxdelay.LNDCF(5.0), reference.lndcf),
]:
    costs = jax.jit(samples.scan)(estimator, data, delays, 50.0)
    np.testing.assert_allclose(costs, formula(*images, delays), rtol=1e-4, err_msg=estimator.name)

# jaxlib 0.10.2 gets the last rows of this wrong.
rows = np.outer(np.arange(16_385.0), [1, 0, 0])
squares = jax.jit(jax.vmap(lambda row: ((np.eye(3) @ row) ** 2).sum()))(rows)
np.testing.assert_array_equal(squares, rows[:, 0] ** 2)
"""


def test_the_papers_methods_agree_with_plain_numpy(run, request):
    run(AGAINST_NUMPY, request.config.rootpath / "tests/support")


def test_a_missing_option_is_a_message():
    done = subprocess.run([sys.executable, "-c", COMMAND, "experiment", "x"], capture_output=True)
    assert done.returncode == 2 and b"Missing option" in done.stderr
