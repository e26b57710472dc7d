"""A band's wavelength is right, or absent with a note."""

import pytest
from read_common import notes
from read_supernova import supernova

from jaxdelay._data.bands import wavelength_of
from jaxdelay._data.fluxes import in_flux
from jaxdelay._io.read import read_lens

# Pivot wavelengths in nm, as the instruments' handbooks give them.
PIVOTS = {
    **{"F070W": 704, "F210M": 2096, "F250M": 2503, "F335M": 3362, "f480m": 4817, "F560W": 5635},
    **{"F770W": 7639, "F1000W": 9953, "F150W2": 1672, "JWST/NIRCam.F444W": 4402},
    **{"F218W": 223, "F336W": 335, "UVF475W": 477, "F350LP": 587, "F850LP": 918, "F098M": 986},
    **{"WFC3_UVIS_F410M": 411, "acswf::f606w": 592, "HST/WFC3_IR.F160W": 1537},
    **{"F062": 620, "F129": 1293, "F213": 2125, "H158": 1577, "roman::J": 1293},
    **{"g_LSST": 481, "g-Sloan": 470, "MEGACAM::g": 480, "ZTF_r": 642, "LSST-Y": 971, "z'": 890},
    **{"V_CSP": 540, "swope2::r": 620, "2massks": 2160, "bessellb": 437, "uvot::u": 347},
    **{"gaia::g": 622, "orange-ATLAS": 683, "euclidh": 1771, "i_prime": 763},
}


@pytest.mark.parametrize("band", PIVOTS)
def test_usual_names(band):
    assert wavelength_of(band) == pytest.approx(PIVOTS[band], rel=0.045)


@pytest.mark.parametrize(
    "band", ["F200LP", "F140LP", "F999W", "F123", "skymapperv", "ps1::w", "clear", "lsst", "", "rp"]
)
def test_other_names_have_none(band):
    assert wavelength_of(band) is None


def test_a_supernova_is_told_which_band_costs_it_the_dust():
    lens = read_lens(supernova(bands=["g", "clear"]))
    clear, g = in_flux(in_flux(lens)).origins
    assert sum("without dust" in note for note in clear.notes) == 1
    assert "dust" not in notes(lens) + "".join(g.notes)
