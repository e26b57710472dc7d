"""A linear spline fitted by weighted least squares, with a random-walk prior on its knots."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxdelay._data.constants import YEAR
from jaxdelay._estimators.time_index import take


class Spline(eqx.Module):
    """Knots evenly spread over one image's times. Those past `intervals` are unused."""

    interval: Int[Array, " point"]
    share: Float[Array, " point"]
    intervals: Int[Array, ""]
    # The prior's precision for the step after each knot.
    stiffness: Float[Array, " knot"]

    @classmethod
    def over(
        cls,
        time: Float[Array, " point"],
        spacing: Float[ArrayLike, ""],
        drift: Float[ArrayLike, ""],
        knots: int,
    ) -> Self:
        """Knots about `spacing` days apart, whose values wander by `drift` in a year."""
        span = jnp.maximum(time[-1] - time[0], 1)
        intervals = jnp.maximum(jnp.round(span / spacing), 1).astype(jnp.int32)
        position = (time - time[0]) * (intervals / span)
        interval = jnp.minimum(position.astype(jnp.int32), intervals - 1)
        used = jnp.arange(knots) < jnp.minimum(intervals, knots - 1)
        stiffness = jnp.where(used, YEAR * intervals / (span * drift**2), 0)
        return cls(interval, position - interval, intervals, stiffness)

    def fit(
        self, value: Float[Array, " point"], weight: Float[Array, " point"]
    ) -> tuple[Float[Array, " point"], Float[Array, ""]]:
        """The spline at each point, and the prior's share of the χ²."""
        knots, after, before = self.stiffness.size, self.share, 1 - self.share

        def sums(terms: Array) -> Array:
            return jax.ops.segment_sum(weight * terms, self.interval, knots)

        def shifted(array: Array) -> Array:
            return jnp.pad(array[:-1], (1, 0))

        # A prior of one magnitude on the level keeps unused knots, and empty images, solvable.
        level = 1 / (self.intervals + 1).astype(value.dtype)
        diagonal = sums(before**2) + self.stiffness + shifted(sums(after**2) + self.stiffness)
        upper = (sums(before * after) - self.stiffness).at[-1].set(0)
        moment = sums(before * value) + shifted(sums(after * value))
        height = jax.lax.linalg.tridiagonal_solve(
            shifted(upper), diagonal + level, upper, moment[:, None]
        )[:, 0]
        penalty = jnp.sum(self.stiffness[:-1] * jnp.diff(height) ** 2) + level * jnp.sum(height**2)
        spline = before * take(height, self.interval) + after * take(height[1:], self.interval)
        return spline, penalty
