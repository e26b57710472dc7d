"""Every public light curve, against a read that is told the layout."""

import numpy as np
import pandas as pd
import pytest
from read_common import notes, points

from jaxdelay._io.read import read_lens

# The images, and the lines above the data.
WIDE = {
    "q0957/glendama_r.csv": ("AB", 1),
    "q0957/usno_r.csv": ("AB", 1),
    "q0957/vanderriest.csv": ("AB", 1),
    "lenses/B1413_glendama.csv": ("ABCD", 1),
    "lenses/FBQ0951.dat": ("AB", 0),
    "lenses/HE0435_Bonvin2016.rdb": ("ABCD", 2),
    "lenses/HE0435_R.csv": ("ABCD", 1),
    "lenses/HE0435_V.csv": ("ABCD", 1),
    "lenses/J1206_Eulaers2013.rdb": ("AB", 2),
    "lenses/PG1115_Bonvin2018.rdb": ("ABC", 2),
    "lenses/RXJ1131_Tewes2013.rdb": ("ABCD", 2),
    "lenses/trialcurves.txt": ("ABCD", 2),
}


def assert_curve(lens, image, columns, telescopes=None):
    order = np.lexsort(columns[::-1])
    np.testing.assert_allclose(points(lens, image), columns[:, order], rtol=1e-12, atol=1e-10)
    if telescopes is not None:
        codes = lens.datasets[0].telescope[lens.images.index(image), : len(order)]
        assert [lens.origins[0].telescopes[code] for code in codes] == list(telescopes[order])


def assert_wide(lens, images, table, units, telescopes=None):
    assert lens.images == tuple(images)
    assert [data.units for data in lens.datasets] == [units]
    for place, image in enumerate(images):
        assert_curve(lens, image, table[[0, 2 * place + 1, 2 * place + 2]], telescopes)


@pytest.mark.parametrize("name", WIDE)
def test_one_row_per_epoch(data_dir, name):
    images, skip = WIDE[name]
    path, width = data_dir / name, 2 * len(images) + 1
    form = {"skiprows": skip, "delimiter": "," if name.endswith("csv") else None}
    table = np.loadtxt(path, usecols=range(width), unpack=True, **form)
    labelled = "telescope" in path.read_text()
    telescopes = np.loadtxt(path, str, usecols=width, **form) if labelled else None
    assert_wide(read_lens(path), images, table, "mag", telescopes)


def test_the_control_star_is_left_out(data_dir):
    assert "left out S" in notes(read_lens(data_dir / "lenses/B1413_glendama.csv"))


def test_one_row_per_measurement(data_dir):
    path = data_dir / "lenses/DES2038_long.csv"
    lens = read_lens(path)
    assert (lens.images, len(lens.datasets)) == (tuple("ABCD"), 1)
    for image, frame in pd.read_csv(path).groupby("image"):
        columns = frame[["mjd", "mag", "magerr"]].to_numpy().T
        assert_curve(lens, image, columns, frame["telescope"].to_numpy())


def test_one_file_per_image(data_dir):
    paths = {image: data_dir / f"lenses/Q2237_{image}.dat" for image in "BA"}
    lens = read_lens(*paths.values())
    assert lens.images == ("A", "B")
    for image, path in paths.items():
        assert_curve(lens, image, np.loadtxt(path, usecols=range(3), unpack=True))


def test_two_bands_are_two_data_sets(data_dir):
    lens = read_lens(data_dir / "lenses/HE0435_R.csv", data_dir / "lenses/HE0435_V.csv")
    assert [data.mask.sum(axis=1).tolist() for data in lens.datasets] == [[79] * 4, [80] * 4]
    assert [(o.band, o.clock) for o in lens.origins] == [("R", "MJD"), ("V", "MJD")]


def test_every_challenge_file_reads_as_total_fluxes(data_dir):
    paths = sorted(data_dir.glob("tdc1/rung*/*.txt"))
    assert paths
    for path in paths:
        lens = read_lens(path)
        assert_wide(lens, "AB", np.loadtxt(path, unpack=True), "flux")
        assert not lens.datasets[0].differences


def test_files_with_truncated_times_share_no_clock(data_dir):
    lens = read_lens(*sorted(data_dir.glob("q0957/*.csv")))
    assert [origin.clock for origin in lens.origins] == [None] * 3


@pytest.mark.parametrize(
    ("name", "separator", "columns"),
    [
        ("campaigns/J1537-3010.csv", ",", {"seeing": "seeing"}),
        ("lenses/RXJ1131_Tewes2013.rdb", "\t", {"seeing": "fwhm", "airmass": "airmass"}),
    ],
)
def test_observing_conditions(data_dir, name, separator, columns):
    lens = read_lens(data_dir / name)
    frame = pd.read_csv(data_dir / name, sep=separator, comment="=")
    frame = frame[frame["image"] == "A"] if "image" in frame else frame
    frame = frame.sort_values(frame.columns[0])
    data = lens.datasets[0]
    for covariate, column in columns.items():
        found = data.covariates[0, data.mask[0], lens.origins[0].covariates.index(covariate)]
        np.testing.assert_array_equal(found, frame[column])


def test_harmless_columns_raise_no_warning_and_no_point_is_a_repeat(data_dir):
    paths = sorted(data_dir.glob("campaigns/*.csv"))
    assert paths
    for path in paths:
        frame = pd.read_csv(path)
        night = frame.iloc[:, 0].astype(int)
        frame = frame.assign(season=night // 365, weekday=night % 7, late=night > night.median())
        said = notes(read_lens(frame))
        assert "ignored columns: season, weekday, late" in said
        assert "splits" not in said and "repeat" not in said, path.name
