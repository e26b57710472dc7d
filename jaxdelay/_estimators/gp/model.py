"""The model: what a set of hyperparameters says about the signal and about each point.

Image i, in band b, has the magnitude

    response_i gain_b [s(t - Δ_i - lag_b) + own_b(t - Δ_i - lag_b) + m_i(t)] + mean + noise.

The source s, each band's own part and each image's drift m are independent Gaussian processes.
Each has a covariance that is a sum of exponentials, which is what the filter needs.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdelay._batching import namespace
from jaxdelay._estimators.gp.points import Points

# The variance of an image's level, in mag²: so broad that it says nothing.
LEVEL_VARIANCE = 4.0
# More bands than this share their own parts with their neighbours.
_MOST_OWN_PARTS = 6


class Signal(NamedTuple):
    """The processes. Arrays may be NumPy's or JAX's, in magnitudes and days.

    Attributes:
        amplitude: the source's standard deviation.
        timescale: the damping time of its random walk.
        smoothing: the time over which that walk is smoothed, as a share of `timescale`.
        fast_diffusion: the variance that a drift gains per day, over times shorter than `memory`.
        slow_diffusion: the same over longer times. Microlensing makes it the larger of the two,
            and errors that last for days make it the smaller.
        own: the standard deviation of each band's own part, as a share of the source's.
    """

    amplitude: Float[Any, " lane"]
    timescale: Float[Any, " lane"]
    smoothing: Float[Any, " lane"]
    fast_diffusion: Float[Any, "lane image"]
    slow_diffusion: Float[Any, "lane image"]
    memory: Float[Any, " lane"]
    own: Float[Any, "lane part"]


class Hyperparameters(NamedTuple):
    """Everything that is fitted, with a first axis of lanes.

    Attributes:
        floor: the share of a point's variance that follows its typical error, not its own.
        amplitudes: of the points' regressors.
    """

    signal: Signal
    response: Float[np.ndarray, "lane image"]
    gain: Float[np.ndarray, "lane band"]
    lag: Float[np.ndarray, "lane band"]
    error_scale: Float[np.ndarray, "lane image instrument"]
    floor: Float[np.ndarray, "lane instrument"]
    offset: Float[np.ndarray, "lane image instrument"]
    amplitudes: Float[np.ndarray, "lane regressor"]

    def with_drifts(self, factor: float) -> "Hyperparameters":
        """With the variance of every image's drift multiplied."""
        signal = self.signal._replace(
            fast_diffusion=factor * self.signal.fast_diffusion,
            slow_diffusion=factor * self.signal.slow_diffusion,
        )
        return self._replace(signal=signal)

    def select(self, images: list[int]) -> "Hyperparameters":
        signal = self.signal._replace(
            fast_diffusion=self.signal.fast_diffusion[:, images],
            slow_diffusion=self.signal.slow_diffusion[:, images],
        )
        names = ("response", "error_scale", "offset")
        return self._replace(signal=signal, **{n: getattr(self, n)[:, images] for n in names})


class Terms(NamedTuple):
    """The covariance at a lag of t days is the sum of variance × exp(-rate × t).

    Two terms are the source's, then two are each image's, and then one is each band's own.
    """

    variance: Float[Any, "lane term"]
    rate: Float[Any, "lane term"]


class Measurements(NamedTuple):
    """The points without their mean and lag, divided by their `gain`. Arrays are (lane, point).

    `variance` leaves out the heavy tail, and `part` numbers the band's own part, if it has one.
    """

    time: Any
    value: Any
    variance: Any
    outlier_variance: Any
    gain: Any
    part: Any = None


def signal_terms(signal: Signal) -> Terms:
    xp, lanes = namespace(signal), len(signal.amplitude)
    # The source is a damped random walk, passed through an exponential filter.
    walk, walk_rate = signal.amplitude**2 / (1 - signal.smoothing), 1 / signal.timescale
    source = xp.stack([walk, -signal.smoothing * walk], axis=1)
    source_rate = xp.stack([walk_rate, walk_rate / signal.smoothing], axis=1)

    # A drift is a random walk, damped only at the scale of the level, whose pace changes.
    memory = signal.memory[:, None]
    slow = 1 / (2 * LEVEL_VARIANCE / signal.slow_diffusion + 2 * memory)
    fast = xp.broadcast_to(1 / memory, slow.shape)
    change = (signal.fast_diffusion - signal.slow_diffusion) / 2
    drift = xp.stack([signal.slow_diffusion / (2 * slow), change / fast], axis=2)
    drift_rate = xp.stack([slow, fast], axis=2)

    own = (signal.own * signal.amplitude[:, None]) ** 2
    own_rate = xp.broadcast_to(walk_rate[:, None], own.shape)
    return Terms(
        xp.hstack([source, drift.reshape(lanes, -1), own]),
        xp.hstack([source_rate, drift_rate.reshape(lanes, -1), own_rate]),
    )


def loadings(image: Any, part: Any, images: int, terms: int) -> Any:
    """Marks the terms that each point shows, as (term, point)."""
    term = np.arange(terms)[:, None]
    image_of_term = np.where(term < 2 + 2 * images, term // 2 - 1, -1)
    shown = (term < 2) | (image_of_term == image)
    return shown if part is None else shown | (term - 2 - 2 * images == part)


def measurements(p: Hyperparameters, points: Points) -> Measurements:
    def per_point(table: np.ndarray, index: np.ndarray) -> np.ndarray:
        table = table.reshape(len(table), -1)
        return table if table.shape[1] == 1 else table.take(index, axis=1)

    bands, group = p.gain.shape[1], points.image * p.floor.shape[1] + points.instrument
    gain = per_point(p.response[:, :, None] * p.gain[:, None], points.image * bands + points.band)
    value = points.value - per_point(p.offset, group)
    if p.amplitudes.size:
        value -= p.amplitudes @ points.regressors
    variance = per_point(p.floor, points.instrument) * (points.typical_error**2 - points.error**2)
    variance += points.error**2
    variance *= per_point(p.error_scale**2, group)
    squared = gain**2
    scaled = value / gain, variance / squared, points.outlier_variance / squared, gain
    if bands == 1:
        return Measurements(points.time[None], *scaled)
    time = points.time - per_point(p.lag, points.band)
    return Measurements(time, *scaled, own_part(points.band, bands) if p.signal.own.size else None)


def own_parts(bands: int) -> int:
    """Few counts occur, so that few programs compile."""
    return 0 if bands == 1 else 2 if bands == 2 else _MOST_OWN_PARTS


def own_part(band: Any, bands: int) -> Any:
    return band * min(bands, _MOST_OWN_PARTS) // bands
