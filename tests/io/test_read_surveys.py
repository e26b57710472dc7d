"""Surveys' own tables, their ids and lenses, and the bands and clocks of several files."""

from dataclasses import replace

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table as AstropyTable
from read_common import notes, points, quasar, refusal, save

from jaxdelay._data.fluxes import in_flux
from jaxdelay._data.knowledge import Bound
from jaxdelay._io.read import read_lens
from jaxdelay._io.reading.roles.labels import find_labels
from jaxdelay._io.reading.roles.meanings import find_meanings
from jaxdelay._io.reading.table import Column, Table

TIME, A, B = quasar(40)
FLUXES = 10 ** (-0.4 * (np.array([A, B]) - 31.4))
BAD = np.arange(TIME.size) % 10 == 3
# Neighbours, which a float cannot tell apart.
FIRST = 579577249701234567


def rubin(first=FIRST, shift=0.0, **columns):
    parts = [
        {"diaObjectId": first + n, "midpointMjdTai": TIME + shift, "band": "r"}
        | {"psfFlux": flux - 0.5 * flux.mean(), "psfFluxErr": 900.0}
        | {"scienceFlux": flux, "scienceFluxErr": 1000.0, "apFlux": 1.0}
        | columns
        for n, flux in enumerate(FLUXES)
    ]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def assert_fluxes(lens, kept=slice(None)):
    for image, flux in zip(lens.images, FLUXES, strict=True):
        expected = [TIME[kept], (flux - 0.5 * flux.mean())[kept]]
        np.testing.assert_allclose(points(in_flux(lens), image)[:2], expected, rtol=1e-12)


@pytest.mark.parametrize("form", ["frame", "csv", "parquet", "fits", "votable"])
def test_rubin_ids_keep_every_digit_and_flags_drop_rows(tmp_path, form):
    frame = rubin(pixelFlags_bad=BAD, shape_flag=True, isDipole=~BAD)
    frame = pd.concat(
        [frame.astype({"diaObjectId": "Int64"}), frame[:1].drop(columns="diaObjectId")]
    )
    source = frame if form == "frame" else tmp_path / "rubin.dat"
    if form in ("csv", "parquet"):
        getattr(frame, f"to_{form}")(source, index=False)
    elif form != "frame":
        AstropyTable.from_pandas(frame).write(source, format=form)
    assert_fluxes(read_lens(source), ~BAD)
    lens = read_lens(source, ids={FIRST: "B", str(FIRST + 1): "A"}, images=["B", "A"])
    assert_fluxes(lens, ~BAD)


def test_rounded_ids_are_refused(tmp_path):
    assert "rounded" in refusal(rubin().astype({"diaObjectId": float}))
    assert "rounded" in refusal(rubin().assign(diaObjectId=FIRST // 1000 * 1000))
    assert "loses digits" in refusal(rubin(), ids={float(FIRST): "A"})


def test_rubins_difference_fluxes_are_known_by_name():
    frame = rubin()
    for lens in (
        read_lens(frame),
        read_lens(frame.drop(columns=["scienceFlux", "scienceFluxErr"])),
    ):
        assert lens.datasets[0].differences
        assert np.ptp(points(lens, "B")[1] - FLUXES[1]) < 1e-6
        assert set(points(lens, "B")[2]) == {900}
    assert not read_lens(frame, columns={"value": "scienceFlux"}).datasets[0].differences


@pytest.mark.parametrize(
    ("others", "message"),
    [
        (rubin(FIRST + 5, 0.4, ra=10.0, dec=0.0), "not all observed together"),
        (rubin(FIRST + 5, ra=10.1, dec=0.0), "too far apart"),
    ],
)
def test_two_doubles_are_not_a_quad(others, message):
    frame = pd.concat([rubin(ra=10.0, dec=0.0), others])
    assert message in refusal(frame)
    assert "several objects for one image" in refusal(frame.assign(image=np.repeat([*"ABAB"], 40)))
    ids = {FIRST: "J1/A", FIRST + 1: "J1/B", FIRST + 5: "J2/A", FIRST + 6: "J2/B"}
    assert "(J1, J2); choose a lens" in refusal(frame, ids=ids)
    assert_fluxes(read_lens(frame, ids=ids, lens="J1"))
    assert_fluxes(read_lens(frame.assign(name=np.repeat(["J1", "J2"], 80)), lens="j1"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lens": "J9"}, "no column of lenses"),
        ({"lens": "J9", "ids": {FIRST: "J1/A"}}, "there is no lens 'J9'"),
        ({"ids": {"7": "A"}}, "--id names nothing"),
        ({"ids": {"7": "J1/"}}, "give ID=IMAGE"),
        ({"ids": ["7"]}, "must map ids"),
    ],
)
def test_bad_choices_of_rows(options, message):
    assert message in refusal(rubin(), **options)


@pytest.mark.parametrize(
    ("names", "columns", "keys"),
    [
        ("lens mjd image mag", {}, ("lens", None)),
        ("object mjd A B", {}, ("object", None)),
        ("object mjd mag", {}, (None, "object")),
        ("diaSourceId diaObjectId midpointMjdTai psfFlux psfFluxErr", {}, (None, "diaObjectId")),
        ("name oid mjd mag magerr catflags", {}, ("name", "oid")),
        ("field star mjd mag lens", {"lens": "field", "id": 2}, ("field", "star")),
        ("lens mjd A B", {"lens": "none"}, (None, None)),
    ],
)
def test_names_alone_say_which_columns_hold_the_lens_and_the_id(names, columns, keys):
    table = Table("table", [Column(n, name, []) for n, name in enumerate(names.split(), 1)])
    found = find_labels(table, find_meanings(table, columns, None))
    assert (found.lens and found.lens.name, found.id and found.id.name) == keys


def test_ztf_forced_photometry(tmp_path):
    zero = 26 + BAD * 0.3
    names = "index, field, filter, infobitssci, zpdiff, jd, forcediffimflux, forcediffimfluxunc"
    paths = []
    for image, flux in zip("AB", FLUXES, strict=True):
        counts = (flux - flux[0]) * 10 ** (0.4 * (zero - 25))
        lines = [
            f" {n} 600 ZTF_r 0 {zero[n]} {TIME[n] + 2400000.5} {counts[n]} 9" for n in range(40)
        ]
        text = "\n".join(["# Order of columns", f" {names}", "#", *lines, "# -----"])
        paths.append(save(tmp_path, text, f"lens_{image}.txt"))
    lens = read_lens(*paths)
    assert np.ptp(points(lens, "B")[1] - FLUXES[1]) < 1e-6
    assert (lens.datasets[0].differences, lens.origins[0].wavelength) == (True, 620)


def test_ztf_alerts_are_signed_differences():
    frame = rubin()
    difference = (frame.scienceFlux - frame.scienceFlux.mean()) / 400
    columns = {"objectId": np.repeat(["ZTF18aaa", "ZTF18aab"], 40), "mjd": frame.midpointMjdTai}
    columns |= {"magpsf": 25 - 2.5 * np.log10(abs(difference)), "sigmapsf": 0.1, "fid": 1}
    lens = read_lens(pd.DataFrame(columns | {"isdiffpos": np.where(difference > 0, "t", "f")}))
    assert np.ptp(points(lens, "B")[1] - FLUXES[1] / 400) < 1e-6
    assert lens.origins[0].band == "zg"


def test_a_ztf_file_for_each_image_with_an_id_for_each_band():
    columns = {"oid": 6861034 + BAD, "mjd": TIME, "magerr": 0.01, "filtercode": "zr"}
    lens = read_lens(
        *(pd.DataFrame(columns | {"mag": mag}).assign(oid=7 + (TIME[19] < TIME)) for mag in (A, B))
    )
    np.testing.assert_allclose(points(lens, "B")[1], B)
    assert "took them for one image" in notes(lens)


def test_lightcurver():
    columns = {"mjd": TIME, "scatter_mjd": 0.01, "zeropoint": 31.4, "reduced_chi2": 1 + BAD}
    columns |= {"seeing": 1 + BAD, "sky_level_electron_per_second": 5 + BAD}
    for image, flux, mag in zip("AB", FLUXES, (A, B), strict=True):
        own = {"flux": flux, "d_flux": 9, "scatter_flux": 5, "count_flux": 4, "mag": mag}
        own |= {"d_mag_down": 0.02, "d_mag_up": 0.03, "d_mag": 0.01, "scatter_mag": 0.04}
        columns |= {f"{image}_{name}": cells for name, cells in own.items()}
    lens = read_lens(pd.DataFrame(columns))
    np.testing.assert_allclose(points(lens, "B"), [TIME, B, np.full(40, 0.01)])
    assert lens.origins[0].covariates == ("seeing", "sky")
    _, flux, error = points(read_lens(pd.DataFrame(columns), units="flux"), "B")
    np.testing.assert_allclose(flux / error, FLUXES[1] / 9)


def one_image(folder, name, mag, time=TIME - 59000, header="time"):
    text = pd.DataFrame({header: time, "mag": mag, "err": 0.01}).to_csv(index=False)
    return save(folder, text, name)


@pytest.mark.parametrize(
    ("name", "bands"),
    [
        ("lens_@_#.dat", "BV"),
        ("#_@.dat", "gr"),
        ("#/lens_@.dat", "gr"),
        ("J1004.@.#band.dat", "ri"),
        ("image@-#.txt", ["5GHz", "8.4GHz"]),
        ("sn_@_#.dat", ["F125W", "f160w"]),
    ],
)
def test_bands_in_file_names_share_a_clock(tmp_path, name, bands):
    paths = [
        one_image(tmp_path, name.replace("@", image).replace("#", band), mag + shift)
        for shift, band in enumerate(bands)
        for image, mag in (("B", B), ("A", A))
    ]
    lens = read_lens(*paths)
    assert (lens.images, [origin.band for origin in lens.origins]) == (("A", "B"), list(bands))
    np.testing.assert_allclose(points(lens, "B", 1)[1], B + 1)
    assert lens.origins[0].clock == lens.origins[1].clock is not None


def test_names_that_do_not_tell_images_from_bands_are_refused(tmp_path):
    names = [f"{image}_{band}.dat" for image in ("s1", "s2") for band in ("blue", "red")]
    paths = [one_image(tmp_path, name, A + shift) for shift, name in enumerate(names)]
    assert "which files are images" in refusal(*paths)


def two_images(folder, name, header, time, shift=0.0):
    frame = pd.DataFrame({header: time, "A": A + shift, "B": B + shift})
    return save(folder, frame.to_csv(index=False), name)


@pytest.mark.parametrize(
    ("first", "second", "shared"),
    [
        (("a.csv", "MJD", TIME), ("b.csv", "HJD", TIME + 2400000.5), True),
        (("a.csv", "MJD-59000", TIME - 59000), ("b.csv", "JD-2450000", TIME - 49999.5), True),
        (("q_g.csv", "t", TIME - 59000), ("q_r.csv", "t", TIME - 59000), True),
        (("q_g.csv", "t", TIME - 59000), ("q_r.csv", "t", TIME - 50000), False),
        (("q_g.csv", "t", TIME - 59000), ("q_r.csv", "day", TIME - 59000), False),
        (("p_g.csv", "t", TIME - 59000), ("q_r.csv", "t", TIME - 59000), False),
    ],
)
def test_clocks_of_separate_files(tmp_path, first, second, shared):
    lens = read_lens(two_images(tmp_path, *first), two_images(tmp_path, *second, shift=1))
    one, other = (origin.clock for origin in lens.origins)
    assert (one == other is not None) == shared
    if shared:
        np.testing.assert_allclose(points(lens, "A", 0)[0], points(lens, "A", 1)[0], atol=1e-8)


def test_a_description_chooses_rows_and_gives_what_is_known(tmp_path):
    frame = pd.concat([rubin(flags=BAD), rubin(band="g", shift=1), rubin(FIRST + 5)])
    save(tmp_path, frame.to_csv(index=False))
    text = f"""
        separation = 1.8
        lens = "J1"
        keep_flagged = true
        ids = {{ {FIRST} = "J1/A", {FIRST + 1} = "J1/B", {FIRST + 5} = "J2/A" }}
        [prior]
        "A-B" = [10, 80]
        "B-A" = "..-20"
        [[datasets]]
        file = "lens.csv"
        band = "r"
        wavelength = 622
    """
    lens = read_lens(save(tmp_path, text, "lens.toml"))
    assert_fluxes(lens)
    assert [(origin.band, origin.wavelength) for origin in lens.origins] == [("r", 622)]
    assert lens.bounds == (Bound("A", "B", 10, 80), Bound("B", "A", None, -20))
    assert lens.separation == 1.8
    wrong = save(tmp_path, text.replace("B-A", "B-C"), "lens.toml")
    assert "lens.toml: --prior names the pair 'B-C'" in refusal(wrong)


def test_a_surveys_names_in_snake_case():
    frame = rubin(psfFlux_flag=BAD)
    frame.columns = frame.columns.str.replace("(?=[A-Z])", "_", regex=True).str.lower()
    assert_fluxes(read_lens(frame), ~BAD)


def test_an_empty_difference_gives_way_to_the_total_flux():
    lens = read_lens(rubin(psfFlux=np.nan))
    assert "read scienceFlux by the conventions of Rubin DiaSource" in notes(lens)


def test_rows_in_memory_give_the_lens_of_the_file(tmp_path):
    frame = pd.concat([rubin(flags=BAD), rubin(band="g", shift=1.25, flags=0)])
    frame["midpointMjdTai"] -= 59000
    lenses = read_lens(frame), read_lens(save(tmp_path, frame.to_csv(index=False)))
    assert eqx.tree_equal(*(lens.datasets for lens in lenses))
    origins = [[replace(o, name="", checksums={}) for o in lens.origins] for lens in lenses]
    assert origins[0] == origins[1]
    assert origins[0][0].clock == origins[0][1].clock is not None
