"""Finding the column names and units among the lines above the data."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from jaxdelay._data.image_names import is_lensed
from jaxdelay._data.units import days_per, kind_of
from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.rows import (
    COMMENT_MARKS,
    SPACES,
    is_comment,
    is_content,
    is_datum,
    split,
)
from jaxdelay._io.reading.names import image_name, meaning_of
from jaxdelay._io.reading.table import MAX_COLUMNS, clean

_PROSE = {"and", "of", "the", "for", "in", "with", "from", "is", "are", "delay", "series"}
_LEGEND = re.compile(r"[#%!\s]*(?:col(?:umn)?\.? *)?\(?(\d{1,3})\)?[-:=.\s]+([^\W\d].*)", re.I)
_ONE_NAME = re.compile(r"(?<!\S)(\w{3,} [A-D]\d?|\w*JD ?- ?[\d.]+)(?!\S)")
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
        if not any(map(str.isalnum, above[index])):
            continue
        for separator, names in _readings(above[index], delimiter):
            if rank := _rank(names, width, is_comment(above[index]), separator == delimiter):
                candidates.append((rank, index, names))
    if not candidates:
        return _legend(above, width)
    _, index, names = max(candidates)
    if index and len(set(names)) < len(names):
        names = _under_images(names, _names(above[index - 1], delimiter))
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


def check_one_header(
    lines: Sequence[str],
    content: Sequence[int],
    start: int,
    header: Header | None,
    delimiter: str,
    source: str,
) -> None:
    """Refuse files joined end to end whose commented headers differ."""
    unbroken = content[-1] - start == len(content) - 1 - content.index(start)
    if header is None or unbroken:
        return
    meanings = list(map(meaning_of, header.names))
    comments = (index for index in range(start, content[-1]) if is_comment(lines[index]))
    for index in islice(comments, 200):
        other = find_header(lines[index : index + 1], delimiter, len(meanings))
        if other and list(map(meaning_of, other.names)) != meanings:
            raise InputError(
                f"{source}, line {index + 1}: a second header names other columns than the "
                "first; save each table as its own file"
            )


def _readings(line: str, delimiter: str) -> Iterator[tuple[str, list[str]]]:
    """Ways to cut a line into names, each with its separator."""
    for separator in dict.fromkeys((delimiter, SPACES, ",")):
        if separator == SPACES or separator in line:
            yield separator, _names(line, separator)
    if delimiter == SPACES and '"' not in line:
        # Names may hold spaces, as in "Julian Date  Image A" and "MJD mag A err A".
        yield SPACES, _names(re.sub(r"\s{2,}|\t", "\t", line.strip()), "\t")
        yield SPACES, _names(_ONE_NAME.sub(lambda name: f'"{name[0]}"', line), SPACES)


def _legend(above: Sequence[str], width: int) -> Header | None:
    """Names listed one to a line, as in "# Column 2: mag B", if their roles are clear."""
    entries = [(i, m) for i, line in enumerate(above) if (m := _LEGEND.match(line))][-width:]
    if [int(match[1]) for _, match in entries] != list(range(1, width + 1)):
        return None
    texts = [clean(match[2]) for _, match in entries]
    names = [text if meaning_of(text).role else text.partition(" ")[0] for text in texts]
    meanings = [meaning for name in names if (meaning := meaning_of(name)).role]
    roles = Counter(meaning.role for meaning in meanings)
    values = {meaning for meaning in meanings if meaning.role == "value"}
    complete = len(meanings) == width or roles["error"] == roles["value"]
    if roles["time"] and 0 < len(values) == roles["value"] and complete:
        return Header(entries[0][0], len(above), names, [])
    return None


def _under_images(names: list[str], titles: list[str]) -> list[str]:
    """Repeated names joined to the images in a spreadsheet's merged cells above them."""
    images = [image_name(title) for title in titles]
    if sum(map(is_lensed, images)) < 2 or "" not in images:
        return names
    images += [""] * len(names)
    for place in range(1, len(images)):
        images[place] = images[place] or images[place - 1]
    return [
        f"{image} {name}" if is_lensed(image) and names.count(name) > 1 else name
        for image, name in zip(images, names, strict=False)
    ]


def _names(line: str, delimiter: str, join_units: bool = True) -> list[str]:
    if is_comment(line):
        line = line.lstrip().lstrip(COMMENT_MARKS + "/").lstrip()
        line = re.sub(r"(?i)^(columns?|fields|format) ?: *", "", line)
    if '"' not in line:
        # A remark may follow the last name.
        line = re.sub(rf"\s# [^{re.escape(delimiter)}]*$", "", line)
    names: list[str] = []
    for cell in map(clean, split(line, delimiter)):
        # ZTF puts commas between its names, and spaces between its numbers.
        cell = cell.removesuffix(",") if delimiter == SPACES else cell
        if join_units and delimiter == SPACES and names and cell.startswith(("(", "[")):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    while names and not names[-1]:
        names.pop()
    return names


def _rank(names: list[str], width: int, comment: bool, same_delimiter: bool) -> tuple | None:
    """How much like a header a line is, or None if it cannot be one."""
    if not 2 <= len(names) <= MAX_COLUMNS or _PROSE.intersection(name.lower() for name in names):
        return None
    meanings = list(map(meaning_of, names))
    roles = [meaning.role for meaning in meanings if meaning.role]
    images = [m.image for m in meanings if m.role == "value" and is_lensed(m.image)]
    known = "time" in roles and len(roles) > 1
    fits = len(names) == width
    if comment or not same_delimiter:
        # Reading by position must not override a comment that puts B before A.
        reordered = images != sorted(images) and len(roles) >= width - 1
        possible = (known and fits) or reordered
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
