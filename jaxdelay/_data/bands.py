"""The names of filters, and their wavelengths. A name that is not listed has none."""

import re
from functools import lru_cache

# Rough effective wavelengths in nm. Lower case is SDSS and Rubin, upper case Johnson and Cousins.
_SLOAN = {"u": 360, "g": 480, "r": 620, "i": 755, "z": 880, "y": 980}
_JOHNSON = {"U": 365, "B": 440, "V": 550, "R": 645, "I": 800, "Z": 880, "Y": 1020}
_JOHNSON |= {"J": 1235, "H": 1660, "K": 2190}
FILTERS = frozenset(_SLOAN | _JOHNSON) - {"Y", "Z"}
_JOHNSON |= {"Ks": 2160, "Rc": 645, "Ic": 800}
_GAIA = {"G": 620, "BP": 510, "RP": 780}
_ATLAS = {"c": 535, "o": 680}
_WISE = {"W1": 3400, "W2": 4600}
_GALEX = {"FUV": 153, "NUV": 230}
_SWIFT = {"UVW2": 193, "UVM2": 225, "UVW1": 260}
_ZTF = {"z" + letter: _SLOAN[letter] for letter in "gri"}
_ALONE = _SLOAN | _JOHNSON | _GAIA | _ATLAS | _WISE | _GALEX | _SWIFT | _ZTF


def _numbered(unit: int, names: str) -> dict[str, int]:
    """Filters such as F160W, whose number is their wavelength in a `unit` of so many nm."""
    return {name: unit * int(re.split(r"\D", name)[1]) for name in names.split()}


_HUBBLE = _numbered(
    1,
    "F218W F220W F225W F250W F255W F275W F300W F300X F330W F336W F380W F390M F390W F410M F435W "
    "F438W F439W F450W F467M F475W F475X F547M F550M F555W F569W F606W F621M F622W F625W F675W "
    "F689M F702W F763M F775W F791W F814W F845M",
)
_HUBBLE |= _numbered(10, "F098M F105W F110W F125W F127M F139M F140W F153M F160W F205W F222M")
# The number of a long-pass filter is where it starts.
_HUBBLE |= {"F350LP": 585, "F600LP": 745, "F850LP": 905}
_WEBB = _numbered(
    10,
    "F070W F090W F115W F140M F150W F158M F162M F164N F182M F187N F200W F210M F212N F250M F277W "
    "F300M F322W2 F323N F335M F356W F360M F380M F405N F410M F430M F444W F460M F466N F470N F480M "
    "F560W F770W F1000W F1065C F1130W F1140C F1280W F1500W F1550C F1800W F2100W F2300C F2550W",
) | {"F150W2": 1660}
_ROMAN = _numbered(10, "F062 F087 F106 F129 F146 F158 F184 F213 R062 Z087 Y106 J129 W146 H158 K213")
_CARNEGIE = {band + camera: _JOHNSON[band] for band in "YJH" for camera in "sd"}
_CARNEGIE |= dict.fromkeys(("V1", "V2", "V3009", "V3014", "V9844"), _JOHNSON["V"])

# The filters of each system, whose name may come before or after theirs, in any letter case.
_SYSTEMS = {
    # Hubble has an F410M too, but Webb's is by far the more used.
    "": _HUBBLE | _WEBB | _ROMAN | _ZTF,
    "hst|acs(wf)?|wfc3?|wfpc2|uvis[12]?|uv|ir|nicmos2?|nic2?": _HUBBLE,
    "jwst|nircam|niriss|miri": _WEBB,
    "roman|wfi": _ROMAN | {name[0]: _ROMAN[name] for name in _ROMAN if name[0] != "F"},
    "ztf|p48|lsst|rubin|sdss|sloan|des|decam|hsc|ps1|p1|pan.?starrs|megacam(psf|6)?|cfht"
    "|skymapper|prime": _SLOAN | {"r2": _SLOAN["r"], "i2": _SLOAN["i"]},
    "bessell?|johnson|cousins|standard|landolt|2mass|4shooter2": _JOHNSON | {"UX": 365, "Us": 365},
    "csp2?|swope2?|keplercam": _SLOAN
    | _CARNEGIE
    | {"Us": 365}
    | {x: _JOHNSON[x] for x in "BVYJHK"},
    "swift|uvot": _SWIFT | {"U": 346, "B": 440, "V": 550, "W2": 193, "M2": 225, "W1": 260},
    "atlas": _SLOAN | _ATLAS | {"cyan": _ATLAS["c"], "orange": _ATLAS["o"]},
    "gaia": _GAIA | {"Gbp": _GAIA["BP"], "Grp": _GAIA["RP"]},
    "euclid|nisp": {"VIS": 715, "Y": 1080, "J": 1370, "H": 1770},
    "galex": _GALEX,
    "wise": _WISE,
}
_IN_ANY_CASE = {
    re.compile(system): {name.lower(): nm for name, nm in filters.items()}
    for system, filters in _SYSTEMS.items()
}
_NUMBERED = re.compile(r"(\d+(?:[.p]\d+)?) ?_?(ghz|mhz|cm|mm|um|nm)")
_NANOMETRES = {"cm": 1e7, "mm": 1e6, "um": 1e3, "nm": 1.0}
_LIGHT = {"ghz": 299_792_458.0, "mhz": 299_792_458e3}


@lru_cache(maxsize=4096)
def wavelength_of(band: str) -> float | None:
    """In nm, for names such as "r", "ztfg", "g_LSST", "F160W" and "8.4GHz"; otherwise None."""
    name = band.strip().rstrip("'′")
    if name in _ALONE:
        return float(_ALONE[name])
    name = name.lower()
    for system, filters in _IN_ANY_CASE.items():
        rest, named = system.subn("", name)
        if named and (known := filters.get(rest.strip("-_:/.' "))):
            return float(known)
    if (match := _NUMBERED.fullmatch(name)) and (number := float(match[1].replace("p", "."))):
        unit = match[2]
        return _LIGHT[unit] / number if unit in _LIGHT else _NANOMETRES[unit] * number
    return None
