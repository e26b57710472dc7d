"""A table from delimited text."""

from dataclasses import replace
from itertools import islice
from statistics import median_low, mode

from jaxdelay._errors import InputError, TooLarge
from jaxdelay._io.reading.cells.header import Header, check_one_header, find_header
from jaxdelay._io.reading.cells.keywords import keywords_in, time_frame
from jaxdelay._io.reading.cells.rows import (
    PLUS_MINUS,
    SPACES,
    find_delimiter,
    is_content,
    is_datum,
    is_numbering,
    records,
    split,
    without_markup,
)
from jaxdelay._io.reading.cells.values import is_missing, uses_decimal_comma
from jaxdelay._io.reading.dates import CLOCK, is_date
from jaxdelay._io.reading.table import Column, Table, check_size, counted

MAX_LINE = 50_000
_SAMPLE = 24


def text_table(text: str, source: str) -> Table:
    check_size(source, text.count("\n"), 1)
    lines = without_markup(text).split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE:
        raise TooLarge(
            f"{source}, line {lines.index(longest) + 1}: over the limit of {MAX_LINE:,} "
            "characters; give a table with one row per line"
        )
    content = [index for index, line in enumerate(lines) if is_content(line)]
    if not content:
        raise InputError(f"{source} is empty or holds only comments; give a table of light curves")
    # The last lines are data, however long the title and the header are.
    tail = [lines[index] for index in content[len(content) // 2 :][-_SAMPLE:]]
    delimiter = find_delimiter(tail)
    sample = [split(line, delimiter) for line in tail]
    check_size(source, len(content), max(map(len, sample)))
    start, header = _first_row(lines, content, sample, delimiter, source)
    check_one_header(lines, content, start, header, delimiter, source)
    if header and delimiter == "\t" and _tabs_only_align(header, tail):
        delimiter = SPACES
    rows = dict(records(lines, set(content), header.end if header else start, delimiter, source))
    if header:
        # Files joined end to end repeat their header.
        repeats = [split(line, delimiter) for line in lines[header.index : header.end]]
        rows = {number: row for number, row in rows.items() if row not in repeats}
    if (
        delimiter == SPACES
        and any(":" in line for line in tail)
        and not (header and len(header.names) == len(sample[-1]))
    ):
        rows = {number: _with_clock_joined(row) for number, row in rows.items()}
    notes = []
    if not header and (skipped := content.index(start)):
        notes.append(f"skipped {counted(skipped, 'line')} of text above line {start + 1}")
    columns = _columns(rows, header, delimiter, source, notes)
    preamble = "\n".join(lines[: header.index if header else start][-200:])
    if keywords := keywords_in(preamble):
        columns = [replace(column, frame=time_frame(keywords, source)) for column in columns]
    return Table(
        source,
        _with_errors_apart(columns) if PLUS_MINUS in "".join(tail) else columns,
        lines=list(rows),
        header_line=header.index + 1 if header else None,
        preamble=preamble,
        decimal_comma="," in "".join(tail)
        and uses_decimal_comma(
            part for row in sample for cell in row for part in cell.split(PLUS_MINUS)
        ),
        notes=notes,
    )


def _first_row(
    lines: list[str], content: list[int], sample: list[list[str]], delimiter: str, source: str
) -> tuple[int, Header | None]:
    """Where the data start, and the header above. Removes a line that numbers the columns."""
    usual_words, usual_width = median_low(map(_words, sample[-9:])), median_low(map(len, sample))
    data, numbering = [], []
    for index in islice(content, 500):
        row = split(lines[index], delimiter)
        if is_numbering(row):
            numbering.append(index)
        elif _is_data(row, usual_words):
            data.append((index, row))
            if len(row) >= usual_width:
                break
    if not data:
        raise InputError(
            f"{source}, line {content[0] + 1}: found no rows of numbers; give columns of time, "
            "value and error, separated by commas, tabs, semicolons or spaces"
        )
    for index in numbering:
        lines[index] = ""
        content.remove(index)
    start, row = data[-1]
    header = find_header(lines[:start], delimiter, _filled(row, sample))
    # Short rows of numbers above a header are a title; below it they are data.
    return next(index for index, _ in data if not header or index > header.index), header


def _words(row: list[str]) -> int:
    return sum(not (is_datum(cell) or is_missing(cell)) for cell in row)


def _is_data(row: list[str], usual_words: int) -> bool:
    return sum(map(is_datum, row)) >= max(2, _words(row) - usual_words)


def _filled(first: list[str], sample: list[list[str]]) -> int:
    """The number of columns up to the last that holds anything."""
    return max(place for row in (first, *sample) for place, cell in enumerate(row, 1) if cell)


def _tabs_only_align(header: Header, tail: list[str]) -> bool:
    width = len(header.names)
    return all(len(line.split()) == width < len(line.rstrip().split("\t")) for line in tail)


def _with_clock_joined(row: list[str]) -> list[str]:
    for place, cell in enumerate(row[1:]):
        if ":" in cell and CLOCK.fullmatch(cell) and is_date(row[place]):
            return [*row[:place], f"{row[place]} {cell}", *row[place + 2 :]]
    return row


def _with_errors_apart(columns: list[Column]) -> list[Column]:
    apart = []
    for column in columns:
        values, signs, errors = zip(*(c.partition(PLUS_MINUS) for c in column.cells), strict=True)
        if any(signs):
            name = column.name and f"error {column.name}"
            apart += [replace(column, cells=values), replace(column, name=name, cells=errors)]
        else:
            apart.append(column)
    return [replace(column, number=number) for number, column in enumerate(apart, 1)]


def _usual_width(rows: list[list[str]], delimiter: str) -> int:
    """A last label may hold a space in most rows, as in "Euler C2" beside "LT"."""
    width = mode(map(len, rows))
    if delimiter != SPACES:
        return width
    shorter = [row for row in rows if len(row) < width and _words(row[-1:])]
    least = min(map(len, shorter), default=width)
    return least if all(_words(row[least - 1 : least]) for row in rows) else width


def _gather_labels(rows: dict[int, list[str]], width: int, delimiter: str) -> bool:
    """Words after the last column of numbers become one more column, if any row has them."""
    longer = {number: row for number, row in rows.items() if len(row) > width and any(row[width:])}
    if not longer or any(is_datum(row[width]) for row in longer.values()):
        return False
    if delimiter == SPACES and not all(is_datum(row[width - 1]) for row in longer.values()):
        return False
    if delimiter != SPACES and any(any(row[width + 1 :]) for row in longer.values()):
        return False
    for number, row in rows.items():
        if len(row) >= width:
            rows[number] = [*row[:width], " ".join(row[width:]).strip()]
    return True


def _columns(
    rows: dict[int, list[str]], header: Header | None, delimiter: str, source: str, notes: list[str]
) -> list[Column]:
    width = len(header.names) if header else _usual_width(list(rows.values()), delimiter)
    check_size(source, len(rows), width)
    width += _gather_labels(rows, width, delimiter)
    ragged = {number: row for number, row in rows.items() if len(row) != width}
    whole = [row for row in islice(rows.values(), 2000) if len(row) == width][:_SAMPLE]
    # Only columns of remarks may be left off, or hold spaces: otherwise cells may have slid.
    numeric = [any(map(is_datum, cells)) for cells in zip(*whole, strict=True)]
    longer = 0
    for number, row in ragged.items():
        if len(row) < width:
            fits = delimiter == "\t" or bool(whole and not any(numeric[len(row) :]))
        elif delimiter == SPACES and (header or not is_datum(row[width - 1])):
            fits = not is_datum(row[width - 1])
            row[width - 1] = " ".join(row[width - 1 :])
        else:
            longer += any(row[width:])
            fits = not any(map(is_datum, row[width:])) or (not header and delimiter == SPACES)
        if not fits:
            raise InputError(
                f"{source}, line {number}: {counted(len(row), 'cell')}, but the table has {width} "
                "columns; give each column one cell, with NaN where a value is missing, or start "
                "the line with #"
            )
        rows[number] = (row + [""] * width)[:width]
    if longer:
        notes.append(f"ignored the cells after column {width} in {counted(longer, 'row')}")
    names, units = ([*header.names, ""], header.units) if header else ([""] * width, [])
    return [
        Column(place + 1, names[place], cells, "".join(units[place : place + 1]))
        for place, cells in enumerate(zip(*rows.values(), strict=True))
    ]
