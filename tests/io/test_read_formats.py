"""The field's formats, tables in memory, and TOML descriptions."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from read_common import COLUMNS, HEADER, assert_holds, notes, points, refusal, rows, save

from jaxdelay._io.read import read_lens, source_files

ROOT = Path(__file__).parents[2]
FORMATS = ["ascii.ecsv", "fits", "votable", "ascii.mrt", "ascii.ipac", "parquet"]
NAMES = dict(zip(HEADER.strip().split(","), "tAaBb", strict=True))


def table(unit="mJy"):
    return Table(
        {name: COLUMNS[c] for name, c in NAMES.items()}, units=["d", unit, unit, unit, unit]
    )


def written(folder, source, form):
    # The suffix says nothing: a format is told by its contents.
    source.write(folder / "lens.dat", format=form)
    return folder / "lens.dat"


@pytest.mark.parametrize(("unit", "kind"), [("mJy", "flux"), ("mag", "mag")])
@pytest.mark.parametrize("form", FORMATS)
def test_formats_and_their_units(tmp_path, form, unit, kind):
    lens = read_lens(written(tmp_path, table(unit), form))
    assert_holds(lens)
    assert (lens.datasets[0].units, notes(lens)) == (kind, "")


@pytest.mark.parametrize("form", FORMATS)
def test_masks_labels_and_mixed_units(tmp_path, form):
    source = table()
    source["mjd"] = source["mjd"].to("h")
    source["B_err"] = source["B_err"].to("uJy")
    source["A"] = MaskedColumn(source["A"], mask=COLUMNS["i"] == 2)
    source["telescope"] = ["LT", "NOT"] * 6
    lens = read_lens(written(tmp_path, source, form))
    np.testing.assert_allclose(points(lens, "A")[1], np.delete(COLUMNS["A"], 2))
    np.testing.assert_allclose(points(lens, "B"), [COLUMNS[c] for c in "tBb"])
    assert lens.origins[0].telescopes == ("LT", "NOT")


@pytest.mark.parametrize("form", [None, "ascii.ecsv", "fits", "parquet"])
def test_astropy_times_and_quantities(tmp_path, form):
    source = QTable(table())
    source["mjd"] = Time(COLUMNS["t"], format="mjd")
    source["B"] = source["B"].to(u.Jy)
    source["B_err"] = source["B_err"].to(u.Jy)
    lens = read_lens(written(tmp_path, source, form) if form else source)
    time, value, _ = points(lens, "B")
    assert np.ptp(time - COLUMNS["t"]) < 1e-8
    np.testing.assert_allclose(value, COLUMNS["B"])


@pytest.mark.parametrize("dates", [False, True])
def test_pandas(tmp_path, dates):
    frame = table().to_pandas()
    if dates:
        frame.index = pd.to_datetime(frame.pop("mjd").values, unit="D", origin="1858-11-17")
    frame.to_parquet(tmp_path / "lens.parquet")
    assert_holds(read_lens(frame))
    assert_holds(read_lens(tmp_path / "lens.parquet"))


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits", "votable", "parquet"])
def test_a_file_cut_short_is_refused(tmp_path, form):
    path = written(tmp_path, table(), form)
    path.write_bytes(path.read_bytes()[: 5800 if form == "fits" else 150])
    assert "lens.dat" in refusal(path)


def test_two_tables_in_one_file_are_refused(tmp_path):
    path = written(tmp_path, table(), "fits")
    table().write(path, format="fits", append=True)
    assert "holds 2 tables" in refusal(path)


def test_a_format_1_description_opens_whole():
    path = ROOT / "tests/fixtures/lens_format1/lens.toml"
    lens = read_lens(path)
    assert lens.images == ("B", "A")
    assert lens.window == {"min_delay": -30, "max_delay": 30, "step": 0.5}
    assert [origin.name for origin in lens.origins] == ["optical", "radio"]
    assert [origin.settings for origin in lens.origins] == [
        {"bandwidth": "cv", "bin_size": 5, "decorrelation": 3},
        {"bandwidth": 2, "bin_size": 20, "decorrelation": 3, "nu": 0.01},
    ]
    assert [data.units for data in lens.datasets] == ["mag", "flux"]
    assert [data.level.tolist() for data in lens.datasets] == [[0.5, 0], [0.7, 1]]
    np.testing.assert_allclose(points(lens, "B", 0)[:, 0], [59000.5, 18.51, 0.02])
    np.testing.assert_allclose(points(lens, "A", 1)[:, -1], [9081, 30.4, 0.5])
    read = {Path(name) for origin in lens.origins for name in origin.checksums}
    assert read == set(source_files(path)) == set(path.parent.iterdir())


def test_the_papers_description_says_where_to_get_the_data_then_reads_it(tmp_path):
    path = shutil.copy(ROOT / "configs/q0957_paper.toml", tmp_path)
    assert "D1.dat, which does not exist; get it from R. Schild" in refusal(path)
    for number in range(1, 7):
        save(tmp_path, rows("t A a B b"), f"D{number}.dat")
    lens = read_lens(path)
    assert [data.units for data in lens.datasets] == ["mag"] * 4 + ["flux"] * 2
    assert [origin.settings["bin_size"] for origin in lens.origins] == [5, 5, 5, 5, 45, 30]
    assert_holds(lens, 5)


ENTRY = '[[datasets]]\nfile = "lens.csv"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "datasets"),
        ("[[datasets", "not valid TOML"),
        ("format = 2\n" + ENTRY, "upgrade"),
        (ENTRY + "bandwith = 2", "did you mean 'bandwidth'"),
        (ENTRY + "bandwidth = 0", 'from 1, or "cv"'),
        (ENTRY + 'files = ["x"]', "give either file"),
        (ENTRY + "offset = 1\nratio = 2", "not both"),
        (ENTRY + "ratio = 2", "its ratio needs flux"),
        (ENTRY + "offset = { C = 1 }", "no offset or ratio is given for image B"),
        ("min_delay = 5\nmax_delay = 1\n" + ENTRY, "swap them"),
        ("step = 0\n" + ENTRY, "step: Input should be greater than 0"),
    ],
)
def test_bad_descriptions(tmp_path, text, message):
    save(tmp_path, HEADER + rows())
    assert message in refusal(save(tmp_path, text, "lens.toml"))
