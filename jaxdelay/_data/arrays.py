"""Users' arrays, checked and padded into a data set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdelay._data.clocks import MAX_GAP
from jaxdelay._data.curves import DataSet, Units, bucket
from jaxdelay._data.differences import look_like_differences, pedestals
from jaxdelay._data.quantities import as_days, as_numbers
from jaxdelay._data.units import converted, kind_of
from jaxdelay._errors import InputError

MIN_POINTS = 5
MAX_POINTS = 200_000
MAX_TELESCOPES = 16


@dataclass(frozen=True)
class Curves:
    """Each image's times, values and perhaps errors, as rows of plain numbers.

    Attributes:
        units: what the arrays' own units say, if they have any.
        dated: the times were dates, and are now modified Julian dates.
    """

    tables: dict[str, np.ndarray]
    units: Units | None
    dated: bool


def plain_curves(curves: Mapping[str, Sequence[ArrayLike]], name: str, fewest: int) -> Curves:
    tables, dated, kinds = {}, set(), set()
    target = ""
    for image, columns in curves.items():
        try:
            time, value, *errors = columns
            days, is_dated = as_days(time)
            values, unit = as_numbers(value)
            error, error_unit = as_numbers(*errors) if errors else (None, "")
            target = target or unit
            values, error = converted(values, error, unit, error_unit, target)
            table = np.array([days, values] if error is None else [days, values, error])
        except InputError as problem:
            raise InputError(f"{name}: image {image}: {problem}") from problem
        except (TypeError, ValueError):
            table, is_dated, unit = np.empty(0), False, ""
        _check(table, f"{name}: image {image}", fewest)
        tables[image] = table
        dated.add(is_dated)
        kinds.add(kind_of(unit))
    if len({len(table) for table in tables.values()}) > 1:
        raise InputError(f"{name}: only some images have errors; give them for all or none")
    times = [table[0] for table in tables.values()]
    if len(dated) > 1 and max(map(np.min, times)) - min(map(np.max, times)) > MAX_GAP:
        raise InputError(f"{name}: only some images have dates; give dates or MJD for all")
    return Curves(tables, next(iter(kinds - {None}), None), any(dated))


def padded_data(
    tables: Mapping[str, np.ndarray],
    units: Units,
    telescopes: Mapping[str, np.ndarray],
    covariates: Mapping[str, np.ndarray],
    level: Any,
    differences: bool | None,
) -> tuple[DataSet, float, dict[str, float]]:
    """The data set, its epoch, and the constant added to each image's difference fluxes.

    `covariates` are of shape (point, covariate) for each image.
    """
    epoch = float(min(table[0].min() for table in tables.values()))
    size = bucket(max(table.shape[1] for table in tables.values()))
    rows = []
    for image, table in tables.items():
        count = table.shape[1]
        # Values and errors break ties in time, so that the order of the rows never matters.
        order = np.lexsort((telescopes[image], *table[::-1]))
        order = order[np.minimum(np.arange(size), count - 1)]
        error = table[2, order] if len(table) == 3 else np.ones(size)
        mask = np.arange(size) < count
        labels = telescopes[image][order], covariates[image][order]
        rows.append((table[0, order] - epoch, table[1, order], error, mask, *labels))
    arrays: list[Any] = [np.stack(part) for part in zip(*rows, strict=True)]
    time, value, error, mask, telescope, conditions = arrays
    curves = list(tables.values())
    if min(table.shape[1] for table in curves) < MIN_POINTS:
        # So few points show neither that they are differences nor how much they vary.
        differences = False
    if differences is None:
        differences = units == "flux" and look_like_differences(curves)
    added = {}
    if differences:
        constants = pedestals(curves, [telescopes[image] for image in tables], level)
        value += constants[:, None]
        added = dict(zip(tables, constants.tolist(), strict=True))
    data = DataSet(
        time,
        value,
        error,
        mask,
        telescope,
        level=level,
        units=units,
        telescopes=int(telescope.max()) + 1,
        has_errors=len(curves[0]) == 3,
        covariates=conditions if conditions.size else None,
        differences=bool(differences),
    )
    return data, epoch, added


def telescope_codes(
    telescopes: Mapping[str, ArrayLike] | None, counts: Mapping[str, int], name: str
) -> tuple[tuple[str, ...], dict[str, np.ndarray]]:
    if telescopes is None:
        return (), {image: np.zeros(count, np.int32) for image, count in counts.items()}
    labels = {image: np.asarray(telescopes.get(image, ()), str) for image in counts}
    if any(labels[image].shape != (count,) for image, count in counts.items()):
        raise InputError(f"{name}: give one telescope label for each point of each image")
    names = np.unique(np.concatenate(list(labels.values())))
    if names.size > MAX_TELESCOPES:
        raise InputError(
            f"{name} names {names.size} telescopes, over the limit of {MAX_TELESCOPES}; merge some"
        )
    codes = {image: np.searchsorted(names, own).astype(np.int32) for image, own in labels.items()}
    return tuple(names.tolist()), codes


def covariate_tables(
    covariates: Mapping[str, Mapping[str, ArrayLike]], counts: Mapping[str, int], name: str
) -> dict[str, np.ndarray]:
    tables = {image: np.full((count, len(covariates)), np.nan) for image, count in counts.items()}
    for place, (covariate, by_image) in enumerate(covariates.items()):
        problem = InputError(
            f"{name}: give {covariate} as {{image: array}}, with one number for each point"
        )
        if not isinstance(by_image, Mapping) or not set(by_image) <= set(counts):
            raise problem
        for image, array in by_image.items():
            try:
                values = as_numbers(array)[0].reshape(counts[image])
            except (TypeError, ValueError) as error:
                raise problem from error
            tables[image][:, place] = np.where(np.isfinite(values), values, np.nan)
    return tables


def level_array(
    levels: Mapping[str, float], images: Sequence[str], units: Units, name: str
) -> np.ndarray:
    for image, level in levels.items():
        if image not in images:
            raise InputError(f"{name}: a level is given for {image}; use {', '.join(images)}")
        if not np.isfinite(level) or (units == "flux" and level <= 0):
            raise InputError(f"{name}: {level} cannot be the offset or ratio of image {image}")
    return np.array([levels.get(image, float(units == "flux")) for image in images], float)


def _check(table: np.ndarray, where: str, fewest: int) -> None:
    if table.ndim != 2:
        raise InputError(f"{where}: give (time, value, error) as numeric arrays of one length")
    count = table.shape[1]
    if count < fewest:
        raise InputError(f"{where} has too few points, {count}; at least {fewest} are needed")
    if count > MAX_POINTS:
        raise InputError(f"{where} has {count} points, over the limit of {MAX_POINTS}; bin them")
    if not np.isfinite(table).all():
        point = np.argmin(np.isfinite(table).all(axis=0))
        raise InputError(f"{where}: the point at index {point} is missing or infinite; remove it")
    if (table[2:] <= 0).any():
        point = np.argmax(table[2] <= 0)
        raise InputError(
            f"{where}: the error at index {point} is {table[2, point]:g}; errors must be positive"
        )
    if count < MIN_POINTS:
        return
    if np.ptp(table[0]) == 0:
        raise InputError(f"{where}: every point has the same time; check the time column")
    if np.ptp(table[1]) == 0:
        raise InputError(f"{where} is constant, so it holds no delay; check the value column")


def as_rows(table: np.ndarray) -> tuple[tuple[float, ...], ...]:
    """As a result stores a table."""
    return tuple(map(tuple, table.tolist()))
