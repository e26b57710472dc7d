"""Units as files spell them."""

import re

from jaxdelay._data.curves import Units

_DAYS = {
    r"d|days?": 1.0,
    r"h|hrs?|hours?": 1 / 24,
    r"min|minutes?": 1 / 1440,
    r"s|secs?|seconds?": 1 / 86_400,
    r"ks": 1 / 86.4,
    r"ms": 1 / 86_400_000,
    r"wk|weeks?": 7.0,
    r"months?": 365.25 / 12,
    r"a|yrs?|years?": 365.25,
}
_MAGNITUDE = re.compile(r"(m|milli)?(ab|st|vega)? ?mag(nitude)?s?( ?\(.*\)| ab| vega)?", re.I)
_FLUX = re.compile(
    r"jy\b|jansk|magg(ie|y)|mgy\b|\b(flux(es)?|counts?|cts?|adu|dn|ergs?|electrons?|ph|photons?|w)\b"
    r"|\be-?/s",
    re.I,
)
_DECLARATION = re.compile(
    r"(?:=|:|\bin|\bare)\s*(?:relative |instrumental )?([^\s,;.]+)|\b(\w+) (?:in|\[|\()", re.I
)


def days_per(unit: str) -> float | None:
    """The length of a unit of time, or None if it is not one."""
    if multiple := re.fullmatch(r"(\d+(\.\d+)?(e[+-]\d+)?) d", unit):
        return float(multiple[1])
    return next((n for form, n in _DAYS.items() if re.fullmatch(form, unit, re.I)), None)


def kind_of(unit: str) -> Units | None:
    if _MAGNITUDE.fullmatch(unit):
        return "mag"
    return "flux" if _FLUX.search(unit) else None


def declared_in(comments: str) -> Units | None:
    """The units that comments state, as in "[lc]=flux in nanomaggies", if they agree."""
    words = [after or before for after, before in _DECLARATION.findall(comments)]
    kinds = {kind_of(word) for word in words if len(word) > 1} - {None}
    return kinds.pop() if len(kinds) == 1 else None


def conversion(unit: str, target: str) -> float | None:
    """The factor from one brightness unit to another, or None if there is none.

    Magnitudes always become whole magnitudes. A missing unit is taken to be the other one.
    """
    unit = unit or target
    if magnitude := _MAGNITUDE.fullmatch(unit):
        return None if kind_of(target) == "flux" else 1e-3 if magnitude[1] else 1.0
    if unit == target or (not target and unit != "%"):
        return 1.0
    from astropy.units import Unit, UnitsError

    try:
        return float(Unit(unit).to(Unit(target)))
    except (ValueError, TypeError, UnitsError):
        return None
