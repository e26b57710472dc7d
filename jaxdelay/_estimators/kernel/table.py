"""A kernel regression tabulated once as piecewise polynomials, then looked up at any time."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxdelay._data.curves import DataSet, LightCurve
from jaxdelay._estimators.kernel.layout import (
    PANELS_PER_BLOCK,
    ROWS_AT_ONCE,
    Capacity,
    Kernels,
    Layout,
    lay_out,
)
from jaxdelay._estimators.time_index import TimeIndex, take

MIN_WIDTH = 1e-3
NODES_PER_PANEL = 8
# Chebyshev points that include both ends, so that neighbouring panels join.
_NODES = -np.cos(np.linspace(0, np.pi, NODES_PER_PANEL))
_NODES_TO_POWERS = np.linalg.inv(np.vander(_NODES))
_NO_WEIGHT = -1e30
# Huge exponents round differently each time they are computed, and must not overflow.
_LARGEST = 30.0
# Separate arrays, so that a `vmap` over values leaves alone what depends on times only.
Columns = tuple[Array, ...]


class Panels(eqx.Module):
    index: TimeIndex
    centre: Float[Array, " panel"]
    inverse_half_width: Float[Array, " panel"]

    def locate(self, time: Float[Array, " time"]) -> tuple[Int[Array, " time"], Array]:
        """Each time's panel, and its position there from -1 to 1."""
        panel = jnp.maximum(self.index.count_until(time) - 1, 0)
        position = (time - take(self.centre, panel)) * take(self.inverse_half_width, panel)
        # Past the tabulated range the polynomial would overflow; `covers` reports such delays.
        return panel, jnp.clip(position, -1.5, 1.5)


class KernelTable(eqx.Module):
    panels: Panels
    powers: tuple[Float[Array, "panel power"], ...]
    complete: Bool[Array, ""]

    def __call__(self, time: Float[Array, " time"]) -> Columns:
        """Each tabulated statistic at these times."""
        panel, position = self.panels.locate(time)
        return tuple(polynomial(take(powers, panel), position) for powers in self.powers)


def polynomial(powers: Float[Array, "time power ..."], position: Array) -> Array:
    value, *others = jnp.unstack(powers, axis=1)
    for other in others:
        value = value * position + other
    return value


def tabulate(
    kernels: Kernels,
    columns: Columns,
    statistics: Callable[[Columns, Array], Columns],
    capacity: Capacity | None,
) -> KernelTable:
    """A table of smooth functions of kernel-weighted sums.

    Args:
        columns: the quantities to sum, each with one entry per kernel.
        statistics: takes the sums and `log_scale`. The true sums are exp(log_scale) times those.
    """
    layout = lay_out(kernels, capacity or Capacity.generous(kernels.time.size))
    half = jnp.diff(layout.edges) / 2
    centre = layout.edges[:-1] + half
    to_powers = jnp.asarray(_NODES_TO_POWERS.T, half.dtype)
    powers = tuple(
        jnp.matmul(values.reshape(-1, _NODES.size), to_powers, precision="highest")
        for values in statistics(*_sums_at_nodes(kernels, columns, layout, centre, half))
    )
    index = TimeIndex.of(layout.edges[:-1], layout.edges[:-1] < layout.edges[-1])
    panels = Panels(index, centre, 1 / jnp.where(half > 0, half, 1))
    return KernelTable(panels, powers, layout.complete)


def _sums_at_nodes(
    kernels: Kernels, columns: Columns, layout: Layout, centre: Array, half: Array
) -> tuple[Columns, Float[Array, "block node"]]:
    centre, half = centre.reshape(-1, PANELS_PER_BLOCK, 1), half.reshape(-1, PANELS_PER_BLOCK, 1)
    blocks, origin = len(centre), centre[:, 0, 0]
    # Counted from each block's origin, so that float32 keeps the nodes where they belong.
    nodes = (centre - centre[:, :1] + half * jnp.asarray(_NODES, half.dtype)).reshape(blocks, -1)

    def exponents(block: Array, kernel: Array, filled: Array) -> Float[Array, "row slot node"]:
        offset = take(origin, block)[:, None] - take(kernels.time, kernel)
        inverse_width = 1 / take(kernels.width, kernel)
        exponent = -(
            ((offset[..., None] + take(nodes, block)[:, None]) * inverse_width[..., None]) ** 2
        )
        return exponent + jnp.where(filled, 0, _NO_WEIGHT)[..., None]

    # Inside the data the weights add up to at least 1/e. Outside they would underflow.
    outside = (nodes < kernels.time[0] - origin[:, None]) | (
        nodes > kernels.time[-1] - origin[:, None]
    )
    sticks_out = jnp.append(outside[:, 0] | outside[:, -1], False)

    def raise_scale(log_scale: Array, rows: Columns) -> tuple[Array, None]:
        largest = jax.lax.cond(
            take(sticks_out, rows[0]).any(),
            lambda: jax.lax.stop_gradient(exponents(*rows)).max(axis=1),
            lambda: jnp.zeros_like(nodes, shape=(ROWS_AT_ONCE, nodes.shape[1])),
        )
        return log_scale.at[rows[0]].max(largest, mode="drop"), None

    rows = layout.block, layout.kernel, layout.filled
    chunks = tuple(array.reshape(-1, ROWS_AT_ONCE, *array.shape[1:]) for array in rows)
    log_scale, _ = jax.lax.scan(raise_scale, jnp.full_like(nodes, _NO_WEIGHT), chunks)
    log_scale = jnp.where(outside, log_scale, 0)

    # A gradient computes the weights again, so that they are never all held at once.
    @partial(jax.checkpoint, prevent_cse=False)
    def add_rows(sums: Columns, rows: Columns) -> tuple[Columns, None]:
        block, kernel, _ = rows

        def added() -> Columns:
            scaled = exponents(*rows) - take(log_scale, block)[:, None]
            weight = jnp.exp(jnp.minimum(scaled, _LARGEST))
            parts = (
                jnp.einsum("rs,rsn->rn", take(column, kernel), weight, precision="highest")
                for column in columns
            )
            return tuple(x.at[block].add(y, mode="drop") for x, y in zip(sums, parts, strict=True))

        return jax.lax.cond(block[0] < blocks, added, lambda: sums), None

    sums, _ = jax.lax.scan(add_rows, (jnp.zeros_like(nodes),) * len(columns), chunks)
    return sums, log_scale


def image_reaches(data: DataSet, reach: Float[ArrayLike, ""]) -> Float[Array, " image"]:
    """How far past each image's ends the others' points get, at delays of up to `reach`."""
    first, last, seen = data.time[:, 0], data.time[:, -1], data.mask[:, 0]
    earliest, latest = (
        first.min(where=seen, initial=jnp.inf),
        last.max(where=seen, initial=-jnp.inf),
    )
    return jnp.where(seen, jnp.maximum(first - earliest, latest - last), 0) + reach


def neighbour_span(
    time: Float[Array, " point"], curve: LightCurve, bandwidth: Float[ArrayLike, ""]
) -> Float[Array, " point"]:
    """The paper's kernel width, time[k + h] - time[k - h], linear in h between whole numbers."""
    point = jnp.arange(time.size)
    last = jnp.maximum(curve.count - 1, 0)

    def span(steps: Array) -> Array:
        steps = steps.astype(jnp.int32)
        return time[jnp.clip(point + steps, 0, last)] - time[jnp.clip(point - steps, 0, last)]

    def line_from(steps: Array) -> Array:
        return span(steps) + (bandwidth - steps) * (span(steps + 1) - span(steps))

    # Both lines agree in value; at a whole h their mean gives the mean of the two slopes.
    width = (line_from(jnp.floor(bandwidth)) + line_from(jnp.ceil(bandwidth) - 1)) / 2
    return jnp.maximum(width, MIN_WIDTH)
