"""The meanings of named columns, where a name alone does not settle it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxdelay._data.bands import FILTERS
from jaxdelay._data.image_names import is_lensed
from jaxdelay._io.reading.cells.values import distinct_labels, is_number, labels
from jaxdelay._io.reading.names import Meaning, meaning_of
from jaxdelay._io.reading.roles.positions import holds_images
from jaxdelay._io.reading.table import Column

Named = list[tuple[Column, Meaning]]

_LIMIT = r"(is_?)?(ul|(u|up|upper)?[_ ]?lim(it)?)(_?flag)?"


def meanings_by_name(columns: Sequence[Column]) -> Named:
    named = [(column, meaning_of(column.name, column.unit)) for column in columns]
    for rule in (
        _later_letters,
        _supernova_images,
        _errors_of_blends,
        _ab_system,
        _last_resort,
        _without_lookalikes,
        _marks_of_limits,
    ):
        named = rule(named)
    return named


def _values(named: Named) -> list[Meaning]:
    return [meaning for _, meaning in named if meaning.role == "value"]


def _later_letters(named: Named) -> Named:
    """Columns named like those of image C. Beside "Cmag", "Dmag" and "Emag" are not errors."""
    alike = {
        column.name[: mark.start()] + letter + column.name[mark.end() :]: replace(
            meaning, image=letter.upper()
        )
        for column, meaning in named
        if meaning.image == "C"
        for mark in re.finditer("[Cc]", column.name)
        for letter in ("DEFGHI" if mark[0] == "C" else "defghi")
    }
    return _renamed(named, alike)


def _supernova_images(named: Named) -> Named:
    """S1 to SX stand wherever A could, unless other images make "S1" a star or an error."""
    if any(is_lensed(m.image) and m.image[0] != "S" for m in _values(named)):
        return named
    alike = {}
    for column, _ in named:
        if mark := re.search(r"(?<![A-Z])S[\dX](\+S[\dX])*(?![A-Z\d])", column.name):
            meaning = meaning_of(column.name.replace(mark[0], "A", 1))
            if meaning.image == "A":
                alike[column.name] = replace(meaning, image=mark[0])
    return _renamed(named, alike)


def _renamed(named: Named, meanings: dict[str, Meaning]) -> Named:
    return [
        (c, replace(meanings[c.name], unit=c.unit or meanings[c.name].unit))
        if c.name in meanings
        else (c, m)
        for c, m in named
    ]


def _errors_of_blends(named: Named) -> Named:
    """Beside "mag_AB", "err_AB" is not the error of image A in band B."""
    images = {m.image for m in _values(named)}
    blends = [m.role == "error" and m.band and m.image + m.band.upper() in images for _, m in named]
    return [
        (c, replace(m, image=m.image + m.band.upper(), band="") if blend else m)
        for (c, m), blend in zip(named, blends, strict=True)
    ]


def _ab_system(named: Named) -> Named:
    """Unless there are other images, "mag_AB" is a magnitude system and not a blend."""
    if any(is_lensed(m.image) and m.image != "AB" for m in _values(named)):
        return named
    return [(c, replace(m, image="") if m.image == "AB" else m) for c, m in named]


def _last_resort(named: Named) -> Named:
    """If nothing else holds values, "dmag_A" is a differential magnitude, "r" a band, and
    "S_A" a flux density."""
    if _values(named):
        return named
    return _later_letters(
        [
            (c, Meaning("value", image=c.name.upper(), unit=m.unit))
            if c.name in FILTERS
            else (c, meaning_of(_spelt_out(c.name), c.unit))
            for c, m in named
        ]
    )


def _marks_of_limits(named: Named) -> Named:
    """A "limit" of marks says which rows are limits, whereas one of numbers is a frame's depth."""
    roles = {f"{_LIMIT}|upper": "flag"}
    if all(meaning.kind == "mag" for meaning in _values(named)):
        # A flux is measured whether or not it is detected.
        roles |= {r"non_?det(ection)?": "flag", r"(is_?)?detect(ed|ion)|is_?det": "good"}

    def marked(column: Column, meaning: Meaning) -> tuple[Column, Meaning]:
        held = distinct_labels(column, 3)
        # A column such as "status" says so in its cells.
        if not meaning.role and any(re.fullmatch(_LIMIT, label, re.I) for label in held):
            marks = [bool(re.fullmatch(_LIMIT, cell, re.I)) for cell in labels(column)]
            return replace(column, cells=np.array(marks, int)), Meaning("flag")
        if held and all(label in ("0", "1") or not is_number(label) for label in held):
            for form, role in roles.items():
                name = re.sub(f"(?i)(?<![a-z])({form})(?![a-z])", role, column.name)
                if name != column.name and (own := meaning_of(name)).role == role:
                    return column, replace(own, weak=False)
        return column, meaning

    return [marked(*pair) for pair in named]


def _spelt_out(name: str) -> str:
    name = re.sub("(?i)(?<![a-z])d_?mag", "mag", name)
    name = re.sub("(?i)(?<![a-z])d_?flux", "diff_flux", name)
    return re.sub(r"(?<![A-Za-cf-z])S(_?nu)?(?=[A-H]?\d?(?![A-Za-z]))", "flux", name)


def _without_lookalikes(named: Named) -> Named:
    """Ignore "y" and "a" beside "mag" and "image", and "u_A", "A-B" and "mag_AB" beside A."""
    values = _values(named)
    if any(m.kind and not m.image for m in values) and any(
        m.role == "image" and holds_images(c) for c, m in named
    ):
        unlikely = [m for m in values if not m.kind]
    else:
        plain = {m.image for m in values if not m.band}
        unlikely = [m for m in values if m.band and not m.kind and m.image in plain]
        unlikely += [m for m in values if len(m.image) > 1 and set(m.image) <= plain]
    return [(c, Meaning() if m in unlikely else m) for c, m in named]
