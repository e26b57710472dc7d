"""Lenses of many images, blends, and the fluxes of supernovae."""

import numpy as np
import pandas as pd
import pytest
from read_common import COLUMNS, notes, points, refusal, save

from jaxdelay._data.fluxes import in_flux
from jaxdelay._data.image_names import blend_parts
from jaxdelay._io.read import read_lens

REFSDAL = ["S1", "S2", "S3", "S4", "SX"]


def wide(images, value="mag_{}", error="magerr_{}"):
    columns = {"mjd": COLUMNS["t"]}
    for place, image in enumerate(images):
        columns[value.format(image)] = COLUMNS["A"] + place
        columns[error.format(image)] = COLUMNS["a"] * (1 + place)
    return pd.DataFrame(columns)


def long(images, label="image"):
    curves = wide(images)
    return pd.concat(
        pd.DataFrame(
            {"mjd": curves.mjd, label: x, "mag": curves[f"mag_{x}"], "err": curves[f"magerr_{x}"]}
        )
        for x in images
    )


def assert_images(lens, images):
    assert lens.images == tuple(images)
    for place, image in enumerate(images):
        expected = [COLUMNS["t"], COLUMNS["A"] + place, COLUMNS["a"] * (1 + place)]
        np.testing.assert_allclose(points(lens, image), expected)


@pytest.mark.parametrize("images", [list("ABCDEFGH"), REFSDAL])
@pytest.mark.parametrize(
    "names",
    [
        ("mag_{}", "magerr_{}"),
        ("{}", "{}_err"),
        ("m{}", "e_m{}"),
        ("{}mag", "e_{}mag"),
        ("{}_mag", "{}_sigma"),
        ("flux_{}", "err_{}"),
        ("mag_{}_r", "err_{}_r"),
    ],
)
def test_later_images_are_read_in_any_spelling_and_a_star_is_not(images, names):
    assert_images(read_lens(wide([*images, "S"], *names)), images)


@pytest.mark.parametrize("images", [list("ABCDEF"), REFSDAL])
def test_later_images_in_rows_and_in_file_names(images, tmp_path):
    assert_images(read_lens(long([*images, "S"], "Obj")), images)
    files = [
        save(tmp_path, rows.drop(columns="image").to_csv(index=False), f"lens_{image}.csv")
        for image, rows in long(images).groupby("image")
    ]
    assert_images(read_lens(*files[::-1]), images)


@pytest.mark.parametrize("others", [["G"], ["S1", "S2"]])
def test_a_galaxy_and_numbered_stars_are_left_out(others):
    assert_images(read_lens(wide([*"ABCD", *others])), "ABCD")


@pytest.mark.parametrize("table", [wide, long])
def test_nine_images_are_refused_until_some_are_chosen(table):
    nine = table(list("ABCDEFGHI"))
    assert "9 images (A, B, C, D, E, F, G, H, I), but at most 8" in refusal(nine)
    assert read_lens(nine, images=["A", "I"]).images == ("A", "I")


@pytest.mark.parametrize("table", [wide, long])
@pytest.mark.parametrize(("name", "parts"), [("AB", ["A", "B"]), ("A1+A2", ["A1", "A2"])])
def test_a_blend_is_known_by_its_name(table, name, parts):
    lens = read_lens(table([name, "C"]))
    assert list(map(blend_parts, lens.images)) == [parts, []]


def supernova(**counts):
    rows = [
        (60000.0 + 9 * n, image, band, scale * (n * np.exp(-n / 2) - 0.05), 0.01)
        for band, count in counts.items()
        for image, scale in (("A", 1), ("B", 3))
        for n in range(count)
    ]
    return pd.DataFrame(rows, columns=["mjd", "image", "band", "diff_flux", "err"])


def test_a_supernova_gets_back_its_zero_and_its_sparse_bands():
    table = supernova(r=12, g=2, i=1)
    lens = read_lens(table, images=["B", "A"])
    assert [origin.band for origin in lens.origins] == ["r"]
    assert "left out band g" in notes(lens)
    whole = in_flux(lens)
    assert "left out" not in notes(whole)
    assert len(whole.origins) == 3
    for place, origin in enumerate(whole.origins):
        for image in "AB":
            rows = table[(table.band == origin.band) & (table.image == image)]
            expected = rows[["mjd", "diff_flux", "err"]].T
            np.testing.assert_allclose(points(whole, image, place), expected)


def test_three_visits_in_several_bands_are_enough():
    assert [origin.band for origin in read_lens(supernova(g=3, r=3)).origins] == ["g", "r"]
    assert "too few points" in refusal(supernova(g=2, r=2))


def test_magnitudes_become_fluxes_on_one_scale():
    lens = in_flux(read_lens(wide("AB")))
    np.testing.assert_allclose(points(lens, "A")[1] / points(lens, "B")[1], 10**0.4)
