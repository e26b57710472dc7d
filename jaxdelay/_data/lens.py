"""A lens: its data sets, with the names and origins that compiled code must not see."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxdelay._data.arrays import (
    MIN_POINTS,
    covariate_tables,
    level_array,
    padded_data,
    plain_curves,
    telescope_codes,
)
from jaxdelay._data.bands import wavelength_of
from jaxdelay._data.clocks import MJD_OFFSET, zero_of
from jaxdelay._data.curves import DataSet, Units
from jaxdelay._data.exclusions import ExclusionsLike, Marks, parse_exclusions
from jaxdelay._data.knowledge import (
    Bound,
    BoundsLike,
    check_consistent,
    check_separation,
    parse_bounds,
)
from jaxdelay._data.origin import Origin
from jaxdelay._data.prediction import Prediction
from jaxdelay._data.sums import (
    has_sums,
    images_shown,
    in_whole_sums,
    interchangeable,
    resolved,
    split,
)
from jaxdelay._errors import InputError

MAX_IMAGES = 8
SPARSE = "too few points in two images"
DIFFERENCES = "took the values for difference fluxes, which are fitted as linear fluxes"


@dataclass(frozen=True)
class Lens:
    """Data sets that share their delays. Row i of every data set is `images[i]`.

    An image that a data set did not observe is a row with no real points. `window` holds
    any of `min_delay`, `max_delay` and `step` that a description of the lens suggests.
    `bounds`, `separation` and `prediction` are what `with_prior` was told. `sparse` holds the
    bands with too few points for a quasar, which only the fit of a supernova uses. `excluded` is
    what `without` left out.
    """

    images: tuple[str, ...]
    datasets: tuple[DataSet, ...]
    origins: tuple[Origin, ...]
    window: dict[str, float] = field(default_factory=dict)
    bounds: tuple[Bound, ...] = ()
    separation: float | None = None
    sparse: tuple[tuple[DataSet, Origin], ...] = ()
    excluded: tuple[str, ...] = ()
    prediction: Prediction | None = None

    @classmethod
    def from_arrays(
        cls,
        curves: Mapping[str, Sequence[ArrayLike]],
        *,
        units: Units = "mag",
        telescopes: Mapping[str, ArrayLike] | None = None,
        levels: Mapping[str, float] | None = None,
        name: str = "data",
        covariates: Mapping[str, Mapping[str, ArrayLike]] | None = None,
        differences: bool | None = None,
        band: str | None = None,
        wavelength: float | None = None,
        clock: str | None = None,
        sparse: bool = False,
    ) -> Self:
        """A lens of one data set.

        Args:
            curves: for each image, (time, value, error) or (time, value). Times are days from
                any origin, in any order, and may differ between images. Astropy's quantities
                and times, and dates, are converted. A supernova's curve named as "A+B" is the
                sum of those images, if it stands alone or beside one of them.
            units: "mag" or "flux". Values that carry a unit of flux are fluxes.
            telescopes: for each image, a label per point.
            levels: known magnitude offsets or flux ratios; images left out get 0 or 1.
            name: the data set's label.
            covariates: observing conditions per point, as in `{"seeing": {"A": array}}`. NaN is
                unknown, as is an image that is left out.
            differences: whether the values are difference fluxes, which are fitted as linear
                fluxes. By default the fluxes themselves decide.
            band: the filter's name.
            wavelength: in nm. By default that of `band`, if it is a usual name.
            clock: a name for the zero of the times, such as "MJD", which dates imply. Data sets
                on one clock may share a source.
            sparse: accept images with fewer than five points, as in one band of a supernova.
        """
        if units not in ("mag", "flux"):
            raise InputError(f"{name}: units are {units!r}; use 'mag' or 'flux'")
        if wavelength is not None and not (isinstance(wavelength, int | float) and wavelength > 0):
            raise InputError(f"{name}: the wavelength is {wavelength}; give a number of nm")
        images = tuple(curves)
        shown = images_shown(images, images)
        _check_image_count(shown, name)
        plain = plain_curves(curves, name, 1 if sparse or shown != images else MIN_POINTS)
        if plain.units == "mag" and (differences or units == "flux"):
            raise InputError(f"{name}: the values are in magnitudes, not fluxes; use units='mag'")
        units = "flux" if differences else plain.units or units
        counts = {image: table.shape[1] for image, table in plain.tables.items()}
        names, codes = telescope_codes(telescopes, counts, name)
        conditions = covariate_tables(covariates or {}, counts, name)
        level = None if levels is None else level_array(levels, images, units, name)
        data, epoch, added = padded_data(plain.tables, units, codes, conditions, level, differences)
        origin = Origin(
            name,
            epoch,
            names,
            notes=(DIFFERENCES,) if data.differences else (),
            covariates=tuple(covariates or ()),
            band=band,
            wavelength=wavelength or wavelength_of(band or ""),
            clock="MJD" if plain.dated else clock,
            pedestals=added,
        )
        return cls(images, (data,), (origin,))._with_sums_split(images)

    @classmethod
    def combine(cls, lenses: Sequence["Lens"]) -> Self:
        """One lens with the data sets of all. Images are matched by name."""
        if not lenses:
            raise InputError("there are no data sets to combine; give at least one")
        curves = {image for lens in lenses for image in lens.images}
        lenses = [lens._with_sums_split(curves) for lens in lenses]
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
        thin = [(_with_rows(d, lens.images, images), o) for lens in lenses for d, o in lens.sparse]
        origins = _on_one_clock([*origins, *(origin for _, origin in thin)])
        sparse = tuple(zip((data for data, _ in thin), origins[len(datasets) :], strict=True))
        excluded = tuple(dict.fromkeys(text for lens in lenses for text in lens.excluded))
        origins = origins[: len(datasets)]
        prediction = next((lens.prediction for lens in lenses if lens.prediction), None)
        combined = cls(images, datasets, origins, window, bounds, separation, sparse, excluded)
        return combined.with_prior(predicted=prediction)

    def _with_sums_split(self, curves: Collection[str]) -> Self:
        """With the parts of each sum as images, where the `curves` of the whole lens show one."""
        if (shown := images_shown(self.images, curves)) == self.images:
            return self
        held = [*zip(self.datasets, self.origins, strict=True), *self.sparse]
        datasets, origins = zip(*(split(*each, self.images, curves) for each in held), strict=True)
        return replace(self, images=shown, datasets=datasets, origins=origins, sparse=())

    def with_prior(
        self,
        prior: BoundsLike | None = None,
        separation: float | None = None,
        *,
        predicted: Prediction | None = None,
    ) -> Self:
        """The lens with what is known of it. A new bound on a pair replaces an earlier one.

        Args:
            prior: bounds in days, as in `{"A-B": (10, 80)}` or `["A-B=10..80"]`. An end may be
                None or left out, so `"A-B=0.."` says only that B lags A.
            separation: the greatest distance between two images, in arcseconds.
            predicted: the arrival times, from `predict` or your own lens model.
        """
        if not isinstance(predicted, Prediction | None):
            raise InputError("give a Prediction, as predict and Prediction.from_draws return")
        if predicted:
            predicted._check_curves(self.images)
        check_separation(separation)
        added = () if prior is None else parse_bounds(prior, self.images)
        pairs = [{bound.first, bound.second} for bound in added]
        bounds = (*(b for b in self.bounds if {b.first, b.second} not in pairs), *added)
        check_consistent(bounds, self.images)
        separation = self.separation if separation is None else float(separation)
        prediction = predicted or self.prediction
        return replace(self, bounds=bounds, separation=separation, prediction=prediction)

    def without(self, exclude: ExclusionsLike | None, *, missing_ok: bool = False) -> Self:
        """The lens with some of its points left out.

        Args:
            exclude: one or several of `"55000..55200"`, `"2012-08-01..2013-04-30"`,
                `"telescope=Euler"`, `"band=V"` and `"dataset=NAME"`. Dates are those of the
                figures' axes, and an end may be left out.
            missing_ok: pass over one that matches no point, which is otherwise an error.
        """
        datasets, origins = zip(
            *zip(self.datasets, self.origins, strict=True), *self.sparse, strict=True
        )
        kept: Marks = [np.asarray(data.mask) for data in datasets]
        used = []
        for exclusion in parse_exclusions(exclude):
            marks = exclusion.marks(datasets, origins)
            if any(mark.any() for mark in marks):
                kept = [mask & ~mark for mask, mark in zip(kept, marks, strict=True)]
                used.append(str(exclusion))
            elif not (missing_ok or str(exclusion) in self.excluded):
                choices = exclusion.choices(datasets, origins)
                raise InputError(f"--exclude {exclusion} matches no point; {choices}")
        if not used:
            return self
        count, words = len(self.datasets), ", ".join(used)
        lens = self._only(list(map(_unless_too_few, self.datasets, kept)))
        if lens is None:
            raise InputError(f"without {words}, too few points are left; give --exclude less")
        if lost := [image for image in self.images if image not in lens.images]:
            raise InputError(
                f"without {words}, too few points of image {', '.join(lost)} are left; give "
                f"--exclude less, or add --images {','.join(lens.images)}"
            )
        both = zip(self.sparse, kept[count:], strict=True)
        sparse = tuple(_marked(*band, mask) for band, mask in both if mask.any())
        before = sum(int(np.sum(data.mask)) for data in datasets)
        after = sum(int(np.sum(data.mask)) for data in (*lens.datasets, *(d for d, _ in sparse)))
        note = f"excluded {words}: {before - after} of the lens's {before} points"
        first, *others = lens.origins
        noted = replace(first, notes=(*first.notes, note)), *others
        return replace(lens, origins=noted, sparse=sparse, excluded=(*self.excluded, *used))

    def _only(self, marks: Marks) -> Self | None:
        """The marked points, and the images that have some. None if no data set keeps two."""
        whole = map(in_whole_sums, self.datasets, marks)
        every = zip(self.datasets, self.origins, whole, strict=True)
        kept = [_marked(*each) for each in every if each[2].any(axis=1).sum() >= 2]
        if not kept:
            return None
        datasets, origins = zip(*kept, strict=True)
        held = np.any([data.mask.any(axis=1) for data in datasets], axis=0)
        smaller = replace(self, datasets=datasets, origins=origins)
        return smaller.select([image for image, own in zip(self.images, held, strict=True) if own])

    def select(self, images: Sequence[str]) -> Self:
        """Only these images, in this order. Data sets left with fewer than two are dropped."""
        _check_image_count(images, "the selection")
        for image in images:
            if image not in self.images:
                raise InputError(f"there is no image {image}; choose from {', '.join(self.images)}")
        rows = [self.images.index(image) for image in images]
        kept = _with_images(zip(self.datasets, self.origins, strict=True), rows)
        sparse = _with_images(self.sparse, rows)
        if not kept:
            raise InputError(f"no data set holds two of the images {', '.join(images)}")
        datasets, origins = zip(*kept, strict=True)
        held = np.any([np.asarray(data.mask).any(axis=1) for data in datasets], axis=0)
        if not held.all():
            raise InputError(f"image {images[held.argmin()]} shares no data set with the others")
        bounds = tuple(b for b in self.bounds if {b.first, b.second} <= set(images))
        return replace(
            self,
            images=tuple(images),
            datasets=datasets,
            origins=origins,
            bounds=bounds,
            sparse=sparse,
        )


def with_sparse(lens: Lens, bands: Sequence[Lens]) -> Lens:
    """The lens with these bands set aside for a supernova, less the images that it lacks."""
    added = tuple(
        (_with_rows(data, band.images, lens.images), origin)
        for band in bands
        for data, origin in zip(band.datasets, band.origins, strict=True)
        if len(set(band.images) & set(lens.images)) >= 2
    )
    return replace(lens, sparse=lens.sparse + added)


def arrival_orders(lens: Lens) -> list[list[int]]:
    """Images that no point tells apart arrive as predicted, or else in the order of their names."""
    if not has_sums(lens.datasets):
        return []
    known = lens.prediction
    expected = known._for_curves(lens.images).arrival if known and known.images else lens.images
    return [sorted(group, key=expected.__getitem__) for group in interchangeable(lens.datasets)]


def without_sums(lens: Lens) -> Lens:
    """As a quasar is fitted."""
    if not has_sums(lens.datasets):
        return lens
    kept = lens._only([x & (x.sum(1) >= MIN_POINTS)[:, None] for x in map(resolved, lens.datasets)])
    if kept is None or kept.images != lens.images:
        raise InputError(
            f"{lens.origins[0].name}: one curve of a quasar cannot show a delay, even if it is the "
            "sum of the images; if this is a supernova, give --source supernova and --method gp"
        )
    first, *others = kept.origins
    note = "left out the sums of images, which only the fit of a supernova uses"
    datasets = tuple(replace(data, sums=None) for data in kept.datasets)
    origins = replace(first, notes=(*first.notes, note)), *others
    return replace(kept, datasets=datasets, origins=origins)


def _with_images(
    held: Iterable[tuple[DataSet, Origin]], rows: Sequence[int]
) -> tuple[tuple[DataSet, Origin], ...]:
    """The data sets that keep two images. A sum is lost with any of its own."""
    kept = []
    for data, origin in held:
        mask = np.asarray(data.mask) & np.isin(np.arange(data.images), rows)[:, None]
        whole = in_whole_sums(data, mask)
        if whole.any(axis=1).sum() >= 2:
            data, origin = (data, origin) if (whole == mask).all() else _marked(data, origin, whole)
            kept.append((data.select(rows), origin))
    return tuple(kept)


def _unless_too_few(data: DataSet, kept: np.ndarray) -> np.ndarray:
    """An image that an exclusion leaves with too few points loses the rest."""
    least = np.minimum(np.sum(data.mask, axis=1), MIN_POINTS)
    return kept & (kept.sum(axis=1) >= least)[:, None]


def _marked(data: DataSet, origin: Origin, mask: Any) -> tuple[DataSet, Origin]:
    """Only these points, and the telescopes that took them."""
    used = np.unique(np.asarray(data.telescope)[mask])
    number: Any = np.searchsorted(used, data.telescope).astype(data.telescope.dtype)
    names = tuple(origin.telescopes[k] for k in used) if origin.telescopes else ()
    data = replace(data, mask=mask, telescope=number, telescopes=used.size)
    return data.packed(), replace(origin, telescopes=names)


def _check_image_count(images: Sequence[str], where: str) -> None:
    if len(images) > MAX_IMAGES:
        raise InputError(
            f"{where}: there are {len(images)} images ({', '.join(images)}), but at most "
            f"{MAX_IMAGES} can be fitted together; choose them with --images"
        )
    if not 2 <= len(set(images)) == len(images):
        raise InputError(
            f"{where}: the images are {', '.join(images) or 'missing'}, but a lens needs 2 to "
            f"{MAX_IMAGES} different ones; name them with --images"
        )


def _on_one_clock(origins: Sequence[Origin]) -> tuple[Origin, ...]:
    """Data sets that count from different known dates, all on MJD."""
    zeros = [zero_of(origin.clock) for origin in origins]
    if len(set(zeros) - {None}) < 2:
        return tuple(origins)
    return tuple(
        origin
        if zero is None
        else replace(origin, epoch=origin.epoch + (zero - MJD_OFFSET), clock="MJD")
        for origin, zero in zip(origins, zeros, strict=True)
    )


def _with_rows(data: DataSet, held: Sequence[str], wanted: Sequence[str]) -> DataSet:
    if held == wanted:
        return data
    data = data.select([held.index(image) if image in held else 0 for image in wanted])
    return replace(data, mask=data.mask & np.isin(wanted, held)[:, None])
