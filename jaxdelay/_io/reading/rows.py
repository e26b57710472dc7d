"""Lines of text as rows of cells."""

import csv
import re
from collections.abc import Iterator, Sequence

from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells import SPREADSHEET_ERRORS, is_number
from jaxdelay._io.reading.times import is_date

SPACES = " "
COMMENT_MARKS = "#%!\\"

_DELIMITERS = ("\t", ";", "|", ",", "&", SPACES)
_NO_CONTENT = re.compile(r"[-=_+:|*~,;\"\s]*|```.*")
_TRAILING_COMMENT = re.compile(r"\s#(?!N/A|[A-Z/0]+[!?]).*")
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def is_comment(line: str) -> bool:
    line = line.lstrip(' \t"')
    return line.startswith((*COMMENT_MARKS, "//")) and not line.startswith(SPREADSHEET_ERRORS)


def is_content(line: str) -> bool:
    """False for comments, empty rows and rules."""
    return line.lstrip()[:1].isdigit() or not (_NO_CONTENT.fullmatch(line) or is_comment(line))


def is_datum(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        if delimiter == SPACES:
            return [inside or bare for inside, bare in _WORD.findall(line)]
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    if "#" in line:
        line = _TRAILING_COMMENT.sub("", line)
    return line.split() if delimiter == SPACES else [c.strip() for c in line.split(delimiter)]


def find_delimiter(sample: Sequence[str]) -> str:
    """The delimiter that leaves the most numbers and dates whole."""

    def score(delimiter: str) -> int:
        rows = [split(line, delimiter) for line in sample]
        cells = [cell for row in rows if len(row) > 1 for cell in row if is_datum(cell)]
        return sum(character.isdigit() for cell in cells for character in cell)

    present = [d for d in _DELIMITERS if d == SPACES or any(d in line for line in sample)]
    best = max(present, key=score) if len(present) > 1 else SPACES
    if "\t" in present and best in ("\t", SPACES):
        # Tabs may separate cells, some of them empty, or merely line columns up.
        for delimiter in ("\t", SPACES):
            widths = {len(split(line, delimiter)) for line in sample}
            if len(widths) == 1 and 2 * score(delimiter) > score(best):
                return delimiter
    return best


def records(
    lines: Sequence[str], start: int, delimiter: str, source: str
) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row from index `start` on."""
    numbered = enumerate(lines[start:], start + 1)
    for number, line in numbered:
        if not is_content(line):
            continue
        while delimiter != SPACES and _ends_inside_quotes(line, delimiter):
            _, more = next(numbered, (0, None))
            # A quoted cell may hold a line break, but must not swallow the rows below it.
            swallowed = more is None or sum(map(is_datum, more.split('"')[0].split(delimiter))) > 1
            if swallowed or len(line) > 10_000:
                raise InputError(f"{source}, line {number}: a quote is not closed; remove it")
            line = f"{line} {more}"
        yield number, split(line, delimiter)


def _ends_inside_quotes(line: str, delimiter: str) -> bool:
    if line.count('"') % 2 == 0:
        return False
    return re.search(rf'(^|{re.escape(delimiter)}) *"([^"]|"")*$', line) is not None
