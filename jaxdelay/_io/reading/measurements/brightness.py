"""Values and errors as whole magnitudes, or as fluxes on one scale."""

from dataclasses import dataclass, replace

import numpy as np

from jaxdelay._data.constants import ZERO_POINT
from jaxdelay._data.curves import Units
from jaxdelay._data.photometry import MAG_PER_LOG_FLUX
from jaxdelay._data.units import converted, declared_in, kind_of
from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.values import numbers, without_placeholders
from jaxdelay._io.reading.measurements.flags import signs
from jaxdelay._io.reading.names import meaning_of
from jaxdelay._io.reading.roles.curves import Curve
from jaxdelay._io.reading.roles.layout import Layout
from jaxdelay._io.reading.table import Column, Table, counted

_FAINTEST = 40
# SNANA, and tables made for it, give a limit this error.
_NO_ERROR = -9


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
    error = _errors(table, curve.error) if curve.error else None
    if error is not None and (other := curve.extras.get("other_error")):
        error = (error + _errors(table, other)) / 2
    units = _unit(curve.value), _unit(curve.error or curve.value), _unit(layout.curves[0].value)
    try:
        value, error = converted(value, error, *units)
    except InputError as problem:
        columns = f"{curve.value} and {curve.error}" if curve.error else curve.value
        raise table.error(f"in {columns}, {problem}") from problem
    if error is not None and np.isnan(error).all() and not np.isnan(value).all():
        error = None
    if _is_signed(curve):
        sign = signs(layout.sign) if layout.sign else np.sign(value)
        return _as_flux(np.abs(value), error, sign, _flux_zero(layout) or ZERO_POINT)
    return Brightness(value, error)


def with_spare(
    table: Table, layout: Layout, curve: Curve, flux: Brightness, is_calibrated: bool
) -> tuple[Brightness, list[str]]:
    """With a survey's spare magnitudes in the rows that have no flux, and a note."""
    extras = curve.extras
    if flux.error is None or not {"spare_value", "spare_error"} <= extras.keys():
        return flux, []
    sign = signs(extras["spare_sign"]) if "spare_sign" in extras else np.ones(len(table))
    if "spare_flag" in extras:
        sign[signs(extras["spare_flag"]) > 0] = np.nan
    zero = ZERO_POINT if is_calibrated else _flux_zero(layout)
    magnitudes = without_placeholders(numbers(table, extras["spare_value"]))
    spare = _as_flux(magnitudes, _errors(table, extras["spare_error"]), sign, zero or ZERO_POINT)
    assert spare.error is not None
    # Fluxes of an unknown unit cannot stand beside magnitudes.
    lacking = np.isnan(flux.value + flux.error) | (zero is None)
    used = np.sum(lacking & ~np.isnan(spare.value + spare.error))
    value, error = np.where(lacking, [spare.value, spare.error], [flux.value, flux.error])
    note = f"took {counted(used, 'row')} with no usable flux from {extras['spare_value']}"
    return Brightness(value, error), [note] if used else []


def _errors(table: Table, column: Column) -> np.ndarray:
    errors = without_placeholders(numbers(table, column))
    return np.where(errors == _NO_ERROR, np.nan, errors)


def _flux_zero(layout: Layout) -> float | None:
    return layout.survey.flux_zero if layout.survey else None


def _as_flux(
    magnitude: np.ndarray, error: np.ndarray | None, sign: np.ndarray, zero: float
) -> Brightness:
    flux = _flux_of(magnitude + (ZERO_POINT - zero))
    return Brightness(flux * sign, None if error is None else error * flux / MAG_PER_LOG_FLUX)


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
