"""Measurements that a table holds more than once.

A copy has the time of its original and the same value, or nearly so if the exposure was reduced
again. Distinct exposures may share a timestamp too, but they differ by their noise.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxdelay._io.reading.measurements.points import Points

# In days. A copy's time may be rounded differently, or be heliocentric.
SAME_TIME = 1e-3
NEARLY_SAME_TIME = 7e-3
# In standard deviations of a difference. Distinct exposures are this close in 31% of pairs.
_CLOSE = 0.4
_CHANCE_OF_CLOSE = math.erf(_CLOSE / math.sqrt(2))
_NOT_FAR = 1.5
_UNLIKELY = 1e-4
_MOST_APART = 12


@dataclass(frozen=True)
class _Pairs:
    """Points of one time, by index, with their distance in standard deviations."""

    first: np.ndarray
    second: np.ndarray
    distance: np.ndarray
    identical: np.ndarray
    chance_identical: np.ndarray
    same_exposure: np.ndarray


def counted_once(curves: list[Points], exposure: np.ndarray | None) -> list[Points]:
    """The curves with each measurement once. `exposure` labels the rows of the table."""
    # The wider window comes second, since its many distinct exposures could hide a few copies.
    for within in (SAME_TIME, NEARLY_SAME_TIME):
        curves = list(map(_once, curves, _originals(curves, exposure, within)))
    return curves


def _once(points: Points, original: np.ndarray) -> Points:
    copies = original != np.arange(original.size)
    if not copies.any():
        return points
    return replace(
        points.without(copies, "as duplicates, since a repeated measurement counts once"),
        value=_merged(points.value, original),
        error=None if points.error is None else _merged(points.error, original),
    )


def _originals(
    series: list[Points], exposure: np.ndarray | None, within: float
) -> list[np.ndarray]:
    """For each point, the index of the first point that is the same measurement.

    One pair cannot tell a copy from a coincidence, so the pairs of all series are judged together.
    """
    found = [np.arange(one.time.size) for one in series]
    pairs = {
        n: _pairs(one, exposure, within)
        for n, one in enumerate(series)
        if (np.diff(one.time) <= within).any()
    }
    if not pairs:
        return found
    distance, identical, chance = (
        np.concatenate([getattr(p, name)[~p.same_exposure] for p in pairs.values()])
        for name in ("distance", "identical", "chance_identical")
    )
    copied = identical.all() or _exceeds_chance(identical.sum(), chance.sum())
    close = distance[~identical] < _CLOSE
    reach = -1.0
    if _exceeds_binomial(close.sum(), close.size):
        reach = _NOT_FAR if close.mean() > 0.6 else _CLOSE
    for number, p in pairs.items():
        same = p.same_exposure | (p.identical & copied) | (p.distance < reach)
        for first, second in zip(p.first[same], p.second[same], strict=True):
            found[number][second] = min(found[number][second], found[number][first])
    return found


def _merged(values: np.ndarray, original: np.ndarray) -> np.ndarray:
    """The mean of each measurement's copies, which the order of the rows cannot change."""
    counts = np.bincount(original, minlength=values.size)
    departures = np.bincount(original, values - values[original], values.size)
    return (values + departures / np.maximum(counts, 1))[counts > 0]


def _pairs(series: Points, exposure: np.ndarray | None, within: float) -> _Pairs:
    time, value = series.time, series.value
    lags = range(1, min(_MOST_APART, time.size - 1) + 1)
    starts = [np.flatnonzero(time[lag:] - time[:-lag] <= within) for lag in lags]
    first = np.concatenate(starts)
    second = np.concatenate([start + lag for start, lag in zip(starts, lags, strict=True)])
    same_exposure = np.zeros(first.size, bool)
    if exposure is not None:
        one, other = exposure[series.rows[first]], exposure[series.rows[second]]
        labelled = (one != "") & (other != "")
        same_exposure = labelled & (one == other)
        order = np.flatnonzero(same_exposure | ~labelled)
        first, second, same_exposure = first[order], second[order], same_exposure[order]
    # A point's own original must be settled before its copies are.
    order = np.lexsort((first, second))
    first, second, same_exposure = first[order], second[order], same_exposure[order]
    noise = _noise(series)
    spread = np.maximum(np.hypot(noise[first], noise[second]), 1e-300)
    gap = np.abs(value[first] - value[second])
    identical = gap == 0
    if series.error is not None:
        identical &= series.error[first] == series.error[second]
    steps = np.diff(np.unique(value))
    rounding = steps.min() if steps.size else 0.0
    chance = np.minimum(rounding / (math.sqrt(2 * math.pi) * spread), 1)
    return _Pairs(first, second, gap / spread, identical, chance, same_exposure)


def _noise(series: Points) -> np.ndarray:
    """The errors, shrunk if the scatter between times shows that they are overstated."""
    apart = np.diff(series.time, prepend=-np.inf) > NEARLY_SAME_TIME
    bends = np.diff(series.value[apart], 2)
    scatter = 1.4826 * np.median(np.abs(bends)) / math.sqrt(6) if bends.size else 0.0
    if series.error is None:
        # The scatter includes the quasar's own, so only identical values can be judged.
        return np.full(series.time.size, scatter / 10)
    typical = np.median(series.error)
    return series.error * (min(scatter / typical, 1) if scatter and typical > 0 else 1)


def _exceeds_chance(count: int, expected: float, level: float = 0.01) -> bool:
    """Whether a Poisson count this high is unlikely, by Chernoff's bound."""
    if count <= expected or expected <= 0:
        return bool(count > expected)
    return count * math.log(count / expected) - count + expected > -math.log(level)


def _exceeds_binomial(close: int, pairs: int) -> bool:
    if close <= _CHANCE_OF_CLOSE * pairs:
        return False
    surprise = close * math.log(close / (pairs * _CHANCE_OF_CLOSE))
    if far := pairs - close:
        surprise += far * math.log(far / (pairs * (1 - _CHANCE_OF_CLOSE)))
    return surprise > -math.log(_UNLIKELY)
