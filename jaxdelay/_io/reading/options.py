"""What the user says about how to read a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxdelay._data.curves import Units
from jaxdelay._data.lens import MAX_IMAGES
from jaxdelay._data.sums import name_of_sum
from jaxdelay._errors import InputError
from jaxdelay._io.reading.names import image_name
from jaxdelay._io.reading.table import clean, listed, quoted


@dataclass(frozen=True)
class Options:
    """As for `read_lens`, checked. `ids` gives each id's lens, which may be "", and its image.

    `calibrated` says that the values include any zero points that nobody has declared. `prefers`
    chooses between the magnitudes and the fluxes of a table that has both, and overrules nothing.
    """

    units: Units | None = None
    images: Sequence[str] | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    keep_flagged: bool = False
    lens: str | None = None
    ids: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    calibrated: bool = False
    unresolved: int | None = None
    prefers: Units | None = None


def check_reading(
    units: Any = None,
    images: Sequence[str] | None = None,
    columns: Any = None,
    keep_flagged: bool = False,
    lens: str | None = None,
    ids: Mapping[str, str] | None = None,
    unresolved: int | None = None,
) -> Options:
    """Refuses options that would be wrong for any file."""
    if units not in (None, "mag", "flux"):
        raise InputError(f"--units is {units!r}; use mag or flux")
    if not isinstance(columns, Mapping | None):
        raise InputError("columns must map roles to names, as in {'time': 'MJD'}")
    if keep_flagged not in (True, False):
        raise InputError(f"keep_flagged is {keep_flagged!r}; give True or False")
    if lens is not None and not str(lens).strip():
        raise InputError("--lens is empty; give the name of a lens")
    name = None if lens is None else clean(str(lens))
    if unresolved is not None:
        name_of_sum(unresolved)
        if images is not None:
            raise InputError("--unresolved makes the images out of one curve; leave out --images")
    chosen = image_list(images), columns or {}, keep_flagged, name, id_places(ids)
    return Options(units, *chosen, unresolved=unresolved)


def image_list(images: Sequence[str] | None) -> list[str] | None:
    if images is None:
        return None
    parts = images.split(",") if isinstance(images, str) else images
    names = [str(part).strip() for part in parts]
    if not 2 <= len(set(map(image_name, names))) == len(names) <= MAX_IMAGES:
        raise InputError(
            f"--images is {listed(names) or 'empty'}; give 2 to {MAX_IMAGES} different images, "
            "as in A,B"
        )
    return names


def id_places(ids: Any) -> dict[str, tuple[str, str]]:
    """The lens and the image of each id, from "IMAGE" or "LENS/IMAGE"."""
    if not isinstance(ids, Mapping | None):
        raise InputError(
            "ids must map ids to images, as in {'6861034': 'A'} or {'6861034': 'J1/A'}"
        )
    places = {}
    for key, place in (ids or {}).items():
        lens, slash, image = (part.strip() for part in str(place).rpartition("/"))
        if isinstance(key, float):
            raise InputError(f"the id {key} is a float, which loses digits; give it as text")
        if not isinstance(place, str | int) or not image or (slash and not lens) or key == "":
            raise InputError(f"--id is {quoted(f'{key}={place}')}; give ID=IMAGE or ID=LENS/IMAGE")
        places[clean(str(key))] = (clean(lens), image_name(clean(image)))
    return places
