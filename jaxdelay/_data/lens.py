"""A lens: its data sets, with the names and origins that compiled code must not see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxdelay._data.curves import DataSet, Units, bucket
from jaxdelay._data.knowledge import (
    Bound,
    BoundsLike,
    check_consistent,
    check_separation,
    parse_bounds,
)
from jaxdelay._errors import InputError

MIN_POINTS = 5
MAX_POINTS = 200_000
MAX_IMAGES = 4
MAX_TELESCOPES = 16


@dataclass(frozen=True)
class Origin:
    """Where a data set came from, and what was learned in reading it.

    Attributes:
        name: the label in tables and plots.
        epoch: the time subtracted from the data set's times.
        telescopes: the names behind `DataSet.telescope`.
        checksums: the SHA-256 of each file read, by path.
        notes: what was assumed or dropped, in words.
        settings: estimator settings for this data set alone: any of `bandwidth`, `bin_size`,
            `decorrelation` and `nu`.
        covariates: the names behind `DataSet.covariates`.
        band: the filter's name, if it is known.
        wavelength: the band's, in nm, if it is known.
        clock: names the zero of the times. Data sets with the same clock, other than None, are
            known to agree on `epoch` + `time`, and may share one source.
    """

    name: str
    epoch: float = 0.0
    telescopes: tuple[str, ...] = ()
    checksums: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    settings: dict[str, float | str] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    band: str | None = None
    wavelength: float | None = None
    clock: str | None = None


@dataclass(frozen=True)
class Lens:
    """Data sets that share their delays. Row i of every data set is `images[i]`.

    An image that a data set did not observe is a row with no real points. `window` holds
    any of `min_delay`, `max_delay` and `step` that a description of the lens suggests.
    `bounds` and `separation` are what `with_prior` was told.
    """

    images: tuple[str, ...]
    datasets: tuple[DataSet, ...]
    origins: tuple[Origin, ...]
    window: dict[str, float] = field(default_factory=dict)
    bounds: tuple[Bound, ...] = ()
    separation: float | None = None

    @classmethod
    def from_arrays(
        cls,
        curves: Mapping[str, Sequence[ArrayLike]],
        *,
        units: Units = "mag",
        telescopes: Mapping[str, ArrayLike] | None = None,
        levels: Mapping[str, float] | None = None,
        name: str = "data",
    ) -> Self:
        """A lens of one data set.

        Args:
            curves: for each image, (time, value, error) or (time, value). Times are days from
                any origin, in any order, and may differ between images.
            units: "mag" or "flux".
            telescopes: for each image, a label per point.
            levels: known magnitude offsets or flux ratios; images left out get 0 or 1.
            name: the data set's label.
        """
        if units not in ("mag", "flux"):
            raise InputError(f"{name}: units are {units!r}; use 'mag' or 'flux'")
        images = tuple(curves)
        _check_image_count(images, name)
        columns = [_checked(curves[image], units, f"{name}: image {image}") for image in images]
        if len({len(column) for column in columns}) > 1:
            raise InputError(f"{name}: only some images have errors; give them for all or none")
        names, codes = _telescope_codes(telescopes, images, [c.shape[1] for c in columns], name)
        epoch = float(min(column[0].min() for column in columns))
        size = bucket(max(column.shape[1] for column in columns))
        rows = [_padded(c, code, epoch, size) for c, code in zip(columns, codes, strict=True)]
        arrays: list[Any] = [np.stack(part) for part in zip(*rows, strict=True)]
        time, value, error, mask, telescope = arrays
        data = DataSet(
            time,
            value,
            error,
            mask,
            telescope,
            level=None if levels is None else _levels(levels, images, units, name),
            units=units,
            telescopes=max(len(names), 1),
            has_errors=len(columns[0]) == 3,
        )
        return cls(images, (data,), (Origin(name, epoch, names),))

    @classmethod
    def combine(cls, lenses: Sequence["Lens"]) -> Self:
        """One lens with the data sets of all. Images are matched by name."""
        if not lenses:
            raise InputError("there are no data sets to combine; give at least one")
        images = tuple(dict.fromkeys(image for lens in lenses for image in lens.images))
        origins = tuple(origin for lens in lenses for origin in lens.origins)
        label = ", ".join(origin.name for origin in origins)
        _check_image_count(images, label)
        linked = set(lenses[0].images)
        for lens in [*lenses] * len(images):
            if linked & set(lens.images):
                linked |= set(lens.images)
        if linked != set(images):
            raise InputError(
                f"{label}: no data set links images {', '.join(sorted(linked))} to the others; "
                "give each image the same name in every data set"
            )
        datasets = tuple(
            _with_rows(data, lens.images, images) for lens in lenses for data in lens.datasets
        )
        window = {key: value for lens in lenses for key, value in lens.window.items()}
        bounds = tuple(dict.fromkeys(bound for lens in lenses for bound in lens.bounds))
        check_consistent(bounds, images)
        separation = next((lens.separation for lens in lenses if lens.separation), None)
        return cls(images, datasets, origins, window, bounds, separation)

    def with_prior(self, prior: BoundsLike | None = None, separation: float | None = None) -> Self:
        """The lens with what is known of it. A new bound on a pair replaces an earlier one.

        Args:
            prior: bounds in days, as in `{"A-B": (10, 80)}` or `["A-B=10..80"]`. An end may be
                None or left out, so `"A-B=0.."` says only that B lags A.
            separation: the greatest distance between two images, in arcseconds.
        """
        check_separation(separation)
        added = () if prior is None else parse_bounds(prior, self.images)
        pairs = [{bound.first, bound.second} for bound in added]
        bounds = (*(b for b in self.bounds if {b.first, b.second} not in pairs), *added)
        check_consistent(bounds, self.images)
        separation = self.separation if separation is None else float(separation)
        return replace(self, bounds=bounds, separation=separation)

    def select(self, images: Sequence[str]) -> Self:
        """Only these images, in this order. Data sets left with fewer than two are dropped."""
        _check_image_count(images, "the selection")
        for image in images:
            if image not in self.images:
                raise InputError(f"there is no image {image}; choose from {', '.join(self.images)}")
        rows = [self.images.index(image) for image in images]
        kept = [
            (data.select(rows), origin)
            for data, origin in zip(self.datasets, self.origins, strict=True)
            if np.asarray(data.mask)[rows].any(axis=1).sum() >= 2
        ]
        if not kept:
            raise InputError(f"no data set holds two of the images {', '.join(images)}")
        datasets, origins = zip(*kept, strict=True)
        held = np.any([np.asarray(data.mask).any(axis=1) for data in datasets], axis=0)
        if not held.all():
            raise InputError(f"image {images[held.argmin()]} shares no data set with the others")
        bounds = tuple(b for b in self.bounds if {b.first, b.second} <= set(images))
        return replace(
            self, images=tuple(images), datasets=datasets, origins=origins, bounds=bounds
        )


def _check_image_count(images: Sequence[str], where: str) -> None:
    if not 2 <= len(set(images)) == len(images) <= MAX_IMAGES:
        raise InputError(
            f"{where}: the images are {', '.join(images) or 'missing'}, but a lens needs 2 to "
            f"{MAX_IMAGES} different ones; name them with --images"
        )


def _checked(columns: Sequence[ArrayLike], units: Units, where: str) -> np.ndarray:
    try:
        table = np.array([np.ma.filled(np.ma.asarray(c, float), np.nan) for c in columns])
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or len(table) not in (2, 3):
        raise InputError(f"{where}: give (time, value, error) as numeric arrays of one length")
    count = table.shape[1]
    if count < MIN_POINTS:
        raise InputError(f"{where} has too few points, {count}; at least {MIN_POINTS} are needed")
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
    if np.ptp(table[0]) == 0:
        raise InputError(f"{where}: every point has the same time; check the time column")
    if np.ptp(table[1]) == 0:
        raise InputError(f"{where} is constant, so it holds no delay; check the value column")
    if units == "flux" and table[1].mean() <= 0:
        raise InputError(
            f"{where}: the mean flux is not positive; if these are magnitudes use --units mag, "
            "and if they are difference fluxes add the reference flux"
        )
    return table


def _telescope_codes(
    telescopes: Mapping[str, ArrayLike] | None, images: Sequence[str], counts: list[int], name: str
) -> tuple[tuple[str, ...], list[np.ndarray]]:
    if telescopes is None:
        return (), [np.zeros(count, np.int32) for count in counts]
    labels = [np.asarray(telescopes.get(image, ()), str) for image in images]
    if [label.shape for label in labels] != [(count,) for count in counts]:
        raise InputError(f"{name}: give one telescope label for each point of each image")
    names = np.unique(np.concatenate(labels))
    if names.size > MAX_TELESCOPES:
        raise InputError(
            f"{name} names {names.size} telescopes, over the limit of {MAX_TELESCOPES}; merge some"
        )
    return tuple(names.tolist()), [np.searchsorted(names, x).astype(np.int32) for x in labels]


def _padded(
    table: np.ndarray, telescope: np.ndarray, epoch: float, size: int
) -> tuple[np.ndarray, ...]:
    count = table.shape[1]
    # Values and errors break ties in time, so that the order of the rows never matters.
    order = np.lexsort((telescope, *table[::-1]))[np.minimum(np.arange(size), count - 1)]
    error = table[2, order] if len(table) == 3 else np.ones(size)
    mask = np.arange(size) < count
    return table[0, order] - epoch, table[1, order], error, mask, telescope[order]


def _levels(levels: Mapping[str, float], images: Sequence[str], units: Units, name: str) -> Any:
    for image, level in levels.items():
        if image not in images:
            raise InputError(f"{name}: a level is given for {image}; use {', '.join(images)}")
        if not np.isfinite(level) or (units == "flux" and level <= 0):
            raise InputError(f"{name}: {level} cannot be the offset or ratio of image {image}")
    return np.array([levels.get(image, float(units == "flux")) for image in images], float)


def _with_rows(data: DataSet, held: Sequence[str], wanted: Sequence[str]) -> DataSet:
    data = data.select([held.index(image) if image in held else 0 for image in wanted])
    return replace(data, mask=data.mask & np.isin(wanted, held)[:, None])
