"""A table from a file, whose format is told by its contents and not by its suffix."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from jaxdelay._errors import InputError, import_extra
from jaxdelay._io.reading.decode import decode, decompressed
from jaxdelay._io.reading.frames import astropy_table, pandas_table
from jaxdelay._io.reading.table import Table, check_size, clean
from jaxdelay._io.reading.text import text_table

# The plain clue spares most files the slower pattern.
_ASTROPY_TEXT = {
    "ECSV": ("%", re.compile(r"\A\s*# %ECSV")),
    "CDS": ("-by-", re.compile(r"^Byte-by-byte Description", re.M | re.I)),
    "IPAC": ("|", re.compile(r"^\|.*\|\s*\n\| *(double|float|real|int|long|char) *\|", re.M)),
}


def file_table(content: bytes, source: str) -> Table:
    content = decompressed(content, source)
    if content.startswith(b"SIMPLE  ="):
        with _reading("FITS", source):
            return _fits(content, source)
    if content.startswith(b"PAR1"):
        with _reading("Parquet", source):
            return _parquet(content, source)
    text, notes = decode(content, source)
    head = text[:20_000]
    if head.lstrip().startswith("<") and "<VOTABLE" in head:
        with _reading("VOTable", source):
            return _votable(text, source)
    for name, (clue, mark) in _ASTROPY_TEXT.items():
        if clue in head and mark.search(head):
            with _reading(name, source):
                table = _astropy_text(text, name, source)
            break
    else:
        table = text_table(text, source)
    table.notes.extend(notes)
    return table


@contextmanager
def _reading(name: str, source: str) -> Iterator[None]:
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


def _fits(content: bytes, source: str) -> Table:
    from astropy.io import fits
    from astropy.table import Table as AstropyTable

    with fits.open(io.BytesIO(content)) as file:
        found = [hdu for hdu in file if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        _check_one_table(len(found), source)
        check_size(source, found[0].header["NAXIS2"], found[0].header["TFIELDS"])
        return astropy_table(AstropyTable.read(found[0], unit_parse_strict="silent"), source)


def _votable(text: str, source: str) -> Table:
    from astropy.io import votable

    if re.search(r"<(\w+:)?STREAM\b[^>]*\bhref", text):
        raise InputError(f"{source} only links to its data; save the VOTable with the data inside")
    check_size(source, text.count("<TR"), 1)
    # The text is decoded already, and Astropy would allocate as many rows as `nrows` claims.
    text = re.sub(r"<\?xml.*?\?>|\snrows=[\"']\d+[\"']", "", text.lstrip())
    found = list(votable.parse(io.BytesIO(text.encode()), verify="ignore").iter_tables())
    _check_one_table(len(found), source)
    return astropy_table(found[0].to_table(use_names_over_ids=True), source)


def _parquet(content: bytes, source: str) -> Table:
    try:
        parquet = import_extra("pyarrow.parquet", "parquet")
        import_extra("pandas", "parquet")
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    file = parquet.ParquetFile(io.BytesIO(content))
    check_size(source, file.metadata.num_rows, file.metadata.num_columns)
    schema = file.schema_arrow
    if b"table_meta_yaml" in (schema.metadata or {}):
        from astropy.table import Table as AstropyTable

        return astropy_table(AstropyTable.read(io.BytesIO(content), format="parquet"), source)
    units = {field.name: (field.metadata or {}).get(b"unit", b"").decode() for field in schema}
    return pandas_table(file.read().to_pandas(), source, units)


def _check_one_table(count: int, source: str) -> None:
    if count != 1:
        raise InputError(f"{source} holds {count} tables; save each light-curve table on its own")
