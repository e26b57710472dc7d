"""The meanings that a survey's conventions give to the columns of its tables."""

from dataclasses import replace
from functools import lru_cache

from jaxdelay._io.reading.names import Meaning, image_name, meaning_of
from jaxdelay._io.reading.surveys import Photometry, Survey, matches, survey_of

_ONLY_AS_LISTED = ("value", "error", "flag", "good", "zero_point")


@lru_cache(maxsize=64)
def survey_meanings(
    names: tuple[str, ...], empty: frozenset[str], chosen: frozenset[str], units: str | None
) -> dict[str, Meaning] | None:
    """By name, or None if the table is no survey's. The user's `chosen` values and units lead."""
    survey = survey_of(names)
    filled = tuple(name for name in names if name not in empty)
    photometry = survey and (
        _photometry(survey, filled, chosen, units) or _photometry(survey, names, chosen, units)
    )
    if not survey or not photometry:
        return None
    listed = [*survey.roles.items(), *photometry.roles.items()]
    listed += [("value", photometry.value), ("error", photometry.error)]
    if spare := photometry.spare:
        own = {"value": spare.value, "error": spare.error, **spare.roles}
        listed += [(f"spare_{role}", pattern) for role, pattern in own.items()]
    meanings = {}
    for role, pattern in listed:
        for name in names:
            if match := matches(pattern, name, survey.bands):
                parts = match.groupdict("")
                band = survey.bands.get(parts.get("band", "").lower(), "")
                meaning = Meaning(
                    role, "julian" * (role == "time"), image_name(parts.get("image", "")), band
                )
                if role in ("value", "error"):
                    meaning = replace(
                        meaning, kind=photometry.units, differences=photometry.differences
                    )
                meanings[name] = meaning
    settled = {*_ONLY_AS_LISTED, *(meaning.role for meaning in meanings.values())} - {"telescope"}
    for name in names:
        guess = meaning_of(name[2:] if name[1:2] == ":" else name)
        meanings.setdefault(name, Meaning() if guess.role in settled else guess)
    return meanings


def _photometry(
    survey: Survey, names: tuple[str, ...], chosen: frozenset[str], units: str | None
) -> Photometry | None:
    def holds(pattern: str) -> bool:
        return any(matches(pattern, name, survey.bands) for name in names)

    held = [option for option in survey.photometry if holds(option.value)]
    if chosen:
        held = [o for o in held if all(matches(o.value, name, survey.bands) for name in chosen)]
    held.sort(key=lambda option: (option.units != (units or option.units), not holds(option.error)))
    # Errors under another name are better left to the usual guesses than lost.
    return held[0] if held and holds(held[0].error) else None
