"""Sums over the pairs of points, one from each image, whose lag is near a delay."""

from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxdelay._curves import DataSet, LightCurve
from jaxdelay._estimators.time_index import TimeIndex, cadence, take, tie_tolerance

_PARTNERS_AT_ONCE = 4


class ImagePair(eqx.Module):
    first: LightCurve
    second: LightCurve
    index: TimeIndex
    tolerance: Float[Array, ""]

    @classmethod
    def of(cls, data: DataSet) -> Self:
        """The two images of a packed data set."""
        if data.images != 2:
            raise ValueError("this method compares two images; choose them with DataSet.select")
        first, second = data.curve(0), data.curve(1)
        tolerance = jnp.maximum(tie_tolerance(first), tie_tolerance(second))
        return cls(first, second, TimeIndex.of(second.time, second.mask), tolerance)

    def length(self, given: Float[ArrayLike, ""] | None, cadences: float) -> Float[Array, ""]:
        """A length in days: the one given, or so many cadences."""
        if given is not None:
            return jnp.asarray(given, float)
        return cadences * (cadence(self.first) + cadence(self.second)) / 2

    def partners(
        self, delay: ArrayLike, radius: Array
    ) -> tuple[Int[Array, " point"], Int[Array, " point"]]:
        """For each point of the first image, the range of the second's within `radius`."""
        centre = self.first.time + delay
        start = self.index.count_until(centre - (radius + self.tolerance))
        stop = self.index.count_until(centre + (radius + self.tolerance))
        return start, jnp.where(self.first.mask, stop, start)


def sum_over_partners(
    start: Int[Array, " point"],
    stop: Int[Array, " point"],
    terms: Callable[[Int[Array, " point"], Bool[Array, " point"]], tuple[Array, ...]],
) -> tuple[Float[Array, " point"], ...]:
    """Each point's sums of `terms(partner, is_partner)`, in as many rounds as the most need."""

    def add_round(round_: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
        for offset in range(_PARTNERS_AT_ONCE):
            partner = start + (round_ * _PARTNERS_AT_ONCE + offset)
            sums = jax.tree.map(jnp.add, sums, terms(partner, partner < stop))
        return sums

    rounds = -(-jnp.max(stop - start) // _PARTNERS_AT_ONCE)
    zeros = jax.tree.map(jnp.zeros_like, terms(start, start < stop))
    return jax.lax.fori_loop(jnp.int32(0), rounds, add_round, zeros)


def running_total(quantity: Float[Array, " point"]) -> Float[Array, " point+1"]:
    return jnp.pad(jnp.cumsum(quantity), (1, 0))


def range_sum(total: Float[Array, " point+1"], start: Array, stop: Array) -> Array:
    return take(total, stop) - take(total, start)
