"""The table that every format is read into, before its columns have a meaning."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxdelay._errors import InputError, TooLarge

MAX_ROWS = 250_000
MAX_COLUMNS = 1_000
MAX_CELLS = 3_000_000
MAX_LABELS = 32

_CONTROL = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\ufeff]")


@dataclass(frozen=True)
class TimeFrame:
    """What a format declares about a column, should it hold the times.

    Attributes:
        zero: the Julian date from which they count.
        offset: to be added to them, in `unit` or else in their own.
        unit: theirs, unless the column has its own.
        to_centre: the share of a bin from its time to its middle.
        width: that of a bin, in `unit`, unless a column gives it.
    """

    zero: float | None = None
    offset: float = 0.0
    unit: str = ""
    to_centre: float = 0.0
    width: float = 0.0


@dataclass(frozen=True)
class Column:
    """Cells are text, floats with NaN where one is missing, or integers."""

    number: int
    name: str
    cells: Sequence[str] | np.ndarray
    unit: str = ""
    description: str = ""
    frame: TimeFrame = TimeFrame()

    def __str__(self) -> str:
        return f"column {quoted(self.name) if self.name else self.number}"


@dataclass(frozen=True)
class Table:
    """Columns, with what is needed to point at a cell in a message.

    Attributes:
        source: the path as given, or a label for a table in memory.
        lines: each row's line in a text file.
        rows: each row's number, if others have been taken out.
        preamble: the text above the data, which may declare the units.
        band: the filter that the header names.
        checksums: the SHA-256 of each file behind it, by path.
    """

    source: str
    columns: Sequence[Column]
    lines: Sequence[int] | None = None
    header_line: int | None = None
    preamble: str = ""
    decimal_comma: bool = False
    notes: list[str] = field(default_factory=list)
    rows: Sequence[int] | None = None
    band: str = ""
    checksums: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    def take(self, rows: np.ndarray) -> "Table":
        """Only the rows with these indices."""

        def taken(cells: Any) -> Any:
            return cells[rows] if isinstance(cells, np.ndarray) else [cells[row] for row in rows]

        return replace(
            self,
            columns=[replace(column, cells=taken(column.cells)) for column in self.columns],
            lines=self.lines and taken(self.lines),
            rows=taken(self.rows or range(1, len(self) + 1)),
        )

    def place(self, row: int) -> str:
        if self.lines is not None:
            return f"line {self.lines[row]}"
        return f"row {self.rows[row] if self.rows else row + 1}"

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
            raise TooLarge(
                f"{source} has {count:,} {what}, over the limit of {limit:,}; "
                "bin the points, remove unused columns, or give a table of many lenses to batch"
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
