"""Bad input gets one line with its place and a remedy, and oversized input takes little memory."""

import gzip
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from read_common import COLUMNS, COUNT, HEADER, refusal, rows, save

from jaxdelay._io.reading.cells.decode import MAX_BYTES
from jaxdelay._io.reading.table import MAX_CELLS, MAX_COLUMNS, MAX_ROWS

PLAIN = HEADER + rows()
DATED = HEADER.replace("mjd", "date")
BAD_FILES = [
    ("", "is empty"),
    ("# a comment\n", "holds only comments"),
    (HEADER, "line 1: found no rows of numbers"),
    (b"PK\x03\x04" + bytes(50), "save the table as CSV"),
    (bytes(range(256)), "is not text"),
    (PLAIN.encode("utf-16")[:-1], "damaged utf-16"),
    (gzip.compress(PLAIN.encode())[:-20], "damaged gzip"),
    (HEADER + rows(a=[0.01, 0] * 6), "line 3: the error in column 'A_err' is zero"),
    (PLAIN + "58100,17,0.1,18,-0.1\n", "line 14: the error in column 'B_err' is negative"),
    (PLAIN + "58100,17.o,0.1,18,0.1\n", "line 14: '17.o' in column 'A' is not a number"),
    (PLAIN + "58100,1_7,0.1,18,0.1\n", "line 14: '1_7' in column 'A' is not a number"),
    (PLAIN + '58100,"17,123",0.1,18,0.1\n', "line 14: '17,123' in column 'A' may hold a decimal"),
    (PLAIN + "58100,17,0.1\n", "line 14: 3 cells, but the table has 5"),
    (PLAIN + "58100,17,1,0.1,18,0.1\n", "line 14: 6 cells"),
    (HEADER + '58000,"17,0.1,18,0.1\n' + rows(), "line 2: a quote is not closed"),
    (PLAIN + "2458100,17,0.1,18,0.1\n", "line 14: the time 2458100"),
    (HEADER + "".join(rows().splitlines(True)[:4]), "too few points, 4; at least 5"),
    (HEADER + rows(B=["nan"] * COUNT), "image B has too few points, 0 (dropped 12 points"),
    (HEADER + rows(A=[17] * COUNT), "image A is constant"),
    (HEADER + rows(t=[58000] * COUNT), "every point has the same time"),
    (DATED + rows(t=[f"{day}/2/2020" for day in range(1, 13)]), "day first or month first"),
    (DATED + rows(t=[f"2020-02-{day}" for day in range(20, 32)]), "line 12: '2020-02-30'"),
    (DATED + rows(t=200101 + COLUMNS["i"]), "YYMMDD"),
    (DATED + rows(t=2010 + COLUMNS["i"] / 4), "may be years or days"),
    ("when,A,B\n" + rows("t,A,B"), "line 1: found no column of days or dates"),
    ("year,month,day,A,B\n" + rows("2020,1,i,A,B"), "--column time=NAME"),
    ("mjd,north,south\n" + rows("t,A,B"), "line 1: found no magnitudes or fluxes"),
    ("mjd,A,A,B\n" + rows("t,A,C,B"), "could both be the same curve"),
    ("mjd,A,B,err,err\n" + rows("t,A,B,a,b"), "several columns could be the errors"),
    ("mjd,A,A_err,B\n" + rows("t,A,a,B"), "image B has no errors, unlike the others"),
    ("mjd,mag_A,flux_B\n" + rows("t,A,B"), "holds one image"),
    ("mjd,A (mag),B (mJy)\n" + rows("t,A,B"), "some images are magnitudes and some fluxes"),
    ("mjd,A (mJy),eA (%),B (mJy),eB (%)\n" + rows(), "does not convert"),
    ("mjd,A,B,lens\n" + rows("t,A,B,J1") + rows("t,A,B,J2"), "names several objects (J1, J2)"),
    ("mjd,A,B,band\n" + rows("t,A,B,t") + rows("t,A,B,T") + rows("t,A,B,A"), "limit of 32"),
    ("mjd,A,B,site\n" + rows("t,A,B,t") + rows("T,C,D,T"), "24 telescopes, over the limit"),
    (rows("t A B a b"), "line 1: there is no header"),
    (rows("t A a"), "holds one image, but a delay needs two"),
    ("# MJD magB errB magA errA fwhm\n" + rows("t B b A a"), "line 2: 5 cells"),
    ("# t A B\n" + rows("t A B") + "# t B A\n" + rows("T B A"), "line 14: a second header"),
]


@pytest.mark.parametrize(("content", "message"), BAD_FILES, ids=[m for _, m in BAD_FILES])
def test_bad_files(tmp_path, content, message):
    found = refusal(save(tmp_path, content))
    assert message in found
    assert "lens.csv" in found


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": "Jy"}, "use mag or flux"),
        ({"images": ["A"]}, "give 2 to 8 different images"),
        ({"images": ["A", "a"]}, "give 2 to 8 different images"),
        ({"images": ["A", "C"]}, "there is no image C; give --images from A, B"),
        ({"columns": ["mjd"]}, "must map roles to names"),
        ({"columns": {"colour": "A"}}, "has no role 'colour'"),
        ({"columns": {"time": "jd"}}, "no columns match"),
        ({"columns": {"A": 2, "B": 2}}, "two roles"),
    ],
)
def test_bad_options(tmp_path, options, message):
    assert message in refusal(save(tmp_path, PLAIN), **options)


def test_bad_sources(tmp_path):
    assert "nothing to read" in refusal()
    assert "is a folder" in refusal(tmp_path)
    assert "check the path" in refusal(tmp_path / "absent.csv")
    assert "Lens.from_arrays" in refusal(np.ones((9, 5)))
    assert "no rows" in refusal(pd.DataFrame({"mjd": [], "A": [], "B": []}))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g_A.dat", rows("t B b"), "two files hold the same image"),
        ("r_B.dat", "t flux err\n" + rows("t B b"), "some are magnitudes and some fluxes"),
        ("r_B.dat", rows("t B b", t=COLUMNS["t"] - 50000), "use one time system"),
    ],
    ids=["image", "units", "times"],
)
def test_files_that_do_not_belong_together(tmp_path, name, text, message):
    assert message in refusal(save(tmp_path, rows("t A a"), "r_A.dat"), save(tmp_path, text, name))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert "'parquet' extra" in refusal(save(tmp_path, b"PAR1"))


OVERSIZED = {
    "50 MB": lambda: bytes(MAX_BYTES + 1),
    "limit of 50 MB": lambda: gzip.compress(bytes(MAX_BYTES // 10)) * 200,
    "rows": lambda: "1,2,3\n" * (MAX_ROWS + 1),
    "columns": lambda: ("1.5," * MAX_COLUMNS + "1\n") * 9,
    "cells": lambda: ("1.5," * 499 + "1\n") * (MAX_CELLS // 500 + 1),
    "characters": lambda: "1.5," * 1_000_000,
}


@pytest.mark.parametrize("limit", OVERSIZED)
def test_oversized_files_are_refused_in_little_memory(tmp_path, limit):
    path = save(tmp_path, OVERSIZED[limit]())
    tracemalloc.start()
    try:
        message = refusal(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 3 * MAX_BYTES
    assert "over the limit" in message
    assert limit in message


def test_oversized_tables(tmp_path):
    frame = pd.DataFrame({name: np.arange(MAX_ROWS + 1) / 10 for name in "tAB"})
    frame.to_parquet(tmp_path / "lens.parquet")
    assert "rows, over the limit" in refusal(frame)
    assert "rows, over the limit" in refusal(tmp_path / "lens.parquet")
    assert "200001 points, over the limit" in refusal(frame[:200_001])


def test_plain_text_needs_no_heavy_library(tmp_path):
    code = (
        "import sys; from jaxdelay._io.read import read_lens; read_lens(sys.argv[1]);"
        "print(*{'astropy', 'pandas', 'pydantic'} & set(sys.modules))"
    )
    path = save(tmp_path, "mjd,A (mJy),eA,B (mJy),eB\n" + rows())
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == ""
