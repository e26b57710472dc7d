"""A slow error that all images share, as a comparison star or a calibration gives.

It lives in observed time and the source in emitted time, so no order of the points makes both a
few states of the filter. It is instead a sum of cosine waves over the campaign, whose amplitudes
have the prior of a smoothed random walk. The filter whitens each wave along with the data, and a
second pass integrates the amplitudes out. That is exact at any delay.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdelay._batching import namespace
from jaxdelay._model import filter
from jaxdelay._model.filter import UNOBSERVED, Innovations, Steps, System
from jaxdelay._model.points import Points
from jaxdelay._model.priors import PRIORS, Parameter, Values, parameter

NAMES = "slow_error", "slow_error_time", "slow_error_smoothing"
# Quicker changes are left to the noise that an exposure's images share.
_SHORTEST_PERIOD = 30.0
# The second pass's time grows as the square of this. A long campaign loses its quickest waves.
_MOST_WAVES = 96
# The error forgets itself over a gap of this many days, so a longer one needs no more waves.
_LONGEST_GAP = 60.0
_BLOCK = 32


def parameters(points: Points) -> dict[str, Parameter]:
    return {name: parameter(PRIORS[name]) for name in NAMES if points.waves}


def room_for_waves(points: Points) -> int:
    """In steps of 16, so that few programs compile."""
    needed = 2 * _observing_days(points)[1] / _SHORTEST_PERIOD
    return min(16 * int(needed // 16 + 1), _MOST_WAVES)


class Waves(NamedTuple):
    """The error is the sum of `shape` × `size` × a standard normal amplitude, in magnitudes."""

    shape: Float[Any, "point wave"]
    size: Float[Any, "lane wave"]

    @classmethod
    def of(cls, points: Points, p: Values) -> Self:
        xp, (days, length) = namespace((points, p)), _observing_days(points)
        frequency = np.pi * np.arange(points.waves) / length
        size, time, smoothing = (p[name][:, None] for name in NAMES)
        # The spectrum of a damped random walk of unit variance, through an exponential filter.
        slow, quick = frequency * time, frequency * time * smoothing
        power = 2 * time * (1 + smoothing) / ((1 + slow**2) * (1 + quick**2))
        kept = frequency < 2 * np.pi / _SHORTEST_PERIOD
        sizes = kept * size * (2 * power / length) ** 0.5
        return cls(xp.cos(days[:, None] * frequency), sizes)


def _observing_days(points: Points) -> tuple[Float[Any, " point"], Any]:
    """The times with their long gaps closed up, and the length that holds them.

    Padding counts too, since it repeats a point, or is a planned one.
    """
    xp, time = namespace(points), points.time
    ordered = xp.sort(time)
    skipped = (xp.diff(ordered, prepend=ordered[0]) - _LONGEST_GAP).clip(0).cumsum()
    days = time - ordered[0] - skipped[xp.searchsorted(ordered, time)]
    return days + _LONGEST_GAP / 2, days.max() + _LONGEST_GAP


class Lane(NamedTuple):
    """One lane of the filter, or with a first axis several.

    Its steps are these of the points, divided by their `gain`, and `size` is that of each wave.
    """

    system: System
    steps: Steps
    size: Float[Any, " wave"]
    point: Int[Any, " step"]
    gain: Float[Any, " step"]


def lanes_of(
    system: System,
    steps: Steps,
    size: Float[Array, "lane wave"],
    point: Int[Array, "step lane"],
    gain: Float[Array, "step lane"],
) -> Lane:
    """The waves fill the vector registers, so the lanes are to be taken one by one."""
    count = steps.gap.shape[1]

    def lanes_first(x: Array) -> Array:
        return jnp.moveaxis(jnp.broadcast_to(x, (*x.shape[:-1], count)), -1, 0)

    system, steps = jax.tree.map(lambda x: lanes_first(x)[..., None], (system, steps))
    return Lane(system, steps, *map(lanes_first, (size.T, point, gain)))


@jax.default_matmul_precision("highest")
def innovations(shape: Float[Array, "point wave"], lane: Lane) -> Innovations:
    scores, spread = _whitened(shape, lane)
    blocks = jnp.pad(scores, ((0, -len(scores) % _BLOCK), (0, 0)))
    prior = jnp.zeros_like(lane.size), jnp.eye(lane.size.size, dtype=lane.size.dtype)
    every: Innovations = jax.lax.scan(_learn, prior, blocks.reshape(-1, _BLOCK, scores.shape[1]))[1]
    score, widening = (each.ravel()[: len(scores)] for each in every)
    return Innovations(score, widening * spread)


@jax.default_matmul_precision("highest")
def total_cost(shape: Float[Array, "point wave"], lane: Lane) -> Float[Array, ""]:
    """The summed costs of `innovations`, from one factor in place of one for each block."""
    scores, spread = _whitened(shape, lane)
    score, waves = scores[:, 0], scores[:, 1:]
    factor = jnp.linalg.cholesky(waves.T @ waves + jnp.eye(lane.size.size, dtype=waves.dtype))
    amplitudes = jax.scipy.linalg.cho_solve((factor, True), score @ waves)
    # The squares of what is left keep their precision, where a difference of sums would not.
    left = Innovations((score - waves @ amplitudes)[:, None], spread[:, None])
    of_amplitudes = amplitudes**2 + 2 * jnp.log(jnp.diag(factor))
    return filter.summed(left, lane.steps)[0] + of_amplitudes.sum()


def _whitened(shape: Array, lane: Lane) -> tuple[Float[Array, "step 1+wave"], Array]:
    """The scores of the data and of each wave, and their spread."""
    steps, waves = lane.steps, shape[lane.point] * lane.size / lane.gain[:, None]
    found = filter.innovations(lane.system, steps._replace(value=jnp.hstack([steps.value, waves])))
    return jnp.where(steps.variance < UNOBSERVED, found.score, 0), found.spread[:, 0]


def _learn(amplitudes: tuple[Array, Array], block: Float[Array, "step 1+wave"]) -> tuple:
    """The amplitudes' mean and covariance given one more block, and that block's innovations."""
    (mean, covariance), score, waves = amplitudes, block[:, 0], block[:, 1:]
    cross = waves @ covariance
    among = cross @ waves.T + jnp.eye(len(block), dtype=block.dtype)
    factor = jax.lax.linalg.cholesky(among, symmetrize_input=False)
    right = jnp.column_stack([score - waves @ mean, cross])
    solved = jax.scipy.linalg.solve_triangular(factor, right, lower=True)
    score, gain = solved[:, 0], solved[:, 1:]
    return (mean + score @ gain, covariance - gain.T @ gain), Innovations(score, jnp.diag(factor))
