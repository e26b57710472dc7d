"""Values and errors as whole magnitudes, or as fluxes on one scale."""

from dataclasses import dataclass, replace

import numpy as np

from jaxdelay._data.constants import ZERO_POINT
from jaxdelay._data.curves import Units
from jaxdelay._data.units import converted, declared_in, kind_of
from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.values import numbers, without_placeholders
from jaxdelay._io.reading.measurements.flags import is_true
from jaxdelay._io.reading.names import meaning_of
from jaxdelay._io.reading.roles.curves import Curve
from jaxdelay._io.reading.roles.layout import Layout
from jaxdelay._io.reading.table import Column, Table


@dataclass(frozen=True)
class Brightness:
    """One number for each row, with NaN where missing."""

    value: np.ndarray
    error: np.ndarray | None


def find_units(table: Table, layout: Layout, given: Units | None) -> tuple[Units, list[str]]:
    if layout.sign:
        return "flux", []
    kinds = {kind_of(_unit(curve.value)) or kind_of(curve.own.kind) for curve in layout.curves}
    kinds.discard(None)
    if len(kinds) > 1:
        raise table.error(
            "some images are magnitudes and some fluxes; convert them, or choose with --column"
        )
    declared = kinds.pop() if kinds else declared_in(table.preamble)
    if given and declared and given != declared:
        return given, [f"read as {given}, as asked, although the header says {declared}"]
    if not given and not declared:
        return "mag", ["no units are declared, so assumed magnitudes; use --units flux for fluxes"]
    return given or declared or "mag", []


def read_brightness(table: Table, layout: Layout, curve: Curve) -> Brightness:
    value = without_placeholders(numbers(table, curve.value))
    error = without_placeholders(numbers(table, curve.error)) if curve.error else None
    units = _unit(curve.value), _unit(curve.error or curve.value), _unit(layout.curves[0].value)
    try:
        value, error = converted(value, error, *units)
    except InputError as problem:
        columns = f"{curve.value} and {curve.error}" if curve.error else curve.value
        raise table.error(f"in {columns}, {problem}") from problem
    if error is not None and np.isnan(error).all() and not np.isnan(value).all():
        error = None
    if layout.sign:
        flux = _flux_of(value)
        error = None if error is None else error * flux * np.log(10) / 2.5
        value = np.where(is_true(layout.sign), flux, -flux)
    return Brightness(value, error)


def on_one_zero_point(
    table: Table, curve: Curve, raw: Brightness, units: Units, series: list[np.ndarray]
) -> tuple[Brightness, list[str]]:
    """Apply each row's zero point, unless the values show that it has been applied already.

    `series` holds the rows of each image and band, in time order.
    """
    column = curve.zero_point
    if column is None:
        return raw, []
    zero = without_placeholders(numbers(table, column))
    known = zero[~np.isnan(zero)]
    if not known.size or (units == "mag" and np.ptp(known) == 0):
        return raw, []
    if units == "mag":
        applied = replace(raw, value=raw.value + zero)
    else:
        factor = _flux_of(zero)
        applied = Brightness(raw.value * factor, None if raw.error is None else raw.error * factor)
    # Magnitudes, and fluxes in a physical unit, are usually calibrated; counts are not.
    expected = units == "flux" and "jy" not in _unit(curve.value).lower()
    gains = [_smoothing(raw.value[rows], zero[rows], units) for rows in series]
    gain = float(np.mean(gains)) if gains else 0.0
    if gain > 0.2 or (expected and gain > -0.2):
        return applied, [f"applied the zero points of {column}"]
    return raw, [f"took the values to include the zero points of {column} already"]


def _smoothing(values: np.ndarray, zero: np.ndarray, units: Units) -> float:
    """The log of the factor by which the zero points shrink the squared steps of a curve."""
    known = ~np.isnan(values + zero)
    if known.sum() < 3:
        return 0.0
    values, shift = values[known], zero[known] - zero[known].mean()
    applied = values + shift if units == "mag" else values * 10 ** (-0.4 * shift)
    before, after = (np.sum(np.diff(curve) ** 2) for curve in (values, applied))
    return float(np.log(before / after)) if before and after else 0.0


def _flux_of(magnitudes: np.ndarray) -> np.ndarray:
    return 10 ** (-0.4 * np.clip(magnitudes - ZERO_POINT, -100, 100))


def _unit(column: Column) -> str:
    """A row of units in a text file may hold any word, but a format's own units are meant."""
    unit = meaning_of(column.name, column.unit).unit
    is_meant = isinstance(column.cells, np.ndarray) and unit.strip("-") not in ("", "1", "None")
    return unit if kind_of(unit) or unit == "%" or is_meant else ""
