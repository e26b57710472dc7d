"""Which column, and which file, holds which light curve."""

import hashlib

import numpy as np
import pytest
from read_common import COLUMNS, COUNT, HEADER, assert_holds, notes, points, rows, save

from jaxdelay._io.read import read_lens

TIMES = "t|JD|BJD_TDB|obs_time_mjd|Date (MJD)|Heliocentric Julian Date|time [days]|days_since_start"
PAIRS = (
    "@,@_err|@,e@|@,d@|@,err|@,±|m@,e_m@|lc@,se@|mag_@,magerr_@|@_mag,@_mag_err|Rmag@,e_Rmag@|"
    "@mag,e_@mag|mag_@,dmag_@|@_mag,@_emag|dmag_@,dmag_@_err|r@,e_r@|Image @,Error @|m(@),err(@)|"
    "@ (mag),σ_@ (mag)|$m_@$,$\\sigma_@$|Q0957@,Q0957@_err|@,@_rms|mag_@,magerr_@_5|"
    "flux_@,flux_err_@|magnitude of @,uncertainty of @"
)
QUAD = {image: f"t{image}{image.lower()}" for image in "ABCD"}


@pytest.mark.parametrize("name", TIMES.split("|"))
def test_time_names(tmp_path, name):
    assert_holds(read_lens(save(tmp_path, HEADER.replace("mjd", name) + rows())))


@pytest.mark.parametrize("case", [str, str.lower, str.upper])
@pytest.mark.parametrize("pair", ["mag_@,magerr_@", "@mag,e_@mag", "@,@_err", "m@,e_m@"])
def test_letter_case(tmp_path, pair, case):
    header = ",".join(["mjd", *(pair.replace("@", image) for image in "ABCD")])
    text = f"{case(header)}\n" + rows("t,A,a,B,b,C,c,D,d")
    assert_holds(read_lens(save(tmp_path, text)), **QUAD)


@pytest.mark.parametrize("pair", PAIRS.split("|"))
def test_value_and_error_names(tmp_path, pair):
    header = ",".join(["mjd", *(pair.replace("@", image) for image in "DBAC")])
    assert_holds(read_lens(save(tmp_path, f"{header}\n" + rows("t,D,d,B,b,A,a,C,c"))), **QUAD)


@pytest.mark.parametrize(
    ("header", "images"),
    [
        ("t,mag1,err1,mag2,err2", "1 2"),
        ("t,A,error1,B,error2", "A B"),
        ("t,A,err,B,err.1", "A B"),
        ("t,A1,e_A1,A2,e_A2", "A1 A2"),
        ("t,mag_N,err_N,mag_S,err_S", "N S"),
        ("t,mag_A,magerr_A,mag_BC,magerr_BC", "A BC"),
        ("t,mag_A+B,err_A+B,mag_C,err_C", "AB C"),
    ],
)
def test_other_image_names(tmp_path, header, images):
    lens = read_lens(save(tmp_path, f"{header}\n" + rows()))
    assert_holds(lens, **dict(zip(images.split(), ["tAa", "tBb"], strict=True)))


@pytest.mark.parametrize(
    "extra", ["moon", "ra", "A-B", "u_A", "mag_AB", "mag_S", "m5", "rms_A", "epoch", "exp_time"]
)
def test_an_extra_column_changes_nothing_and_is_reported(tmp_path, extra):
    lens = read_lens(save(tmp_path, f"{extra},mjd,mag_A,eA,mag_B,eB\n" + rows("x,t,A,a,B,b")))
    assert len(lens.datasets) == 1
    assert_holds(lens)
    assert "ignored columns" in notes(lens) or "left out" in notes(lens)


@pytest.mark.parametrize(
    "header",
    [
        "mjd_A,A,eA,mjd_B,B,eB\n",
        "mjd,A,eA,mjd,B,eB\n",
        "mjd,A,eA,mjd.1,B,eB\n",
        "t1,A,eA,t2,B,eB\n",
        "",
    ],
)
def test_each_image_with_its_own_times(tmp_path, header):
    lens = read_lens(save(tmp_path, header + rows("t,A,a,T,B,b")))
    assert_holds(lens, A="tAa", B="TBb")
    assert "same zero" not in notes(lens)


@pytest.mark.parametrize("header", ["mjd,A,B\n", ""])
def test_no_errors(tmp_path, header):
    lens = read_lens(save(tmp_path, header + rows("t,A,B")))
    assert_holds(lens, A="tA", B="tB")
    assert "found no errors" in notes(lens)


def test_one_error_column_for_all_images_is_reported(tmp_path):
    lens = read_lens(save(tmp_path, "mjd,A,B,err\n" + rows("t,A,B,a")))
    assert_holds(lens, A="tAa", B="tBa")
    assert "as the errors of every curve" in notes(lens)


def test_units_choose_between_magnitudes_and_fluxes(tmp_path):
    header = "mjd,mA,e_mA,mB,e_mB,flux_A,flux_A_err,flux_B,flux_B_err\n"
    path = save(tmp_path, header + rows("t,A,a,B,b,C,c,D,d"))
    assert_holds(read_lens(path))
    assert_holds(read_lens(path, units="flux"), A="tCc", B="tDd")


def long(image, form, rest=""):
    return rows(f"{form},P{rest}", P=[image] * COUNT)


@pytest.mark.parametrize(
    "header",
    [
        "mjd,mag,magerr,image",
        "mjd,mag,dmag,source",
        "mjd,mag_AB,err,Comp",
        "mjd,rmag,e_rmag,id",
        "mjd,r,r_err,image",
        "midpointMjdTai,psfFlux,psfFluxErr,img",
        "mjd,magpsf,sigmapsf,image",
        "",
    ],
)
def test_one_row_per_measurement(tmp_path, header):
    text = f"{header}\n" + long("b", "T,B,b") + long("A", "t,A,a")
    assert_holds(read_lens(save(tmp_path, text)), A="tAa", B="TBb")


def test_positions_and_axes_are_not_images(tmp_path):
    text = long("A", "t,A,a", ",x,x,x") + long("B", "t,B,b", ",x,x,x")
    assert_holds(read_lens(save(tmp_path, "mjd,mag,err,image,a,b,y\n" + text)))


def test_bands_split_a_file_and_telescopes_do_not(tmp_path):
    text = "mjd,A,eA,B,eB,Filter,Telescope\n" + rows("t,A,a,B,b,r,LT") + rows("t,C,c,D,d,g,LT")
    lens = read_lens(save(tmp_path, text.replace("r,LT", "r,NOT", 3)))
    assert [origin.name for origin in lens.origins] == ["lens.csv (g)", "lens.csv (r)"]
    assert_holds(lens, 0, A="tCc", B="tDd")
    assert_holds(lens, 1)
    assert lens.origins[1].telescopes == ("LT", "NOT")
    np.testing.assert_array_equal(lens.datasets[1].telescope[0, :COUNT], COLUMNS["i"] < 3)


def test_a_sparse_band_is_left_out_and_reported(tmp_path):
    text = "mjd,A,eA,B,eB,band\n" + rows("t,A,a,B,b,r") + "58001,17,0.1,18,0.1,g\n"
    lens = read_lens(save(tmp_path, text))
    assert_holds(lens)
    assert "left out band g" in notes(lens)


def test_choosing_images(tmp_path):
    path = save(tmp_path, "mjd,mA,e_mA,mB,e_mB,mS,e_mS\n" + rows("t,A,a,B,b,C,c"))
    assert_holds(read_lens(path))
    assert_holds(read_lens(path, images=["s", "A"]), S="tCc", A="tAa")


@pytest.mark.parametrize(
    "columns",
    [
        {"time": "when", "A": "north", "A_err": "p", "B": "south", "B_err": "q"},
        {"time": 3, "a": 4, "A_err": "5", "B": 1, "B_err": 2},
    ],
)
def test_naming_the_columns(tmp_path, columns):
    path = save(tmp_path, "south,q,when,north,p\n" + rows("B,b,t,A,a"))
    assert_holds(read_lens(path, columns=columns))


def test_turning_a_role_off(tmp_path):
    path = save(tmp_path, HEADER + rows(a=[0] * COUNT))
    assert_holds(read_lens(path, columns={"error": "none"}), A="tA", B="tB")


@pytest.mark.parametrize(
    "name", ["@.dat", "q_@_r.dat", "lc@.txt", "B1608@.dat", "lc.@", "@/lc.dat"]
)
def test_one_file_per_image(tmp_path, name):
    second = save(tmp_path, rows("T B b"), name.replace("@", "B"))
    first = save(tmp_path, rows("t A a"), name.replace("@", "A"))
    lens = read_lens(second, first)
    assert_holds(lens, A="tAa", B="TBb")
    assert lens.origins[0].checksums == {
        str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in (first, second)
    }


def test_files_that_name_no_image_are_taken_in_order(tmp_path):
    lens = read_lens(save(tmp_path, rows("t A a"), "west"), save(tmp_path, rows("t B b"), "east"))
    assert_holds(lens)
    assert "took west as image A" in notes(lens)


def test_files_per_image_and_band(tmp_path):
    files = {"r_A": "t A a", "g_A": "t C c", "g_B": "t D d", "r_B": "t B b"}
    lens = read_lens(*(save(tmp_path, rows(form), name) for name, form in files.items()))
    assert_holds(lens, 0)
    assert_holds(lens, 1, A="tCc", B="tDd")


@pytest.mark.parametrize(("name", "shift"), [("HJD", 2400000.5), ("JD-2450000", -49999.5)])
def test_images_in_different_time_systems(tmp_path, name, shift):
    first = save(tmp_path, f"{name},mag,err\n" + rows("t,A,a", t=COLUMNS["t"] + shift), "A.csv")
    lens = read_lens(first, save(tmp_path, "MJD,mag,err\n" + rows("t,B,b"), "B.csv"))
    assert_holds(lens)
    assert "converted all to MJD" in notes(lens)


def test_several_files_are_several_data_sets(tmp_path):
    other = save(tmp_path, "jd,flux_B,eB,flux_C,eC\n" + rows("T,B,b,C,c"), "radio.csv")
    lens = read_lens(save(tmp_path, HEADER + rows()), other)
    assert lens.images == ("A", "B", "C")
    assert [data.units for data in lens.datasets] == ["mag", "flux"]
    assert points(lens, "A", 1).size == points(lens, "C", 0).size == 0
    np.testing.assert_allclose(points(lens, "C", 1), [COLUMNS[c] for c in "TCc"])
