"""The meanings of named columns, where a name alone does not settle it."""

import re
from collections.abc import Sequence
from dataclasses import replace

from jaxdelay._data.bands import FILTERS
from jaxdelay._io.reading.names import Meaning, is_lensed, meaning_of
from jaxdelay._io.reading.roles.positions import holds_images
from jaxdelay._io.reading.table import Column

Named = list[tuple[Column, Meaning]]


def meanings_by_name(columns: Sequence[Column]) -> Named:
    named = [(column, meaning_of(column.name, column.unit)) for column in columns]
    for rule in (_fourth_image, _errors_of_blends, _ab_system, _last_resort, _without_lookalikes):
        named = rule(named)
    return named


def _values(named: Named) -> list[Meaning]:
    return [meaning for _, meaning in named if meaning.role == "value"]


def _fourth_image(named: Named) -> Named:
    """Beside "Cmag", "Dmag" is an image and not an error."""
    thirds = {c.name.lower()[1:]: m for c, m in named if m.role == "value" and m.image == "C"}
    return [
        (c, replace(thirds[c.name.lower()[1:]], image="D", unit=m.unit))
        if re.match("(?i)d(mag|flux)", c.name) and not m.image and c.name.lower()[1:] in thirds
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
    """If nothing else holds values, "dmag_A" is a differential magnitude and "r" a band."""
    if _values(named):
        return named
    return [
        (c, Meaning("value", image=c.name.upper(), unit=m.unit))
        if c.name in FILTERS
        else (c, meaning_of(_as_difference(c.name), c.unit))
        for c, m in named
    ]


def _as_difference(name: str) -> str:
    name = re.sub("(?i)(?<![a-z])d_?mag", "mag", name)
    return re.sub("(?i)(?<![a-z])d_?flux", "diff_flux", name)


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
