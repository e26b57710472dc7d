"""The points of the data sets that share one source, as flat NumPy arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from jaxdelay._data.constants import SAME_EXPOSURE
from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._data.zero_points import common_steps

# An image needs this many points from a telescope to show how they depend on the conditions.
_LEAST_FOR_COVARIATES = 20
_COVARIATE_SIGMAS = 4.0
# Of a step of the zero point, in magnitudes.
_STEP_SCATTER = 0.3
# Beyond this many nm, the light does not come from the accretion disc.
_LONGEST_THERMAL = 3000.0


class Pattern(NamedTuple):
    """What a regressor stands for: a step at `time`, or an image's term in a `covariate`.

    `scale` turns its amplitude into magnitudes, per unit of the covariate for a linear term.
    """

    band: int
    telescope: int
    scale: float
    time: float | None = None
    image: int | None = None
    covariate: int | None = None


@dataclass(frozen=True)
class Points:
    """Each array has a last axis of points. Values are magnitudes about each image's mean.

    Attributes:
        band: which of the data sets a point is from.
        instrument: numbers each telescope of each data set.
        exposure: is the same for the images of one exposure.
        place: the index of a point in its data set's packed arrays, flattened.
        typical_error: the median error of the point's image and instrument.
        outlier_variance: what the heavy tail of the noise adds to a point's variance.
        regressors: patterns of error with free amplitudes, each at the size that is expected:
            the observing conditions, and steps of the zero point.
    """

    time: np.ndarray
    value: np.ndarray
    error: np.ndarray
    image: np.ndarray
    band: np.ndarray
    instrument: np.ndarray
    exposure: np.ndarray
    place: np.ndarray
    typical_error: np.ndarray
    outlier_variance: np.ndarray
    regressors: np.ndarray

    def take(self, chosen: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[..., chosen] for field in fields(self)))

    def __len__(self) -> int:
        return self.time.size


def gather(lens: Lens, members: Sequence[int]) -> tuple[Points, list[Pattern]]:
    """The points of these data sets, in the time of the first, and what their regressors are."""
    parts, patterns = [], []
    instruments = exposures = 0
    for band, member in enumerate(members):
        part, own = _points(relative_magnitudes(on_host(lens.datasets[member]).packed()), band)
        numbered = replace(
            part,
            time=part.time + (lens.origins[member].epoch - lens.origins[members[0]].epoch),
            instrument=part.instrument + instruments,
            exposure=part.exposure + exposures,
        )
        parts.append(numbered)
        patterns += own
        instruments += lens.datasets[member].telescopes
        exposures += part.exposure.max() + 1
    names = [field.name for field in fields(Points) if field.name != "regressors"]
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    regressors = np.zeros((len(patterns), columns["time"].size))
    for band, part in enumerate(parts):
        rows = np.array([pattern.band == band for pattern in patterns], bool)
        regressors[np.ix_(rows, columns["band"] == band)] = part.regressors
    joined = Points(**columns, regressors=regressors)
    # Sorting is quickest when each image's points are already in order.
    return joined.take(np.lexsort((joined.time, joined.image))), patterns


def source_groups(lens: Lens) -> list[list[int]]:
    """The data sets that may share a source, each group in order of wavelength."""
    groups: dict[object, list[int]] = {}
    for index, origin in enumerate(lens.origins):
        thermal = (origin.wavelength or 0) < _LONGEST_THERMAL
        key = index if origin.clock is None else (origin.clock, thermal)
        groups.setdefault(key, []).append(index)
    return [
        sorted(group, key=lambda index: lens.origins[index].wavelength or 0)
        for group in groups.values()
    ]


def _points(data: DataSet, band: int) -> tuple[Points, list[Pattern]]:
    mask = np.asarray(data.mask)
    image = np.nonzero(mask)[0]
    time, error, telescope = (np.asarray(x)[mask] for x in (data.time, data.error, data.telescope))
    typical, regressors, patterns = np.empty_like(error), [], []
    group = image * data.telescopes + telescope
    for number in np.unique(group):
        own = group == number
        typical[own] = np.median(error[own])
        if data.covariates is None:
            continue
        size, (i, k) = float(typical[own][0]), divmod(int(number), data.telescopes)
        for row, covariate, rate in _covariate_terms(np.asarray(data.covariates)[mask].T, own):
            regressors.append(size * row)
            patterns.append(Pattern(band, k, size * rate, image=i, covariate=covariate))
    for k, moment in common_steps(data):
        regressors.append(_STEP_SCATTER * (telescope == k) * (time > moment))
        patterns.append(Pattern(band, k, _STEP_SCATTER, time=moment))
    points = Points(
        time=time,
        value=np.asarray(data.value)[mask],
        error=error,
        image=image,
        band=np.full_like(image, band),
        instrument=telescope.astype(int),
        exposure=_exposures(time, group),
        place=np.flatnonzero(mask),
        typical_error=typical,
        outlier_variance=np.zeros_like(time),
        regressors=np.reshape(regressors, (-1, time.size)),
    )
    return points, patterns


def _covariate_terms(
    conditions: np.ndarray, own: np.ndarray
) -> list[tuple[np.ndarray, int | None, float]]:
    """A linear term in each condition, and a square in the first, which is the seeing if known.

    Each comes with its condition if it is linear, and with its change per unit of that.
    """
    terms: list[tuple[np.ndarray, int | None, float]] = []
    for index, condition in enumerate(conditions):
        known = own & np.isfinite(condition)
        if known.sum() < _LEAST_FOR_COVARIATES or not np.ptp(condition[known]):
            continue
        low, middle, high = np.percentile(condition[known], [16, 50, 84])
        spread = (high - low) / 2 or condition[known].std()
        score = np.where(known, condition - middle, 0) / spread
        score = score.clip(-_COVARIATE_SIGMAS, _COVARIATE_SIGMAS)
        terms.append((score / 2, index, 0.5 / spread))
        if index == 0:
            terms.append((known * (score**2 - 1) / 6, None, 1.0))
    return terms


def _exposures(time: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Points of one `group` that share a time are from different exposures."""
    moment = np.searchsorted(np.sort(time), time - SAME_EXPOSURE)
    key = group * time.size + moment
    order = np.argsort(key, kind="stable")
    repeat = np.empty_like(order)
    repeat[order] = np.arange(order.size) - np.searchsorted(key[order], key[order])
    return np.unique(moment * time.size + repeat, return_inverse=True)[1]
