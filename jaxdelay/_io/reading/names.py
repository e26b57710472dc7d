"""What the name of a column says about its contents."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from jaxdelay._data.bands import wavelength_of
from jaxdelay._data.image_names import is_lensed
from jaxdelay._data.units import days_per, kind_of

# Observing conditions. None may depend on how bright the images are.
CONDITIONS = {
    "seeing": r"(mean|median|psf)?(seeing|fwhm)(fwhm)?(arcsec|pix|pixels?)?",
    "airmass": r"(mean|median)?(airmass|secz)",
    "sky": r"sky(level\w*|bg|background|brightness)?|background",
    "ellipticity": r"(psf)?(ell|ellipticity|elongation)",
}


@dataclass(frozen=True)
class Meaning:
    """A column's role, such as time, value, error or a key of `_LABELS`, or "" if it is unknown.

    Attributes:
        kind: for a time, one of `TIME_KINDS`; for a value or error, "mag", "flux" or "".
        weak: the name, such as "rms", counts only if no other column has the role. A weak
            flag, telescope or zero point counts only if its cells agree.
        differences: whether the values are difference fluxes, if that is known.
    """

    role: str = ""
    kind: str = ""
    image: str = ""
    band: str = ""
    unit: str = ""
    weak: bool = False
    differences: bool | None = None


# In order of preference, for a table that has several.
TIME_KINDS = {
    "julian": r"(obs|mid|point|pt|exp|time|t|date|epoch)*"
    r"([mhbrtg]{0,2}jd|[a-z]*julian(date|day))"
    r"(obs|mid|utc|tdb|tt|tai|date|time|minus)*(\d\d+)?",
    "date": r"(obs|observation|utc?|iso|calendar)?date(obs|time|utc?)?"
    r"|timestamp|isot?|dateof[a-z]+|datum|fecha",
    "time": r"(obs|observation|mid)?(times?|t)(obs|mid|utc?|in|(of|since|from)\w+)?"
    r"|timebin(start|center)|utc?|zeit|temps",
    "day": r"days?((since|from|after)\w+)?",
    "epoch": r"epoch|night|(decimal)?(year|yr)",
}
_LABELS = {
    "image": r"(lens|lensed|quasar|qso)?(image|img|im|component|comp)(id|name|label)?",
    "band": r"(pass|wave)?band(pass|name|id)?|(phot)?filt(er)?(name|id|code)?|fid|flt",
    "system": r"(zp|zpmag|mag|magnitude|phot|photometric)sys(tem)?",
    "telescope": r"(telescope|tel|instrument|instr?|observatory|site|facility)(name|id)?",
    "lens": r"(lens|lenssystem|target|system|quasar|qso)(name|id)?",
    "id": r"diaobjectid|oid|asassnid|masterid",
    # The lens if something else tells the images apart, and otherwise the image.
    "object": r"(object|obj)(name|id)?|source(name)?|name",
    "exposure": r"(ccd)?visit(id)?|(exp|exposure|frame)(id|num|number)|diasourceid",
    "ra": r"(coord|obj)?ra(deg|j2000)?",
    "dec": r"(coord)?dec?l?(deg|j2000)|(coord|obj)?decl?",
    **CONDITIONS,
}
_WEAK_LABELS = {
    "telescope": r"(survey|origin|cam|camera|detector|observer|dataset|datasource|provenance"
    r"|pipeline|reduction|campaign|scope)(name|id|code)?",
    "object": r"(source)?id",
}
# These may belong to one image, as in "flag_A" and "zp_mag_B".
_QUALIFIERS = {
    "zero_point": re.compile(
        r"(?:(?:mag|phot|flux) ?)?(?:zpt?|zero ?p(?:oin)?t)(?: ?mag)?|mag ?zero"
    ),
    "flag": re.compile(
        r"(?:(?:cat|q|qual|quality|phot|bad|pixel|data|dq) ?)?flag(?:s|ged)?"
        r"|(?:data ?)?qual(?:ity)?|dq|(?:is ?)?(?:bad|outlier|masked|mask|reject(?:ed)?|excluded?)"
        r"|(?:is ?)?(?:upper ?lim(?:it)?|saturated|cloudy)|infobits|bitmask|imaflags iso"
    ),
    "good": re.compile(r"(?:is ?)?(?:good|ok|valid|usable|used?|keep)(?: ?flag)?"),
}
_CLEARLY_BAD = re.compile(r"bad|outlier|reject|exclude|catflag|flagged|lim|saturated|cloudy")
# The marks that CDS puts before a label for its flag and its limit.
_CDS_FLAG = re.compile(r"[fl]_(.*(?:mag|flux).*|m[A-D]\d?)", re.I)
_DIFFERENCE = re.compile(r"(?:diff(?:erence|im)?|delta|\bdia(?= ?flux)|subtracted) ?")
_QUANTITIES = {
    "mag": "magnitudes?|mags?",
    "flux": "fluxdensity|fnu|fluxes|flux|counts",
    "": "lightcurve|lc|values?|val|brightness",
}
_WORD = f"(?P<quantity>{'|'.join(_QUANTITIES.values())})"
_LETTER = "(?P<quantity>[mfy])"
_BAND = "(?P<band>[ugrizybvjhk])"
_LENSED = r"(?P<image>[a-d]\d?)"
_ANY = r"(?P<image>[a-z]\d?|\d)"
# Images too close to be measured apart, as in BC or A1A2.
_BLEND = r"(?P<image>(?=[a-d]\d?[a-d])(a\d?){0,2}(b\d?){0,2}(c\d?)?(d\d?)?)"
_VALUES = [
    re.compile(form)
    for form in (
        f"{_WORD} {_ANY}",
        f"{_WORD} {_BLEND}",
        f"{_BLEND} {_WORD}",
        f"(ab)?{_WORD}(ab)?",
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
# After a word for an error, "AR" is an image and a band.
_OF_ERRORS = [
    *_VALUES,
    *_SEPARATED,
    re.compile(f"{_LENSED}{_BAND}"),
    re.compile(f"{_BAND}{_LENSED}"),
]
_ERROR_WORD = re.compile(
    r"uncertaint(y|ies)|uncert|unc|stderr|erreur|errors?|errs?|fehler|(\b1 ?)?(sigma|σ)|sig"
    r"|(?P<weak>stdd?ev|std|rms|noise)"
)
_ERROR_SIDE = re.compile(r"\b(lo|low|lower|minus|hi|high|up|upper|plus)\b")
_ERROR_OF_QUANTITY = re.compile(r"\b[de] ?(?=mag|flux|fnu)")
# Words that say nothing about a column's role, and names of objects such as Q0957+561.
_FILLER = re.compile(
    r"\b(image|img|component|(im|comp|curve|qso|quasar)(?= ?[a-d1-4]\b)"
    r"|(of|delta|rel|relative|apparent|instrumental|calibrated|phot)\b"
    r"|[a-z]{1,5} ?\d{4}( \d{2,4})?) ?|psf"
)
_ERROR_LETTER = re.compile(r"^(se|sd|e|d|s) ?| ?(se|sd|e)$")
_BRACKETS = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_LAST_WORD = re.compile(r"(.+)[_ /]([^_ /]+)")


@lru_cache(maxsize=4096)
def meaning_of(name: str, unit: str = "") -> Meaning:
    """Read a column's name. `unit`, if the file declares one, beats a unit in the name."""
    if len(name) > 80:
        return Meaning(unit=unit)
    name = without_counter(name)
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
            # Without an image before it, "cmag" is the magnitude of image C.
            is_unit = is_unit or (suffix == "cmag" and bool(stem.image))
        if is_unit:
            meaning = replace(stem, unit=suffix)
        elif bracketed and not meaning.role:
            meaning = stem
    return replace(meaning, unit=unit or meaning.unit)


def without_counter(name: str) -> str:
    """The name less the ".1" that pandas and R add to one that repeats."""
    return re.sub(r"(?<=[a-zA-Z)\]])\.\d$", "", name)


def _meaning(name: str) -> Meaning:
    if name == "E":
        return Meaning("value", image=name)
    text = re.sub(r"±|\+/?-", " error ", name)
    text = re.sub(r"(?<=[A-D\d])\+(?=[A-D])", "", text)
    text = re.sub(r"(?<![a-zA-Z])([ugriz])([A-D])$", r"\1 \2", text)
    words = " ".join(re.findall(r"[^\W_]+", text.lower()))
    compact = words.replace(" ", "")
    for role, form in _LABELS.items():
        # "rA" is image A in the r band.
        if re.fullmatch(form, compact) and words != "r a":
            return Meaning(role)
    for role, form in _WEAK_LABELS.items():
        if re.fullmatch(form, compact):
            return Meaning(role, weak=True)
    if (qualifier := _qualifier(name, words)).role:
        return qualifier
    for kind, form in TIME_KINDS.items():
        if time := re.fullmatch(
            f"(?P<before>[a-d]\\d?)??({form})(?P<image>[a-d]\\d?|\\d)?", compact
        ):
            unit = "yr" if compact.endswith(("year", "yr")) else ""
            return Meaning("time", kind, (time["image"] or time["before"] or "").upper(), "", unit)
    for word in re.findall(r"[^\s_()\[\]]{3,}", name):
        rest = meaning_of(name.replace(word, "").strip("_ ")) if wavelength_of(word) else Meaning()
        if rest.role in ("value", "error"):
            return replace(rest, band=word)
    words, differences = _DIFFERENCE.subn("", words) if "flux" in words else (words, 0)
    meaning = _brightness(_FILLER.sub("", words).strip(), capital_d=name.startswith("D"))
    return replace(meaning, differences=bool(differences and meaning.role) or None)


def _qualifier(name: str, words: str) -> Meaning:
    """A flag or a zero point, of every curve in the row or of the one that it names."""
    if (match := _CDS_FLAG.fullmatch(name)) and (owner := _meaning(match[1])).role == "value":
        return replace(owner, role="flag", weak=True)
    for role, form in _QUALIFIERS.items():
        weak = not _CLEARLY_BAD.search(words)
        if form.fullmatch(words):
            return Meaning(role, weak=weak)
        match = re.fullmatch(f"(?:{form.pattern}) ?(.+)|(.+?) ?(?:{form.pattern})", words)
        rest = _FILLER.sub("", match[1] or match[2]).strip() if match else ""
        if (owner := _value(rest, [*_VALUES, *_SEPARATED[:2], re.compile(_BAND)])).role:
            return replace(owner, role=role, weak=weak)
    return Meaning()


def _brightness(words: str, capital_d: bool) -> Meaning:
    if word := _ERROR_WORD.search(words):
        rest = " ".join(_ERROR_SIDE.sub("", _ERROR_WORD.sub(" ", words, count=1)).split())
        error = _value(rest, _OF_ERRORS)
        # "err1" and "err_north" name an image, but "signal" does not.
        if error.role or len(rest) < 2 or (" " not in rest and word[0] in words.split()):
            image = error.image if error.role else rest.upper()
            return replace(error, role="error", image=image, weak=bool(word["weak"]))
    # "e_mag", "dmag" and "dmag_B" are errors, but "D_mag" and "D_mag_B" are image D.
    if mark := _ERROR_OF_QUANTITY.search(words):
        is_image = capital_d and mark.start() == 0
        error = _value(_ERROR_OF_QUANTITY.sub("", words), _VALUES)
        if (is_lensed(error.image) and not is_image) or re.fullmatch(
            r"(e ?|d)(mag(nitude)?|flux( ?density)?|fnu)", words
        ):
            return replace(error, role="error")
    if (value := _value(words, _VALUES)).role:
        return value
    rest, marked = _ERROR_LETTER.subn("", words, count=1)
    if marked and (not rest or re.fullmatch(r"\d", rest)):
        return Meaning("error", image=rest)
    if marked and (error := _value(rest, _OF_ERRORS)).role:
        return replace(error, role="error")
    return _value(words, _SEPARATED)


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


def same_image(label: str, image: str) -> bool:
    """Whether a time or error column marked `label` can serve `image`, as "err1" serves A."""
    return label == image or (label, image) in zip("12345678", "ABCDEFGH", strict=True)
