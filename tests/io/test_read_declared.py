"""What a format declares about times, units and nulls is honoured, or refused by name."""

import sqlite3
import sys
from contextlib import closing
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from read_common import COLUMNS, HEADER, assert_holds, notes, points, refusal, rows, save

from jaxdelay._io.read import read_lens, source_files

TIME = COLUMNS["t"]
CURVES = {"A": "A", "A_err": "a", "B": "B", "B_err": "b"}
ROWS = np.array([COLUMNS[c] for c in "tAaBb"]).T.tolist()


def fits_file(folder, time=TIME, unit=None, header=(), primary=(), name="TIME", **changed):
    columns = {n: fits.Column(n, "D", array=COLUMNS[c]) for n, c in CURVES.items()} | changed
    hdu = fits.BinTableHDU.from_columns(
        [fits.Column(name, "D", unit, array=time), *columns.values()]
    )
    hdu.header.update(dict(header))
    first = fits.PrimaryHDU()
    first.header.update(dict(primary))
    fits.HDUList([first, hdu]).writeto(folder / "lens.fits")
    return folder / "lens.fits"


SINCE = TIME - 57000.25
FRAMES = {
    "MJDREF": (SINCE, "d", {"MJDREF": 57000.25}),
    "MJDREFI": (SINCE, "d", {"MJDREFI": 57000, "MJDREFF": 0.25, "MJDREF": 1.0}),
    "JDREF": (SINCE, "d", {"JDREF": 2457000.75}),
    "JDREFI": (SINCE, None, {"JDREFI": 2457000, "JDREFF": 0.75}),
    "BJDREFI": (SINCE, "BJD - 2457000.75, days", {"BJDREFI": 2457000, "BJDREFF": 0.75}),
    "DATEREF": (SINCE, "d", {"DATEREF": "2014-12-09T06:00:00"}),
    "TIMEZERO": (SINCE - 9, "d", {"MJDREF": 57000.25, "TIMEZERO": 9}),
    "TIMEZERO alone": (SINCE, "d", {"TIMEZERI": 57000, "TIMEZERF": 0.25}),
    "TIMEUNIT": (SINCE * 24 - 5, None, {"MJDREF": 57000.25, "TIMEUNIT": "h", "TIMEZERO": 5}),
    "two units": (SINCE - 1, "d", {"MJDREF": 57000.25, "TIMEUNIT": "s", "TIMEOFFS": 86400}),
    "seconds by default": (SINCE * 86400, None, {"MJDREF": 57000.25}),
    "TCRVL": (SINCE / 2, None, {"TCRVL1": 57000.25, "TCDLT1": 2.0, "TCUNI1": "d"}),
}


@pytest.mark.parametrize("name", FRAMES)
def test_fits_times(tmp_path, name):
    lens = read_lens(fits_file(tmp_path, *FRAMES[name]))
    shift = 57000.25 if name == "BJDREFI" else 0
    np.testing.assert_allclose(points(lens, "A")[0] + shift, TIME, rtol=1e-13)
    assert lens.origins[0].clock == ("JD-2457000.75" if shift else "MJD")


def test_the_primary_header_serves_unless_the_table_has_its_own(tmp_path):
    assert_holds(read_lens(fits_file(tmp_path, SINCE, primary={"MJDREF": 57000.25})))
    (tmp_path / "lens.fits").unlink()
    assert_holds(read_lens(fits_file(tmp_path, SINCE, "d", {"JDREF": 2457000.75}, {"MJDREF": 5})))


def test_a_full_mjd_is_not_counted_from_mjdref(tmp_path):
    header = {"MJDREF": 57000, "TIMEUNIT": "s"}
    assert_holds(read_lens(fits_file(tmp_path, header=header, name="MJD")))


@pytest.mark.parametrize(
    ("unit", "header", "message"),
    [
        ("d", {"MJDREF": "soon"}, "MJDREF is 'soon'"),
        ("d", {"MJDREF": 58000}, "look like full MJDs"),
        (None, {"TIMEUNIT": "orbit"}, "'orbit', which is not a unit of time"),
        ("deg", {}, "'deg', which is not a unit of time"),
    ],
)
def test_times_that_cannot_be_honoured(tmp_path, unit, header, message):
    assert message in refusal(fits_file(tmp_path, TIME, unit, header))


@pytest.mark.parametrize("form", ["ascii.ecsv", "parquet", "text"])
def test_mjdref_in_other_formats(tmp_path, form):
    path = save(tmp_path, "# MJDREF = 57000.25\n" + HEADER.replace("mjd", "time") + rows(t=SINCE))
    if form != "text":
        table = Table.read(path, format="ascii.csv", comment="#")
        table.meta = {"MJDREF": 57000.25}
        table.write(path, format=form, overwrite=True)
    assert_holds(read_lens(path))


@pytest.mark.parametrize(("origin", "time"), [("2457000.75", SINCE), ("MJD-origin", TIME)])
def test_votable_timesys(tmp_path, origin, time):
    fields = "".join(f'<FIELD name="{name}" datatype="double"/>' for name in CURVES)
    cells = rows("t A a B b", t=time).replace(" ", "</TD><TD>").splitlines()
    text = (
        '<VOTABLE version="1.4"><RESOURCE>'
        '<TIMESYS ID="other" timeorigin="JD-origin" timescale="TT" refposition="GEOCENTER"/>'
        f'<TIMESYS ID="own" timeorigin="{origin}" timescale="TCB" refposition="BARYCENTER"/>'
        f'<TABLE><FIELD name="time" datatype="double" unit="d" ref="own"/>{fields}<DATA><TABLEDATA>'
        + "".join(f"<TR><TD>{row}</TD></TR>" for row in cells)
        + "</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>"
    )
    assert_holds(read_lens(save(tmp_path, text)))


def test_tnull_marks_the_stored_number(tmp_path):
    stored = np.round((COLUMNS["A"] - 17) * 1000).astype("i2")
    stored[3] = 5000
    column = fits.Column("A", "I", null=5000, array=stored)
    lens = read_lens(fits_file(tmp_path, header={"TSCAL2": 0.001, "TZERO2": 17.0}, A=column))
    np.testing.assert_allclose(points(lens, "A")[1], np.delete(COLUMNS["A"], 3))


def test_nulls_of_a_fits_text_table(tmp_path):
    stored = np.where(COLUMNS["i"] == 3, -1, np.round(COLUMNS["A"] * 1000)).astype(int)
    columns = [fits.Column(n, "F12.4", array=COLUMNS[c]) for n, c in (("MJD", "t"), ("B", "B"))]
    hdu = fits.TableHDU.from_columns([*columns, fits.Column("A", "I6", null="-1", array=stored)])
    hdu.header["TSCAL3"] = 0.001
    hdu.writeto(tmp_path / "lens.fits")
    lens = read_lens(tmp_path / "lens.fits")
    np.testing.assert_allclose(points(lens, "A")[1], np.delete(COLUMNS["A"], 3))


def test_the_light_curves_among_other_tables(tmp_path):
    path = fits_file(tmp_path)
    Table({"START": [1.0], "STOP": [2.0]}, meta={"EXTNAME": "GTI"}).write(path, append=True)
    assert_holds(read_lens(path))
    assert "ignored GTI" in notes(read_lens(path))


def cds(unit, error_unit, value=COLUMNS["A"], error=COLUMNS["a"]):
    """A description and its data, in which both images have these values."""
    fields = [("d", "JD", "Date (JD-2400000.5)")]
    for image in "AB":
        fields += [(unit, image, "?=-1 Value"), (error_unit, f"e_{image}", "Error")]
    rule = "-" * 80 + "\n"
    lines = [
        f"{21 * n + 1:4}-{21 * n + 20:3} E20.13 {field[0]} {field[1]} {field[2]}\n"
        for n, field in enumerate(fields)
    ]
    heading = "Byte-by-byte Description of file: table2.dat lc/*.dat\n"
    description = heading + rule + "   Bytes Format Units Label Explanations\n" + rule
    table = zip(TIME, value, error, value, error, strict=True)
    data = "".join(" ".join(f"{cell:20.13e}" for cell in row) + "\n" for row in table)
    return description + "".join(lines) + rule, data


FLUX = COLUMNS["A"]
UNITS = [
    ("mag", "cmag", FLUX, COLUMNS["a"] * 100),
    ("0.01mag", "10-3mag", FLUX * 100, COLUMNS["a"] * 1000),
    ("mmag", "---", FLUX * 1000, COLUMNS["a"] * 1000),
    ("10-3Jy", "uJy", FLUX, COLUMNS["a"] * 1000),
    ("[mJy]", "[mJy]", np.log10(FLUX), COLUMNS["a"] / FLUX / np.log(10)),
    ("[mJy]", "uJy", np.log10(FLUX), COLUMNS["a"] * 1000),
]


@pytest.mark.parametrize("form", [None, "ascii.ecsv"])
@pytest.mark.parametrize(("unit", "error_unit", "value", "error"), UNITS)
def test_scaled_and_logarithmic_units(tmp_path, unit, error_unit, value, error, form):
    path = save(tmp_path, "".join(cds(unit, error_unit, value, error)))
    if form:
        units = [u.Unit(text, format="cds") for text in (unit, error_unit)]
        table = Table([TIME, *[value, error] * 2], names=["mjd", *CURVES], units=[u.d, *units * 2])
        table.write(path, format=form, overwrite=True)
    lens = read_lens(path)
    assert_holds(lens, A="tAa", B="tAa")
    assert lens.datasets[0].units == ("mag" if "mag" in unit else "flux")


@pytest.mark.parametrize("name", ["table2.dat", "lc/j1004.dat"])
def test_a_readme_gives_names_nulls_and_the_clock(tmp_path, name):
    description, data = cds("mag", "mag", np.r_[-1, COLUMNS["A"][1:]])
    readme, path = save(tmp_path, description, "ReadMe"), save(tmp_path, data, name)
    lens = read_lens(path)
    np.testing.assert_allclose(points(lens, "B"), [COLUMNS[c][1:] for c in "tAa"])
    assert lens.origins[0].clock == "MJD"
    assert source_files(path) == [path, readme]
    assert source_files(tmp_path / "table3.dat") == [tmp_path / "table3.dat"]
    assert "if it is a ReadMe, give the data file" in refusal(readme)
    assert "line 1: the cells are not where" in refusal(save(tmp_path, data[1:], name))


def test_sqlite_finds_its_table_and_is_left_as_it_was(tmp_path):
    path = tmp_path / "lens.db"
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("CREATE TABLE lenses (name, ra)")
        database.execute(f'CREATE TABLE "light ""curves" ({HEADER})')
        database.executemany('INSERT INTO "light ""curves" VALUES (?, ?, ?, ?, ?)', ROWS)
        database.commit()
        assert "still in lens.db-wal" in refusal(path)
    content = path.read_bytes()
    assert_holds(read_lens(path))
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], content)
    assert "cannot be read as SQLite" in refusal(save(tmp_path, content[:200]))


def test_a_workbook_with_a_title_dates_and_a_sheet_of_notes(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active.append(["Reduced in 2020"])
    sheet = book.create_sheet("curves")
    for row in (["A lens"], [], ["date", *CURVES]):
        sheet.append(row)
    for time, *values in ROWS:
        sheet.append([datetime(1858, 11, 17) + timedelta(days=time), *values])
    book.save(tmp_path / "lens.xlsx")
    assert_holds(read_lens(tmp_path / "lens.xlsx"))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "'excel' extra" in refusal(tmp_path / "lens.xlsx")
