"""A table from a file, whose format is told by its contents and not by its suffix."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.arrow import parquet_table
from jaxdelay._io.reading.cells.cds import DESCRIPTION, cds_table, description_in, readme_of
from jaxdelay._io.reading.cells.decode import decode, decompressed
from jaxdelay._io.reading.cells.fits import fits_table
from jaxdelay._io.reading.cells.frames import astropy_table
from jaxdelay._io.reading.cells.hdf5 import HDF5_MARK, hdf5_table
from jaxdelay._io.reading.cells.json import json_table
from jaxdelay._io.reading.cells.snana import is_salt2, is_snana, salt2_table, snana_table
from jaxdelay._io.reading.cells.sqlite import sqlite_table
from jaxdelay._io.reading.cells.text import text_table
from jaxdelay._io.reading.cells.votable import vo_table
from jaxdelay._io.reading.cells.workbook import is_workbook, workbook_table
from jaxdelay._io.reading.table import Table, check_size, clean

# The plain clue spares most files the slower pattern.
_ASTROPY_TEXT = {
    "ECSV": ("%", re.compile(r"\A\s*# %ECSV")),
    "IPAC": ("|", re.compile(r"^\|.*\|\s*\n\| *(double|float|real|int|long|char) *\|", re.M)),
}
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"')


def file_table(content: bytes, source: str) -> Table:
    content = decompressed(content, source)
    for name, matches, read in (
        ("FITS", content.startswith(b"SIMPLE  ="), fits_table),
        ("Parquet", content.startswith(b"PAR1"), parquet_table),
        ("SQLite", content.startswith(b"SQLite format 3\0"), sqlite_table),
        ("HDF5", content.startswith(HDF5_MARK), hdf5_table),
        ("a workbook", is_workbook(content), workbook_table),
    ):
        if matches:
            with reading_as(name, source):
                return read(content, source)
    text, notes = decode(content, source)
    table = _text_table(text, source)
    table.notes.extend(notes)
    return table


def _text_table(text: str, source: str) -> Table:
    head = text[:20_000]
    if head.lstrip().startswith("<") and "<VOTABLE" in head:
        with reading_as("VOTable", source):
            return vo_table(text, source)
    if _JSON.match(head):
        with reading_as("JSON", source):
            return json_table(text, source)
    if is_snana(text):
        return snana_table(text, source)
    if is_salt2(head):
        return salt2_table(text, source)
    for name, (clue, mark) in _ASTROPY_TEXT.items():
        if clue in head and mark.search(head):
            with reading_as(name, source):
                return _astropy_text(text, name, source)
    described = "-by-" in head and DESCRIPTION.search(head)
    readme = None if described else readme_of(source)
    if described or readme:
        with reading_as("CDS", source):
            return cds_table(text, source, description_in(readme, source) if readme else None)
    return text_table(text, source)


@contextmanager
def reading_as(name: str, source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    # These libraries raise errors of every kind on a damaged file.
    except Exception as error:
        raise InputError(
            f"{source} cannot be read as {name} ({clean(str(error))[:150]}); "
            "export it again, or save the table as CSV"
        ) from error


def _astropy_text(text: str, name: str, source: str) -> Table:
    from astropy.io import ascii

    check_size(source, text.count("\n"), 1)
    lines = text.rstrip().split("\n")
    return astropy_table(ascii.read(lines, format=name.lower(), guess=False), source)
