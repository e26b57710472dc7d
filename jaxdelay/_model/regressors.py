"""A lens's points with the patterns of error that they may hold, found on the host."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdelay._data.cameras import unlabelled_cameras
from jaxdelay._data.constants import YEAR
from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import MAG_PER_LOG_FLUX, relative_magnitudes
from jaxdelay._data.sums import has_sums, numbers_of
from jaxdelay._data.zero_points import common_steps
from jaxdelay._model.points import Points
from jaxdelay._model.priors import LEAK_SCATTER, PRIORS
from jaxdelay._model.slow_error import room_for_waves

# An image needs this many points from a telescope to show how they depend on the conditions.
_LEAST_FOR_COVARIATES = 20
_COVARIATE_SIGMAS = 4.0
# Of a step of the zero point, in magnitudes.
_STEP_SCATTER = 0.3
# Each image's own part of the jump between two cameras.
_CAMERA_SHARE = 0.15
YEARLY_HARMONICS = 3
# Each adds four coupled states to the filter, whose time grows as their square.
MOST_OSCILLATIONS = 2
# In error bars, for a doubling of the seeing's square.
_SEEING_SLOPE = 2.0
# Times the median, and in magnitudes.
_WORST_SEEING = 2.5
_LARGEST_CONTRAST = 3.0
# Beyond this many nm, the light does not come from the accretion disc.
_LONGEST_THERMAL = 3000.0


class Pattern(NamedTuple):
    """What a regressor stands for: a step at `time`, an image's term in a `covariate`, or a camera.

    `scale` turns its coefficient into magnitudes, per unit of the covariate for a linear term.
    """

    band: int
    telescope: int
    scale: float
    time: float | None = None
    image: int | None = None
    covariate: int | None = None
    is_camera: bool = False


class Leak(NamedTuple):
    """Two images exchange a `share` of their light at the median seeing, with this `chance`.

    The share and its `error` are averaged over both cases.
    """

    first: int
    second: int
    chance: float = 1.0
    share: float = 0.0
    error: float = 0.0


class Cycle(NamedTuple):
    """A shape that repeats after `period` days, as a sum of so many `harmonics`.

    The first two are the source's oscillations, unless the cycle is `seasonal` and so may be an
    error. The others are regressors of each image, so that they favour no alias.
    """

    period: float = 0.0
    harmonics: int = 0
    seasonal: bool = False

    @property
    def oscillations(self) -> list[float]:
        """Their periods."""
        count = 0 if self.seasonal else min(self.harmonics, MOST_OSCILLATIONS)
        return [self.period / order for order in range(1, count + 1)]


class Extras(NamedTuple):
    """What a fit has found a need for. `yearly` is the size of such an error, in error bars."""

    yearly: float = 0.0
    leaks: tuple[Leak, ...] = ()
    cycle: Cycle = Cycle()
    slow_error: bool = False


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


def gather(
    lens: Lens, members: Sequence[int], fluxes: bool = False
) -> tuple[Points, list[Pattern]]:
    """The real points of these data sets, and what their regressors are."""
    datasets = [on_host(lens.datasets[member]).packed() for member in members]
    origins = [lens.origins[member] for member in members]
    points = Points.of(
        datasets, [x.epoch for x in origins], [x.wavelength for x in origins], fluxes
    )
    points = points.take(points.real)
    if has_sums(datasets):
        points = points.with_sums(np.hstack([numbers_of(data)[data.mask] for data in datasets]))
    patterns, rows = [], []
    # The patterns are of magnitudes.
    for band, data in enumerate([] if fluxes else datasets):
        own = points.band == band
        for pattern, row in _patterns(relative_magnitudes(data), band, points.typical_error[own]):
            patterns.append(pattern)
            rows.append(np.zeros(len(points)))
            rows[-1][own] = row
    exposure = np.unique(points.exposure, return_inverse=True)[1]
    regressors = np.reshape(rows, (-1, len(points)))
    return replace(points, exposure=exposure, regressors=regressors), patterns


def with_extras(
    points: Points, blur: np.ndarray | None, extras: Extras, steady: bool = True
) -> Points:
    """The leaks' rows come last. Their `steady` part mimics a shorter delay, so fits omit it."""
    rows, each_image = [points.regressors], points.image == np.arange(points.images)[:, None]
    if (cycle := extras.cycle).harmonics:
        shapes = harmonics(points, cycle.period, cycle.harmonics)[2 * len(cycle.oscillations) :]
        rows += [points.value.std() * own * shapes for own in each_image]
    if extras.yearly:
        rows += [extras.yearly * own * yearly_shapes(points) for own in each_image]
    if blur is not None:
        if not steady:
            # An image's galaxy may follow the seeing too, which must not pass for a leak.
            rows.append(_SEEING_SLOPE * each_image * points.typical_error * (blur - 1))
        for leak in extras.leaks:
            changing, constant = _leaked(points, blur, leak)
            rows.append(leak_scale(leak) * (changing + steady * constant)[None])
    waves = room_for_waves(points) if extras.slow_error else 0
    return replace(points, regressors=np.vstack(rows), waves=waves)


def yearly_shapes(points: Points) -> Float[np.ndarray, "shape point"]:
    """Harmonics of the year, which fall off as those of airmass do, in each image's error bars."""
    return harmonics(points, YEAR, YEARLY_HARMONICS) * points.typical_error


def harmonics(points: Points, period: float, count: int) -> Float[np.ndarray, "shape point"]:
    """The cosine and the sine of each in turn, divided by its order."""
    order = np.arange(1, count + 1)[:, None]
    angle = 2 * np.pi * order * points.time / period
    return np.stack([np.cos(angle) / order, np.sin(angle) / order], axis=1).reshape(2 * count, -1)


def relative_blur(lens: Lens, members: Sequence[int], points: Points) -> np.ndarray | None:
    """The square of each point's seeing over the mean square, or None if too few are known."""
    blur = np.full(len(points), np.nan)
    for band, member in enumerate(members):
        data, names = on_host(lens.datasets[member]).packed(), lens.origins[member].covariates
        if data.covariates is not None and names and re.search("seeing|fwhm", names[0], re.I):
            own = points.band == band
            blur[own] = np.asarray(data.covariates)[..., 0].flat[points.place[own]]
    for instrument in np.unique(points.instrument):
        known = (points.instrument == instrument) & (blur > 0)
        if known.any():
            squares = np.minimum(blur[known] / np.median(blur[known]), _WORST_SEEING) ** 2
            blur[known] = squares / squares.mean()
    blur = np.where(blur > 0, blur, 1)
    return blur if np.sum(blur != 1) >= _LEAST_FOR_COVARIATES * points.images else None


def leak_scale(leak: Leak) -> float:
    """The share that a coefficient of 1 stands for."""
    return LEAK_SCATTER * leak.chance**0.5 / PRIORS["coefficients"].each


def _leaked(points: Points, blur: np.ndarray, leak: Leak) -> tuple[np.ndarray, np.ndarray]:
    """The magnitudes gained per unit share: what changes with the seeing, and what does not.

    The steady loss of an image's own light is left to its response.
    """
    other, pair = np.full((points.images, points.exposure.max() + 1), np.nan), leak[:2]
    other[points.image, points.exposure] = points.value
    neighbour = np.where(points.image == pair[0], pair[1], pair[0])
    value = other[neighbour, points.exposure]
    # Difference fluxes have no level, and are scaled alike.
    fainter = np.nan_to_num(
        points.level[points.band, neighbour] - points.level[points.band, points.image]
    )
    ratio = np.exp(-fainter.clip(-_LARGEST_CONTRAST, _LARGEST_CONTRAST) / MAG_PER_LOG_FLUX)
    gained = MAG_PER_LOG_FLUX * (1 - ratio) + ratio * (value - points.value)
    both = np.isin(points.image, pair) & np.isfinite(value)
    return np.where(both, (blur - 1) * gained, 0), np.where(both, ratio * value, 0)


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
    for k, jump, fainter in unlabelled_cameras(data):
        data = replace(data, value=data.value - jump * fainter)
        row = 2 * jump * fainter[data.mask]
        yield Pattern(band, k, 2 * jump, is_camera=True), row
        # The cameras' colours differ too.
        for i in range(data.images):
            yield Pattern(band, k, 1.0), _CAMERA_SHARE * row * (image == i)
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
