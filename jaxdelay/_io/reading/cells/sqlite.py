"""A table from an SQLite database."""

import sqlite3
from contextlib import closing
from pathlib import Path

from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.choosing import light_curve_table
from jaxdelay._io.reading.table import Column, Table, check_size, clean

_TABLES = """SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'
    AND sql NOT LIKE 'CREATE VIRTUAL%' ORDER BY name"""


def sqlite_table(content: bytes, source: str) -> Table:
    """The database is opened in memory, so that nothing is written beside it or locked."""
    log = Path(f"{source}-wal")
    if log.is_file() and log.stat().st_size:
        raise InputError(
            f"{source} has rows that are still in {log.name}; close the program that writes it, "
            "or run PRAGMA wal_checkpoint(TRUNCATE)"
        )
    with closing(sqlite3.connect(":memory:")) as database:
        # Bytes 18 and 19 may ask for a write-ahead log, which a database in memory cannot have.
        database.deserialize(content[:18] + b"\x01\x01" + content[20:])
        database.text_factory = lambda text: text.decode(errors="replace")
        titles = [title for (title,) in database.execute(_TABLES)]
        quoted = ['"' + title.replace('"', '""') + '"' for title in titles]
        names = [
            [column[0] for column in database.execute(f"SELECT * FROM {name} LIMIT 0").description]
            for name in quoted
        ]
        index, notes = light_curve_table(list(zip(titles, names, strict=True)), source)
        (count,) = database.execute(f"SELECT count(*) FROM {quoted[index]}").fetchone()
        check_size(source, count, len(names[index]))
        rows = database.execute(f"SELECT * FROM {quoted[index]}").fetchall()
    columns = [
        Column(place + 1, clean(name), [_text(row[place]) for row in rows])
        for place, name in enumerate(names[index])
    ]
    return Table(source, columns, notes=notes)


def _text(cell: object) -> str:
    """A column may mix types, and text keeps every digit of both floats and 64-bit ids."""
    return "" if cell is None else "(binary)" if isinstance(cell, bytes) else str(cell).strip()
