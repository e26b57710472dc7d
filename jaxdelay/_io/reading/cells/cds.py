"""A table from CDS's fixed columns, described above the data or in a ReadMe beside them.

Astropy reads the description. The cells stay text, since its reader refuses the dashes that stand
for nulls in many such files, and cannot name the line of a bad cell.
"""

import re
from contextlib import suppress
from itertools import dropwhile, takewhile
from pathlib import Path, PurePosixPath
from typing import Any

from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.decode import decode, read_bytes
from jaxdelay._io.reading.cells.frames import unit_name
from jaxdelay._io.reading.table import Column, Table, check_size, clean

DESCRIPTION = re.compile(r"^Byte-by-byte Description(?: of files?)?:?(.*)$", re.M | re.I)

_IN_NUMBER = re.compile(r"[-\d.]\d|\d\.\d")
_RULE = re.compile(r"(-{6,}|={6,}) *(\(End\).*)?")


def readme_of(path: str | Path) -> Path | None:
    """The ReadMe that describes a file, beside it or, as for "lc/*.dat", one folder up."""
    for folder in Path(path).parents[:2]:
        for name in ("ReadMe", "README", "readme", "ReadMe.txt"):
            with suppress(OSError, ValueError):
                if (folder / name).is_file() and description_in(folder / name, path):
                    return folder / name
    return None


def description_in(readme: Path, path: str | Path) -> list[str]:
    """The lines of a ReadMe that follow the heading for this file."""
    text, _ = decode(read_bytes(str(readme)), str(readme))
    name = PurePosixPath(Path(path).relative_to(readme.parent).as_posix().removesuffix(".gz"))
    for heading in DESCRIPTION.finditer(text):
        patterns = filter(None, re.split(r"[\s,]+", heading[1]))
        if any(("/" / name).match(f"/{pattern}") for pattern in patterns):
            return text[heading.end() :].split("\n")
    return []


def cds_table(text: str, source: str, description: list[str] | None = None) -> Table:
    """Without `description`, the text starts with its own, and the data follow its last rule."""
    check_size(source, text.count("\n"), 1)
    lines = text.split("\n")
    start = 0
    if description is None:
        description = DESCRIPTION.split(text, maxsplit=1)[-1].split("\n")
        rules = [n for n, line in enumerate(text.rstrip().split("\n")[:-1]) if _is_rule(line)]
        # A ReadMe ends in "(End)", or has no rules but those that frame its description.
        ended = "(End)" in text.rstrip().rpartition("\n")[2]
        below = sum(number > len(lines) - len(description) for number in rules)
        start = len(lines) if ended or below <= 2 else rules[-1] + 1
    rows = {
        number: line
        for number, line in enumerate(lines[start:], start + 1)
        if line.strip() and not line.startswith("#") and not _is_rule(line)
    }
    if not rows or not (fields := _fields(description)):
        raise InputError(
            f"{source} has a byte-by-byte description but no table that follows it; "
            "if it is a ReadMe, give the data file and keep the ReadMe beside it"
        )
    check_size(source, len(rows), len(fields))
    _check_places(rows, fields, source)
    columns = []
    for number, field in enumerate(fields, 1):
        cells = [line[field.start : field.end].strip() for line in rows.values()]
        if null := getattr(field, "null", ""):
            cells = ["" if _same(cell, null) else cell for cell in cells]
        unit = unit_name(field.unit).strip("-")
        columns.append(Column(number, clean(field.name), cells, unit, clean(field.description)))
    return Table(source, columns, lines=list(rows))


def _is_rule(line: str) -> bool:
    return _RULE.fullmatch(line.strip()) is not None


def _fields(description: list[str]) -> list[Any]:
    from astropy.io.ascii import Cds

    body = dropwhile(lambda line: not re.match(r" *\d", line), description[1:])
    # Astropy expects four lines of titles, and takes a remark such as "12 images in R" for a field.
    lines = [
        re.sub(r"^ {20,}(?=\d)", "~", line) for line in takewhile(lambda x: not _is_rule(x), body)
    ]
    reader = Cds()
    reader.header.get_cols(["Byte-by-byte Description", "", "", "", *lines])
    return reader.header.cols


def _check_places(rows: dict[int, str], fields: list[Any], source: str) -> None:
    """A number that runs on into bytes that are not described has moved."""
    held = {place for field in fields for place in range(field.start, field.end)}
    numeric = [field for field in fields if field.raw_type[0] in "FED"]
    edges = {n for f in numeric for n in (f.start, f.end) if n and not {n - 1, n} <= held}
    for number, line in rows.items():
        if "\t" in line.rstrip() or any(_IN_NUMBER.match(line, edge - 1) for edge in edges):
            raise InputError(
                f"{source}, line {number}: the cells are not where the byte-by-byte description "
                "puts them; download the table again, or save it as CSV with a header"
            )


def _same(cell: str, null: str) -> bool:
    with suppress(ValueError):
        return float(cell) == float(null)
    return cell == null
