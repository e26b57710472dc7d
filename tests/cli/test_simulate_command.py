"""`jaxdelay simulate` writes what the reader reads."""

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from jaxdelay._cli.simulate import simulate
from jaxdelay._errors import InputError
from jaxdelay._io.read import read_lens
from jaxdelay.simulate import example_lens


def run(*arguments):
    app = typer.Typer()
    app.command()(simulate)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("units", ["mag", "flux"])
def test_the_file_holds_the_simulated_lens_and_its_units(units, tmp_path):
    path = tmp_path / "lens.csv"
    printed = run("--out", path, "--seed", 3, "--delay", 30, "--delay", -12, "--units", units)
    assert "C lags A by -12 d" in printed.stdout
    lens, expected = read_lens(path), example_lens(3, (30, -12), microlensing=None, units=units)
    assert (lens.images, lens.datasets[0].units) == (("A", "B", "C"), units)
    for column in ("time", "value", "error", "mask"):
        pair = (getattr(each.datasets[0], column) for each in (lens, expected))
        np.testing.assert_allclose(*pair, rtol=1e-9)


def test_a_quasar_may_have_eight_images(tmp_path):
    run("--out", tmp_path / "lens.csv", *(f"--delay={days}" for days in range(10, 80, 10)))
    assert read_lens(tmp_path / "lens.csv").images == tuple("ABCDEFGH")


@pytest.mark.parametrize("units", ["mag", "flux"])
def test_bands_are_written_as_a_long_table_that_is_read_back(units, tmp_path):
    path = tmp_path / "lens.csv"
    assert "400 epochs" in run("--out", path, "--bands", "gri", "--units", units).stdout
    lens, expected = read_lens(path), example_lens(microlensing=None, units=units, bands="gri")
    found = {
        o.name[-2:].strip(" ()[]"): (o, d) for o, d in zip(lens.origins, lens.datasets, strict=True)
    }
    for origin, data in zip(expected.origins, expected.datasets, strict=True):
        read_origin, read = found[origin.band]
        assert read.units == units
        np.testing.assert_allclose(read.value, data.value, rtol=1e-9)
        np.testing.assert_allclose(
            read_origin.epoch + read.time, origin.epoch + data.time, atol=1e-6
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--noise", "nan"], "--noise"),
        (["--bands", "grr"], "each once"),
        (["--bands", "gq"], "any of ugrizy"),
        (["--bands", "ugrizy", "--seasons", 1, "--cadence", 10], "needs 30 to"),
        (["--correlation", 2], "--correlation"),
        (["--delay", 1] * 8, "1 to 7"),
        (["--out", "lens.fits"], "ends in .csv"),
    ],
)
def test_bad_options_write_nothing(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        run("--out", "lens.csv", *options)
    assert not list(tmp_path.iterdir())
