"""A short table of words that says something about each lens or object."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.decode import decode, decompressed, read_bytes
from jaxdelay._io.reading.cells.formats import file_table
from jaxdelay._io.reading.cells.rows import COMMENT_MARKS, SPACES, is_content, split
from jaxdelay._io.reading.cells.values import is_missing, is_nameless, labels
from jaxdelay._io.reading.roles.choices import column_list
from jaxdelay._io.reading.table import Column, Table, clean, counted

LENS_TITLES = ("lens", "lensname", "lensid", "system", "name", "object", "target")
# For each role, its column's titles in order of preference, in lower case and letters alone.
Titles = Mapping[str, Sequence[str]]


def read_side_table(
    path: str | os.PathLike, titles: Titles, needed: Sequence[str]
) -> tuple[Table, dict[str, Column]]:
    """The table, and the column of each role that it has. Cells are text, empty if missing."""
    source = os.fspath(path)
    content = decompressed(read_bytes(source), source)
    text = ""
    with suppress(InputError):
        text, _ = decode(content, source)
    plain = text and not text.lstrip().startswith(("SIMPLE  =", "PAR1", "SQLite", "<", "# %ECSV"))
    table = _words(text, source, titles[needed[0]]) if plain else file_table(content, source)
    by_title = {_title(column.name): column for column in table.columns}
    found = {}
    for role, names in titles.items():
        if column := next((by_title.pop(name) for name in names if name in by_title), None):
            found[role] = replace(column, cells=_text(column, role))
        elif role in needed:
            raise table.error(f"no column is called {role}; there are {column_list(table)}")
    return table, found


def _title(name: str) -> str:
    return re.sub(r"[^a-z]", "", name.lower())


def _text(column: Column, role: str) -> list[str]:
    if not isinstance(column.cells, list | tuple):
        return labels(column).tolist()
    missing = is_nameless if role == "lens" else is_missing
    return ["" if missing(cell) else clean(cell) for cell in column.cells]


def _words(text: str, source: str, first_titles: Sequence[str]) -> Table:
    """The reader of light curves would look for rows of numbers, and these may have none."""
    lines = text.split("\n")
    headers = (
        (index, delimiter, names)
        for index, line in enumerate(lines[:200])
        for delimiter in ("\t", ",", ";", "|", SPACES)
        if len(names := split(line.lstrip(COMMENT_MARKS + " "), delimiter)) > 1
        and set(map(_title, names)) & set(first_titles)
    )
    # A remark may mention a title too, so take the last such line above the first row.
    top = next((index for index, line in enumerate(lines) if is_content(line)), 0)
    above = [header for header in headers if header[0] <= top]
    if not above:
        raise InputError(
            f"{source} has no header with a column called {first_titles[0]}, and others beside it"
        )
    start, delimiter, names = max(above, key=lambda header: header[0])
    rows = {}
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if is_content(line):
            cells = split(line, delimiter)
            if any(cells[len(names) :]) or (delimiter == SPACES and len(cells) < len(names)):
                raise InputError(
                    f"{source}, line {number}: {counted(len(cells), 'cell')} under {len(names)} "
                    "titles; quote a cell that holds the separator, and write - in an empty one"
                )
            rows[number] = cells + [""] * len(names)
    columns = [
        Column(place + 1, clean(name), [cells[place] for cells in rows.values()])
        for place, name in enumerate(names)
    ]
    return Table(source, columns, lines=list(rows), header_line=start + 1)
