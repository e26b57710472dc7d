"""Constant-time look-up in sorted times."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxdelay._data.curves import LightCurve
from jaxdelay._estimators.loops import running

_BINS_PER_TIME = 4


def take(table: Shaped[Array, "row ..."], rows: Int[Array, "..."]) -> Shaped[Array, "..."]:
    """`table[rows]` for rows that are not negative, clipped at the end."""
    return table.at[rows].get(mode="clip", wrap_negative_indices=False)


class TimeIndex(eqx.Module):
    """Replaces a binary search by a jump to a uniform bin and a few comparisons."""

    time: Float[Array, " point"]
    before_bin: Int[Array, " bin"]
    bins_per_day: Float[Array, ""]
    depth: Int[Array, ""]

    @classmethod
    def of(cls, time: Float[Array, " point"], mask: Bool[Array, " point"]) -> Self:
        """The index of ascending times whose real points come first."""
        time = jax.lax.stop_gradient(time)
        bins = _BINS_PER_TIME * time.size
        span = jnp.max(jnp.where(mask, time, time[0])) - time[0]
        bins_per_day = (bins - 1) / jnp.where(span > 0, span, 1)
        counts = jnp.zeros(bins, jnp.int32).at[_bin(time, time[0], bins_per_day, bins)].add(mask)
        return cls(
            jnp.append(jnp.where(mask, time, jnp.inf), jnp.inf),
            running("sum", counts) - counts,
            bins_per_day,
            32 - jax.lax.clz(counts.max()),
        )

    def count_until(self, query: Float[Array, "*shape"]) -> Int[Array, "*shape"]:
        """How many times are at or before each query."""
        query = jax.lax.stop_gradient(query)

        def advance(count: Array, stride: Array | int) -> Array:
            return jnp.where(take(self.time, count + (stride - 1)) <= query, count + stride, count)

        bins = self.before_bin.size
        count = take(self.before_bin, _bin(query, self.time[0], self.bins_per_day, bins))
        # Only clustered times enter the loop.
        count = jax.lax.fori_loop(
            jnp.int32(2), self.depth, lambda i, c: advance(c, 1 << (self.depth + 1 - i)), count
        )
        return advance(advance(count, 2), 1)


def _bin(time: Array, start: Array, bins_per_day: Array, bins: int) -> Array:
    return jnp.clip((time - start) * bins_per_day, 0, bins - 1).astype(jnp.int32)


def tie_tolerance(curve: LightCurve) -> Float[Array, ""]:
    """Times closer than this are equal, so that rounding never decides a tie."""
    return jnp.maximum(1e-7, 2 * jnp.finfo(curve.time.dtype).eps * jnp.abs(curve.time).max())


def cadence(curve: LightCurve) -> Float[Array, ""]:
    """The median gap between visits. Exposures within six hours are one visit."""
    gaps = jnp.diff(curve.time)
    between_visits = gaps > jnp.minimum(0.25, gaps.max() / 4)
    return jnp.nan_to_num(jnp.nanmedian(jnp.where(between_visits, gaps, jnp.nan)), nan=1.0)
