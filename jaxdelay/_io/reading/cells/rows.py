"""Lines of text as rows of cells."""

import csv
import re
from collections.abc import Iterator, Sequence, Set

from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.values import SPREADSHEET_ERRORS, is_number
from jaxdelay._io.reading.dates import is_date
from jaxdelay._io.reading.table import MAX_CELLS, check_size

SPACES = " "
PLUS_MINUS = "±"
COMMENT_MARKS = "#%!\\"

_DELIMITERS = ("\t", ";", "|", ",", "&", SPACES)
_NO_CONTENT = re.compile(r"[-=_+:|*~,;\"\s]*|```.*")
_COMMENT_MARK = re.compile(r"\s#(?!N/A|[A-Z/0]+[!?])")
_PLUS_MINUS = re.compile(r"(?<=\d) *\$?(?:±|\+/-|\\pm)\$? *(?=[\d.])")
_LATEX_ROW_END = re.compile(r"\\\\ ?(\\hline)? ?$", re.M)
_COLUMN_NUMBER = re.compile(r"(?:col|column|field|var|v)?[ _]?\(?(\d{1,4})\)?", re.I)
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def is_comment(line: str) -> bool:
    line = line.lstrip(' \t"')
    return line.startswith((*COMMENT_MARKS, "//")) and not line.startswith(SPREADSHEET_ERRORS)


def is_content(line: str) -> bool:
    """False for comments, empty rows and rules."""
    return line.lstrip()[:1].isdigit() or not (_NO_CONTENT.fullmatch(line) or is_comment(line))


def is_datum(cell: str) -> bool:
    return is_number(cell.partition(PLUS_MINUS)[0]) or is_date(cell)


def is_numbering(cells: Sequence[str]) -> bool:
    """Whether a row only counts the columns, as in "(1) (2) (3)" or "col1,col2,col3"."""
    counts = [int(match[1]) for cell in cells if (match := _COLUMN_NUMBER.fullmatch(cell))]
    return len(cells) > 2 and counts in ([*range(len(cells))], [*range(1, len(cells) + 1)])


def without_markup(text: str) -> str:
    """Tables copied from papers: "17.5 +/- 0.1" becomes one cell, and LaTeX's marks go."""
    if "\\\\" in text and _LATEX_ROW_END.search(text):
        text = _LATEX_ROW_END.sub("", text).replace("$", "")
    if any(sign in text for sign in (PLUS_MINUS, "+/-", "\\pm")):
        text = _PLUS_MINUS.sub(PLUS_MINUS, text)
    return text


def split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        if delimiter == SPACES:
            return [inside or bare for inside, bare in _WORD.findall(line)]
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    if "#" in line:
        line = _without_comment(line, delimiter)
    return line.split() if delimiter == SPACES else [c.strip() for c in line.split(delimiter)]


def _without_comment(line: str, delimiter: str) -> str:
    """Where a mark separates the cells, a comment follows a number, or is a cell of its own."""
    for mark in _COMMENT_MARK.finditer(line):
        cell = line[: mark.end() - 1].rpartition(delimiter)[2].strip()
        stands_alone = not cell and line[mark.end() :].startswith(" ")
        if delimiter == SPACES or is_datum(cell) or stands_alone:
            return line[: mark.start()]
    return line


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
    lines: Sequence[str], content: Set[int], start: int, delimiter: str, source: str
) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row, from the `content` lines at `start` and below."""
    numbered = enumerate(lines[start:], start + 1)
    cells = 0
    for number, line in numbered:
        if number - 1 not in content:
            continue
        while '"' in line and delimiter != SPACES and _ends_inside_quotes(line, delimiter):
            _, more = next(numbered, (0, None))
            # A quoted cell may hold a line break, but must not swallow the rows below it.
            swallowed = more is None or sum(map(is_datum, more.split('"')[0].split(delimiter))) > 1
            if swallowed or len(line) > 10_000:
                raise InputError(f"{source}, line {number}: a quote is not closed; remove it")
            line = f"{line} {more}"
        row = split(line, delimiter)
        cells += len(row)
        if cells > MAX_CELLS:
            check_size(source, number, cells // number + 1)
        yield number, row


def _ends_inside_quotes(line: str, delimiter: str) -> bool:
    if line.count('"') % 2 == 0:
        return False
    return re.search(rf'(^|{re.escape(delimiter)}) *"([^"]|"")*$', line) is not None
