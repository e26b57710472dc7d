"""Columns that qualify a row: instruments, flags, zero points and conditions; and repeated rows."""

import re

import numpy as np
import pandas as pd
import pytest
from read_common import notes, points, quasar, refusal, save

from jaxdelay._io.read import read_lens

TIME, A, B = quasar()
ODD = np.arange(TIME.size) % 2 == 1
LATE = TIME[70] < TIME
BAD = np.arange(TIME.size) % 10 == 3


def wide(shift=0.0, **columns):
    curves = {"mag_A": A + shift, "err_A": 0.01, "mag_B": B + shift, "err_B": 0.01}
    return pd.DataFrame({"mjd": TIME} | curves | columns)


def counts(lens):
    return lens.datasets[0].mask.sum(axis=1).tolist()


@pytest.mark.parametrize("name", ["Survey", "origin", "camera", "source", "obs_code"])
def test_columns_that_label_instruments(name):
    lens = read_lens(wide(**{name: np.where(ODD, "ZTF", "Euler")}))
    np.testing.assert_array_equal(lens.datasets[0].telescope[0, : ODD.size], ODD)


def test_a_telescope_and_its_cameras():
    lens = read_lens(wide(telescope=np.where(ODD, "LT", "Euler"), camera=1 + (LATE & ~ODD)))
    assert lens.origins[0].telescopes == ("Euler 1", "Euler 2", "LT 1")


@pytest.mark.parametrize("header", [True, False])
def test_trailing_words_that_the_header_does_not_name(tmp_path, header):
    lines = wide().to_csv(sep=" ", index=False).splitlines()
    body = [
        f"{line} {'LT' if odd else 'Euler C2'}" for line, odd in zip(lines[1:], ODD, strict=True)
    ]
    lens = read_lens(save(tmp_path, "\n".join(lines[:header] + body)))
    assert lens.origins[0].telescopes == ("Euler C2", "LT")


def test_trailing_names_of_lenses_are_not_telescopes():
    assert "--lens NAME" in refusal(wide(what=np.where(LATE, "HE0435-1223", "J1004+4112")))


@pytest.mark.parametrize(("group", "offset"), [(ODD, 0.04), (LATE, 0.25), (BAD, -0.1)])
def test_an_ignored_column_that_matters_is_named_with_a_hint_that_works(group, offset):
    frame = wide(offset * group, setup=1 + group, weekday=TIME.astype(int) % 7, site=ODD * 0)
    (warning,) = [note for note in read_lens(frame).origins[0].notes if "splits" in note]
    assert "'setup'" in warning
    lens = read_lens(frame, columns={"telescope": re.search(r"telescope=(\S+)", warning)[1]})
    np.testing.assert_array_equal(lens.datasets[0].telescope[0, : group.size], group)
    assert "splits" not in notes(lens)
    assert "splits" not in notes(read_lens(wide(setup=1 + group)))


@pytest.mark.parametrize(
    ("name", "bad", "good"),
    [
        ("flags", 4, 0),
        ("Flag", True, False),
        ("quality", "bad", "OK"),
        ("flag", "*", ""),
        ("is_good", 0, 1),
        ("use", "no", "yes"),
        ("status", "bad", "ok"),
    ],
)
def test_flags(tmp_path, name, bad, good):
    path = save(tmp_path, wide(**{name: np.where(BAD, bad, good)}).to_csv(index=False))
    lens = read_lens(path)
    np.testing.assert_allclose(points(lens, "B")[1], B[~BAD])
    assert f"dropped 12 rows flagged in column '{name}'" in notes(lens)
    for options in ({"keep_flagged": True}, {"columns": {"flag": "none"}}):
        assert counts(read_lens(path, **options)) == [120, 120]


@pytest.mark.parametrize("name", ["flag_B", "B_flag", "flagB", "f_mag_B", "mag_B_flags"])
def test_a_flag_of_one_image(name):
    assert counts(read_lens(wide(**{name: 1 * BAD}))) == [120, 108]


def test_a_flag_on_most_rows_may_mark_the_good_ones():
    for name, bad in (("flags", 4), ("outlier", 1)):
        assert counts(read_lens(wide(**{name: bad * ~BAD}))) == [12, 12]
    frame = wide(mask=~BAD)
    assert counts(read_lens(frame)) == [120, 120]
    assert "--column good=mask" in notes(read_lens(frame))
    assert counts(read_lens(frame, columns={"good": "mask"})) == [108, 108]
    assert counts(read_lens(frame, columns={"flag": "mask"})) == [12, 12]


@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize("group", [ODD, LATE])
@pytest.mark.parametrize("units", ["mag", "flux"])
def test_zero_points_are_applied_once(units, group, calibrated):
    zero = 25 + 0.5 * group
    raw = np.array([A, B]) - (25 if calibrated else zero)
    values = raw if units == "mag" else 10 ** (-0.4 * raw)
    columns = {"mjd": TIME, f"{units}_A": values[0], f"{units}_B": values[1], "zeropoint": zero}
    found = points(read_lens(pd.DataFrame(columns)), "B")[1]
    assert np.ptp((found if units == "mag" else -2.5 * np.log10(found)) - B) < 1e-9


def test_observing_conditions():
    seeing, airmass = 1 + ODD * 0.5, 1 + LATE * 0.2
    frame = wide(FWHM=np.where(BAD, -99, seeing), airmass=airmass, sky=7, psf=seeing, snr=1 / A)
    frame.loc[0, "mag_B"] = np.nan
    lens = read_lens(frame[::-1])
    assert lens.origins[0].covariates == ("seeing", "airmass")
    expected = np.array([np.where(BAD, np.nan, seeing), airmass]).T
    np.testing.assert_array_equal(lens.datasets[0].covariates[1, :119], expected[1:])
    lens = read_lens(frame, columns={"seeing": "psf", "airmass": "none"})
    np.testing.assert_array_equal(lens.datasets[0].covariates[0, :120], seeing[:, None])


def again(frame, scatter, seed=1):
    """The rows measured again, with this much independent noise."""
    noise = np.random.default_rng(seed).normal(0, scatter, (len(frame), 2))
    return frame.assign(mag_A=frame.mag_A + noise[:, 0], mag_B=frame.mag_B + noise[:, 1])


@pytest.mark.parametrize(("scatter", "copies"), [(0, 1), (0, 3), (0.001, 2), (0.004, 1)])
def test_copies_count_once_in_any_order(scatter, copies):
    repeats = [again(wide()[ODD], scatter, seed) for seed in range(copies)]
    frame = pd.concat([wide(), *repeats, wide()[:2].round({"mjd": 3})])
    lens = read_lens(frame)
    assert counts(lens) == [120, 120]
    np.testing.assert_allclose(points(lens, "A")[1], A, atol=2 * scatter + 1e-12)
    np.testing.assert_allclose(points(read_lens(frame[::-1]), "A"), points(lens, "A"), rtol=1e-14)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("error", "digits"), [(0.01, 4), (0.01, 2), (0.05, 3)])
def test_distinct_exposures_of_one_timestamp_all_count(error, digits, seed):
    exposures = [again(wide(err_A=error, err_B=error), 0.02, 3 * seed + n) for n in range(3)]
    scale = 1 if error > 0.01 else 2
    frame = pd.concat(exposures).assign(err_A=error * scale, err_B=error * scale)
    assert counts(read_lens(frame.round({"mag_A": digits, "mag_B": digits}))) == [360, 360]


def test_copies_with_heliocentric_times():
    copies = again(wide(), 0.001).assign(mjd=TIME + 0.005 * np.sin(TIME / 58))
    assert counts(read_lens(pd.concat([wide(), copies]))) == [120, 120]


def test_exposure_ids_settle_what_is_a_repeat():
    first = wide(visit=np.arange(120))
    assert counts(read_lens(pd.concat([first, again(first, 0.02)]))) == [120, 120]
    other = again(first, 0.001).assign(visit=first.visit + 1000)
    assert counts(read_lens(pd.concat([first, other]))) == [240, 240]


def test_rows_that_two_tables_hold_count_once():
    lens = read_lens(wide()[:50], wide()[30:], wide()[40:60])
    assert [data.mask.sum(axis=1).tolist() for data in lens.datasets] == [[30, 30], [90, 90]]
    assert "left out table 3: it repeats" in notes(lens)
    assert len(read_lens(wide(), again(wide(), 0.01)).datasets) == 2


def test_the_hint_for_missing_errors_keeps_the_bands_apart():
    values = {"magAV": A, "magBV": B, "magAR": A - 1, "magBR": B - 1}
    frame = pd.DataFrame({"mjd": TIME} | values | {"p": 0.01, "q": 0.05})
    assert "--column A_V_err=NAME" in notes(read_lens(frame))
    assert "to several bands" in refusal(frame, columns={"A_err": "p", "B_err": "p"})
    columns = {"A_V_err": "p", "B_V_err": "p", "A_R_err": "q", "B_R_err": "q"}
    lens = read_lens(frame, columns=columns)
    found = {o.band: d.error.mean() for o, d in zip(lens.origins, lens.datasets, strict=True)}
    assert found == pytest.approx({"V": 0.01, "R": 0.05})


@pytest.mark.parametrize(
    ("value", "error", "bands"),
    [
        ("mag@#", "e@#", "VR"),
        ("#mag@", "sig#@", "VR"),
        ("mag_@_#", "sigma_#", "gr"),
        ("mag_@_#", "magerr_#_@", ["F606W", "F814W"]),
        ("flux_#_@", "err_@_#", ["5GHz", "8.4GHz"]),
    ],
)
def test_errors_that_belong_to_a_band(value, error, bands):
    columns = {"mjd": TIME}
    for size, band in enumerate(bands, 1):
        for image, curve in zip("AB", (A, B), strict=True):
            columns[value.replace("@", image).replace("#", band)] = curve + size
            columns[error.replace("@", image).replace("#", band)] = size / 100
    lens = read_lens(pd.DataFrame(columns)[sorted(columns)])
    found = {o.band: d.error.mean() for o, d in zip(lens.origins, lens.datasets, strict=True)}
    assert found == pytest.approx(dict(zip(bands, (0.01, 0.02), strict=True)))
