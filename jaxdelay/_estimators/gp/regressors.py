"""A lens's points with the patterns of error that they may hold, found on the host."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._data.zero_points import common_steps
from jaxdelay._estimators.gp.points import Points

# An image needs this many points from a telescope to show how they depend on the conditions.
_LEAST_FOR_COVARIATES = 20
_COVARIATE_SIGMAS = 4.0
# Of a step of the zero point, in magnitudes.
_STEP_SCATTER = 0.3
# Beyond this many nm, the light does not come from the accretion disc.
_LONGEST_THERMAL = 3000.0


class Pattern(NamedTuple):
    """What a regressor stands for: a step at `time`, or an image's term in a `covariate`.

    `scale` turns its coefficient into magnitudes, per unit of the covariate for a linear term.
    """

    band: int
    telescope: int
    scale: float
    time: float | None = None
    image: int | None = None
    covariate: int | None = None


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


def gather(lens: Lens, members: Sequence[int]) -> tuple[Points, list[Pattern]]:
    """The real points of these data sets, and what their regressors are."""
    datasets = [on_host(lens.datasets[member]).packed() for member in members]
    origins = [lens.origins[member] for member in members]
    points = Points.of(datasets, [x.epoch for x in origins], [x.wavelength for x in origins])
    points = points.take(points.real)
    patterns, rows = [], []
    for band, data in enumerate(datasets):
        own = points.band == band
        for pattern, row in _patterns(relative_magnitudes(data), band, points.typical_error[own]):
            patterns.append(pattern)
            rows.append(np.zeros(len(points)))
            rows[-1][own] = row
    exposure = np.unique(points.exposure, return_inverse=True)[1]
    regressors = np.reshape(rows, (-1, len(points)))
    return replace(points, exposure=exposure, regressors=regressors), patterns


def _patterns(
    data: DataSet, band: int, typical_error: np.ndarray
) -> Iterator[tuple[Pattern, np.ndarray]]:
    image, time, telescope = (
        np.nonzero(data.mask)[0],
        data.time[data.mask],
        data.telescope[data.mask],
    )
    if data.covariates is not None:
        for i, k in np.unique([image, telescope], axis=1).T.tolist():
            own = (image == i) & (telescope == k)
            size = float(typical_error[own][0])
            for row, covariate, rate in _covariate_terms(
                np.asarray(data.covariates)[data.mask].T, own
            ):
                yield Pattern(band, k, size * rate, image=i, covariate=covariate), size * row
    for k, moment in common_steps(data):
        step = _STEP_SCATTER * (telescope == k) * (time > moment)
        yield Pattern(band, k, _STEP_SCATTER, time=moment), np.asarray(step)


def _covariate_terms(
    conditions: np.ndarray, own: np.ndarray
) -> Iterator[tuple[np.ndarray, int | None, float]]:
    """A linear term in each condition, and a square in the first, which is the seeing if known.

    Each comes with its condition if it is linear, and with its change per unit of that.
    """
    for index, condition in enumerate(conditions):
        known = own & np.isfinite(condition)
        if known.sum() < _LEAST_FOR_COVARIATES or not np.ptp(condition[known]):
            continue
        low, middle, high = np.percentile(condition[known], [16, 50, 84])
        spread = (high - low) / 2 or condition[known].std()
        score = np.where(known, condition - middle, 0) / spread
        score = score.clip(-_COVARIATE_SIGMAS, _COVARIATE_SIGMAS)
        yield score / 2, index, 0.5 / spread
        if index == 0:
            yield known * (score**2 - 1) / 6, None, 1.0
