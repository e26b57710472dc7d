"""The table that every format is read into, before its columns have a meaning."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxdelay._errors import InputError

MAX_ROWS = 250_000
MAX_COLUMNS = 1_000
MAX_CELLS = 3_000_000

_CONTROL = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\ufeff]")


@dataclass(frozen=True)
class Column:
    """Cells are text, or an array of floats with NaN where one is missing."""

    number: int
    name: str
    cells: Sequence[str] | np.ndarray
    unit: str = ""

    def __str__(self) -> str:
        return f"column {quoted(self.name) if self.name else self.number}"


@dataclass(frozen=True)
class Table:
    """Columns, with what is needed to point at a cell in a message.

    Attributes:
        source: the path as given, or a label for a table in memory.
        lines: each row's line in a text file.
        preamble: the text above the data, which may declare the units.
    """

    source: str
    columns: Sequence[Column]
    lines: Sequence[int] | None = None
    header_line: int | None = None
    preamble: str = ""
    decimal_comma: bool = False
    notes: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def error(self, problem: str, row: int | None = None) -> InputError:
        """An error at a row or, without one, at the header."""
        if row is not None:
            return InputError(f"{self.source}, {self.place(row)}: {problem}")
        line = self.header_line or (self.lines and self.lines[0])
        return InputError(f"{self.source}{f', line {line}' if line else ''}: {problem}")


def check_size(source: str, rows: int, columns: int) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{source} has {count:,} {what}, over the limit of {limit:,}; "
                "bin the points or remove unused columns"
            )


def clean(text: str) -> str:
    """A name in one spelling, on one line and without control codes."""
    if not (text.isascii() and text.isprintable()):
        text = _CONTROL.sub("", unicodedata.normalize("NFKC", text))
    return " ".join(text.split())


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "...")


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
