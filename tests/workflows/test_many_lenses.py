"""One table of many lenses gives what its lenses give as files of their own."""

import csv
import gzip
import json
import shutil
import sqlite3
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from lenses import WINDOW, campaign
from stopping import Killed, dies_after

import jaxdelay
from jaxdelay import InputError, run_survey
from jaxdelay._io.many import large_parquet, large_text, parts, spill
from jaxdelay._io.reading import table as reader_limits
from jaxdelay._workflows import survey_chunks

TRUTHS = {"J2": -40.0, "J10": 7.0, "J11 b": 31.0}
QUICK = "--method", "ds1", "--min-delay", -90, "--max-delay", 90
FIRST_ID = 579577249701234561


@pytest.fixture
def rows():
    frames = [
        pd.DataFrame({"mjd": t, "lens": name, "image": image, "mag": y, "magerr": s}).round(5)
        for seed, (name, truth) in enumerate(TRUTHS.items())
        for image, (t, y, s) in zip("AB", campaign(seed, (truth,), lensing=0), strict=True)
    ]
    return pd.concat(frames).sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """With "large", the whole table is over the reader's limit, and is sorted in many pieces."""
    if request.param == "large":
        monkeypatch.setattr(reader_limits, "MAX_ROWS", 500)
        monkeypatch.setattr(large_text, "_HELD_CHARACTERS", 5000)
        monkeypatch.setattr(large_text, "_BLOCK", 3000)
        for name, value in {"_HELD_BYTES": 5000, "_BATCH_CELLS": 500, "_HEAD_ROWS": 50}.items():
            monkeypatch.setattr(large_parquet, name, value)
    return request.param


def results(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def survey(path, **options):
    out = path.with_name("out.csv")
    run_survey(path, out, "ds1", **WINDOW, **options)
    return results(out)


def delays(found):
    return {row["lens"]: row["delay"] and float(row["delay"]) for row in found}


def check(found, names=TRUTHS):
    assert delays(found) == pytest.approx({name: TRUTHS[name] for name in names}, abs=2)


def to_sqlite(rows, path):
    with closing(sqlite3.connect(path)) as database:
        rows.to_sql("photometry", database, index=False)


def with_remarks(rows, path):
    text = rows.assign(remark='thin, "high"\ncloud').to_csv(index=False)
    path.write_text(f"# Made for a test\n{text}# The end")


SMALL_OR_LARGE = {
    "plain.csv": lambda rows, path: rows.to_csv(path, index=False),
    "quoted.csv": lambda rows, path: rows.to_csv(path, quoting=csv.QUOTE_NONNUMERIC, index=False),
    "remarks.csv": with_remarks,
    "german.csv": lambda rows, path: rows.to_csv(path, index=False, sep=";", decimal=","),
    "windows.tsv": lambda rows, path: rows.to_csv(
        path, index=False, sep="\t", encoding="utf-16", lineterminator="\r\n"
    ),
    "packed.csv.gz": lambda rows, path: rows.to_csv(path, index=False, encoding="utf-8-sig"),
    "spaces.txt": lambda rows, path: rows.to_csv(path, index=False, sep=" "),
    "table.ecsv": lambda rows, path: Table.from_pandas(rows).write(path),
    "table.parquet": lambda rows, path: rows.to_parquet(path),
    "categories.parquet": lambda rows, path: rows.astype({"lens": "category"}).to_parquet(path),
    "indexed.parquet": lambda rows, path: rows.set_index("lens").to_parquet(path),
    "astropy.parquet": lambda rows, path: Table.from_pandas(rows).write(path),
}
ONLY_SMALL = {
    "table.fits": lambda rows, path: Table.from_pandas(rows).write(path),
    "table.vot": lambda rows, path: Table.from_pandas(rows).write(path, format="votable"),
    "table.db": to_sqlite,
}


@pytest.mark.parametrize("name", SMALL_OR_LARGE)
def test_every_way_of_saving_gives_each_lens_its_delay(rows, tmp_path, name, size):
    SMALL_OR_LARGE[name](rows, tmp_path / name)
    found = survey(tmp_path / name)
    check(found)
    assert [row["lens"] for row in found] == list(TRUTHS)


@pytest.mark.parametrize("name", ONLY_SMALL)
def test_other_formats_hold_many_lenses_up_to_the_readers_limit(rows, tmp_path, name, size):
    ONLY_SMALL[name](rows, tmp_path / name)
    found = survey(tmp_path / name)
    if size == "small":
        check(found)
    else:
        assert len(found) == 1 and "many lenses, save it as CSV or Parquet" in found[0]["status"]


@pytest.mark.parametrize("name", ["plain.csv", "table.parquet"])
def test_each_lens_is_exactly_that_of_its_own_file(rows, tmp_path, name, size):
    SMALL_OR_LARGE[name](rows, tmp_path / name)
    for part in parts.lenses_in(str(tmp_path / name), {}):
        own = rows[rows.lens == part.name].drop(columns="lens")
        found, expected = part.read().datasets[0], jaxdelay.read_lens(own).datasets[0]
        for column in ("time", "value", "error", "mask"):
            np.testing.assert_array_equal(getattr(found, column), getattr(expected, column))


@pytest.mark.parametrize("mark", ["", "# "])
def test_joined_files_must_agree_on_their_columns(rows, tmp_path, mark, size):
    path = tmp_path / "joined.csv"
    first = mark + rows[:450].to_csv(index=False)
    path.write_text(first + mark + rows[450:].to_csv(index=False))
    check(survey(path))
    swapped = rows[450:][["mjd", "lens", "image", "magerr", "mag"]]
    path.write_text(first + mark + swapped.to_csv(index=False))
    (row,) = survey(path)
    assert "a second header" in row["status"]


def test_a_file_of_one_lens_is_read_as_estimate_reads_it():
    compared = 0
    for path in (Path(__file__).parent.parent / "inputs").glob("*.csv"):
        with suppress(InputError):
            expected = jaxdelay.read_lens(str(path))
            (part,) = parts.lenses_in(str(path), {})
            assert (part.name, part.read().origins) == (path.stem, expected.origins)
            compared += 1
    assert compared


def test_the_sample_table_needs_neither_pandas_nor_arrow(command, monkeypatch):
    for module in ("pandas", "pyarrow"):
        monkeypatch.setitem(sys.modules, module, None)
    shutil.copy(Path(__file__).parent.parent / "inputs/many_long.csv", ".")
    status, output, _ = command("batch", "many_long.csv", "--out", "out.csv", *QUICK)
    assert status == 0 and "3 lenses in 1 file" in output
    assert list(delays(results("out.csv")).values()) == pytest.approx([20, -45, 60], abs=3)
    released = (Path(__file__).parent.parent / "fixtures/survey_format1.csv").read_text()
    added = "lens", "checks", "source", "magnification", "magnification_sigma", "doubts"
    added += "model_spread", "lensing_evidence"
    assert list(results("out.csv")[0]) == [*released.split("\n")[0].split(","), *added]


def test_bad_lenses_become_rows_that_point_at_the_files_own_lines(rows, tmp_path, size):
    path = tmp_path / "table.csv"
    lines = rows.to_csv(index=False).splitlines()
    lines += ["55000,lonely,A,18,0.01", "55000,,A,18,0.01", "55001,,A,18,0.01"]
    lines += ["55001,J2,A,bright,0.01", "55001,J10,A,18,0.01,7,8"]
    path.write_text("\n".join(lines))
    found = {row["lens"]: row for row in survey(path)}
    check([found["J11 b"]], ["J11 b"])
    assert "line 905: 'bright'" in found["J2"]["status"]
    assert "line 906: 7 cells" in found["J10"]["status"]
    assert "2 rows" in found[""]["status"] and found["lonely"]["status"].startswith("error")


@pytest.mark.parametrize("name", ["plain.csv", "table.parquet"])
def test_estimate_picks_one_lens(command, rows, tmp_path, name, size):
    SMALL_OR_LARGE[name](rows, tmp_path / name)
    status, output, _ = command("estimate", name, "--lens", "j10", "--json", *QUICK)
    assert status == 0 and json.loads(output)["results"][0]["delays"][0]["delay"] == pytest.approx(
        7, abs=2
    )
    for chosen in (["--lens", "J3"], []):
        status, _, errors = command("estimate", name, *chosen, *QUICK)
        assert status == 2 and "J11 b" in errors and "--lens" in errors


@pytest.mark.parametrize("name", ["plain.csv", "table.parquet"])
def test_ids_that_differ_in_their_last_digit_are_told_apart(
    command, rows, tmp_path, caplog, name, size
):
    objects = rows[["lens", "image"]].drop_duplicates().sort_values(["lens", "image"])
    objects["id"] = FIRST_ID + np.arange(6)
    photometry = rows.merge(objects).drop(columns=["lens", "image"])
    SMALL_OR_LARGE[name](photometry.rename(columns={"id": "diaObjectId"}), tmp_path / name)
    SMALL_OR_LARGE[name](objects[:4], tmp_path / f"ids.{name}")
    given = "--ids", f"ids.{name}", "--id", f"{FIRST_ID + 4}=J2/A", "--id", f"{FIRST_ID + 5}=J2/B"
    assert command("batch", ".", "--out", "out.csv", *given, "--id", "7=gone/A", *QUICK)[0] == 0
    check(results("out.csv"))
    assert "no rows were found for 1 of the lenses with ids: gone" in caplog.text
    swapped = "--id", f"{FIRST_ID}=B", "--id", f"{FIRST_ID + 1}=A"
    for options, truth in [((*given, "--lens", "J2"), -40), (swapped, -7)]:
        output = command("estimate", name, *options, "--json", *QUICK)[1]
        assert json.loads(output)["results"][0]["delays"][0]["delay"] == pytest.approx(truth, abs=2)


def test_a_table_resumes_with_only_its_unfinished_lenses(rows, tmp_path, monkeypatch, size):
    monkeypatch.setattr(survey_chunks, "LENSES_PER_DEVICE", 1)
    rows.to_csv(path := tmp_path / "table.csv", index=False)
    with pytest.raises(Killed):
        survey(path, progress=dies_after(2))
    shown = []
    check(survey(path, progress=lambda *counts: shown.append(counts)))
    assert shown == [(2, 3), (3, 3)]


@pytest.mark.parametrize(
    ("name", "module", "limit"),
    [
        ("plain.csv", large_text, "MAX_TEXT_BYTES"),
        ("table.parquet", large_parquet, "MAX_PARQUET_ROWS"),
        ("table.parquet", spill, "MAX_KEYS"),
    ],
)
@pytest.mark.parametrize("size", ["large"], indirect=True)
def test_a_table_past_the_limits_is_refused(rows, tmp_path, monkeypatch, name, module, limit, size):
    monkeypatch.setattr(module, limit, 2)
    SMALL_OR_LARGE[name](rows, tmp_path / name)
    (row,) = survey(tmp_path / name)
    assert "limit" in row["status"] and "split" in row["status"]


@pytest.mark.parametrize("title", ["lens", "object"])
def test_lenses_are_found_though_the_first_rows_all_differ(tmp_path, monkeypatch, title):
    monkeypatch.setattr(reader_limits, "MAX_ROWS", 2000)
    lines = [f"{title},mjd,image,mag,magerr"]
    for row in range(2200):
        lines.append(f"J{row % 1100},{59000 + row},{'AB'[row // 1100]},18.{row},0.01")
    (tmp_path / "table.csv").write_text("\n".join(lines))
    assert len(parts.lenses_in(str(tmp_path / "table.csv"), {})) == 1100


def test_a_batch_without_any_delay_says_why(command, tmp_path):
    status, _, errors = command("batch", "missing.csv", "--out", "out.csv")
    assert status == 2 and "as in: cannot read missing.csv" in errors


def test_a_cut_off_table_gives_no_delays(rows, tmp_path, size):
    packed = gzip.compress(rows.to_csv(index=False).encode())
    (tmp_path / "cut.csv.gz").write_bytes(packed[:-200])
    (row,) = survey(tmp_path / "cut.csv.gz")
    assert row["status"].startswith("error") and "again" in row["status"]


@pytest.mark.parametrize(
    "text",
    [
        "lens,separation,prior\nj2,1.5,A-B=-60..; B-A=..70\nJ10,,\nJ9,2,",
        "# A lens list\nName\tSep\tPrior\nJ2\t1.5\tA-B=-60.. B-A=..70\nJ9\t2\t",
        "lens separation pair low high\nJ2 1.5 A-B -60 -\nJ2 1.5 B-A - 70.\nJ9 2 - - -",
    ],
)
def test_each_lens_gets_its_own_priors(rows, tmp_path, monkeypatch, caplog, text):
    rows.to_csv(tmp_path / "table.csv", index=False)
    (tmp_path / "priors.txt").write_text(text)
    fitted, measure = [], survey_chunks.measure_all
    monkeypatch.setattr(
        survey_chunks, "measure_all", lambda x, *rest: fitted.extend(x) or measure(x, *rest)
    )
    options = {"priors": tmp_path / "priors.txt", "prior": "A-B=-80..80", "separation": 3}
    assert run_survey(tmp_path, tmp_path / "out.csv", "ds1", **options, **WINDOW)[:2] == (1, 0)
    known = [(lens.separation, *map(str, lens.bounds)) for lens in fitted]
    assert known == [(1.5, "A-B=-60..", "B-A=..70"), *[(3, "A-B=-80..80")] * 2]
    assert "no lens matches 1 name, whose priors are not used: J9" in caplog.text


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("priors", "lens,prior\nJ2,A-B=9..1", "lens J2: prior 'A-B=9..1' is empty"),
        ("priors", "lens,prior\nJ2,A-B=9..\nJ2,B-A=9..", "contradict"),
        ("priors", "lens,separation\nJ2,1500", "lens J2: separation is 1500"),
        ("priors", "lens,separation\nJ2,wide", "line 2: 'wide'"),
        ("priors", "lens,separation\nJ2,1\nJ2,2", "line 3: J2 has two separations"),
        ("priors", "lens,separation (mas)\nJ2,90", "any of separation"),
        ("priors", "lens,low,high\nJ2,1,2", "give two images"),
        ("priors", "lens,prior\nJ2,A-B=0..,A-C=0..", "line 2: 3 cells"),
        ("priors", "quasar,separation\nJ2,1", "column called lens"),
        ("id_table", "id,lens\n1,J2", "no column is called image"),
        ("id_table", "id,lens,image\n1,J2,A\n1,J2,B", "line 3: .* both"),
        ("id_table", "id,lens,image\n5.79577E+17,J2,A", "rounded"),
    ],
)
def test_a_bad_second_table_is_refused_before_any_work(tmp_path, option, text, message):
    (tmp_path / "side.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        run_survey("unread.csv", tmp_path / "out.csv", **{option: tmp_path / "side.csv"})
    assert [path.name for path in tmp_path.iterdir()] == ["side.csv"]
