"""What surveys and formats declare, which no guess may overrule."""

from pathlib import Path

import astropy.io.ascii
import astropy.units as u
import numpy as np
import pandas as pd
import polars
import pyarrow as arrow
import pytest
from astropy.table import Table
from astropy.time import Time
from astropy.timeseries import BinnedTimeSeries
from pyarrow import parquet
from read_common import notes, points, quasar, refusal, save

from jaxdelay._data.fluxes import in_flux
from jaxdelay._io.many.parts import lenses_in
from jaxdelay._io.read import read_lens
from jaxdelay._io.reading import table as limits
from jaxdelay._io.reading.cells.formats import file_table
from jaxdelay._io.reading.cells.values import numbers

TIME, A, B = quasar(60)
FLUXES = 10 ** (-0.4 * (np.array([A, B]) - 23.9))
DIFFERENCES = FLUXES - FLUXES.mean(axis=1, keepdims=True)
BAD = np.arange(TIME.size) % 10 == 3
RNG = np.random.default_rng(1)


def pair(values=(A, B), **columns):
    """A table for each image. A column may be a function of the image's values."""
    return [
        pd.DataFrame({name: c(own) if callable(c) else c for name, c in columns.items()})
        for own in values
    ]


def same(values):
    return values


@pytest.mark.parametrize(
    ("value", "error", "zero", "columns"),
    [
        ("forcediffimflux", "forcediffimfluxunc", "zpdiff", {}),
        ("forcediffimflux,", "forcediffimfluxunc,", "zpdiff,", {}),
        ("forcediffimflux", "forcediffimfluxunc", "magzpsci", {}),
        ("flux", "err", "zp", {"zero_point": "zp"}),
    ],
)
def test_declared_zero_points_are_applied_even_if_they_roughen(value, error, zero, columns):
    tables = pair(FLUXES, jd=TIME, **{value: same, error: 1.0, zero: 25 + BAD})
    found = points(in_flux(read_lens(*tables, columns=columns)), "B")[1]
    np.testing.assert_allclose(found, FLUXES[1] * 10 ** (-0.4 * BAD))


def test_guessed_zero_points_are_applied_to_all_images_or_none():
    zero = 25 + 0.2 * BAD
    noisy = B + 0.02 * BAD + RNG.normal(0, 0.3, B.size) * ~BAD
    tables = pair((A - zero, noisy - 25), mjd=TIME, mag=same, err=0.01, zp=zero)
    for lens in read_lens(*tables), read_lens(*tables[::-1]):
        assert "applied the zero points" in notes(lens)
        assert "already" not in notes(lens)


def test_a_surveys_total_fluxes_are_not_taken_for_differences():
    walks = np.cumsum(RNG.normal(0, 1, (2, 400)), axis=1)
    walks -= walks.min(axis=1, keepdims=True) - 0.1
    time = 59000 + 3.0 * np.arange(400)
    assert read_lens(*pair(walks, mjd=time, flux=same, err=0.01)).datasets[0].differences
    tables = pair(walks, obsTime=time, filterID=2, psfFlux=same, psfFluxErr=0.01)
    lens = read_lens(*tables)
    assert (lens.datasets[0].differences, lens.origins[0].band) == (False, "r")


@pytest.mark.parametrize(("columns", "scale"), [({}, 1), ({"value": "m"}, 10**0.44)])
def test_atlas(columns, scale):
    def signed(flux):
        return np.sign(flux) * (23.9 - 2.5 * np.log10(abs(flux)))

    tables = pair(DIFFERENCES, MJD=TIME, m=signed, dm=0.1, uJy=same, duJy=2, F="o", err=1 * BAD)
    lens = read_lens(*tables, columns=columns)
    assert (lens.datasets[0].differences, lens.origins[0].band) == (True, "o")
    np.testing.assert_allclose(points(in_flux(lens), "B")[1], scale * DIFFERENCES[1, ~BAD])
    assert "magnitudes of both signs" in refusal(*(table[["MJD", "m", "dm"]] for table in tables))


def test_alerts_without_a_sign_are_dropped_and_references_are_told_apart():
    sign = np.where(BAD, np.nan, 1)
    rfid = np.where(TIME[30] < TIME, 500120111, 1550120103)
    lens = read_lens(*pair(mjd=TIME, magpsf=same, sigmapsf=0.1, isdiffpos=sign, rfid=rfid))
    np.testing.assert_allclose(points(lens, "A")[0], TIME[~BAD])
    assert "dropped 6 rows with no sign" in notes(lens)
    assert len(lens.origins[0].telescopes) == 2


def test_a_sign_may_have_a_typeset_minus():
    sign = np.where(BAD, "\u22121", "1")
    lens = read_lens(*pair(mjd=TIME, magpsf=same, sigmapsf=0.1, isdiffpos=sign))
    np.testing.assert_array_equal(points(in_flux(lens), "B")[1] < 0, BAD)


def test_gaia_has_a_time_and_a_flag_for_each_band():
    columns = {"source_id": 7, "g_transit_mag": 18.0, "g_other_flags": 1}
    for shift, (time, flux) in enumerate([("g_transit", "g_transit"), ("bp_obs", "bp")]):
        columns |= {f"{time}_time": TIME - 57000 + shift, f"{flux}_flux": same}
        columns |= {f"{flux}_flux_error": 1.0 + shift, f"{flux}_flux_over_error": 50}
    lens = read_lens(*pair(FLUXES, **columns, variability_flag_g_reject=BAD))
    assert [(origin.band, origin.clock) for origin in lens.origins] == [("BP", "MJD"), ("G", "MJD")]
    mjd = TIME - 57000 + 55197
    np.testing.assert_allclose(points(lens, "B", 0), [mjd + 1, FLUXES[1], np.full(60, 2)])
    np.testing.assert_allclose(points(lens, "B", 1)[:2], [mjd[~BAD], FLUXES[1, ~BAD]])


def test_gaia_under_viziers_names():
    columns = {"TimeG": TIME - 57000, "FG": same, "e_FG": 1.0, "Gmag": 18.0, "GrVFlag": 1 * BAD}
    lens = read_lens(*pair(FLUXES, **columns))
    np.testing.assert_allclose(points(lens, "B")[:2], [TIME[~BAD] - 1803, FLUXES[1, ~BAD]])


@pytest.mark.parametrize(
    ("names", "scale"),
    [
        (("mag", "e_mag", "isdiffpos"), 10**0.44),
        # In microjanskys, as another image's forced fluxes are.
        (("unforced_mag", "unforced_mag_error", "unforced_mag_status"), 1),
    ],
)
def test_brokers_magnitudes_are_those_of_differences(names, scale):
    cells = (
        lambda flux: 23.9 - 2.5 * np.log10(abs(flux)),
        0.1,
        lambda flux: np.where(flux > 0, "positive", "negative"),
    )
    columns = dict(zip(names, cells, strict=True))
    lens = read_lens(*pair(DIFFERENCES, mjd=TIME, **columns, dubious=BAD.astype(str)))
    np.testing.assert_allclose(points(in_flux(lens), "B")[1], scale * DIFFERENCES[1])
    assert not lens.origins[0].telescopes


@pytest.mark.parametrize(
    ("survey", "value", "error"),
    [
        ({"forcediffimflux": 1.0, "infobitssci": BAD}, "forcediffimfluxap", "forcediffimfluxuncap"),
        ({"psfDiffFlux": 1.0, "invalidPsfFlag": BAD}, "psfMag", "psfMagErr"),
    ],
)
def test_a_surveys_flags_hold_for_its_other_photometry(survey, value, error):
    tables = pair(mjd=TIME, **survey, **{value: same, error: 0.01})
    assert points(read_lens(*tables, columns={"value": value}), "B").shape == (3, 54)


@pytest.mark.parametrize("name", ["asas_sn_id", "MasterID", "ps1_objid"])
def test_other_surveys_ids_tell_the_images_apart(name):
    tables = pair(mjd=TIME, mag=same, magerr=0.01, catflags=0)
    together = pd.concat(table.assign(**{name: 70 + n}) for n, table in enumerate(tables))
    np.testing.assert_allclose(points(read_lens(together), "B")[1], B)


def test_wise():
    columns = {"w1mpro": same, "w1sigmpro": 0.02, "w2mpro": same, "w2sigmpro": 0.03}
    lens = read_lens(*pair(mjd=TIME, qual_frame=10 * ~BAD, **columns))
    assert [origin.band for origin in lens.origins] == ["W1", "W2"]
    np.testing.assert_allclose(points(lens, "B", 1), [TIME[~BAD], B[~BAD], np.full(54, 0.03)])


@pytest.mark.parametrize("name", ["image_id", "imageID", "IMAGE"])
@pytest.mark.parametrize("frames", [np.arange(60), [f"frame{n}.fits" for n in range(60)]])
def test_a_column_of_frames_is_not_the_image(name, frames):
    tables = pair(mjd=TIME, mag=same, err=0.01, **{name: frames})
    together = pd.concat(table.assign(oid=70 + n) for n, table in enumerate(tables))
    for lens in read_lens(*tables), read_lens(together):
        np.testing.assert_allclose(points(lens, "B")[1], B)


def test_the_image_column_can_be_turned_off():
    tables = pair(mjd=TIME, mag=same, err=0.01, image=np.where(BAD, "old", "new"))
    np.testing.assert_allclose(points(read_lens(*tables, columns={"image": "none"}), "B")[1], B)


@pytest.mark.parametrize(
    ("bare", "value", "error"),
    [("mag", "flux", "flux_err"), ("mag", "mag_aper", "magerr_aper"), ("y", "mag", "magerr")],
)
def test_the_brightness_that_has_errors_is_preferred(bare, value, error):
    lens = read_lens(*pair(mjd=TIME, **{bare: np.arange(60) / 10, value: same, error: 0.01}))
    np.testing.assert_allclose(points(lens, "B"), [TIME, B, np.full(60, 0.01)])


@pytest.mark.parametrize("mark", [">", "<", "> ", "≥"])
def test_limits_are_dropped_with_a_count(tmp_path, mark):
    table = pd.DataFrame({"mjd": TIME, "A": A, "A_err": 0.01, "B": B.astype(str), "B_err": 0.01})
    table.loc[BAD, "B"] = f"{mark}21.5"
    lens = read_lens(save(tmp_path, table.to_csv(index=False)))
    np.testing.assert_allclose(points(lens, "B")[1], B[~BAD])
    assert points(lens, "A").shape == (3, 60)
    assert "dropped 6 upper limits in column 'B'" in notes(lens)


@pytest.mark.parametrize(
    ("name", "cells", "count"),
    [
        ("limit", np.where(BAD, ">", ""), 54),
        ("is_limit", BAD, 54),
        ("UL", 1 * BAD, 54),
        ("detected", ~BAD, 54),
        ("mag_ul", BAD, 54),
        ("status", np.where(BAD, "upper limit", "detection"), 54),
        ("amplifier", np.resize(["UL", "UR", "LL", "LR"], 60), 60),
        ("limit", 20.5 + BAD, 60),
    ],
)
def test_a_column_may_mark_the_limits(name, cells, count):
    lens = read_lens(*pair(mjd=TIME, mag=same, err=0.01, **{name: cells}))
    assert points(lens, "B").shape == (3, count)


@pytest.mark.parametrize("name", ["lim_B", "B_limit"])
def test_a_column_may_mark_the_limits_of_one_image(name):
    lens = read_lens(pd.DataFrame({"mjd": TIME, "A": A, "B": B, name: np.where(BAD, ">", "")}))
    assert [points(lens, image).shape[1] for image in "AB"] == [60, 54]


def test_values_too_large_for_magnitudes_are_fluxes():
    table = pd.DataFrame({"mjd": TIME, "A": 5 * A, "B": 5 * B})
    assert read_lens(table).datasets[0].units == "flux"
    assert read_lens(table, units="mag").datasets[0].units == "mag"
    assert read_lens(table.assign(A=A, B=np.where(BAD, 88.88, B))).datasets[0].units == "mag"


def test_snanas_fluxes_are_calibrated_already():
    lens = read_lens(*pair(FLUXES, MJD=TIME, FLT="g", FLUXCAL=same, FLUXCALERR=2, ZEROPT=30 + BAD))
    np.testing.assert_allclose(points(lens, "B"), [TIME, FLUXES[1], np.full(60, 2)])


@pytest.mark.parametrize("names", [("S_{}", "err_{}"), ("S{}", "e_S{}"), ("S_{}", "dS_{}")])
def test_s_is_a_flux_density_if_nothing_else_is(names):
    columns = {"day": TIME}
    for image, flux in zip("AB", FLUXES, strict=True):
        columns |= {names[0].format(image): flux, names[1].format(image): 2.0}
    lens = read_lens(pd.DataFrame(columns))
    assert lens.datasets[0].units == "flux"
    np.testing.assert_allclose(points(lens, "B"), [TIME, FLUXES[1], np.full(60, 2)])


@pytest.mark.parametrize("suffix", [None, "ecsv", "fits", "csv"])
def test_a_binned_series_gives_the_middles_of_its_bins(tmp_path, suffix):
    data = {"A": A, "B": B}
    start = Time(TIME, format="mjd")
    source = BinnedTimeSeries(time_bin_start=start, time_bin_size=(2 * u.d).to(u.s), data=data)
    if suffix:
        source.write(source := tmp_path / f"binned.{suffix}")
    lens = read_lens(source)
    days = points(lens, "B")[0] - 2_400_000.5 * (lens.origins[0].clock == "JD")
    np.testing.assert_allclose(days, TIME + 1, atol=1e-6, rtol=0)


@pytest.mark.parametrize(("place", "shift"), [(0.0, 1), (0.5, 0), (1.0, -1)])
@pytest.mark.parametrize("in_column", [False, True])
def test_timepixr_says_where_in_its_bin_a_time_lies(tmp_path, place, shift, in_column):
    table = Table({"TIME": (TIME - 59000) * 86_400 * u.s, "A": A, "B": B})
    table.meta = {"MJDREF": 59000, "TIMEPIXR": place, "TIMEUNIT": "s"}
    (table if in_column else table.meta)["TIMEDEL"] = 2 * 86_400.0
    table.write(tmp_path / "lens.fits")
    found = points(read_lens(tmp_path / "lens.fits"), "B")[0]
    np.testing.assert_allclose(found, TIME + shift, atol=1e-6, rtol=0)


def nested(form, lenses=1):
    """A row for each object, as ZTF and LSDB publish them."""
    rows = []
    for number in range(2 * lenses):
        curve = {"hmjd": TIME, "mag": (A, B)[number % 2] + number // 2}
        curve |= {"magerr": np.full(60, 0.01), "catflags": 32768 * BAD}
        curve = {name: cells.tolist() for name, cells in curve.items()}
        forms = {
            "lists": curve,
            "struct": {"alerts": {"rb": [0.5]}, "lc": curve},
            "records": {"lc": pd.DataFrame(curve).to_dict("records")},
        }
        labels = {"objectid": 686103400000000001 + number, "lens": f"J{number // 2}"}
        rows.append(labels | {"filterid": 2, "meanmag": 18.0} | forms[form])
    return arrow.Table.from_pylist(rows)


@pytest.mark.parametrize("form", ["lists", "struct", "records"])
def test_rows_that_hold_whole_light_curves(tmp_path, form):
    table = nested(form)
    parquet.write_table(table, path := tmp_path / "lens.parquet")
    frame = polars.from_arrow(table)
    for source in path, table, table.to_batches()[0], frame, frame.lazy(), table.to_pandas():
        lens = read_lens(source)
        assert lens.origins[0].band == "zr"
        np.testing.assert_allclose(points(lens, "B")[:2], [TIME[~BAD], B[~BAD]])


@pytest.mark.parametrize("most_rows", [1200, limits.MAX_ROWS])
def test_a_nested_table_of_many_lenses(tmp_path, monkeypatch, most_rows):
    monkeypatch.setattr(limits, "MAX_ROWS", most_rows)
    parquet.write_table(nested("struct", 12), path := tmp_path / "many.parquet", row_group_size=5)
    parts = lenses_in(str(path), {})
    assert [part.name for part in parts] == [f"J{n}" for n in range(12)]
    np.testing.assert_allclose(points(parts[11].read(), "B")[1], B[~BAD] + 11)


def test_lists_of_unequal_length_are_refused():
    table = nested("lists").drop_columns("magerr").append_column("magerr", [[[0.1], [0.1]]])
    assert "'magerr' and 'hmjd' differ in length" in refusal(table)


SAMPLES = Path(astropy.io.ascii.__file__).parent / "tests" / "data"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        *("cds.dat", "cds2.dat", "cdsFunctional.dat", "cdsFunctional2.dat", "cds_mrt_dashes.txt"),
        *("vizier/table1.dat", "vizier/table5.dat.gz", "cds/glob/lmxbrefs.dat"),
        *("cds/description/table.dat", "cds/multi/lhs2065.dat", "cds/null/table.dat"),
    ],
)
def test_cds_tables_hold_what_astropy_finds(name):
    path = SAMPLES / name
    if not path.exists():
        pytest.skip("this Astropy does not ship the sample")
    readme = {"readme": str(path.with_name("ReadMe"))} if "/" in name else {}
    expected = astropy.io.ascii.read(path, format="cds", **readme)
    table = file_table(path.read_bytes(), str(path))
    assert [column.name for column in table.columns] == expected.colnames
    for column, own in zip(table.columns, expected.itercols(), strict=True):
        if own.dtype.kind in "fi":
            np.testing.assert_array_equal(numbers(table, column), np.ma.filled(own * 1.0, np.nan))
