"""The files of supernova software and catalogues, written by their own library where it can."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sncosmo
from astropy.io import fits
from astropy.table import Table
from read_common import notes, points, refusal, save
from read_supernova import assert_fluxes, supernova
from sncosmo.photdata import PHOTDATA_ALIASES

from jaxdelay._data.fluxes import in_flux
from jaxdelay._errors import InputError
from jaxdelay._io.many.parts import read_one_lens
from jaxdelay._io.read import read_lens
from jaxdelay._io.reading.cells.formats import file_table

ROWS = supernova()
IMAGES = dict(list(ROWS.groupby("image")))
SAMPLES = Path(sncosmo.__file__).parent / "tests" / "data"
USUAL = ("time", "band", "flux", "fluxerr", "zp", "zpsys")


def of_sncosmo(rows):
    """Each row has its own zero point."""
    zero = 25 + np.arange(len(rows)) % 3
    factor = 10 ** (0.4 * (zero - 25))
    cells = rows.mjd, rows.band, rows.flux * factor, rows.fluxerr * factor, zero, "ab"
    return pd.DataFrame(dict(zip(USUAL, cells, strict=True)))


def of_snana(rows, **more):
    cells = {"MJD": rows.mjd, "BAND": rows.band, "FLUXCAL": rows.flux, "FLUXCALERR": rows.fluxerr}
    return pd.DataFrame(cells | {"PHOTFLAG": 4096, "ZEROPT": 31 + rows.mjd % 1} | more)


@pytest.mark.parametrize(
    ("usual", "alias"),
    [(usual, alias) for usual in USUAL for alias in sorted(PHOTDATA_ALIASES[usual])],
)
def test_every_alias_of_sncosmo(usual, alias):
    rows = of_sncosmo(ROWS).rename(columns={usual: alias}).assign(image=ROWS.image)
    lens = read_lens(rows)
    assert_fluxes(lens, ROWS)
    assert "conventions of sncosmo" in notes(lens)


@pytest.mark.parametrize("form", ["ascii", "json", "salt2"])
def test_what_sncosmo_writes(tmp_path, form):
    for image, rows in IMAGES.items():
        table = Table.from_pandas(of_sncosmo(rows))
        table.meta = {"z": 0.5, "DayMax": "60055.0 0.2"}
        sncosmo.write_lc(table, str(tmp_path / f"sn_{image}.dat"), format=form)
    assert_fluxes(read_lens(*sorted(tmp_path.iterdir())), ROWS)


def test_salt2s_files_of_one_band(tmp_path):
    for (image, band), rows in ROWS.groupby(["image", "band"]):
        head = f"@INSTRUMENT MEGACAM\n@BAND {band}\n@MAGSYS VEGA\n"
        head += "#Date : MJD\n#Flux : ADUs\n#Fluxerr : errors\n#ZP : as computed\n#end\n"
        cells = of_sncosmo(rows).drop(columns=["band", "zpsys"])
        save(tmp_path, head + cells.to_csv(sep=" ", header=False, index=False), f"{image}/{band}")
    lens = read_lens(*sorted(tmp_path.glob("*/*")))
    assert_fluxes(lens, ROWS.assign(band="MEGACAM::" + ROWS.band))


def test_sncosmos_samples_have_the_cells_that_it_reads():
    salt2 = SAMPLES / "lc-03D4ag.list"
    found = {c.name: c.cells for c in file_table(salt2.read_bytes(), "sn").columns}
    for name, cells in sncosmo.read_lc(str(salt2), format="salt2").columns.items():
        np.testing.assert_array_equal(np.array(found[name], cells.dtype), cells)
    snana = SAMPLES / "snana_ascii_example.dat"
    found = {c.name: c.cells for c in file_table(snana.read_bytes(), "sn").columns}
    _, tables = sncosmo.read_snana_ascii(str(snana), default_tablename="OBS")
    for name, cells in tables["OBS"].columns.items():
        np.testing.assert_array_equal(np.array(found[name], cells.dtype), cells)


def snana_text(rows, end="END:"):
    table = of_snana(rows, FIELD="NULL")
    lines = ["SNID: 7", "REDSHIFT_FINAL: 0.5 +- 0.01", "HOSTGAL_MAG: 23.5 22.9 22.8 22.2 # g r"]
    lines += [f"NOBS: {len(table)}", f"VARLIST: {' '.join(table)}"]
    lines += [f"OBS: {' '.join(map(str, row))}  # seen" for row in table.values]
    return "\n".join([*lines[:9], "DETECTION: 60001.0 g", *lines[9:], end, ""])


@pytest.mark.parametrize(
    "end", ["END:", "END_PHOTOMETRY:\nVARNAMES_SPEC: LAMMIN LAMMAX FLAM\nSPEC: 3200 3210 1e-17"]
)
def test_snanas_text(tmp_path, end):
    paths = [save(tmp_path, snana_text(rows, end), f"{x}.dat") for x, rows in IMAGES.items()]
    assert_fluxes(read_lens(*paths), ROWS)


def test_snanas_text_joined_or_damaged_is_refused(tmp_path):
    text = snana_text(IMAGES["A"])
    assert "2 lines of VARLIST" in refusal(save(tmp_path, text + text))
    assert "line 6: 6 cells" in refusal(save(tmp_path, text.replace(" g ", " ", 2)))


def test_snanas_end_marks_part_its_light_curves(tmp_path):
    end = of_snana(ROWS[:1], MJD=-777.0, BAND="-", FLUXCAL=-777.0, FLUXCALERR=-777.0)
    curves = {image: pd.concat([of_snana(rows), end]) for image, rows in IMAGES.items()}
    for name, rows in (curves | {"both": pd.concat(curves.values())}).items():
        Table.from_pandas(rows).write(tmp_path / f"{name}_PHOT.FITS", format="fits")
    assert_fluxes(read_lens(tmp_path / "A_PHOT.FITS", tmp_path / "B_PHOT.FITS"), ROWS)
    assert_fluxes(read_lens(tmp_path / "both_PHOT.FITS"), ROWS)


def with_tables(folder, headers, labelled=False):
    hdus = [fits.PrimaryHDU()]
    for (image, rows), header in zip(IMAGES.items(), headers, strict=True):
        table = of_snana(rows, **({"IMAGE": image} if labelled else {}))
        hdus.append(fits.table_to_hdu(Table.from_pandas(table)))
        hdus[-1].header.update(header)
    fits.HDUList(hdus).writeto(folder / "sn.fits")
    return folder / "sn.fits"


@pytest.mark.parametrize(
    ("headers", "labelled", "images"),
    [
        ([{"EXTNAME": "IMAGE_1"}, {"EXTNAME": "IMAGE_2"}], False, "12"),
        ([{"EXTNAME": "A"}, {"EXTNAME": "B"}], False, "AB"),
        ([{"PEAKMJD": 60055}, {"PEAKMJD": 60064}], False, "12"),
        ([{}, {}], True, "AB"),
    ],
)
def test_a_table_for_each_image(tmp_path, headers, labelled, images):
    lens = read_lens(with_tables(tmp_path, headers, labelled))
    assert lens.images == tuple(images)
    assert_fluxes(lens, ROWS)


@pytest.mark.parametrize("names", [("B", "V"), ("EULER", "SMARTS"), ("", "")])
def test_other_tables_are_not_taken_for_images(tmp_path, names):
    assert "holds 2 tables" in refusal(with_tables(tmp_path, [{"EXTNAME": x} for x in names]))


def test_hdf5(tmp_path, monkeypatch):
    one, several = tmp_path / "one.h5", tmp_path / "several.h5"
    Table.from_pandas(ROWS).write(one, path="sn/rows", serialize_meta=True)
    for image, rows in IMAGES.items():
        Table.from_pandas(rows.drop(columns="image")).write(several, path=image, append=True)
    assert_fluxes(read_lens(one), ROWS)
    assert_fluxes(read_lens(several), ROWS)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="needs h5py.*'hdf5' extra"):
        read_one_lens([str(one)])


@pytest.mark.parametrize("last_forced", [60070, 0])
def test_lasairs_unforced_magnitudes_stand_in_for_forced_fluxes(last_forced):
    forced = (ROWS.mjd < last_forced) | (ROWS.image == "A")
    columns = {"MJD": ROWS.mjd, "filter": ROWS.band, "unforced_mag": ROWS.mag.fillna(23) - 1.1}
    columns |= {"unforced_mag_error": ROWS.magerr}
    columns |= {"unforced_mag_status": np.where(ROWS.mag.isna(), "limit", "positive")}
    columns |= {"forced_ujy": ROWS.flux.where(forced), "forced_ujy_error": ROWS.fluxerr[forced]}
    lens = read_lens(*(own for _, own in pd.DataFrame(columns).groupby(ROWS.image)))
    assert_fluxes(lens, ROWS[forced | ROWS.mag.notna()])


def test_slsim():
    a, b = (rows.reset_index() for rows in IMAGES.values())
    columns = {"obs_time": a.mjd, "obs_time_in_days": a.mjd - 60050, "band": a.band}
    columns |= {"zero_point": 31 + a.mjd % 3, "lens_id": "GAL-SN-LENS_150.1_2.2"}
    for image, rows in enumerate([a, b, None, None], 1):
        columns[f"mag_image_{image}"] = -1 if rows is None else rows.mag.fillna(np.inf)
        for side, factor in (("low", 0.9), ("high", 1.1)):
            error = -1 if rows is None else factor * rows.magerr
            columns[f"mag_error_image_{image}_{side}"] = error
    assert_fluxes(read_lens(pd.DataFrame(columns)), ROWS.dropna())


def catalogued(rows):
    for row in rows.itertuples():
        own = {"time": str(row.mjd), "band": row.band, "source": "12"[row.Index % 2]}
        if np.isnan(row.mag):
            yield own | {"magnitude": "23.3", "e_magnitude": "0.3", "upperlimit": True}
        else:
            yield own | {"magnitude": str(row.mag), "e_magnitude": str(row.magerr), "system": "AB"}


def catalogue(folder, events):
    content = {name: {"name": name, "photometry": rows} for name, rows in events.items()}
    return save(folder, json.dumps(content, indent="\t"), f"{'_'.join(events)}.json")


def test_the_open_supernova_catalog(tmp_path):
    events = {f"SN2099x{x.lower()}": list(catalogued(rows)) for x, rows in IMAGES.items()}
    tables = [pd.DataFrame(rows).assign(event=name) for name, rows in events.items()]
    assert_fluxes(read_lens(pd.concat(tables)), ROWS.dropna())
    for rows in events.values():
        usual = rows[10]
        rows += [usual | {"time": "60031", **x} for x in ({"model": "1"}, {"host": True})]
        rows.append({"time": "60032", "fluxdensity": "40", "frequency": "5"})
        usual["time"] = [str(float(usual["time"]) + half) for half in (-0.5, 0.5)]
        usual["e_lower_magnitude"] = usual["e_upper_magnitude"] = usual.pop("e_magnitude")
    paths = [catalogue(tmp_path, {name: rows}) for name, rows in events.items()]
    assert_fluxes(read_lens(*paths), ROWS.dropna())
    assert_fluxes(read_lens(catalogue(tmp_path, events)), ROWS.dropna())


def test_the_catalogs_count_rates_are_fluxes_where_they_have_a_zero_point(tmp_path):
    events = {image: list(catalogued(rows)) for image, rows in IMAGES.items()}
    early = ROWS.mjd < 60070
    for row, flux, counted in zip(sum(events.values(), []), ROWS.flux, early, strict=True):
        if counted:
            row |= {"countrate": str(10 * flux), "e_countrate": "10", "zeropoint": "27.5"}
    assert_fluxes(read_lens(catalogue(tmp_path, events)), ROWS[early | ROWS.mag.notna()])
    table = pd.DataFrame(sum(events.values(), [])).assign(event=ROWS.image)
    found = points(in_flux(read_lens(table.drop(columns="zeropoint"))), "A")
    np.testing.assert_allclose(found[1], ROWS.dropna().query("image == 'A' & band == 'g'").flux)


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 1}', "JSON without a table"), ('{"SN": {"photo', "cannot be read as JSON")],
)
def test_other_json_is_refused(tmp_path, text, message):
    assert message in refusal(save(tmp_path, text))
