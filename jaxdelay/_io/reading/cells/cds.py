"""A table from CDS's fixed columns, described above the data or in a ReadMe beside them.

Astropy's reader refuses the dashes that stand for nulls in many such files, and cannot name the
line of a bad cell. Here the cells stay text, like those of any other text file.
"""

import re
from contextlib import suppress
from pathlib import Path, PurePosixPath

from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.decode import decode, read_bytes
from jaxdelay._io.reading.table import Column, Table, check_size, clean

DESCRIPTION = re.compile(r"^Byte-by-byte Description(?: of files?)?:?(.*)$", re.M | re.I)

_FIELD = re.compile(r" {0,4}(\d+)(?: *- *(\d+))? +\d*[AIFED]\d+(?:\.\d+)? +(\S+) +(\S+) *(.*)")
_RULE = re.compile(r"(-{20,}|={20,}) *(\(End\).*)?")
_NULL = re.compile(r"\*?(?:[\[\]][^\[\]]*[\[\]])?\?=(\S+)")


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
        start = max(rules, default=len(lines)) + 1
    fields = _fields(description)
    rows = {
        number: line
        for number, line in enumerate(lines[start:], start + 1)
        if line.strip() and not line.startswith("#") and not _is_rule(line)
    }
    if not fields or not rows or "(End)" in text or _FIELD.fullmatch(lines[min(rows) - 1]):
        raise InputError(
            f"{source} has a byte-by-byte description but no table that follows it; "
            "if it is a ReadMe, give the data file and keep the ReadMe beside it"
        )
    check_size(source, len(rows), len(fields))
    _check_gaps(rows, [span for span, *_ in fields], source)
    columns = []
    for number, (span, unit, label, explanation) in enumerate(fields, 1):
        cells = [line[span].strip() for line in rows.values()]
        if null := _NULL.match(explanation):
            cells = ["" if _same(cell, null[1]) else cell for cell in cells]
        columns.append(Column(number, clean(label), cells, unit.strip("-"), clean(explanation)))
    return Table(source, columns, lines=list(rows))


def _is_rule(line: str) -> bool:
    return _RULE.fullmatch(line.strip()) is not None


def _fields(description: list[str]) -> list[tuple[slice, str, str, str]]:
    fields = []
    for line in description:
        if match := _FIELD.fullmatch(line.rstrip()):
            first, last, unit, label, explanation = match.groups()
            fields.append((slice(int(first) - 1, int(last or first)), unit, label, explanation))
        elif fields and _is_rule(line):
            break
    return fields


def _check_gaps(rows: dict[int, str], spans: list[slice], source: str) -> None:
    """Text between the described bytes means that the columns have moved."""
    ends, starts = [0, *(span.stop for span in spans)], [*(span.start for span in spans), None]
    for number, line in rows.items():
        between = "".join(line[end:start] for end, start in zip(ends, starts, strict=True))
        if between.strip(" |:") or "\t" in line.rstrip():
            raise InputError(
                f"{source}, line {number}: the cells are not where the byte-by-byte description "
                "puts them; download the table again, or save it as CSV with a header"
            )


def _same(cell: str, null: str) -> bool:
    with suppress(ValueError):
        return float(cell) == float(null)
    return cell == null
