"""Which lens and image each object id stands for, from the table of `--ids`."""

import os

from jaxdelay._io.many.side_table import LENS_TITLES, read_side_table
from jaxdelay._io.reading.measurements.objects import ROUNDED

_TITLES = {
    "id": ("id", "objectid", "diaobjectid", "oid", "objid", "sourceid"),
    "lens": LENS_TITLES,
    "image": ("image", "img", "component"),
}


def read_ids(path: str | os.PathLike) -> dict[str, str]:
    """As `read_lens` takes them. A table of one lens needs no column of lenses."""
    table, columns = read_side_table(path, _TITLES, needed=["id", "image"])
    places: dict[str, str] = {}
    for row in range(len(table)):
        cells = {role: column.cells[row] for role, column in columns.items()}
        if empty := [role for role, cell in cells.items() if not cell]:
            raise table.error(f"the {empty[0]} is missing; give it, or remove the row", row)
        key = cells["id"]
        if ROUNDED.fullmatch(key):
            raise table.error(f"the id {key} was rounded; save ids as text or integers", row)
        place = f"{cells['lens']}/{cells['image']}" if "lens" in cells else cells["image"]
        if places.setdefault(key, place) != place:
            raise table.error(f"the id {key} is both {places[key]} and {place}; keep one", row)
    if not places:
        raise table.error("the table has no rows; list each id with its lens and image")
    return places
