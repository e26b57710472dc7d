"""How the source and each image's microlensing evolve between two times.

The state is the source s, the random walk r that s follows, each image's signal x (source plus
microlensing) and the slope v of its microlensing. Keeping x, not the microlensing itself, spares
float32 a difference of large numbers. Vectors are lists and symmetric matrices are dicts of
their upper triangle, so that no arithmetic is spent on zeros.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdelay._estimators.gp.parameters import GPParameters, diffusions

# The prior variance of each image's level, in mag²: small enough for float32.
CENTRED_LEVEL_VARIANCE = 0.25
_SERIES_BELOW = 0.1

Vector = list[Array]
Symmetric = dict[tuple[int, int], Array]


class Transition(NamedTuple):
    """The coefficients of a step: five of the move, and seven of the noise it adds."""

    source_loss: Array
    source_gain: Array
    walk_kept: Array
    drift: Array
    slope_kept: Array
    ss: Array
    sr: Array
    rr: Array
    xx: Array
    xv: Array
    vv: Array
    gap: Array


class Dynamics(NamedTuple):
    """Each array has one entry per lane, and each list one per image."""

    walk_variance: Array
    walk_rate: Array
    smoothing: Array
    response: Vector
    slope_variance: Vector
    slope_time: Array
    wander_rate: Vector

    @classmethod
    def of(cls, parameters: GPParameters) -> "Dynamics":
        time, (fast, slow) = parameters.microlensing_timescale, diffusions(parameters)
        return cls(
            parameters.amplitude**2 * (1 + parameters.smoothing),
            1 / parameters.timescale,
            parameters.smoothing,
            list(parameters.response.T),
            # Red noise makes this negative. It then takes the slow part out of the random walk.
            list((slow - fast).T / (2 * time)),
            time,
            list(fast.T),
        )

    @property
    def images(self) -> int:
        return len(self.response)

    def start(self) -> tuple[Vector, Symmetric]:
        """The mean and covariance before any point is seen."""
        zero, size = jnp.zeros_like(self.smoothing), 2 + 2 * self.images
        source = self.walk_variance / (1 + self.smoothing)
        stationary = self.noise(
            source, source, self.walk_variance, xx=zero, xv=zero, vv=zero + 1, gap=zero
        )
        for x in range(2, 2 + self.images):
            stationary[x, x] += CENTRED_LEVEL_VARIANCE
        pairs = [(i, j) for i in range(size) for j in range(i, size)]
        return [zero] * size, {pair: stationary.get(pair, zero) for pair in pairs}

    def transition(self, gap: Float[Array, "..."]) -> Transition:
        """A step of `gap` days. A negative gap starts a new, unrelated source."""
        broken, gap = gap < 0, jnp.where(gap < 0, 0, gap)
        rough = self.smoothing == 0
        speed = 1 / jnp.where(rough, 1, self.smoothing)
        share = 1 / (1 + self.smoothing)
        y = gap * self.walk_rate
        walk_loss = jnp.where(broken, 1, y * _mean_decay(y))
        kept = 1 - walk_loss
        x = y * (speed - 1)
        lag = kept * _mean_decay(x)
        loss = jnp.where(rough, 1, walk_loss + x * lag)
        gain = jnp.where(rough, kept, y * speed * lag)
        rr = walk_loss * (1 + kept)
        ss = share * loss * (2 - loss) - gain * (2 * (1 - loss) * share + gain)
        sr = share * (walk_loss + kept * loss) - kept * gain

        time = self.slope_time
        u = gap * (1 / time)
        bend = u * _mean_decay(u)
        series = _series(u, [(2**k - 4) / math.factorial(k) for k in range(3, 12)]) * u**3
        return Transition(
            source_loss=loss,
            source_gain=gain,
            walk_kept=kept,
            drift=time * bend,
            slope_kept=1 - bend,
            ss=self.walk_variance * jnp.where(rough, rr, ss),
            sr=self.walk_variance * jnp.where(rough, rr, sr),
            rr=self.walk_variance * rr,
            xx=time**2 * jnp.where(u < _SERIES_BELOW, series, 2 * (u - bend) - bend**2),
            xv=time * bend**2,
            vv=bend * (2 - bend),
            gap=gap,
        )

    def move(self, step: Transition, state: Vector) -> Vector:
        """The transition matrix times `state`."""
        s, r, *rest = state
        signals, slopes = rest[: self.images], rest[self.images :]
        change = step.source_gain * r - step.source_loss * s
        signals = [
            x + response * change + step.drift * v
            for x, v, response in zip(signals, slopes, self.response, strict=True)
        ]
        return [s + change, step.walk_kept * r, *signals, *(step.slope_kept * v for v in slopes)]

    def noise(
        self, ss: Array, sr: Array, rr: Array, xx: Array, xv: Array, vv: Array, gap: Array
    ) -> Symmetric:
        """The covariance that a step adds, without its zeros."""
        added = {(0, 0): ss, (0, 1): sr, (1, 1): rr}
        for image, response in enumerate(self.response):
            x, v, variance = 2 + image, 2 + self.images + image, self.slope_variance[image]
            added[0, x], added[1, x] = ss * response, sr * response
            for other in range(image, self.images):
                added[x, 2 + other] = added[0, x] * self.response[other]
            added[x, x] += xx * variance + gap * self.wander_rate[image]
            added[x, v], added[v, v] = xv * variance, vv * variance
        return added


def _mean_decay(x: Array) -> Array:
    """(1 - exp(-x)) / x, by its series where that would cancel."""
    large = jnp.maximum(x, _SERIES_BELOW / 2)
    series = _series(x, [1 / math.factorial(k) for k in range(1, 10)])
    return jnp.where(x < _SERIES_BELOW, series, (1 - jnp.exp(-large)) / large)


def _series(x: Array, coefficients: list[float]) -> Array:
    """The alternating power series with these coefficients, for small x."""
    x = jnp.minimum(x, 2 * _SERIES_BELOW)
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = coefficient - x * total
    return total
