"""Units as files spell them. Astropy is slow to import, so it gets only the unusual ones."""

import math
import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from jaxdelay._data.curves import Units
from jaxdelay._errors import InputError

_DAYS = {
    r"d|days?": 1.0,
    r"h|hrs?|hours?": 1 / 24,
    r"min|minutes?": 1 / 1440,
    r"s|secs?|seconds?": 1 / 86_400,
    r"ks": 1 / 86.4,
    r"(?-i:Ms)": 1 / 0.0864,
    r"ms": 1 / 86_400_000,
    r"wk|weeks?": 7.0,
    r"months?": 365.25 / 12,
    r"a|yrs?|years?": 365.25,
}
# As in "0.01mag", "1e-3 mag", and the "10-2mag" and "10**-2 mag" of CDS and FITS.
_SCALED = re.compile(
    r"(?:10(?:\*\*|\^|(?=[+-]))\(?(?P<power>[+-]?\d\d?)\)?"
    r"|(?P<number>\d*\.?\d+(?:e[+-]?\d\d?)?))?[ .*]?(?P<rest>.*)",
    re.S,
)
_PREFIXES = {"": 1, "d": 0.1, "deci": 0.1, "c": 0.01, "centi": 0.01, "m": 1e-3, "milli": 1e-3}
_PREFIXES |= dict.fromkeys(("u", "μ", "micro"), 1e-6)
_MAGNITUDE = re.compile(
    r"((?-i:[dcuμ])|m|deci|centi|milli|micro)?-?(ab|st|vega)? ?mag(nitude)?s?"
    r"( ?\(.*\)|[ _]?ab|[ _]?vega)?",
    re.I,
)
_LOGARITHM = re.compile(r"(dex|log10|log|ln|dB)(?: ?\((.*)\)| (.+))?|\[(.*)\]")
_LOG_FACTORS = {"ln": 1.0, "dB": math.log(10) / 10}
_FLUX = re.compile(
    r"jy\b|jansk|magg(ie|y)|mgy\b|\b(flux(es)?|counts?|cts?|adu|dn|ergs?|electrons?|ph|photons?|w)\b"
    r"|\be-?/s",
    re.I,
)
_DECLARATION = re.compile(
    r"(?:=|:|\bin|\bare)\s*(?:relative |instrumental )?([^\s,;.]+)|\b(\w+) (?:in|\[|\()", re.I
)


def days_per(unit: str) -> float | None:
    """The length of a usual unit of time, or None if it is not one."""
    scale, unit = _split_scale(unit)
    return next((scale * n for form, n in _DAYS.items() if re.fullmatch(form, unit, re.I)), None)


def declared_days_per(unit: str) -> float | None:
    """The same for any unit of time that Astropy knows."""
    return days_per(unit) or _astropy_factor(unit, "d")


def kind_of(unit: str) -> Units | None:
    """What a brightness in this unit becomes. The logarithm of a flux becomes the flux."""
    if _magnitudes_per(unit):
        return "mag"
    return "flux" if _FLUX.search(unit) or _logarithm(unit) else None


def declared_in(comments: str) -> Units | None:
    """The units that comments state, as in "[lc]=flux in nanomaggies", if they agree."""
    words = [after or before for after, before in _DECLARATION.findall(comments)]
    kinds = {kind_of(word) for word in words if len(word) > 1 and not _logarithm(word)} - {None}
    return kinds.pop() if len(kinds) == 1 else None


def converted(
    value: np.ndarray, error: np.ndarray | None, unit: str, error_unit: str, target: str
) -> tuple[np.ndarray, np.ndarray | None]:
    """Values and errors in whole magnitudes, or as linear fluxes in the unit of `target`.

    A value without a unit has that of the target, and an error without one that of its value.
    """
    unit = unit or target
    error_unit = error_unit or unit
    if logarithm := _logarithm(target):
        target = logarithm[1]
    if logarithm := _logarithm(unit):
        unit = logarithm[1]
        with np.errstate(over="ignore"):
            value = np.exp(logarithm[0] * value)
        value[np.isinf(value)] = np.nan
    value = value * _factor(unit, target)
    if error is None:
        return value, None
    if logarithm := _logarithm(error_unit):
        if kind_of(unit) == "mag":
            raise InputError(_mismatch(error_unit, unit))
        return value, error * logarithm[0] * np.abs(value)
    return value, error * _factor(error_unit, target)


def _split_scale(unit: str) -> tuple[float, str]:
    match: Any = _SCALED.fullmatch(unit)
    scale = 10.0 ** int(match["power"]) if match["power"] else float(match["number"] or 1)
    return scale, match["rest"]


def _magnitudes_per(unit: str) -> float | None:
    scale, unit = _split_scale(unit)
    magnitude = _MAGNITUDE.fullmatch(unit)
    return scale * _PREFIXES[(magnitude[1] or "").lower()] if magnitude else None


def _logarithm(unit: str) -> tuple[float, str] | None:
    """The natural logarithm per unit, and the linear unit, for the likes of "dex(mJy)"."""
    scale, unit = _split_scale(unit)
    match = _LOGARITHM.fullmatch(unit)
    if not match:
        return None
    linear = match[2] or match[3] or match[4] or ""
    return scale * _LOG_FACTORS.get(match[1], math.log(10)), linear.strip("-")


def _factor(unit: str, target: str) -> float:
    factor: float | None
    if _magnitudes_per(unit):
        factor = None if kind_of(target) == "flux" else _magnitudes_per(unit)
    elif unit == target or not unit or (not target and unit != "%"):
        factor = 1.0
    else:
        factor = _astropy_factor(unit, target)
    if factor is None:
        raise InputError(_mismatch(unit, target))
    return factor


def _mismatch(unit: str, target: str) -> str:
    return (
        f"{unit} does not convert to {target or 'the unit of the values'}; "
        "give values and errors in one unit"
    )


def _astropy_factor(unit: str, target: str) -> float | None:
    from astropy.units import Unit

    def parsed(text: str) -> Any:
        for style in ("generic", "cds", "vounit"):
            with suppress(ValueError):
                return Unit(text, format=style)
        return None

    with warnings.catch_warnings(), suppress(ValueError, TypeError, AttributeError):
        warnings.simplefilter("ignore")
        return float(parsed(unit).to(parsed(target)))
    return None
