"""Seeded property tests: any way of saving gives the same curves, and damage never crashes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from read_common import COLUMNS, COUNT, notes, points, save
from read_texts import TEXTS

from jaxdelay._errors import InputError
from jaxdelay._io.read import read_lens

NAMES = {"t": "mjd", "A": "mag_A", "a": "err_A", "B": "mag_B", "b": "err_B", "x": "seeing"}
DIALECTS = [(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("  ", "."), ("|", ".")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@settings(max_examples=150)
@given(
    order=st.permutations(list(NAMES)),
    epochs=st.permutations(range(COUNT)),
    absent=st.sets(st.integers(0, COUNT - 1), max_size=5),
    mark=st.sampled_from(["NaN", "--", "99.99", "-99", ""]),
    dialect=st.sampled_from(DIALECTS),
    number=st.sampled_from(["{}", "{:.5f}", "{:.9e}", '"{}"']),
    case=st.sampled_from([str, str.upper, str.lower]),
    above=st.sampled_from(["", "# ", "A lens, 2019 season\n\n", "# café 1.5 2.5\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_way_of_saving_gives_the_same_curves(
    folder, order, epochs, absent, mark, dialect, number, case, above, newline, encoding
):
    delimiter, decimal = dialect
    mark = mark or ("nan" if delimiter == "  " else "")

    def cell(letter, row):
        text = mark if letter in "Bb" and row in absent else number.format(COLUMNS[letter][row])
        return text.replace(".", decimal)

    lines = [[case(NAMES[c]) for c in order], *([cell(c, row) for c in order] for row in epochs)]
    text = above + "".join(delimiter.join(line) + "\n" for line in lines)
    lens = read_lens(save(folder, text.replace("\n", newline).encode(encoding)))
    expected = np.delete([COLUMNS[c] for c in "tBb"], list(absent), axis=1)
    np.testing.assert_allclose(points(lens, "A"), [COLUMNS[c] for c in "tAa"], rtol=1e-12)
    np.testing.assert_allclose(points(lens, "B"), expected, rtol=1e-12)
    assert (f"image B: dropped {len(absent)} point" in notes(lens)) == bool(absent)


@settings(max_examples=300)
@given(
    name=st.sampled_from(list(TEXTS)),
    edits=st.lists(
        st.tuples(
            st.integers(0, 500),
            st.integers(0, 60),
            st.text(',;\t\n\r "#.-:±e19AB\x00\\', max_size=4),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_a_damaged_file_gives_finite_curves_or_one_line(folder, name, edits):
    text = TEXTS[name]
    for place, length, insert in edits:
        text = text[:place] + insert + text[place + length :]
    try:
        lens = read_lens(save(folder, text))
    except InputError as error:
        assert "lens.csv" in str(error)
        assert len(str(error).splitlines()) == 1
    else:
        for data in lens.datasets:
            assert np.isfinite([data.time, data.value, data.error]).all()
            assert (data.error > 0).all()
