"""What the name of a column or a file says about its contents."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from jaxdelay._io.reading.units import days_per, kind_of

FILTERS = frozenset("ugrizyUBVRIJHK")


@dataclass(frozen=True)
class Meaning:
    """A column's role: time, value, error, image, band, telescope, lens, or "" if unknown.

    Attributes:
        kind: for a time, one of `TIME_KINDS`; for a value or error, "mag", "flux" or "".
    """

    role: str = ""
    kind: str = ""
    image: str = ""
    band: str = ""
    unit: str = ""


# In order of preference, for a table that has several.
TIME_KINDS = {
    "julian": r"(obs|mid|time|t|date|epoch)?([mhbrtg]{0,2}jd|[a-z]*julian(date|day))"
    r"(obs|mid|utc|tdb|tt|tai|date|time|minus)*\d*",
    "date": r"(obs|observation|utc?|iso|calendar)?date(obs|time|utc?)?|timestamp|isot?",
    "time": r"(obs|observation|mid)?(times?|t)(obs|mid|utc?)?|days?|utc?",
    "epoch": r"epoch|(decimal)?(year|yr)",
}
_LABELS = {
    "image": r"(lens|lensed|quasar|qso)?(image|img|im|component|comp)(id|name|label)?",
    "band": r"(pass|wave)?band(pass|name|id)?|filt(er)?(name|id|code)?|fid",
    "telescope": r"(telescope|tel|instrument|instr?|observatory|site|facility)(name|id)?",
    "lens": r"(lens|object|obj|target|system|quasar|source)(name|id)?",
}
_QUANTITIES = {
    "mag": "magnitudes?|mags?",
    "flux": "fluxdensity|fluxes|flux|counts",
    "": "lightcurve|lc|values?|val|brightness",
}
_WORD = f"(?P<quantity>{'|'.join(_QUANTITIES.values())})"
_LETTER = "(?P<quantity>[mfy])"
_BAND = "(?P<band>[ugrizybvjhk])"
_LENSED = r"(?P<image>[a-d]\d?)"
_ANY = r"(?P<image>[a-z]\d?|\d)"
_VALUES = [
    re.compile(form)
    for form in (
        f"(ab|psf)?{_WORD}(ab|psf)?",
        _LETTER,
        _LENSED,
        f"{_WORD}{_ANY}",
        f"{_LETTER}{_ANY}",
        f"{_ANY}{_WORD}",
        f"{_BAND}{_WORD}{_ANY}",
        f"{_WORD}{_LENSED}{_BAND}",
        f"{_WORD}{_BAND}{_LENSED}",
        f"{_LENSED}{_BAND}{_WORD}",
        f"{_LENSED}{_WORD}{_BAND}",
        f"{_BAND}{_LENSED}{_WORD}",
    )
]
# Without their separator these would be everyday names, such as "ra" and "magic".
_SEPARATED = [
    re.compile(form)
    for form in (
        f"{_LENSED} {_BAND}",
        f"{_BAND} {_LENSED}",
        f"{_WORD} (?P<image>[a-z0-9]+)",
        f"(?P<image>[a-z0-9]+) {_WORD}",
    )
]
_ERROR_WORD = re.compile(r"uncertainty|uncert|unc|stderr|stddev|std|errors?|errs?|sigma|sig|σ")
_ERROR_LETTER = re.compile(r"^(se|sd|e|d|s) ?| ?(se|sd|e)$")
_BRACKETS = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_LAST_WORD = re.compile(r"(.+)[_ /]([^_ /]+)")
_IN_FILE_NAME = re.compile(
    r"(?:(?<![a-zA-Z0-9])|(?<=lc)|(?<=image)|(?<=img)|(?<=[a-z0-9])(?=[A-D]))"
    r"([a-dA-D]\d?)(?![a-zA-Z0-9])"
)


@lru_cache(maxsize=4096)
def meaning_of(name: str, unit: str = "") -> Meaning:
    """Read a column's name. `unit`, if the file declares one, beats a unit in the name."""
    if len(name) > 80:
        return Meaning(unit=unit)
    bracketed = _BRACKETS.fullmatch(name)
    meaning = _meaning(name)
    if split := bracketed or _LAST_WORD.fullmatch(name):
        stem, suffix = _meaning(split[1]), split[2].strip()
        if stem.role == "time":
            # In "time_D" and "time_a" the letter is an image.
            is_unit = days_per(suffix) is not None and (bool(bracketed) or not meaning.image)
        elif bracketed:
            is_unit = suffix == "%" or kind_of(suffix) is not None
        else:
            is_unit = re.fullmatch(r".?jy|mmag|adu", suffix.lower()) is not None
        if is_unit:
            meaning = replace(stem, unit=suffix)
        elif bracketed and not meaning.role:
            meaning = stem
    return replace(meaning, unit=unit or meaning.unit)


def _meaning(name: str) -> Meaning:
    words = " ".join(re.findall(r"[^\W_]+", name.lower()))
    compact = words.replace(" ", "")
    for role, form in _LABELS.items():
        if re.fullmatch(form, compact):
            return Meaning(role)
    for kind, form in TIME_KINDS.items():
        if time := re.fullmatch(f"(?P<before>[a-d]\\d?)??({form}){_LENSED}?", compact):
            unit = "yr" if compact.endswith(("year", "yr")) else ""
            return Meaning(
                "time", kind, image_name(time["image"] or time["before"] or ""), "", unit
            )
    return _brightness(re.sub(r"\b(image|img|component|of\b) ?", "", words))


def _brightness(words: str) -> Meaning:
    value = _value(words, _VALUES)
    unmarked, is_error = _ERROR_WORD.subn(" ", words, count=1)
    # "e_mag" and "dmag" are errors, but "D_mag" and "mag_E" are images.
    if not is_error and (not value.role or re.fullmatch(r"(e ?|d)(mag|flux)", words)):
        unmarked, is_error = _ERROR_LETTER.subn("", words, count=1)
    unmarked = " ".join(unmarked.split())
    if is_error and not unmarked:
        return Meaning("error")
    if is_error and (error := _value(unmarked, _VALUES + _SEPARATED)).role:
        return replace(error, role="error")
    return value if value.role else _value(words, _SEPARATED)


def _value(words: str, forms: list[re.Pattern[str]]) -> Meaning:
    for form in forms:
        if match := form.fullmatch(words if " " in form.pattern else words.replace(" ", "")):
            parts = match.groupdict("")
            quantity = parts.get("quantity", "")
            kind = {"m": "mag", "f": "flux", "c": "flux"}.get(quantity[:1], "")
            return Meaning("value", kind, parts.get("image", "").upper(), parts.get("band", ""))
    return Meaning()


def image_name(label: str) -> str:
    """One spelling for "a", "A" and "image A"."""
    return re.sub(r"^(IMAGE|IMG)[ _]?(?=.)", "", label.strip().upper())


def is_lensed(image: str) -> bool:
    """Whether the name is a usual one for a lensed image, unlike S for a star or G for a galaxy."""
    return re.fullmatch(r"([A-D]\d?\+?)+|\d", image) is not None


def image_in_file_name(stem: str) -> tuple[str, str]:
    """("A", "Q2237") for "Q2237_A". The image is "" if the name holds none."""
    matches = list(_IN_FILE_NAME.finditer(stem))
    if not matches:
        return "", stem
    last = matches[-1]
    return last[1].upper(), stem[: last.start()].rstrip("_-. ") + stem[last.end() :]
