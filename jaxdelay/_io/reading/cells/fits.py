"""A table from a FITS file."""

import io
from typing import Any

import numpy as np

from jaxdelay._data.image_names import is_lensed
from jaxdelay._io.reading.cells.choosing import light_curves
from jaxdelay._io.reading.cells.frames import astropy_table
from jaxdelay._io.reading.cells.snana import without_end_marks
from jaxdelay._io.reading.names import image_name
from jaxdelay._io.reading.table import Table, check_size

_REFERENCES = ("MJDREF", "JDREF", "BJDREF", "DATEREF")
_INHERITED = ("TIMEZER", "TIMEOFFS", "TIMEUNIT", "TIMEPIXR", "TIMEDEL", "FILTER", "BAND")


def fits_table(content: bytes, source: str) -> Table:
    from astropy.io import fits

    with fits.open(io.BytesIO(content)) as file:
        found = [hdu for hdu in file if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        titles = [(_title(hdu, n), hdu.columns.names) for n, hdu in enumerate(found, 1)]
        return light_curves(titles, lambda i: _table(found[i], file[0].header, source), source)


def _title(hdu: Any, number: int) -> str:
    """BayeSN-TD gives each image a table with its date of peak, and knows it by its place."""
    is_image = "PEAKMJD" in hdu.header or "SPEAKMJD" in hdu.header
    return str(number) if is_image and not is_lensed(image_name(hdu.name)) else hdu.name


def _table(hdu: Any, primary: Any, source: str) -> Table:
    from astropy.io import fits
    from astropy.table import MaskedColumn
    from astropy.table import Table as AstropyTable

    check_size(source, hdu.header["NAXIS2"], hdu.header["TFIELDS"])
    nulls = _nulls(hdu, is_text=isinstance(hdu, fits.TableHDU))
    values = {name: np.array(hdu.data[name]) for name in nulls}
    for name in nulls:
        hdu.columns[name].null = None
    table = AstropyTable.read(hdu, unit_parse_strict="silent")
    for name in nulls.keys() & table.colnames:
        unit = table[name].unit
        table[name] = MaskedColumn(values[name], mask=nulls[name], unit=unit)
    for column in hdu.columns:
        _apply_coordinates(table, column)
    table.meta = _inherited(primary, hdu.header) | dict(table.meta)
    return without_end_marks(astropy_table(table, source))


def _nulls(hdu: Any, is_text: bool) -> dict[str, np.ndarray]:
    """TNULL marks the number as it is stored, whereas Astropy looks for it after scaling."""
    stored = hdu.data.view(np.ndarray)
    nulls = {}
    for column, name in zip(hdu.columns, stored.dtype.names, strict=True):
        if is_text:
            marks = [b"", str(column.null or "").strip().encode()]
            nulls[column.name] = np.isin(np.char.strip(stored[name]), marks)
        elif isinstance(column.null, int) and stored[name].dtype.kind in "iu":
            nulls[column.name] = stored[name] == column.null
    return nulls


def _apply_coordinates(table: Any, column: Any) -> None:
    """The linear scale and the unit that TCRPX, TCDLT, TCRVL and TCUNI give a column."""
    from astropy.table import Column

    data = table.columns.get(column.name)
    if not isinstance(data, Column) or data.dtype.kind not in "iuf":
        return
    if column.coord_inc or column.coord_ref_value or column.coord_ref_point:
        steps = data.astype(float) - (column.coord_ref_point or 0)
        table[column.name] = steps * (column.coord_inc or 1) + (column.coord_ref_value or 0)
    if column.coord_unit:
        table[column.name].unit = column.coord_unit


def _inherited(primary: Any, own: Any) -> dict[str, Any]:
    """Keywords of the primary header. A table's own zero of time hides every form of another."""
    has_zero = any(key.startswith(_REFERENCES) for key in own)
    names = _INHERITED if has_zero else _INHERITED + _REFERENCES
    return {key: value for key, value in primary.items() if key.startswith(names)}
