"""Finding the column names and units among the lines above the data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from jaxdelay._io.reading.names import meaning_of
from jaxdelay._io.reading.rows import COMMENT_MARKS, SPACES, is_comment, is_content, is_datum, split
from jaxdelay._io.reading.table import clean
from jaxdelay._io.reading.units import days_per, kind_of

_PROSE = {"and", "of", "the", "for", "in", "with", "from", "is", "are", "delay", "series"}
_RDB_TYPE = re.compile(r"\d*[NS]")


@dataclass(frozen=True)
class Header:
    """`index` is the line of the names and `end` the first line below names and units."""

    index: int
    end: int
    names: list[str]
    units: list[str]


def find_header(above: Sequence[str], delimiter: str, width: int) -> Header | None:
    """The line that best names `width` columns. It may be a comment."""
    candidates = []
    for index in range(max(len(above) - 200, 0), len(above)):
        for separator in dict.fromkeys((delimiter, SPACES, ",")):
            names = _names(above[index], separator)
            if rank := _rank(names, width, is_comment(above[index]), separator == delimiter):
                candidates.append((rank, index, names))
    if not candidates:
        return None
    _, index, names = max(candidates)
    units: list[str] = []
    end = index + 1
    for line in above[end:]:
        cells = [cell.strip("()[] ") for cell in _names(line, delimiter, join_units=False)]
        if is_content(line) and any(map(is_datum, cells)):
            break
        end += 1
        aligned = delimiter != SPACES or len(cells) == len(names)
        if aligned and not units and len(cells) > 1 and _are_units(cells):
            units = cells
    return Header(index, end, names, units)


def _names(line: str, delimiter: str, join_units: bool = True) -> list[str]:
    if is_comment(line):
        line = line.lstrip().lstrip(COMMENT_MARKS + "/").lstrip()
        line = re.sub(r"(?i)^(columns?|fields|format) ?: *", "", line)
    names: list[str] = []
    for cell in map(clean, split(line, delimiter)):
        if join_units and delimiter == SPACES and names and cell.startswith(("(", "[")):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    while names and not names[-1]:
        names.pop()
    return names


def _rank(names: list[str], width: int, comment: bool, same_delimiter: bool) -> tuple | None:
    """How much like a header a line is, or None if it cannot be one."""
    if len(names) < 2 or _PROSE.intersection(name.lower() for name in names):
        return None
    roles = [role for name in names if (role := meaning_of(name).role)]
    known = "time" in roles and len(roles) > 1
    fits = len(names) == width
    if comment or not same_delimiter:
        possible = known and fits
    else:
        possible = known or (fits and 2 * sum(map(bool, names)) > width)
    if not possible:
        return None
    # A row of units such as "MJD mag mag" also reads as names, but repeats itself.
    return known, fits, len(set(names)), not comment, len(roles)


def _are_units(cells: list[str]) -> bool:
    if all(map(_RDB_TYPE.fullmatch, cells)):
        return False
    return any(kind_of(cell) or days_per(cell) for cell in cells if cell not in ("A", "a"))
