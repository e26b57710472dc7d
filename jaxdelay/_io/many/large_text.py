"""A text table of any length, as a small table for each key.

Lines are only sorted here. The reader parses each key's lines under the file's own header, so a
large table means the same as a small one, and a bad line spoils only its own lens.
"""

import gzip
import io
import zlib
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np

from jaxdelay._errors import InputError
from jaxdelay._io.many.spill import Spill
from jaxdelay._io.reading.cells.decode import MAX_BYTES, _encoding
from jaxdelay._io.reading.cells.formats import file_table
from jaxdelay._io.reading.cells.header import find_header
from jaxdelay._io.reading.cells.rows import SPACES, _ends_inside_quotes, is_content, is_datum, split
from jaxdelay._io.reading.cells.text import MAX_LINE
from jaxdelay._io.reading.table import Column, Table, check_size

MAX_TEXT_BYTES = 10_000_000_000
_HELD_CHARACTERS = 50_000_000
_BLOCK = 1 << 22
_MOST_REMARKS = 10_000
# A shorter head may end above a bad line.
_HEAD_LINES = (1200, 300, 60, 12, 4)
_DELIMITERS = (",", "\t", ";", "|", SPACES)


@dataclass(frozen=True)
class LargeText:
    """`head` is the table of the first rows, and `header` the lines above them."""

    path: str
    head: Table
    header: list[str]
    rows: list[str]

    @classmethod
    def open(cls, path: str) -> "LargeText | None":
        """None unless the file starts as a table of text."""
        with _opened(path) as file:
            start = file.read(_BLOCK)
        if start.startswith("SIMPLE  =") or "\0" in start[:1000]:
            return None
        lines = start.split("\n")[:-1]
        for count in _HEAD_LINES:
            with suppress(InputError):
                head = file_table(_encoded(lines[:count]), path)
                places = [i for i, line in enumerate(lines[:count]) if is_content(line)]
                places = places[-len(head) :]
                if head.lines is not None:
                    places = [number - 1 for number in head.lines]
                return cls(path, head, lines[: places[0]], [lines[place] for place in places])
        return None

    def check_length(self) -> None:
        _check_length(Path(self.path).stat().st_size, self.path)

    def sorted_by(self, column: Column, wanted: Callable[[str], bool]) -> Spill:
        """The rows whose cell in `column` is wanted, under that cell."""
        delimiter, place = self._delimiter(column), column.number - 1
        spill = Spill(self.path)
        lines: dict[str, list[str]] = defaultdict(list)
        numbers: dict[str, array] = defaultdict(lambda: array("q"))
        repeated, held = set(self.header), 0

        def flush() -> None:
            for key, own in lines.items():
                if wanted(key):
                    spill.add(key, np.array(numbers[key]), _encoded(own))
            lines.clear()
            numbers.clear()

        with _opened(self.path) as file:
            every = enumerate(chain.from_iterable(_blocks(file, self.path)), 1)
            numbered = islice(every, len(self.header), None)
            for number, line in numbered:
                if line[:1].isalnum() and '"' not in line and delimiter != SPACES:
                    cells = line.split(delimiter, place + 1)
                elif is_content(line):
                    line = _whole_row(line, numbered, delimiter, f"{self.path}, line {number}")
                    cells = split(line, delimiter)
                else:
                    if len(repeated) < _MOST_REMARKS and line not in repeated:
                        self._check_remark(line, number, delimiter)
                        repeated.add(line)
                    continue
                if line in repeated:
                    continue
                key = cells[place].strip() if place < len(cells) else ""
                lines[key].append(line)
                numbers[key].append(number)
                held += len(line)
                if held > _HELD_CHARACTERS:
                    flush()
                    held = 0
        flush()
        return spill

    def table(self, spill: Spill, keys: Sequence[str]) -> Table:
        """The rows of these keys. Messages give the line numbers of the whole file."""
        check_size(self.path, sum(spill.rows[key] for key in keys), len(self.head.columns))
        if sum(spill.size[key] for key in keys) > MAX_BYTES:
            raise InputError(f"{self.path}: this lens has over {MAX_BYTES // 10**6} MB; bin it")
        numbers, texts = zip(*spill.pieces(keys), strict=True)
        original = np.concatenate([np.arange(len(self.header) + 1), *numbers])
        try:
            table = file_table(b"".join([_encoded(self.header), *texts]), self.path)
        except InputError as error:
            raise _renumbered(error, self.path, original) from error
        if table.lines is None:
            return replace(table, lines=original[len(self.header) + 1 :].tolist())
        return replace(table, lines=original[table.lines].tolist())

    def _check_remark(self, line: str, number: int, delimiter: str) -> None:
        """Refuse files joined end to end whose commented headers differ."""
        other = find_header([line], delimiter, len(self.head.columns))
        if other and other.names != [column.name for column in self.head.columns]:
            raise InputError(
                f"{self.path}, line {number}: a second header names other columns than the "
                "first; save each table as its own file"
            )

    def _delimiter(self, column: Column) -> str:
        """The one that cuts the first rows as the reader did."""
        for delimiter in _DELIMITERS:
            with suppress(IndexError, ValueError, OverflowError):
                cells = [split(row, delimiter)[column.number - 1] for row in self.rows]
                if isinstance(column.cells, np.ndarray):
                    if np.array_equal(np.array(cells, column.cells.dtype), column.cells):
                        return delimiter
                elif cells == list(column.cells):
                    return delimiter
        raise self.head.error(
            f"the rows cannot be sorted by {column} in this layout; save it as CSV or Parquet"
        )


@contextmanager
def _opened(path: str) -> Iterator[TextIO]:
    try:
        with Path(path).open("rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            encoding = _encoding(stream.peek(400)[:400]).replace("utf-8", "utf-8-sig")
            yield io.TextIOWrapper(stream, encoding, errors="surrogateescape")
    except (OSError, EOFError, UnicodeError, zlib.error) as error:
        raise InputError(f"{path} cannot be read to its end ({error}); copy it again") from error


def _blocks(file: TextIO, path: str) -> Iterator[list[str]]:
    length, rest = 0, ""
    while block := file.read(_BLOCK):
        length += len(block)
        _check_length(length, path)
        *lines, rest = (rest + block).split("\n")
        if len(rest) > MAX_LINE:
            raise InputError(f"{path} has a line over {MAX_LINE:,} characters; give one row a line")
        yield lines
    yield [rest]


def _check_length(length: int, path: str) -> None:
    if length > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is over the limit of {MAX_TEXT_BYTES / 1e9:g} GB of text; "
            "save it as Parquet, or split it by lens"
        )


def _whole_row(line: str, below: Iterator[tuple[int, str]], delimiter: str, place: str) -> str:
    """A quoted cell may hold line breaks, but must not swallow the rows of other lenses."""
    while delimiter != SPACES and _ends_inside_quotes(line, delimiter):
        _, more = next(below, (0, ""))
        swallowed = sum(map(is_datum, more.split('"')[0].split(delimiter))) > 1
        if swallowed or len(line) > MAX_LINE:
            raise InputError(f"{place}: a quote is not closed; remove it")
        line = f"{line} {more}"
    return line


def _encoded(lines: Iterable[str]) -> bytes:
    return "\n".join([*lines, ""]).encode(errors="surrogateescape")


def _renumbered(error: InputError, path: str, original: np.ndarray) -> InputError:
    start = f"{path}, line "
    number, colon, rest = str(error).removeprefix(start).partition(":")
    if number.isdecimal() and int(number) < original.size:
        return InputError(f"{start}{original[int(number)]}{colon}{rest}")
    return error
