"""Outputs are whole or absent, never replace an input, and keep text as text."""

import csv
import math
import os
import tempfile
from pathlib import Path

import pytest

from jaxdelay._errors import InputError
from jaxdelay._io.output import atomic_path, check_output, write_csv, write_text


def cells(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-x", "@SUM(A1)", " =1", "\tx", "\rx"])
def test_text_that_a_spreadsheet_would_run_is_escaped(tmp_path, text):
    write_csv(tmp_path / "out.csv", [text], [{text: text}])
    assert cells(tmp_path / "out.csv") == [["'" + text]] * 2


def test_numbers_and_plain_text_survive(tmp_path):
    row = {"delay": -0.1 - 0.2, "sigma": math.nan, "reliable": True, "file": 'é, "x"\ny'}
    write_csv(tmp_path / "out.csv", [*row, "absent"], [row])
    assert cells(tmp_path / "out.csv")[1] == [repr(row["delay"]), "", "true", row["file"], ""]


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    def rows():
        yield {"delay": 1}
        raise failure

    path = tmp_path / "out.csv"
    write_text(path, "old")
    with pytest.raises(failure):
        write_csv(path, ["delay"], rows())
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_the_file_appears_only_when_whole(tmp_path):
    path = tmp_path / "plot.png"
    with atomic_path(path) as temporary:
        temporary.write_text("new")
        assert (temporary.suffix, path.exists()) == (".png", False)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "new"


def test_an_unwritable_place_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        write_text(tmp_path / "absent" / "out.txt", "text")


def test_bad_outputs_are_refused_before_any_work(tmp_path):
    source = tmp_path / "lens.csv"
    source.write_text("data")
    (tmp_path / "link.csv").symlink_to(source)
    for name, message in [
        (".", "is a folder"),
        ("absent/out.csv", "does not exist"),
        ("lens.csv", "is also an input"),
        ("link.csv", "is also an input"),
    ]:
        with pytest.raises(InputError, match=message):
            check_output(tmp_path / name, [tmp_path / "gone.csv", source])


def test_names_that_cannot_be_files_are_refused_and_a_check_leaves_no_trace(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in [("x" * 300, "too long"), ("a\0", "not a file's name"), ("pipe", "pipe;")]:
        with pytest.raises(InputError, match=message):
            check_output(tmp_path / name)
    write_text(tmp_path / "old.csv", "old")
    check_output(tmp_path / "old.csv", ["x" * 300])
    check_output(tmp_path / "new.csv")
    assert {path.name for path in tmp_path.iterdir()} == {"pipe", "old.csv"}
    assert (tmp_path / "old.csv").read_text() == "old"


def test_a_read_only_folder_is_refused():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o555)
        user = os.geteuid()
        # Root may write anywhere, so it stands in for an ordinary user.
        os.seteuid(user or 65534)
        try:
            with pytest.raises(InputError, match="Permission denied"):
                check_output(Path(folder) / "out.csv")
        finally:
            os.seteuid(user)
