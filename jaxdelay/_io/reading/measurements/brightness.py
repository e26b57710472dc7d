"""Values and errors as whole magnitudes, or as fluxes on one scale."""

from dataclasses import dataclass, replace

import numpy as np

from jaxdelay._data.constants import ZERO_POINT
from jaxdelay._data.curves import Units
from jaxdelay._data.units import converted, declared_in, kind_of
from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.values import numbers, without_placeholders
from jaxdelay._io.reading.measurements.flags import signs
from jaxdelay._io.reading.names import meaning_of
from jaxdelay._io.reading.roles.curves import Curve
from jaxdelay._io.reading.roles.layout import Layout
from jaxdelay._io.reading.table import Column, Table

_FAINTEST = 40


@dataclass(frozen=True)
class Brightness:
    """One number for each row, with NaN where missing."""

    value: np.ndarray
    error: np.ndarray | None


def find_units(table: Table, layout: Layout, given: Units | None) -> tuple[Units, list[str]]:
    if any(map(_is_signed, layout.curves)):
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
        values = np.concatenate([read_brightness(table, layout, c).value for c in layout.curves])
        if np.sum(values > _FAINTEST) > 9 * np.sum(values <= _FAINTEST):
            return "flux", ["no units are declared; took fluxes, as no magnitude is this large"]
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
    if _is_signed(curve):
        flux = _flux_of(np.abs(value))
        error = None if error is None else error * flux * np.log(10) / 2.5
        value = flux * (signs(layout.sign) if layout.sign else np.sign(value))
    return Brightness(value, error)


def _is_signed(curve: Curve) -> bool:
    """Whether the values are magnitudes of differences."""
    return curve.own.kind == "mag" and bool(curve.own.differences)


def calibrated(table: Table, curve: Curve, raw: Brightness, units: Units) -> Brightness | None:
    """With each row's zero point applied, or None if that would change nothing."""
    if curve.zero_point is None:
        return None
    zero = without_placeholders(numbers(table, curve.zero_point[0]))
    known = zero[~np.isnan(zero)]
    if not known.size or (units == "mag" and np.ptp(known) == 0):
        return None
    if units == "mag":
        return replace(raw, value=raw.value + zero)
    factor = _flux_of(zero)
    return Brightness(raw.value * factor, None if raw.error is None else raw.error * factor)


def need_of_zero_points(
    curve: Curve, raw: Brightness, applied: Brightness, units: Units, rows: np.ndarray
) -> float:
    """Positive unless the `rows` of one image and band, in time order, seem calibrated already.

    It is the log of the factor by which the zero points shrink the squared steps, plus a prior.
    """
    # Magnitudes, and fluxes in a physical unit, are usually calibrated; counts are not.
    prior = 0.2 if units == "flux" and "jy" not in _unit(curve.value).lower() else -0.2
    rows = rows[~np.isnan(applied.value[rows])]

    def roughness(brightness: Brightness) -> float:
        value = brightness.value[rows]
        noise = np.full(rows.size, np.abs(value).mean() if units == "flux" else 1.0)
        if brightness.error is not None and (brightness.error[rows] > 0).all():
            noise = brightness.error[rows]
        return np.sum(np.diff(value) ** 2 / (noise[1:] ** 2 + noise[:-1] ** 2))

    if rows.size < 3 or not (np.ptp(raw.value[rows]) and np.ptp(applied.value[rows])):
        return prior
    return prior + float(np.log(roughness(raw) / roughness(applied)))


def _flux_of(magnitudes: np.ndarray) -> np.ndarray:
    return 10 ** (-0.4 * np.clip(magnitudes - ZERO_POINT, -100, 100))


def _unit(column: Column) -> str:
    """A row of units in a text file may hold any word, but a format's own units are meant."""
    unit = meaning_of(column.name, column.unit).unit
    is_meant = isinstance(column.cells, np.ndarray) and unit.strip("-") not in ("", "1", "None")
    return unit if kind_of(unit) or unit == "%" or is_meant else ""
