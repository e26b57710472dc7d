"""Signs in the curves of an error that the images share, which would mimic a delay of zero."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._data.seasons import holds
from jaxdelay._data.zero_points import common_steps
from jaxdelay._search.pairs import pairs_of
from jaxdelay._search.verdict import Suspicions

# Changes are taken over the fewest of these many exposures that show them to this significance.
_BASELINES = (1, 2, 4, 8)
_SHARED_SIGMAS = 2.5
# Over twice the time, a smooth curve's squared change is 4 times as large, and a walk's 2 times.
_SMOOTH_GROWTH = 2.8
# Independent noise cannot leave two images closer than this share of their noise.
_IDENTICAL = 0.1


@np.errstate(all="ignore")
def suspicions_of(lens: Lens) -> Suspicions:
    datasets = [relative_magnitudes(on_host(data).packed()) for data in lens.datasets]
    identical = [_are_identical(lens, pair) for pair in pairs_of(len(lens.images)).tolist()]
    steps = any(map(common_steps, datasets))
    return Suspicions(np.array(steps), np.array(_change_abruptly(datasets)), np.array(identical))


def _are_identical(lens: Lens, pair: Sequence[int]) -> bool:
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


def _change_abruptly(datasets: Sequence[DataSet]) -> bool:
    """Whether the changes that the images share are like a random walk's, as many steps are."""
    series = [each for each in _shared_exposures(datasets) if each[0].size > 4 * _BASELINES[0]]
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
