"""Cells as numbers or labels, and the ways people write that one is missing."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice

import numpy as np

from jaxdelay._errors import InputError
from jaxdelay._io.reading.table import Column, Table, clean, quoted

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!")
_MISSING = {
    *("", "nan", "-nan", "na", "n/a", "<na>", "nat", "null", "none", "indef", "\\nodata", "?"),
    *("inf", "+inf", "-inf", "infinity", "-infinity"),
    *(error.lower() for error in SPREADSHEET_ERRORS),
}
_NINES = np.array([9.99, 9.999, 9.9999, 99, 99.9, 99.99, 99.999, 99.9999, 999, 999.9, 999.99])
_PLACEHOLDERS = np.concatenate([_NINES, [999.999, 9999, 9999.9, 9999.99, 99999, 999999]])

_LIMIT = re.compile(r"^([<>]=?|[≤≥]) ?(?=[-+.\d])")
_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_POINT = re.compile(rf"[+-]?(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}")
_COMMA = re.compile(rf"[+-]?\d*,\d+{_EXPONENT}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
# Either a decimal mark or a thousands mark.
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A label that was a whole number before it passed through floats.
_WHOLE = re.compile(r"(?<=\d)[.,]0+$")
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u2013\u2014\u2026\u00a0\u2009\u202f\u2019", "---.   '"
)


def is_missing(cell: str) -> bool:
    return cell.translate(_TO_ASCII).strip("-.* \x00") == "" or cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    if _POINT.fullmatch(cell):
        return True
    cell = _LIMIT.sub("", cell.translate(_TO_ASCII))
    return any(form.fullmatch(cell) for form in (_POINT, _COMMA, _GROUPED))


def limits(column: Column) -> np.ndarray:
    """Which cells only bound the value, as ">21.5" does."""
    is_text = not isinstance(column.cells, np.ndarray)
    return np.array([is_text and _LIMIT.match(cell) for cell in column.cells], bool)


def uses_decimal_comma(cells: Iterable[str]) -> bool:
    clear = [cell for cell in cells if not _TWO_WAYS.fullmatch(cell) and is_number(cell)]
    commas = sum(cell.rfind(",") > cell.rfind(".") for cell in clear)
    return commas > sum(cell.rfind(".") > cell.rfind(",") for cell in clear)


def is_numeric(column: Column) -> bool:
    """Whether the column is meant to hold numbers, even if a cell is mistyped."""
    if isinstance(column.cells, np.ndarray):
        return True
    sample = [cell for cell in islice(filter(None, column.cells), 20) if not is_missing(cell)]
    return 2 * sum(map(is_number, sample)) >= len(sample)


def is_empty(column: Column) -> bool:
    if isinstance(column.cells, np.ndarray):
        return bool(np.isnan(column.cells).all())
    return all(map(is_missing, column.cells))


def is_blank(column: Column) -> bool:
    """Whether the column is only a separator at the end of each line."""
    return not (column.name or isinstance(column.cells, np.ndarray) or any(column.cells))


def numbers(table: Table, column: Column) -> np.ndarray:
    """The column as floats, with NaN for missing cells."""
    values = None
    # Python reads "1_7" as 17.
    if isinstance(column.cells, np.ndarray) or not (
        table.decimal_comma or "_" in "".join(column.cells)
    ):
        with suppress(ValueError):
            values = np.array(column.cells, float)
    if values is None:
        values = np.array([_number(table, column, row) for row in range(len(column.cells))])
    # The largest float stands in for infinity in some files, and its square overflows.
    return np.where(np.abs(values) < 1e100, values, np.nan)


def _number(table: Table, column: Column, row: int) -> float:
    cell = column.cells[row].translate(_TO_ASCII).strip("\x00")
    if _LIMIT.match(cell):
        return np.nan
    if _TWO_WAYS.fullmatch(cell):
        if ("," in cell) != table.decimal_comma:
            raise table.error(
                f"{quoted(cell)} in {column} may hold a decimal mark or a thousands mark; "
                "use one decimal mark throughout, and no thousands marks",
                row,
            )
    elif grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    elif is_missing(cell):
        return np.nan
    elif not is_number(cell):
        raise table.error(
            f"{quoted(cell)} in {column} is not a number; correct it, write NaN if it is "
            "missing, or start the line with #",
            row,
        )
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def without_placeholders(values: np.ndarray, margin: float = 2) -> np.ndarray:
    """NaN for 99.99, -99 and their kin, unless the other values come near them.

    A flux of 99.99 among fluxes near 100 is a measurement, as is an instrumental magnitude of
    -9.99 among others near -10.
    """
    size = np.abs(values)
    nearest = _PLACEHOLDERS[np.searchsorted(_PLACEHOLDERS[:-1], size * (1 - 2e-7))]
    nines = np.abs(size / nearest - 1) < 2e-7
    if not nines.any():
        return values
    others = values[~nines & ~np.isnan(values)]
    if not others.size:
        return np.where(np.abs(values) > 10, np.nan, values)
    low, high = others.min(), others.max()
    reach = max(high - low, margin)
    far = (values > high + reach) | (values < low - reach) | ((values < -margin) & (low >= 0))
    return np.where(nines & far, np.nan, values)


def is_nameless(cell: str) -> bool:
    """As `is_missing`, for the name of a lens, which may be NA."""
    return is_missing(cell) and cell.lower() != "na"


def lens_names(column: Column) -> np.ndarray:
    return labels(column, fold_case=True, missing=is_nameless)


def labels(
    column: Column, *, fold_case: bool = False, missing: Callable[[str], bool] = is_missing
) -> np.ndarray:
    """The column as text, empty where missing. `fold_case` merges spellings into the commonest."""
    cells = column.cells
    if isinstance(cells, np.ndarray):
        distinct, places = np.unique(cells, return_inverse=True)
        if cells.dtype.kind in "iu":
            return np.array(list(map(str, distinct.tolist())), str)[places]
        return np.array([_number_label(cell) for cell in distinct.tolist()], str)[places]
    spelling: dict[str, str] = {}
    texts: list[str] = []
    place = {}
    for cell, _ in sorted(Counter(cells).items(), key=lambda item: (-item[1], item[0])):
        text = "" if missing(cell) else _WHOLE.sub("", clean(cell))[:60]
        place[cell] = len(texts)
        texts.append(spelling.setdefault(text.casefold().rstrip(".") if fold_case else text, text))
    return np.array(texts, str)[list(map(place.__getitem__, cells))]


def distinct_labels(column: Column, most: int) -> list[str]:
    """The labels in use, in order, or none if there are more than `most`."""
    cells = column.cells
    # Most columns are measurements, as their first cells show.
    for part in (cells[: 4 * most + 8], cells):
        if len(np.unique(part) if isinstance(part, np.ndarray) else set(part)) > 2 * most + 4:
            return []
    found = [label for label in np.unique(labels(column, fold_case=True)).tolist() if label]
    return found if len(found) <= most else []


def lenient_numbers(table: Table, column: Column) -> np.ndarray:
    """As `numbers`, but what is not a number is missing, for a column that the fit can spare."""
    with suppress(InputError):
        return numbers(table, column)
    values = np.full(len(column.cells), np.nan)
    for row in range(values.size):
        with suppress(InputError):
            values[row] = _number(table, column, row)
    return values


def _number_label(cell: float) -> str:
    if cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    return f"{cell:.15g}" if np.isfinite(cell) else ""
