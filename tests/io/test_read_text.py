"""Text files as people and spreadsheets save them."""

import codecs
import gzip
from datetime import datetime, timedelta

import numpy as np
import pytest
from read_common import COLUMNS, COUNT, HEADER, assert_holds, notes, points, rows, save
from read_texts import PLAIN, TEXTS

from jaxdelay._io.many.parts import lenses_in
from jaxdelay._io.many.priors import read_priors
from jaxdelay._io.read import read_lens

ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]


def test_the_plain_sample_reads_without_loss(tmp_path):
    lens = read_lens(save(tmp_path, PLAIN))
    assert_holds(lens)
    assert notes(lens).startswith("no units are declared, so assumed magnitudes")


@pytest.mark.parametrize("name", TEXTS)
def test_text_forms(tmp_path, name):
    assert_holds(read_lens(save(tmp_path, TEXTS[name])))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings(tmp_path, encoding):
    lens = read_lens(save(tmp_path, ("# Pachón\n" + PLAIN).encode(encoding)))
    assert_holds(lens)
    assert ("not UTF-8" in notes(lens)) == (not encoding.startswith("utf"))


def test_gzip(tmp_path):
    assert_holds(read_lens(save(tmp_path, gzip.compress(codecs.BOM_UTF8 + PLAIN.encode()))))


def _dates(form):
    moments = (datetime(1858, 11, 17) + timedelta(days=day) for day in COLUMNS["t"])
    return [moment.strftime(form) for moment in moments]


@pytest.mark.parametrize(
    ("name", "cells", "tolerance"),
    [
        ("JD", COLUMNS["t"] + 2400000.5, 1e-8),
        ("HJD-2450000", COLUMNS["t"] - 49999.5, 1e-8),
        ("time (s)", COLUMNS["t"] * 86400, 1e-8),
        ("time in hours", COLUMNS["t"] * 24, 1e-8),
        ("year", 1858.88 + COLUMNS["t"] / 365.25, 1e-8),
        ("date", _dates("%Y-%m-%dT%H:%M:%S.%f"), 1e-8),
        ("DATE-OBS", _dates("%Y-%m-%d %H:%M:%S.%fZ"), 1e-8),
        ("date,UT", _dates("%Y-%m-%d,%H:%M:%S"), 2e-5),
        ("date", _dates("%Y-%m-%d"), 1),
        ("date", _dates("%Y%m%d"), 1),
        ("date", _dates("%d %b %Y"), 1),
        ("date", _dates("%d/%m/%Y"), 1),
        ("date", _dates("%m/%d/%Y"), 1),
    ],
)
def test_times_become_days(tmp_path, name, cells, tolerance):
    lens = read_lens(save(tmp_path, HEADER.replace("mjd", name) + rows(t=cells)))
    assert np.ptp(points(lens, "A")[0] - COLUMNS["t"]) < tolerance


def test_a_date_and_a_clock_among_spaces(tmp_path):
    text = "date A eA B eB\n" + rows("t A a B b", t=_dates("%Y-%m-%d %H:%M:%S.%f"))
    assert_holds(read_lens(save(tmp_path, text)))


def test_repeated_epochs_are_kept(tmp_path):
    lens = read_lens(save(tmp_path, PLAIN + rows("t,C,c,D,d")))
    np.testing.assert_allclose(points(lens, "A")[0], np.repeat(COLUMNS["t"], 2))


@pytest.mark.parametrize(
    "cells",
    [
        *(
            f"{cell},{cell}"
            for cell in ("", "NaN", "--", "…", "#N/A", "inf", "1.79e308", "99.99", "-99")
        ),
        *("99.99,0", "-999,0.01", "17.0,", "17.0,9.999", "0,0", "88.88,0.1"),
    ],
)
def test_a_missing_point_is_dropped_from_its_image_alone(tmp_path, cells):
    lens = read_lens(save(tmp_path, PLAIN + f"58100,{cells},18.5,0.02\n"))
    np.testing.assert_allclose(points(lens, "A"), [COLUMNS[c] for c in "tAa"])
    np.testing.assert_allclose(points(lens, "B")[:, -1], [58100, 18.5, 0.02])
    assert "image A: dropped 1 point" in notes(lens)


def test_a_row_with_no_time_is_counted(tmp_path):
    lens = read_lens(save(tmp_path, PLAIN + ",17,0.01,18,0.02\n"))
    assert_holds(lens)
    assert "dropped 1 row with no time" in notes(lens)


@pytest.mark.parametrize(("name", "level", "cell"), [("flux", 100, 99.99), ("mag", -10, -9.99)])
def test_nines_among_similar_values_are_measurements(tmp_path, name, level, cell):
    values = np.r_[cell, COLUMNS["A"][1:] - 17 + level]
    lens = read_lens(save(tmp_path, f"mjd,{name}_A,eA,{name}_B,eB\n" + rows(A=values)))
    np.testing.assert_array_equal(points(lens, "A")[1], values)


def test_fluxes_taken_for_magnitudes_are_kept_and_flagged(tmp_path):
    lens = read_lens(save(tmp_path, HEADER + rows(A=100 + 5 * COLUMNS["i"])))
    assert points(lens, "A").shape == (3, COUNT)
    assert "span over 10 mag" in notes(lens)


@pytest.mark.parametrize(
    ("header", "units", "scale"),
    [
        ("mjd,flux_A,err_A,flux_B,err_B\n", "flux", 1),
        ("mjd,A (mJy),eA (uJy),B (mJy),eB (uJy)\n", "flux", 1e-3),
        ("mjd,A [mag],eA [mmag],B [mag],eB [mmag]\n", "mag", 1e-3),
        (HEADER + "d,mJy,mJy,mJy,mJy\n", "flux", 1),
        ("## [time]=days, [lc]=[err]=flux in nanomaggies\n" + HEADER, "flux", 1),
    ],
)
def test_declared_units(tmp_path, header, units, scale):
    lens = read_lens(save(tmp_path, header + rows()))
    assert lens.datasets[0].units == units
    assert "assumed" not in notes(lens)
    np.testing.assert_allclose(points(lens, "B")[1:], [COLUMNS["B"], scale * COLUMNS["b"]])


def test_the_option_beats_the_header_and_says_so(tmp_path):
    lens = read_lens(save(tmp_path, "mjd,mA,e_mA,mB,e_mB\n" + rows()), units="flux")
    assert lens.datasets[0].units == "flux"
    assert "although the header says mag" in notes(lens)


@pytest.mark.parametrize("separator", [",", ";", "\t", " | "])
def test_a_hash_inside_a_cell_is_text(tmp_path, separator):
    names = ["LCO #1", "LCO # 2", "#3"] * (COUNT // 3)
    text = "mjd,dome #,A,A_err,B,B_err # a remark\n" + rows("t,P,A,a,B,b # fine", P=names)
    lens = read_lens(save(tmp_path, text.replace(",", separator)), columns={"telescope": 2})
    assert_holds(lens)
    assert set(lens.origins[0].telescopes) == set(names)


def test_lenses_may_be_named_with_a_hash_or_na(tmp_path):
    names = ["Candidate #1", "Candidate #2", "NA"]
    text = "".join(rows("t,A,a,B,b,P", P=[name] * COUNT) for name in names)
    path = save(tmp_path, "mjd,A,A_err,B,B_err,lens\n" + text)
    parts = lenses_in(str(path), {})
    assert [part.name for part in parts] == names
    for part in parts:
        assert_holds(part.read())
    assert_holds(read_lens(path, lens="NA"))
    assert list(read_priors(save(tmp_path, "lens,separation\nNA,2\n", "priors.csv"))[0]) == ["na"]
