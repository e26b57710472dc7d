"""The names of filters, and their wavelengths."""

import re

# Rough effective wavelengths in nm. Lower case is SDSS and Rubin, upper case Johnson and Cousins.
_LETTERS = {"u": 360, "g": 480, "r": 620, "i": 755, "z": 880, "y": 980}
_LETTERS |= {"U": 365, "B": 440, "V": 550, "R": 645, "I": 800, "Z": 880, "Y": 1020}
_LETTERS |= {"J": 1235, "H": 1660, "K": 2190}
FILTERS = frozenset(_LETTERS) - {"Y", "Z"}
_OTHERS = {"Ks": 2160, "Rc": 645, "Ic": 800, "G": 620, "BP": 510, "RP": 780, "c": 535, "o": 680}
_OTHERS |= {"W1": 3400, "W2": 4600, "FUV": 153, "NUV": 230, "UVW2": 193, "UVM2": 225, "UVW1": 260}
_SYSTEM = re.compile(
    r"(ztf|p48|z(?=[gri]$)|lsst|rubin|sdss|sloan|des|decam|hsc|ps1|atlas)[-_:/. ]*"
)
_JOHNSON = re.compile(r"(bessell?|johnson|cousins|standard|2mass)[-_:/. ]*")
_SPACE_TELESCOPE = re.compile(r"f(\d{3})(w2?|m|n|lp|x)")
_NUMBERED = re.compile(r"(\d+(?:[.p]\d+)?) ?_?(ghz|mhz|cm|mm|um|nm)")
_NANOMETRES = {"cm": 1e7, "mm": 1e6, "um": 1e3, "nm": 1.0}
_LIGHT = {"ghz": 299_792_458.0, "mhz": 299_792_458e3}


def wavelength_of(band: str) -> float | None:
    """In nm, for names such as "r", "ztfg", "F160W", "8.4GHz" and "6cm"; otherwise None."""
    name = band.strip().rstrip("'")
    if known := (_LETTERS | _OTHERS).get(name):
        return float(known)
    name = name.lower()
    if system := _SYSTEM.match(name) or _JOHNSON.match(name):
        letter = name[system.end() :]
        return wavelength_of(letter.capitalize() if system.re is _JOHNSON else letter)
    if match := _SPACE_TELESCOPE.fullmatch(name):
        # Infrared filters count in tens of nm. Those from F200 to F499 could be either.
        number = float(match[1])
        webb = name in ("f200w", "f277w", "f356w", "f410m", "f444w")
        return 10 * number if number < 200 or webb else number
    if (match := _NUMBERED.fullmatch(name)) and (number := float(match[1].replace("p", "."))):
        unit = match[2]
        return _LIGHT[unit] / number if unit in _LIGHT else _NANOMETRES[unit] * number
    return None
