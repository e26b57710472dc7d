"""The meanings of columns that have no names, from their order and their contents."""

from collections.abc import Sequence
from string import ascii_uppercase

import numpy as np

from jaxdelay._data.bands import wavelength_of
from jaxdelay._data.image_names import lensed_among
from jaxdelay._io.reading.cells.values import (
    distinct_labels,
    is_blank,
    is_numeric,
    labels,
    numbers,
    without_placeholders,
)
from jaxdelay._io.reading.names import Meaning, image_name
from jaxdelay._io.reading.table import MAX_LABELS, Column, Table

# More than can be fitted, so that --images can choose among them.
MAX_IMAGE_COLUMNS = 12


def holds_images(column: Column) -> bool:
    if is_numeric(column):
        return False
    images = set(map(image_name, distinct_labels(column, MAX_LABELS)))
    return len(lensed_among(images)) >= max(2, len(images) - 2)


def meanings_by_position(
    table: Table, free: Sequence[Column], given: set[str]
) -> dict[int, Meaning]:
    """Time, then value and error for each image, for the roles that are not `given`."""
    meanings = {}
    free = [column for column in free if not is_blank(column)]
    if "time" not in given and free:
        if "value" not in given and (blocks := _side_by_side(table, free)):
            return blocks
        meanings[free.pop(0).number] = Meaning("time", "time")
    for column in free:
        if holds_images(column):
            meanings[column.number] = Meaning("image")
        elif not is_numeric(column) and all(map(wavelength_of, set(labels(column)))):
            meanings[column.number] = Meaning("band")
    if "value" in given:
        return meanings
    numeric = [column for column in free if is_numeric(column)]
    values = [without_placeholders(numbers(table, column)) for column in numeric]
    follows = [_could_be_error(*pair) for pair in zip(values, values[1:], strict=False)]
    pairs = [*follows[::2], False].index(False)
    if pairs:
        roles, count = ["value", "error"], pairs
    else:
        roles, count = ["value"], len(numeric)
    unclear = any(follows[2 * pairs :]) or (pairs == 1 and len(numeric) > 3)
    if unclear or not 0 < count <= MAX_IMAGE_COLUMNS:
        raise table.error(
            "there is no header, and the columns do not look like time, then value and error for "
            "each image; add a header, or number them as in --column time=1 --column A=2 "
            "--column A_err=3"
        )
    images = ascii_uppercase[:count] if count > 1 else [""]
    order = [Meaning(role, image=image) for image in images for role in roles]
    meanings |= {column.number: meaning for column, meaning in zip(numeric, order, strict=False)}
    return meanings


def _side_by_side(table: Table, columns: Sequence[Column]) -> dict[int, Meaning]:
    """The meanings if every image has its own time, value and perhaps error."""
    for roles in (("time", "value", "error"), ("time", "value")):
        count, extra = divmod(len(columns), len(roles))
        if extra or not 2 <= count <= MAX_IMAGE_COLUMNS or not all(map(is_numeric, columns)):
            continue
        first, *others = (numbers(table, column) for column in columns[:: len(roles)])
        if all(_could_be_times(first, other) for other in others):
            images = ascii_uppercase[:count]
            order = [Meaning(r, "time" * (r == "time"), image) for image in images for r in roles]
            return {c.number: meaning for c, meaning in zip(columns, order, strict=True)}
    return {}


def _could_be_times(time: np.ndarray, other: np.ndarray) -> bool:
    """Whether the two columns cover much the same range."""
    time, other = time[~np.isnan(time)], other[~np.isnan(other)]
    if not (time.size and other.size):
        return False
    shared = min(time.max(), other.max()) - max(time.min(), other.min())
    ordered = np.mean(np.diff(other) >= 0) > 0.9 if other.size > 1 else False
    return bool(ordered and shared > 0.3 * max(np.ptp(time), np.ptp(other)))


def _could_be_error(value: np.ndarray, error: np.ndarray) -> bool:
    """An error is positive, and small against the value's scatter or against the value itself."""
    both = ~np.isnan(value + error)
    if not both.any():
        return True
    value, typical = value[both], np.median(error[both])
    return bool(0 <= typical <= max(2 * value.std(), 0.05 * abs(np.median(value))))
