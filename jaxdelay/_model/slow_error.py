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


def innovations(
    system: System,
    steps: Steps,
    waves: Waves,
    point: Int[Array, "step lane"],
    gain: Float[Array, "step lane"],
) -> Innovations:
    """As the filter's, for steps that are these of the points, divided by their `gain`."""

    def of_lane(lane: tuple) -> Innovations:
        system, steps, size, point, gain = lane
        system, steps = jax.tree.map(lambda x: x[..., None], (system, steps))
        return in_one_lane(system, steps, waves.shape[point] * size / gain[:, None])

    lanes = system, steps, waves.size.T, point, gain
    count = steps.gap.shape[1]
    lanes = jax.tree.map(lambda x: jnp.broadcast_to(x, (*x.shape[:-1], count)), lanes)
    found = jax.lax.map(of_lane, jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), lanes))
    return Innovations(found.score.T, found.spread.T)


@jax.default_matmul_precision("highest")
def in_one_lane(system: System, steps: Steps, waves: Float[Array, "step wave"]) -> Innovations:
    found = filter.innovations(system, steps._replace(value=jnp.hstack([steps.value, waves])))
    scores = jnp.where(steps.variance < UNOBSERVED, found.score, 0)
    blocks = jnp.pad(scores, ((0, -len(scores) % _BLOCK), (0, 0)))
    prior = jnp.zeros_like(waves[0]), jnp.eye(waves.shape[1], dtype=waves.dtype)
    every: Innovations = jax.lax.scan(_learn, prior, blocks.reshape(-1, _BLOCK, scores.shape[1]))[1]
    score, widening = (each.ravel()[: len(scores)] for each in every)
    return Innovations(score, widening * found.spread[:, 0])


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
