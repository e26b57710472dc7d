"""Guards against a delay of zero, which any error that the images share will mimic."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from jaxdelay._data.constants import SAME_EXPOSURE
from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._data.seasons import holds
from jaxdelay._data.zero_points import common_steps
from jaxdelay._estimators.delay_model import Pair
from jaxdelay._inference.posterior.line import Line
from jaxdelay._inference.posterior.stretches import by_stretch

_BETWEEN_NIGHTS = 2.0
_SUSPECT_STRETCHES = 3
_RIVAL_DAYS = 10.0
# Changes are taken over the fewest of these many exposures that show them to this significance.
_BASELINES = (1, 2, 4, 8)
_SHARED_SIGMAS = 2.5
# Over twice the time, a smooth curve's squared change is 4 times as large, and a walk's 2 times.
_SMOOTH_GROWTH = 2.8
# Independent noise cannot leave two images closer than this share of their noise.
_IDENTICAL = 0.1
FEW_NIGHTS = "a delay near 0 rests on a few stretches of nights; check them for shared errors"
STEPS = (
    "the images take steps together, which mimic a delay of 0; check the zero points, or name "
    "each point's telescope if there are several"
)
ABRUPT = "the images change abruptly together, as a wandering zero point would; check calibration"
SLOW_ERRORS = "a wide delay near 0 may come from slow errors that the images share"
SAME_NUMBERS = "the two images hold the same numbers; check the columns"


def shared_cadence(lens: Lens) -> float:
    """The usual gap between exposures, within which a shared step could mimic any delay."""
    # Bands on one clock fill each other's gaps.
    by_clock: dict[object, list[np.ndarray]] = {}
    for number, (data, origin) in enumerate(zip(lens.datasets, lens.origins, strict=True)):
        times = [origin.epoch + time for time, _, _ in _shared_exposures([on_host(data)])]
        by_clock.setdefault(origin.clock or number, []).extend(times)
    gaps = np.concatenate([np.diff(np.sort(np.concatenate(each))) for each in by_clock.values()])
    gaps = np.sort(gaps[gaps > SAME_EXPOSURE])
    if not gaps.size:
        return _BETWEEN_NIGHTS
    # With many exposures in a night, most of the time still passes between nights.
    gaps_of_nights = np.minimum(gaps, _BETWEEN_NIGHTS)
    elapsed = np.cumsum(gaps_of_nights)
    return float(max(np.median(gaps), gaps_of_nights[np.searchsorted(elapsed, elapsed[-1] / 2)]))


def doubt_of_zero(lens: Lens, line: Line, sigma: float) -> str | None:
    """Why the delay near 0 at this line's anchor may be an error that the images share."""
    if any(common_steps(_magnitudes(data)) for data in lens.datasets):
        return STEPS
    if _rests_on_few(line, sigma):
        return FEW_NIGHTS
    return ABRUPT if _change_abruptly(lens) else None


def are_identical(lens: Lens, pair: Pair) -> bool:
    for data in lens.datasets:
        if holds(data, pair):
            time, value, error, mask = (
                np.asarray(x)[list(pair)] for x in (data.time, data.value, data.error, data.mask)
            )
            _, one, other = np.intersect1d(time[0, mask[0]], time[1, mask[1]], return_indices=True)
            if 2 * one.size > mask.sum(axis=1).min() > 2:
                first, second = value[0, mask[0]][one], value[1, mask[1]][other]
                if data.units == "flux":
                    first = first * (first @ second) / (first @ first)
                # Error bars may be far too large, which the scatter from night to night shows.
                noise = min(np.median(error[1, mask[1]]), np.std(np.diff(second)))
                if np.std(second - first) < _IDENTICAL * noise:
                    return True
    return False


def _magnitudes(data: DataSet) -> DataSet:
    return relative_magnitudes(on_host(data).packed())


def _shared_exposures(
    datasets: Sequence[DataSet],
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each pair and telescope, the times of both, and their (image, time) values and errors."""
    for data in datasets:
        pairs = itertools.combinations(range(data.images), 2)
        for pair, telescope in itertools.product(pairs, range(data.telescopes)):
            taken = [np.flatnonzero(data.mask[i] & (data.telescope[i] == telescope)) for i in pair]
            times = (np.asarray(data.time)[i, k] for i, k in zip(pair, taken, strict=True))
            time, one, other = np.intersect1d(*times, return_indices=True)
            place = np.array(pair)[:, None], np.array([taken[0][one], taken[1][other]])
            yield time, np.asarray(data.value)[place], np.asarray(data.error)[place]


def _change_abruptly(lens: Lens) -> bool:
    """Whether the changes that the images share are like a random walk's, as many steps are."""
    every = _shared_exposures([_magnitudes(data) for data in lens.datasets])
    series = [each for each in every if each[0].size > 4 * _BASELINES[0]]
    for baseline in _BASELINES if series else ():
        short, long = np.hstack([_shared_squares(*each, baseline) for each in series])
        # Changes over several exposures overlap, so fewer of them are independent.
        if short.sum() > _SHARED_SIGMAS * np.sqrt(baseline * (short @ short)):
            return bool(long.sum() < _SMOOTH_GROWTH * short.sum())
    return False


def _shared_squares(
    time: np.ndarray, value: np.ndarray, error: np.ndarray, baseline: int
) -> np.ndarray:
    """Weighted products of two images' changes, over `baseline` exposures and twice as many."""
    start, middle, end = np.arange(time.size - 2 * baseline) + baseline * np.arange(3)[:, None]
    duration = time[end] - time[start]
    in_season = duration <= 2 * np.median(duration) if duration.size else duration > 0
    first, second = value[:, middle] - value[:, start], value[:, end] - value[:, middle]
    short, long = (first.prod(axis=0) + second.prod(axis=0)) / 2, (first + second).prod(axis=0)
    return np.array([short, long])[:, in_season] / np.median(error, axis=1).prod()


def _rests_on_few(line: Line, sigma: float) -> bool:
    """Whether a distant delay on either side would beat the best, but for a few stretches."""
    distance, along = max(_RIVAL_DAYS, 8 * sigma), line.posterior_costs
    near = (line.shifts > line.overlapping[0]) & (line.shifts < line.overlapping[1])
    sides = near & (line.shifts < -distance), near & (line.shifts > distance)
    rivals = [line.shifts[side][along[side].argmin()] for side in sides if side.any()]
    surface = line.surface
    probes = line.arrivals(np.array([0, *rivals]))
    time, costs = surface.model.point_costs(surface.leader, probes)
    losses = by_stretch(time, costs[1:] - costs[0])
    return bool((np.sort(losses)[:, :-_SUSPECT_STRETCHES].sum(axis=1) < 0).any())
