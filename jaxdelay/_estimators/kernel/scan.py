"""One image's misfit to a tabulated regression, at many lags in one pass over its points."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdelay._data.curves import LightCurve
from jaxdelay._estimators.kernel.table import KernelTable, polynomial
from jaxdelay._estimators.loops import sum_over_points
from jaxdelay._estimators.time_index import take


def misfits(
    residual: Callable[[Array, Array, Array], Array],
    table: KernelTable,
    curve: LightCurve,
    lags: Float[Array, " lag"],
) -> Float[Array, " lag"]:
    """The sum of residual(value, error, predicted)² at each lag. It has no derivative."""

    def summed(measured: tuple[Array, ...], sampling: tuple[Any, ...]) -> Array:
        """`measured` may have trailing axes over draws that share their times."""
        (powers, value, error), (panels, time, count, lags) = measured, sampling

        def terms(point: tuple[Array, ...]) -> tuple[Array]:
            time, value, error = point
            panel, position = panels.locate(time - lags)
            position = jnp.expand_dims(position, range(1, 1 + value.ndim))
            return (residual(value, error, polynomial(take(powers, panel), position)) ** 2,)

        return sum_over_points(terms, (time, value, error), count)[0]

    batchable = jax.custom_batching.custom_vmap(summed)

    # `vmap` would put Monte Carlo draws first. Last, they are contiguous, and four times faster.
    @batchable.def_vmap
    def _(size: int, batched: Any, measured: Any, sampling: Any) -> tuple[Array, bool]:
        if any(jax.tree.leaves(batched[1])):
            axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
            return jax.vmap(summed, axes)(measured, sampling), True
        draws_last = tuple(
            jnp.moveaxis(x if flag else jnp.broadcast_to(x, (size, *x.shape)), 0, -1)
            for x, flag in zip(measured, batched[0], strict=True)
        )
        return jnp.moveaxis(batchable(draws_last, sampling), -1, 0), True

    return batchable(
        (table.powers[0], curve.value, curve.error), (table.panels, curve.time, curve.count, lags)
    )
