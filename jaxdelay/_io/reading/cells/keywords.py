"""What the keywords of a FITS header declare, also where other formats carry them."""

import math
import re
from collections.abc import Mapping
from typing import Any

from jaxdelay._data.clocks import MJD_OFFSET
from jaxdelay._errors import InputError
from jaxdelay._io.reading.dates import modified_julian_date
from jaxdelay._io.reading.table import TimeFrame, clean, quoted

# The Julian date from which each counts, in the order of precedence of the FITS standard.
_REFERENCES = {"MJDREF": MJD_OFFSET, "JDREF": 0.0, "BJDREF": 0.0}
_IN_COMMENT = re.compile(
    r"^[#%!\\\s\"]*([MB]?JDREF[IF]?|DATEREF|TIMEZER[OIF]|TIME(?:OFFS|UNIT|PIXR|DEL)) *[=:] *['\"]*"
    r"([^\s'\";]*[^\s'\";,])",
    re.M | re.I,
)


def keywords_in(comments: str) -> dict[str, str]:
    """From lines such as "# MJDREF = 59000"."""
    return {key.upper(): value for key, value in _IN_COMMENT.findall(comments)}


def time_frame(meta: Mapping[Any, Any], source: str) -> TimeFrame:
    keywords = _upper_case(meta)

    def number(name: str) -> float | None:
        """A keyword may be split into a whole part and a fraction, as MJDREFI and MJDREFF."""
        parts = [key for key in (name[:7] + "I", name[:7] + "F") if key in keywords]
        keys = parts if len(parts) == 2 or name not in keywords else [name]
        return sum(_number(keywords, key, source) for key in keys) if keys else None

    zeros = [start + n for key, start in _REFERENCES.items() if (n := number(key)) is not None]
    if not zeros and "DATEREF" in keywords:
        try:
            zeros = [MJD_OFFSET + modified_julian_date(str(keywords["DATEREF"]).lower(), True)]
        except ValueError as error:
            raise InputError(f"{source}: DATEREF is not a date; write it as 2020-01-31") from error
    offset = number("TIMEZERO") or number("TIMEOFFS") or 0.0
    unit, place = clean(str(keywords.get("TIMEUNIT", ""))), number("TIMEPIXR")
    in_bin = () if place is None else (0.5 - place, number("TIMEDEL") or 0.0)
    return TimeFrame(next(iter(zeros), None), offset, unit, *in_bin)


def declared_band(meta: Mapping[Any, Any]) -> str:
    keywords = _upper_case(meta)
    band = keywords.get("FILTER") or keywords.get("BAND")
    return clean(band)[:60] if isinstance(band, str) else ""


def _upper_case(meta: Mapping[Any, Any]) -> dict[str, Any]:
    # IPAC tables keep theirs one level down.
    nested = meta.get("keywords")
    entries = nested.items() if isinstance(nested, Mapping) else ()
    meta = {key: e.get("value") for key, e in entries if isinstance(e, Mapping)} | dict(meta)
    return {str(key).upper(): value for key, value in meta.items() if value is not None}


def _number(keywords: Mapping[str, Any], key: str, source: str) -> float:
    try:
        value = float(str(keywords[key]).replace(",", "."))
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{source}: {key} is {quoted(str(keywords[key]))}; give a number")
    return value
