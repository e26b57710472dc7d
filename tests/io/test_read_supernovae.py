"""A supernova's fluxes, thin bands, systems of magnitudes, and filters that leave too little."""

import numpy as np
import pandas as pd
import pytest
from read_common import notes, points, quasar, refusal, save
from read_supernova import assert_fluxes, supernova

from jaxdelay._data.fluxes import in_flux
from jaxdelay._io.read import read_lens

ROWS = supernova()
FLUXES = ROWS.drop(columns=["mag", "magerr"])


def files(folder, rows, by):
    return [
        save(folder, own.drop(columns=by).to_csv(index=False), f"sn_{key}.csv")
        for key, own in rows.groupby(by)
    ]


@pytest.mark.parametrize(
    "limits", [{}, {"mag": 23.3, "magerr": -9}, {"mag": 99, "magerr": 99}, {"mag": "faint"}]
)
def test_a_supernova_is_read_from_its_fluxes(tmp_path, limits):
    rows = ROWS.astype({"mag": object}).fillna(limits)
    assert_fluxes(read_lens(save(tmp_path, rows.to_csv(index=False))), ROWS)
    assert_fluxes(read_lens(*files(tmp_path, rows, "image")), ROWS)


@pytest.mark.parametrize(
    "options",
    [{"units": "mag"}, {"columns": {"value": "mag"}}, {"columns": {"error": "magerr"}}],
)
def test_its_magnitudes_can_be_asked_for_without_their_limits(options):
    lens = read_lens(ROWS.fillna({"mag": 23.3, "magerr": -9}), **options)
    assert lens.datasets[0].units == "mag"
    assert_fluxes(lens, ROWS.dropna())


def test_fluxes_without_errors_give_way_to_magnitudes_with_them():
    assert_fluxes(read_lens(ROWS.drop(columns="fluxerr")), ROWS.dropna())


def test_a_quasar_is_read_from_its_magnitudes_beside_raw_counts():
    time, *mags = quasar()
    clouds = np.random.default_rng(1).uniform(0.1, 1, time.size)
    columns = {"mjd": time}
    for image, mag in zip("AB", mags, strict=True):
        columns |= {f"mag_{image}": mag, f"magerr_{image}": 0.01}
        columns |= {f"flux_{image}": clouds * 10 ** (10 - 0.4 * mag), f"fluxerr_{image}": 1.0}
    np.testing.assert_allclose(points(read_lens(pd.DataFrame(columns)), "B")[1], mags[1])


def thinned(rows, images, bands, kept=4):
    thin = rows.image.isin(list(images)) & rows.band.isin(list(bands))
    return rows[~thin | rows.groupby(["image", "band"]).cumcount().isin(range(9, 9 + kept))]


@pytest.mark.parametrize("by", ["image", "band", None])
@pytest.mark.parametrize(
    ("images", "thin", "bands"),
    [("AB", "B", "i"), ("AB", "AB", "gi"), ("ABC", "C", "i"), ("ABC", "C", "gri")],
)
def test_a_thin_band_costs_no_point(tmp_path, by, images, thin, bands):
    rows = thinned(supernova(images, "gri"), thin, bands)
    assert_fluxes(read_lens(*(files(tmp_path, rows, by) if by else [rows])), rows)


def test_a_band_of_one_image_is_left_out_and_named(tmp_path):
    lens = read_lens(*files(tmp_path, thinned(supernova(bands="gri"), "A", "i", 0), "image"))
    assert [origin.band for origin in lens.origins] == ["g", "r"]
    assert "left out sn_B.csv" in notes(in_flux(lens))


def test_a_thin_band_in_a_description(tmp_path):
    rows = thinned(FLUXES, "B", "g")
    text = "".join(f'[[datasets]]\nfile = "{p.name}"\n' for p in files(tmp_path, rows, "band"))
    lens = read_lens(save(tmp_path, text + "wavelength = 622", "sn.toml"))
    assert_fluxes(lens, rows)
    assert [origin.wavelength for origin in in_flux(lens).origins] == [622, 480]


@pytest.mark.parametrize("name", ["zpsys", "MagSys", "zpmagsys", "system", "phot_system"])
@pytest.mark.parametrize("columns", [{}, {"telescope": "dome"}])
def test_each_system_of_magnitudes_has_its_own_zero_point(name, columns):
    late = (ROWS.mjd > 60060) & (ROWS.band == "r")
    system = np.where(late, "Vega", np.where(ROWS.image == "A", "AB", "ab"))
    lens = read_lens(FLUXES.assign(dome=1, **{name: system}), columns=columns)
    (g, r), (_, origin) = lens.datasets, lens.origins
    assert (g.telescopes, r.telescopes) == (1, 2)
    labels = np.array(origin.telescopes)[r.telescope[r.mask]]
    np.testing.assert_array_equal(np.char.endswith(labels, "vega"), late[ROWS.band == "r"])


def test_systems_may_differ_between_files(tmp_path):
    rows = FLUXES.assign(magsys=np.where(ROWS.image == "A", "ab", "vega"))
    assert read_lens(*files(tmp_path, rows, "image")).origins[0].telescopes == ("ab", "vega")


def test_a_system_is_otherwise_a_lens():
    assert "names several objects" in refusal(FLUXES.assign(system=np.repeat(["J1", "J2"], 50)))


@pytest.mark.parametrize("kept", [0, 2])
def test_too_few_points_name_the_band_the_filter_and_its_option(kept):
    rows = FLUXES[FLUXES.band == "r"]
    message = refusal(rows.assign(bad=np.arange(50) >= 25 + kept))
    assert f"in band r, image B has too few points, {kept}" in message
    assert f"{25 - kept} rows flagged in column 'bad', which --keep-flagged keeps" in message
    assert "column 'bad', which --keep-flagged" in refusal(rows.assign(bad=True))


def test_ids_that_leave_one_image_are_named():
    assert "that --id does not name: B" in refusal(FLUXES, ids={"A": "A"})
