"""Sums over the pairs of points, one from each image, whose lag is near a delay."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxdelay._data.curves import DataSet, LightCurve
from jaxdelay._estimators.base import Estimator
from jaxdelay._estimators.time_index import TimeIndex, cadence, tie_tolerance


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

    def partners(self, time: Array, radius: Array) -> tuple[Int[Array, ""], Int[Array, ""]]:
        """The range of the second image's points within `radius` of `time`."""
        radius = radius + self.tolerance
        return self.index.count_until(time - radius), self.index.count_until(time + radius)


def pair_lags(delays: Float[Array, "trial ..."]) -> Float[Array, " trial"]:
    return jax.vmap(lambda delay: Estimator.arrivals(delay, 2)[1])(delays)
