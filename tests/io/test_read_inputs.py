"""Ordinary files that used to be misread or refused, against a read that is told the layout."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from read_common import notes, points, refusal

from jaxdelay._data.fluxes import in_flux
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._io.read import read_lens, source_files

INPUTS = Path(__file__).parents[1] / "inputs"
WIDE = ["mjd", "mag_A", "magerr_A", "mag_B", "magerr_B"]


def assert_image(lens, image, frame, dataset=0, atol=1e-9):
    expected = pd.DataFrame(frame).dropna().to_numpy(float)
    expected = expected[np.argsort(expected[:, 0])].T
    np.testing.assert_allclose(points(lens, image, dataset), expected, rtol=1e-12, atol=atol)


def assert_wide(lens, frame, atol=1e-9):
    assert (lens.images, len(lens.datasets)) == (("A", "B"), 1)
    assert_image(lens, "A", frame.iloc[:, [0, 1, 2]], atol=atol)
    assert_image(lens, "B", frame.iloc[:, [0, 3, 4]], atol=atol)


def telescopes(lens):
    data = lens.datasets[0]
    return [lens.origins[0].telescopes[code] for code in data.telescope[0, data.mask[0]]]


def test_each_file_counts_from_its_own_mjdref():
    paths = {image: INPUTS / f"mjdref_{image}.fits" for image in "AB"}
    lens = read_lens(*paths.values())
    for image, path in paths.items():
        data, header = fits.getdata(path, header=True)
        columns = [data["TIME"] + header["MJDREF"], data["MAG"], data["MAGERR"]]
        assert_image(lens, image, np.array(columns, float).T)


def test_fluxes_are_scaled_by_their_zero_points():
    frame = pd.read_csv(INPUTS / "sntd_two_zeropoints.csv")
    frame[["flux", "fluxerr"]] *= 10 ** (-0.4 * (frame[["zp"]].to_numpy() - 25))
    lens = read_lens(INPUTS / "sntd_two_zeropoints.csv")
    for image in "12":
        assert_image(
            lens, image, frame[frame.image == f"image_{image}"][["time", "flux", "fluxerr"]]
        )


@pytest.mark.parametrize(
    ("name", "form"),
    [("offset_survey_column.csv", {}), ("vizier_telescope.dat", {"sep": " ", "header": None})],
)
def test_the_last_column_labels_telescopes(name, form):
    frame, lens = pd.read_csv(INPUTS / name, **form), read_lens(INPUTS / name)
    assert_wide(lens, frame)
    assert telescopes(lens) == list(frame.iloc[:, 5])


@pytest.mark.parametrize(("name", "tolerance"), [("dup_exact", 1e-9), ("dup_near", 0.004)])
def test_repeats_count_once(name, tolerance):
    lens = read_lens(INPUTS / f"{name}.csv")
    assert_wide(lens, pd.read_csv(INPUTS / f"{name}_clean.csv"), atol=tolerance)
    assert "dropped 60 points as duplicates" in notes(lens)


def test_identical_images_are_read():
    assert_wide(read_lens(INPUTS / "identical.csv"), pd.read_csv(INPUTS / "identical.csv"))


def test_bands_in_file_names():
    lens = read_lens(*sorted(INPUTS.glob("bands_in_names/*.dat")))
    assert [(o.band, o.wavelength) for o in lens.origins] == [("F125W", 1250), ("F160W", 1600)]
    for dataset, band in enumerate(("F125W", "F160W")):
        for image, name in zip(lens.images, ("s1", "s2"), strict=True):
            table = np.loadtxt(INPUTS / f"bands_in_names/{name}_{band}.dat", skiprows=1)
            assert_image(lens, image, table, dataset)


def test_centimagnitudes():
    frame = pd.read_csv(INPUTS / "centimag.ecsv", sep=" ", comment="#")
    assert_wide(read_lens(INPUTS / "centimag.ecsv"), frame * [1, 1, 0.01, 1, 0.01])


def test_errors_keep_to_their_band():
    path = INPUTS / "two_band_sigma.csv"
    frame, lens = pd.read_csv(path, sep=" "), read_lens(path)
    assert [origin.band for origin in lens.origins] == ["R", "V"]
    for dataset, band in enumerate("RV"):
        for image in "AB":
            columns = ["MJD", f"mag{image}{band}", f"sigma{image}{band}"]
            assert_image(lens, image, frame[columns], dataset)


def test_flagged_rows_are_dropped_unless_asked_for():
    path = INPUTS / "catflags.csv"
    frame = pd.read_csv(path)
    assert_wide(read_lens(path), frame[frame.catflags == 0])
    assert f"dropped {np.count_nonzero(frame.catflags)} rows flagged" in notes(read_lens(path))
    assert_wide(read_lens(path, keep_flagged=True), frame)


@pytest.mark.parametrize("name", ["diff_zero.csv", "diff_pos5.csv"])
def test_difference_fluxes_stay_linear_whatever_their_mean(name):
    frame = pd.read_csv(INPUTS / "diff_zero.csv")
    data = relative_magnitudes(read_lens(INPUTS / name).datasets[0].packed())
    for row, image in enumerate("AB"):
        value, error = (np.asarray(part[row])[: len(frame)] for part in (data.value, data.error))
        flux = frame[f"flux_{image}"] - frame[f"flux_{image}"].mean()
        np.testing.assert_allclose(value / error, -flux / frame[f"fluxerr_{image}"], atol=1e-5)
        assert 0.1 < value.std() < 0.2


def test_one_lens_of_many():
    path = INPUTS / "many_long.csv"
    assert "(J0001, J0002, J0003); choose a lens with --lens NAME" in refusal(path)
    for (name, image), frame in pd.read_csv(path).groupby(["lens", "image"]):
        assert_image(read_lens(path, lens=name), image, frame[["mjd", "mag", "magerr"]])


def test_sqlite():
    path = INPUTS / "photometry.db"
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
        for image in "AB":
            rows = database.execute("SELECT mjd, mag, err FROM p WHERE image = ?", image).fetchall()
            assert_image(read_lens(path), image, rows)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("diasource.csv", ["midpointMjdTai", "psfFlux", "psfFluxErr"]),
        ("forced.csv", ["expMidptMJD", "psfDiffFlux", "psfDiffFluxErr"]),
        ("ztf.csv", ["mjd", "mag", "magerr"]),
    ],
)
def test_each_object_of_a_survey_is_an_image(name, columns):
    frame, lens = pd.read_csv(INPUTS / name), read_lens(INPUTS / name)
    for image, (key, own) in zip(lens.images, frame.groupby(frame.columns[0]), strict=True):
        assert_image(lens if "mag" in columns else in_flux(lens), image, own[columns])
        assert f"{key} as {image}" in notes(lens)


def test_the_user_says_which_ids_are_one_image():
    path = INPUTS / "ztf_gr.csv"
    assert "--id 686103300067717=A" in refusal(path)
    frame = pd.read_csv(path)
    ids = {str(key): "A" if key % 100 == 22 else "B" for key in frame.oid}
    lens = read_lens(path, ids=ids)
    for (key, band), own in frame.groupby(["oid", "filtercode"]):
        assert_image(lens, ids[str(key)], own[["mjd", "mag", "magerr"]], ["zg", "zr"].index(band))


@pytest.mark.parametrize(
    ("name", "skip"), [("cds_dash.txt", 15), ("vizier_blank_cells/table1.dat", 0)]
)
def test_cds_tables_with_nulls(name, skip):
    spans = [(0, 9), (10, 16), (17, 22), (23, 29), (30, 35), (36, 42)]
    frame = pd.read_fwf(
        INPUTS / name, colspecs=spans, header=None, skiprows=skip, na_values=["-", "---"]
    )
    lens = read_lens(INPUTS / name)
    assert_wide(lens, frame)
    assert telescopes(lens) == list(frame[5])
    assert set(map(Path, lens.origins[0].checksums)) == set(source_files(INPUTS / name))
    assert len(source_files(INPUTS / name)) == 1 + (not skip)


def test_one_zero_error_drops_its_point():
    frame = pd.read_csv(INPUTS / "zero_error.csv")[WIDE].replace(0, np.nan)
    lens = read_lens(INPUTS / "zero_error.csv")
    assert_wide(lens, frame)
    assert "image A: dropped 1 point with an error of zero (line 6)" in notes(lens)
