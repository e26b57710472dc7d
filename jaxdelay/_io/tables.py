"""An Astropy table to a file, in the format that the suffix names."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxdelay._errors import InputError, import_extra
from jaxdelay._io.output import atomic_path, write_csv

if TYPE_CHECKING:
    from astropy.table import Table

_FORMATS = {
    ".ecsv": "ascii.ecsv",
    **dict.fromkeys((".fits", ".fit"), "fits"),
    **dict.fromkeys((".vot", ".votable", ".xml"), "votable"),
    ".parquet": "parquet",
    ".tbl": "ascii.ipac",
    ".csv": "csv",
}
_ONLY_ASCII = ("fits", "ascii.ipac")


def table_format(path: str | Path) -> str:
    """Refuses, before any work is done, one that could not be written."""
    form = _FORMATS.get(Path(path).suffix.lower())
    if form is None:
        raise InputError(f"{path} names no format of table; end it in {', '.join(_FORMATS)}")
    if form == "parquet":
        import_extra("pyarrow", "parquet")
        import_extra("pandas", "parquet")
    return form


def write_table(table: "Table", path: str | Path) -> None:
    form = table_format(path)
    if form == "csv":
        # Astropy's writer would let a spreadsheet run a name as a formula.
        rows = zip(*(column.tolist() for column in table.itercols()), strict=True)
        write_csv(path, table.colnames, (dict(zip(table.colnames, x, strict=True)) for x in rows))
        return
    table, encoding = table.copy(), "ascii" if form in _ONLY_ASCII else "utf-8"
    for name in table.colnames:
        if table[name].dtype.kind == "U":
            text = np.char.decode(
                np.char.encode(table[name], encoding, "backslashreplace"), encoding
            )
            table[name] = table[name].copy(data=text)
    if form == "ascii.ipac":
        table.meta = {"keywords": {key: {"value": value} for key, value in table.meta.items()}}
    if form == "votable":
        # Astropy writes a VOTable's description, but no other metadata.
        table.meta = {"description": ", ".join(f"{k} {value}" for k, value in table.meta.items())}
    with atomic_path(path) as temporary:
        table.write(temporary, format=form)
