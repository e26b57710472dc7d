"""A table from a VOTable."""

import io
import re
from dataclasses import replace

from jaxdelay._data.clocks import MJD_OFFSET
from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.choosing import light_curve_table
from jaxdelay._io.reading.cells.frames import astropy_table
from jaxdelay._io.reading.table import Table, TimeFrame, check_size, quoted

_ORIGINS = {"MJD-origin": MJD_OFFSET, "JD-origin": 0.0}
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*["']([^"']*)""")


def vo_table(text: str, source: str) -> Table:
    from astropy.io import votable

    if re.search(r"<(\w+:)?STREAM\b[^>]*\bhref", text):
        raise InputError(f"{source} only links to its data; save the VOTable with the data inside")
    check_size(source, text.count("<TR"), 1)
    # The text is decoded already, and Astropy would allocate as many rows as `nrows` claims.
    text = re.sub(r"<\?xml.*?\?>|\snrows=[\"']\d+[\"']", "", text.lstrip())
    found = list(votable.parse(io.BytesIO(text.encode()), verify="ignore").iter_tables())
    titles = [(table.name or "", [field.name for field in table.fields]) for table in found]
    index, notes = light_curve_table(titles, source)
    table = astropy_table(found[index].to_table(use_names_over_ids=True), source)
    origins = _time_origins(text, source)
    only = next(iter(origins.values())) if len(set(origins.values())) == 1 else None
    columns = [
        replace(column, frame=TimeFrame(origins.get(field.ref, only)))
        for column, field in zip(table.columns, found[index].fields, strict=True)
    ]
    return replace(table, columns=columns, notes=notes)


def _time_origins(text: str, source: str) -> dict[str, float | None]:
    """The Julian date of each TIMESYS, by ID. Astropy skips them in files of older versions."""
    origins: dict[str, float | None] = {}
    for element in re.findall(r"<(?:\w+:)?TIMESYS\b[^>]*>", re.sub(r"(?s)<!--.*?-->", "", text)):
        attributes = dict(_ATTRIBUTE.findall(element))
        origin = attributes.get("timeorigin", "")
        try:
            origins[attributes.get("ID", "")] = (
                float(_ORIGINS.get(origin, origin)) if origin else None
            )
        except ValueError as error:
            raise InputError(
                f"{source}: the timeorigin of TIMESYS is {quoted(origin)}; "
                "give a Julian date, MJD-origin or JD-origin"
            ) from error
    return origins
