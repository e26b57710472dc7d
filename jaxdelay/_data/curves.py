"""Light curves and data sets: the padded arrays that compiled code works on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxdelay._batching import namespace

Units = Literal["mag", "flux"]


def bucket(size: int) -> int:
    """The padded length for `size` items. Lengths grow by about 1.4, so few shapes compile."""
    scale = 8
    while 10 * scale < size:
        scale *= 2
    return 7 * scale if size <= 7 * scale else 10 * scale


class LightCurve(eqx.Module):
    """One image's points, real ones first and in time order."""

    time: Float[Array, " point"]
    value: Float[Array, " point"]
    error: Float[Array, " point"]
    mask: Bool[Array, " point"]

    @property
    def count(self) -> Int[Array, ""]:
        return jnp.sum(self.mask, dtype=jnp.int32)

    def average(self, quantity: Float[Array, " point"]) -> Float[Array, ""]:
        """The plain mean of `quantity` over the real points."""
        return jnp.sum(jnp.where(self.mask, quantity, 0)) / jnp.maximum(self.count, 1)


class DataSet(eqx.Module):
    """The images of one source curve, usually one band, as arrays of shape (image, point).

    It holds no names, so data sets of one shape share compiled code. `Lens` holds the names.

    Attributes:
        time: days since the data set's epoch, ascending among the real points of each image.
        value: magnitudes or fluxes, as `units` says.
        error: one standard deviation of `value`; ones if `has_errors` is false.
        mask: true for real points. Whatever stands in the other places is ignored.
        telescope: which of the `telescopes` took each point, counted from 0.
        level: each image's known offset (magnitudes) or ratio (fluxes) against a common
            reference, or None to estimate it.
        covariates: the observing conditions of each point, such as seeing, or None. NaN is
            unknown.
        differences: the values are difference fluxes, to which a constant has been added so that
            each image varies by a usual share of its mean. Their logarithm has no meaning.
        sums: None, or 0 for a point of one image. A point that is the sum of images is in the row
            of each, with the same number here.
    """

    time: Float[Array, "image point"]
    value: Float[Array, "image point"]
    error: Float[Array, "image point"]
    mask: Bool[Array, "image point"]
    telescope: Int[Array, "image point"]
    level: Float[Array, " image"] | None = None
    units: Units = eqx.field(static=True, default="mag")
    telescopes: int = eqx.field(static=True, default=1)
    has_errors: bool = eqx.field(static=True, default=True)
    covariates: Float[Array, "image point covariate"] | None = None
    differences: bool = eqx.field(static=True, default=False)
    sums: Int[Array, "image point"] | None = None

    @property
    def images(self) -> int:
        return self.time.shape[-2]

    def curve(self, image: int) -> LightCurve:
        """One image of a packed data set."""
        return LightCurve(self.time[image], self.value[image], self.error[image], self.mask[image])

    def curves(self) -> LightCurve:
        """Every image of a packed data set, along a leading axis."""
        return LightCurve(self.time, self.value, self.error, self.mask)

    def select(self, images: Sequence[int]) -> Self:
        """The data set with only these images, in this order."""
        rows = list(images)
        return replace(
            self,
            time=self.time[rows, :],
            value=self.value[rows, :],
            error=self.error[rows, :],
            mask=self.mask[rows, :],
            telescope=self.telescope[rows, :],
            level=None if self.level is None else self.level[rows, ...],
            covariates=None if self.covariates is None else self.covariates[rows, ...],
            sums=None if self.sums is None else self.sums[rows, :],
        )

    def packed(self) -> Self:
        """Real points first; the padding repeats each image's last real point, so it is finite."""
        xp = namespace(self)
        mask = xp.asarray(self.mask)
        slots = xp.arange(mask.shape[1], dtype=xp.int32)
        rank = xp.cumsum(mask, axis=1, dtype=xp.int32)
        count = rank[:, -1:]
        rows = xp.arange(self.images)[:, None]
        if xp is np:
            source = np.argsort(~mask, axis=1, kind="stable")
        else:
            # XLA scatters much faster than it sorts.
            target = xp.where(mask, rank - 1, slots.size)
            source = xp.zeros_like(rank).at[rows, target].set(slots[None], mode="drop")
        source = source[rows, xp.minimum(slots, xp.maximum(count - 1, 0))]

        def pack(array: Array, if_empty: int) -> Array:
            return xp.where(count > 0, xp.asarray(array)[rows, source], if_empty)

        return replace(
            self,
            time=pack(self.time, 0),
            value=pack(self.value, 1),
            error=pack(self.error, 1),
            mask=slots < count,
            telescope=pack(self.telescope, 0),
            covariates=(
                None if self.covariates is None else xp.asarray(self.covariates)[rows, source]
            ),
            sums=None if self.sums is None else pack(self.sums, 0),
        )


def on_host(data: DataSet) -> DataSet:
    """The data set in NumPy and float64, whose arithmetic compiles nothing."""

    def converted(array: Any) -> np.ndarray:
        array = np.asarray(array)
        return array.astype(float, copy=False) if array.dtype.kind == "f" else array

    return jax.tree.map(converted, data)
