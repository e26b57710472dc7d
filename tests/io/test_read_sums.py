"""Curves that are sums of images, and a supernova's template."""

from pathlib import Path

import numpy as np
import pytest

from jaxdelay import InputError, Lens, read_lens
from jaxdelay._data.lens import without_sums
from jaxdelay._data.sums import counts_of_sums, resolved
from jaxdelay._io.template import read_template

INPUTS = Path(__file__).parents[1] / "inputs"
FOLLOWED = INPUTS / "unresolved_with_follow_up.csv"


def counts(lens):
    sums = sum(
        (counts_of_sums(x, lens.images) for x in lens.datasets[1:]),
        counts_of_sums(lens.datasets[0], lens.images),
    )
    return dict(sums), sum(resolved(x).sum(axis=1) for x in lens.datasets).tolist()


def curve(time, seed=0):
    return time, np.random.default_rng(seed).normal(5, 1, len(time)), np.ones(len(time))


def test_a_sum_beside_its_parts_is_no_third_image():
    lens = read_lens(FOLLOWED)
    assert lens.images == ("A", "B") and counts(lens) == ({"A+B": 67}, [9, 9])
    assert counts(read_lens(FOLLOWED, images="A,B,A+B")) == counts(lens)
    assert counts(read_lens(FOLLOWED, images="A,B")) == ({}, [9, 9])
    assert counts(lens.select("BA")) == ({"B+A": 67}, [9, 9])
    assert counts(lens.without("61015..61020"))[1] == [6, 6]


@pytest.mark.parametrize("labelled", [True, False])
def test_a_survey_and_its_follow_up_may_be_two_files(tmp_path, labelled):
    header, *rows = FOLLOWED.read_text().splitlines()
    survey = "\n".join([header, *(row for row in rows if "+" in row)])
    survey = survey if labelled else survey.replace("image,", "").replace("A+B,", "")
    (tmp_path / "survey.csv").write_text(survey)
    (tmp_path / "large.csv").write_text("\n".join([header, *(x for x in rows if "+" not in x)]))
    lens = read_lens(*tmp_path.iterdir(), unresolved=None if labelled else 2)
    assert lens.images == ("A", "B") and counts(lens) == ({"A+B": 67}, [9, 9])


def test_one_curve_becomes_so_many_images(tmp_path):
    lens = read_lens(INPUTS / "unresolved.csv", unresolved=3)
    assert counts(lens) == ({"A+B+C": 64}, [0, 0, 0])
    with pytest.raises(InputError, match="no data set holds two"):
        lens.select("AB")
    toml = tmp_path / "lens.toml"
    toml.write_text(f'[[datasets]]\nfile = "{INPUTS / "unresolved.csv"}"\nunresolved = 2\n')
    assert counts(read_lens(toml)) == ({"A+B": 64}, [0, 0])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("unresolved", {}, "give --unresolved 2"),
        ("unresolved", {"unresolved": 5}, "from 2 to 4"),
        ("unresolved", {"unresolved": 2, "images": "A,B"}, "leave out --images"),
        ("not_yet_seen", {"unresolved": 2}, "holds images A, B"),
        ("unresolved_with_follow_up", {"unresolved": 4}, "the images are A, B"),
    ],
)
def test_a_wrong_use_is_refused_with_its_remedy(name, options, message):
    with pytest.raises(InputError, match=message):
        read_lens(INPUTS / f"{name}.csv", **options)


def test_a_nights_points_are_averaged():
    time = np.array([0, 0.1, 0.2, 3, 6, 6.3])
    given = time, np.array([1.0, 2, 4, 5, 6, 8]), np.array([1.0, 1, 2, 1, 1, 1])
    (data,) = Lens.from_arrays({"A+B": given}, units="flux").datasets
    np.testing.assert_allclose(data.value[1, data.mask[1]], [4 / 2.25, 5, 7])
    np.testing.assert_allclose(data.error[1, data.mask[1]], [1 / 1.5, 1, 0.5**0.5])


def test_a_sum_that_was_computed_from_its_parts_counts_once():
    time = np.arange(20.0)
    lens = Lens.from_arrays({"A": curve(time), "B": curve(time, 1), "A+B": curve(time, 2)})
    assert counts(lens) == ({}, [20, 20]) and lens.datasets[0].sums is None


def test_a_blend_without_its_parts_stays_one_image():
    time = np.arange(20.0)
    assert Lens.from_arrays({"A+B": curve(time), "C": curve(time, 1)}).images == ("A+B", "C")


def test_a_quasar_is_fitted_without_its_sums():
    time = np.arange(20.0)
    own = {"A": curve(time), "B": curve(time, 1)}
    lens = without_sums(Lens.from_arrays(own | {"A+B": curve(time + 0.7, 2)}))
    (data,), (expected,) = lens.datasets, Lens.from_arrays(own).datasets
    np.testing.assert_array_equal(data.value[data.mask], expected.value[expected.mask])
    assert "left out the sums" in lens.origins[0].notes[-1]
    with pytest.raises(InputError, match="one curve of a quasar cannot"):
        without_sums(Lens.from_arrays({"A+B": curve(time)}))


def test_only_ztfs_bad_bits_drop_a_row(tmp_path):
    rows = [
        f"{58000 + k},{{band}},{100 + k},5,26,{flag},ab"
        for k, flag in enumerate([0] * 5 + [2, 2050, 258])
    ]
    for band, kept in (("p48g", 7), ("bessellb", 5)):
        text = "\n".join(["time,band,flux,flux_err,zp,flags,zpsys", *rows]).format(band=band)
        (tmp_path / "sn.csv").write_text(text)
        assert counts(read_lens(tmp_path / "sn.csv", unresolved=2))[0] == {"A+B": kept}
    files = sorted(INPUTS.glob("ztf_flags_*.csv"))
    flags = [np.genfromtxt(file, skip_header=2, usecols=5, dtype=int) for file in files]
    assert counts(read_lens(*files))[1] == [np.sum(own % 32 == 0) for own in flags]


@pytest.mark.parametrize(
    "text",
    [
        "phase,g,r\n-10,0,0\n0,4,1\n10,2,2\n",
        "# days\nphase band flux\n10 r 2\n0 r 1\n-10 r 0\n-10 g 0\n0 g 4\n10 g 2\n",
        "Phase;Filter;Mag\n-10;g;40\n0;g;20\n10;g;20.7526\n-10;r;40\n0;r;20.7526\n10;r;20\n",
    ],
    ids=["wide", "long", "magnitudes"],
)
def test_a_template_is_read_in_any_layout(tmp_path, text):
    (tmp_path / "template.txt").write_text(text)
    stored = read_template(tmp_path / "template.txt").description()
    assert stored["phase"] == [-10, 0, 10] and list(stored["mean"]) == ["480.0", "620.0"]
    np.testing.assert_allclose(list(stored["mean"].values()), [[0, 1, 0.5], [0, 0.5, 1]], atol=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "column called phase"),
        ("phase,flux\n0,1\n0,2\n1,1\n2,1\n", "each once in each band"),
        ("phase,g,odd\n0,1,1\n1,2,1\n2,1,2\n", "'odd' is not known"),
    ],
)
def test_a_bad_template_names_its_fault(tmp_path, text, message):
    (tmp_path / "template.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_template(tmp_path / "template.csv")
