"""Tables of the images' positions, and of a lens model's draws of their arrival times."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxdelay._data.prediction import Prediction
from jaxdelay._errors import InputError
from jaxdelay._geometry.predicting import Positions, predicted
from jaxdelay._io.many.side_table import LENS_TITLES, read_side_table
from jaxdelay._io.reading.cells.decode import read_bytes
from jaxdelay._io.reading.cells.formats import file_table
from jaxdelay._io.reading.cells.values import numbers
from jaxdelay._io.reading.table import Column, Table, listed

_TITLES = {
    "component": ("component", "image", "comp", "label", "name"),
    "lens": LENS_TITLES,
    "x": ("x", "xarcsec", "dx", "dra", "deltara"),
    "y": ("y", "yarcsec", "dy", "ddec", "deltadec"),
    "ra": ("ra", "radeg", "raj", "raicrs"),
    "dec": ("dec", "decdeg", "dej", "decj", "deicrs"),
    "z_lens": ("zlens", "zl", "zd"),
    "z_source": ("zsource", "zs", "zsrc"),
}
_ARCSECONDS = {"": 1.0, "arcsec": 1.0, "mas": 1e-3, "arcmin": 60.0, "deg": 3600.0}


def read_positions(path: str | os.PathLike) -> dict[str, Positions]:
    """By lens, whose name is empty if the table has no such column."""
    table, columns = read_side_table(path, _TITLES, needed=["component"])
    components = columns["component"].cells
    names = columns["lens"].cells if "lens" in columns else [""] * len(components)
    places = _places(table, columns, names)
    redshifts = {
        key: numbers(table, columns[key]) for key in columns.keys() & {"z_lens", "z_source"}
    }
    lenses: dict[str, Positions] = {}
    for row, (name, component) in enumerate(zip(names, components, strict=True)):
        lens = lenses.setdefault(name, Positions())
        if not component or not np.isfinite(places[row]):
            raise table.error("this row lacks its component or its position; fill it in", row)
        if component.casefold() in map(str.casefold, lens.places):
            raise table.error(f"{component} is given twice; give one row for each component", row)
        lens.places[component] = complex(places[row])
        for key, values in redshifts.items():
            # Another galaxy's row may hold its own redshift.
            if np.isfinite(values[row]) and (getattr(lens, key) is None or component == "G"):
                setattr(lens, key, float(values[row]))
    if not lenses:
        raise InputError(f"{table.source} has no rows; give one for each image, and for galaxy G")
    return lenses


def _places(table: Table, columns: Mapping[str, Column], names: Any) -> np.ndarray:
    if {"x", "y"} <= columns.keys():
        x, y = (_arcseconds(table, columns[key]) for key in "xy")
        return x + 1j * y
    if not {"ra", "dec"} <= columns.keys():
        found = listed([column.name for column in table.columns])
        raise table.error(f"the columns are {found}; give x and y in arcseconds, or ra and dec")
    ra, dec = _degrees(table, columns["ra"], "hourangle"), _degrees(table, columns["dec"], "deg")
    _, first, lens = np.unique(names, return_index=True, return_inverse=True)
    east = (ra - ra[first[lens]] + 180) % 360 - 180
    return 3600 * (east * np.cos(np.radians(dec)) + 1j * (dec - dec[first[lens]]))


def _arcseconds(table: Table, column: Column) -> np.ndarray:
    if column.unit not in _ARCSECONDS:
        raise InputError(f"{table.source}: {column} is in {column.unit}; give it in arcsec")
    return numbers(table, column) * _ARCSECONDS[column.unit]


def _degrees(table: Table, column: Column, sexagesimal_unit: str) -> np.ndarray:
    if not any(set(cell) & set(": hd") for cell in column.cells):
        return numbers(table, column)
    from astropy.coordinates import Angle

    def angle(row: int, cell: str) -> float:
        try:
            return Angle(cell, sexagesimal_unit).degree if cell else math.nan
        except ValueError as error:
            raise table.error(f"{cell!r} in {column} is no angle", row) from error

    return np.array([angle(*each) for each in enumerate(column.cells)])


def predict(
    positions: str | os.PathLike | Mapping[str, Any],
    *,
    z_lens: float | None = None,
    z_source: float | None = None,
    lens: str | None = None,
) -> Prediction:
    """The order of arrival and the delays, from the images' positions alone.

    Args:
        positions: the path of a table with the columns component, and x and y or ra and dec. Or a
            dict of each component's (x, y) in arcseconds. G is the main galaxy, and G2 another.
        z_lens: with `z_source`, in place of the table's. Either may be unknown.
        lens: which of a table's lenses, if it has several.
    """
    is_table = isinstance(positions, str | os.PathLike)
    found = (
        _one_of(positions, lens) if isinstance(positions, str | os.PathLike) else _given(positions)
    )
    found.z_lens = found.z_lens if z_lens is None else z_lens
    found.z_source = found.z_source if z_source is None else z_source
    try:
        return predicted(found)
    except InputError as error:
        raise InputError(f"{positions}: {error}" if is_table else str(error)) from error


def _given(positions: Mapping[str, Any]) -> Positions:
    try:
        places = {str(name): complex(*map(_offset, at)) for name, at in positions.items()}
        is_valid = all(len(at) == 2 for at in positions.values())
    except (TypeError, ValueError, AttributeError):
        is_valid = False
    if not (is_valid and np.isfinite(list(places.values())).all()):
        raise InputError('give positions in arcseconds, as {"A": (x, y), "B": (x, y), "G": (x, y)}')
    return Positions(places)


def _offset(value: Any) -> float:
    return float(value.to_value("arcsec") if hasattr(value, "unit") else value)


def _one_of(path: str | os.PathLike, name: str | None) -> Positions:
    lenses = read_positions(path)
    named = [each for key, each in lenses.items() if key.casefold() == (name or "").casefold()]
    if len(lenses) > 1 and not named:
        missing = f", but none called {name}" if name else ""
        raise InputError(f"{path} holds {listed(list(lenses))}{missing}; choose one with --lens")
    return (named or list(lenses.values()))[0]


def read_predicted(path: str | os.PathLike, absolute: bool = False) -> Prediction:
    """From a column of arrival times in days for each image."""
    source = os.fspath(path)
    table = file_table(read_bytes(source), source)
    for column in table.columns:
        if column.unit not in ("", "d", "day", "days"):
            raise InputError(f"{source}: {column} is in {column.unit}; give it in days")
    draws = {column.name: numbers(table, column) for column in table.columns if column.name}
    try:
        return Prediction.from_draws(draws, absolute=absolute)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error


def known_arrivals(positions: Any, own: Any, lens: str | None = None) -> Prediction | None:
    """From `positions`, as for `predict`, or from a lens model's `own`: a prediction or a path."""
    if positions is not None and own is not None:
        raise InputError("give --positions or --predicted, but not both")
    if positions is not None:
        return positions if isinstance(positions, Prediction) else predict(positions, lens=lens)
    if isinstance(own, Mapping):
        return Prediction.from_draws(own)
    return read_predicted(own) if isinstance(own, str | os.PathLike) else own
