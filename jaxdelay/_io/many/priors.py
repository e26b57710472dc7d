"""The table of `batch --priors`: each lens's separation and bounds."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxdelay._errors import InputError
from jaxdelay._io.many.side_table import LENS_TITLES, read_side_table
from jaxdelay._io.reading.cells.values import numbers
from jaxdelay._io.reading.table import Column, Table, listed

_TITLES = {
    "lens": LENS_TITLES,
    "separation": ("separation", "separationarcsec", "imageseparation", "sep", "separcsec"),
    "prior": ("prior", "priors", "bounds"),
    "pair": ("pair",),
    "first": ("first",),
    "second": ("second",),
    "low": ("low", "lower", "min", "mindelay"),
    "high": ("high", "upper", "max", "maxdelay"),
}
_DAYS = ("", "d", "1.0 d", "day", "days")
_UNITS = {"separation": ("", "arcsec"), "low": _DAYS, "high": _DAYS}
# Bounds stand apart by semicolons, commas, or the space after a range.
_BETWEEN_BOUNDS = re.compile(r"[;,]|(?<=[\d.])\s+(?=[^\s=.]+\s*=)")


@dataclass
class Known:
    """What the table says of one lens. Bounds are written as for `--prior`."""

    name: str
    bounds: list[str] = field(default_factory=list)
    separation: float | None = None


def read_priors(path: str | os.PathLike) -> tuple[dict[str, Known], list[str]]:
    """Each lens's entry, by its name in folded case, and the titles of the unused columns."""
    table, columns = read_side_table(path, _TITLES, needed=["lens"])
    _check_columns(table, columns)
    separations = numbers(table, columns["separation"]) if "separation" in columns else None
    lenses: dict[str, Known] = {}
    for row in range(len(columns["lens"].cells)):
        cells = dict.fromkeys(_TITLES, "") | {r: c.cells[row] for r, c in columns.items()}
        if not cells["lens"]:
            raise table.error("this row names no lens; name one, or remove the row", row)
        known = lenses.setdefault(cells["lens"].casefold(), Known(cells["lens"]))
        known.bounds += _bounds(cells)
        if separations is not None and cells["separation"]:
            if known.separation not in (None, separations[row]):
                raise table.error(f"{known.name} has two separations; give one", row)
            known.separation = float(separations[row])
    used = {column.number for column in columns.values()}
    return lenses, [column.name for column in table.columns if column.number not in used]


def _check_columns(table: Table, columns: Mapping[str, Column]) -> None:
    if not columns.keys() & {"separation", "prior", "low", "high"}:
        raise table.error(
            f"the columns are {listed([column.name for column in table.columns])}; give lens "
            "with any of separation, prior, or pair, low and high"
        )
    for role, units in _UNITS.items():
        if role in columns and columns[role].unit not in units:
            raise InputError(
                f"{table.source}: {columns[role]} is in {columns[role].unit}; give it in {units[1]}"
            )


def _bounds(cells: Mapping[str, str]) -> list[str]:
    bounds = [bound.strip() for bound in _BETWEEN_BOUNDS.split(cells["prior"]) if bound.strip()]
    if cells["low"] or cells["high"]:
        pair = cells["pair"] or f"{cells['first']}-{cells['second']}"
        low, high = (cells[end].removesuffix(".") for end in ("low", "high"))
        bounds.append(f"{pair}={low}..{'0' * high.startswith('.')}{high}")
    return bounds
