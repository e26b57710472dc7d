"""The text files of SNANA and of SALT2, and the end marks in SNANA's FITS tables."""

import re
from dataclasses import replace

import numpy as np

from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.values import is_number
from jaxdelay._io.reading.names import meaning_of
from jaxdelay._io.reading.table import Column, Table, check_size, clean, counted

_SALT2_NAME = re.compile(r"^ *# *(\w+) *:", re.M)
_END_OF_CURVE = -777


def is_snana(text: str) -> bool:
    return "VARLIST:" in text and re.search(r"(?m)^[ \t]*VARLIST:", text) is not None


def is_salt2(text: str) -> bool:
    """Whether "#Date :" and "#Flux :" or the like name the columns, in place of a header."""
    above, first = _salt2_parts(text)
    names, cells = _salt2_names(above), first.partition("#")[0].split()
    fits = len(names) == len(cells) and any(map(is_number, cells))
    return fits and {"time", "value", "error"} <= {meaning_of(name).role for name in names}


def snana_table(text: str, source: str) -> Table:
    """VARLIST names the columns, and each OBS is a row. Other keywords describe the supernova."""
    lines = _words(text, source)
    headers = [number for number, words in lines.items() if words[0] == "VARLIST:"]
    if len(headers) != 1:
        raise InputError(
            f"{source} has {len(headers)} lines of VARLIST; save each supernova as its own file"
        )
    names = lines[headers[0]][1:]
    rows = {number: words[1:] for number, words in lines.items() if words[0] == "OBS:"}
    return _table(source, names, rows, headers[0])


def salt2_table(text: str, source: str) -> Table:
    """Comments such as "#Flux :" name the columns in turn, and "@BAND g" holds for every row."""
    lines = _words(text, source)
    rows = {number: words for number, words in lines.items() if not words[0].startswith("@")}
    above, _ = _salt2_parts(text)
    names = _salt2_names(above)
    keywords = {words[0].upper(): words[1] for words in lines.values() if len(words) > 1}
    band = "::".join(keywords[key] for key in ("@INSTRUMENT", "@BAND") if key in keywords)
    if "@MAGSYS" in keywords and "magsys" not in map(str.lower, names):
        names.append("MagSys")
        rows = {number: [*row, keywords["@MAGSYS"]] for number, row in rows.items()}
    table = _table(source, names, rows, None)
    return replace(table, preamble=above, band=clean(band) if "@BAND" in keywords else "")


def without_end_marks(table: Table) -> Table:
    """An MJD of -777 closes each light curve. Several are numbered, as objects, from 1."""
    cells = {column.name.upper(): column.cells for column in table.columns}
    if "FLUXCAL" not in cells or not isinstance(times := cells.get("MJD"), np.ndarray):
        return table
    is_end = times == _END_OF_CURVE
    if not is_end.any():
        return table
    if is_end[:-1].any():
        objects = Column(len(table.columns) + 1, "object", np.cumsum(is_end) + 1)
        table = replace(table, columns=[*table.columns, objects])
    return table.take(np.flatnonzero(~is_end))


def _salt2_parts(text: str) -> tuple[str, str]:
    """The keywords and comments at the top, and the first line below them."""
    first = re.search(r"(?m)^[ \t]*[^@#\s].*", text)
    return (text[: first.start()], first[0]) if first else (text, "")


def _salt2_names(above: str) -> list[str]:
    return [name for name in _SALT2_NAME.findall(above) if name != "end"]


def _words(text: str, source: str) -> dict[int, list[str]]:
    """Those of each line that has any outside a comment, by its number."""
    check_size(source, text.count("\n"), 1)
    lines = enumerate(text.split("\n"), 1)
    return {number: words for number, line in lines if (words := line.partition("#")[0].split())}


def _table(source: str, names: list[str], rows: dict[int, list[str]], header: int | None) -> Table:
    check_size(source, len(rows), len(names))
    # SNANA's rows may stop short of the last columns, if all do.
    width = min(len(names), max(map(len, rows.values()), default=0))
    for number, row in rows.items():
        if len(row) != width:
            raise InputError(
                f"{source}, line {number}: {counted(len(row), 'cell')}, but the table has {width} "
                "columns; give each column one cell, or start the line with #"
            )
    columns = [
        Column(place + 1, clean(names[place]), cells)
        for place, cells in enumerate(zip(*rows.values(), strict=True))
    ]
    return Table(source, columns, lines=list(rows), header_line=header)
