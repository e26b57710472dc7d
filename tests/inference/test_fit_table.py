"""The table of the fitted curves."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from lenses import DELAY, WINDOW, campaign, write_csv

import jaxdelay
from jaxdelay._inference.fit_table import fit_table
from jaxdelay._io.tables import write_table

RELEASE = Path(__file__).parents[1] / "fixtures/release_78bf490"


@pytest.fixture(scope="module")
def quad():
    """Two bands, and one wild point of B. Each image is 0.3 mag fainter than the last."""
    lens = jaxdelay.read_lens(RELEASE / "lens.toml")
    origins = tuple(replace(each, telescopes=("=nörth", 'a "b"')) for each in lens.origins)
    return fit_table(replace(lens, origins=origins), *jaxdelay.load_results(RELEASE / "quad.json"))


def test_the_columns_add_up_to_the_data(command, tmp_path):
    images = campaign()
    window = "--min-delay", WINDOW["min_delay"], "--max-delay", WINDOW["max_delay"]
    path = write_csv(tmp_path / "lens.csv", images)
    assert command("estimate", path, *window, "--curves", "fit.ecsv")[0] == 0
    table = Table.read(tmp_path / "fit.ecsv")
    for name, (time, value, _), delay in zip("AB", images, (0, DELAY), strict=True):
        own = table[table["image"] == name]
        np.testing.assert_allclose(own["time"], time)
        np.testing.assert_allclose(own["shifted_time"], time - delay, atol=1)
        assert np.std(value - own["source"] - own["microlensing"] - own["residual"]) < 0.002
        assert 0.7 < np.std(own["residual"] / own["residual_error"]) < 1.1


def test_the_ratios_and_the_outlier_are_the_true_ones(quad):
    assert len(quad) == 600 and set(quad["band"]) == {"g", "r"}
    for number, image in enumerate("ABCD"):
        own = quad[quad["image"] == image]
        assert np.mean(own["flux_ratio"]) == pytest.approx(10 ** (-0.12 * number), rel=0.1)
        assert (own["microlensing_error"] > 0).all() and (own["source_error"] < 0.03).all()
    worst = quad[quad["weight"].argmin()]
    assert worst["image"] == "B" and worst["weight"] < 0.02
    assert worst["residual"] == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize("suffix", ["ecsv", "FITS", "vot", "parquet", "tbl", "csv"])
def test_every_format_reads_back(quad, tmp_path, suffix):
    path = tmp_path / f"fit.{suffix}"
    write_table(quad, path)
    found = Table.read(path, format="ascii.ipac" if suffix == "tbl" else None)
    np.testing.assert_allclose(found["flux_ratio"], quad["flux_ratio"])
    if suffix == "csv":
        assert set(found["telescope"]) == {"'=nörth", 'a "b"'}
    else:
        assert (found["time"].unit, found["microlensing_error"].unit) == ("d", "mag")
        assert found["telescope"][0] in ("=nörth", r"=n\xf6rth")


@pytest.mark.parametrize(
    ("options", "message"),
    [(["fit.png"], "end it in .ecsv"), (["fit.ecsv", "--method", "dcf"], "use --method gp")],
)
def test_what_cannot_be_written_is_refused_before_the_fit(command, options, message):
    status, _, errors = command("estimate", "absent.csv", "--curves", *options)
    assert status == 2 and message in " ".join(errors.split())
