"""What the name of an image says: that it is lensed, unlike a star S, or that it is a blend."""

import re
from collections.abc import Iterable
from string import ascii_uppercase

_PART = re.compile(r"S[\dX]|[A-H]\d?|\d")
# The ways of naming images, in order of preference: beside A and B, S1 is a star.
_FAMILIES = [
    re.compile(form)
    for form in (r"([A-D]\d?)+|[A-H]\d?(\+[A-H]\d?)+", r"S[\dX](\+?S[\dX])*", r"\d(\+\d)*")
]


def is_lensed(image: str) -> bool:
    """Whether the name alone says so. That of a later letter, such as G, does not."""
    return any(family.fullmatch(image) for family in _FAMILIES)


def lensed_among(names: Iterable[str]) -> list[str]:
    """The lensed images in order, or none if fewer than two have the usual names."""
    names = sorted(set(names))
    letters, *others = ([name for name in names if family.fullmatch(name)] for family in _FAMILIES)
    # Later letters count while they run on. One may be missing, but a lone G is a galaxy.
    last = max(["D", *(part[0] for name in letters for part in _PART.findall(name))])
    for letter in ascii_uppercase[4:]:
        found = [name for name in names if re.fullmatch(rf"{letter}\d?", name)]
        is_galaxy = letter == "G" and not {"F", "H"} & set(names)
        if found and ord(letter) - ord(last) <= 2 and not is_galaxy:
            letters, last = letters + found, letter
    return next((sorted(found) for found in (letters, *others) if len(found) >= 2), [])


def blend_parts(image: str) -> list[str]:
    """The images that a name such as AB or A1+A2 sums, or none if it names one."""
    parts = _PART.findall(image) if is_lensed(image) else []
    return parts if len(parts) > 1 else []
