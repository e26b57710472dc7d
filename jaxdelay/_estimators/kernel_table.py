"""A kernel regression tabulated once as piecewise polynomials, then looked up at any time."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxdelay._curves import LightCurve
from jaxdelay._estimators.kernel_layout import PANELS_PER_BLOCK, Capacity, Kernels, lay_out
from jaxdelay._estimators.time_index import TimeIndex, take

MIN_WIDTH = 1e-3
# Chebyshev points that include both ends, so that neighbouring panels join.
_NODES = -np.cos(np.linspace(0, np.pi, 8))
_NODES_TO_POWERS = np.linalg.inv(np.vander(_NODES))
_BLOCKS_AT_ONCE = 8


class Neighbourhood(eqx.Module):
    """The kernels that reach some times. True weights are `weight * exp(log_scale)`."""

    kernel: Int[Array, " slot"]
    distance: Float[Array, "slot time"]
    weight: Float[Array, "slot time"]
    log_scale: Float[Array, " time"]


class KernelTable(eqx.Module):
    index: TimeIndex
    # Per panel: its centre and the inverse of its half width.
    frames: Float[Array, "2 panel"]
    powers: Float[Array, "channel power panel"]
    complete: Bool[Array, ""]

    def __call__(self, time: Float[Array, " time"], channel: int = 0) -> Float[Array, " time"]:
        panel = jnp.maximum(self.index.count_until(time) - 1, 0)
        position = (time - take(self.frames[0], panel)) * take(self.frames[1], panel)
        # Past the tabulated range the polynomial would overflow; `covers` reports such delays.
        position = jnp.clip(position, -1.5, 1.5)
        value = take(self.powers[channel, 0], panel)
        for power in self.powers[channel, 1:]:
            value = value * position + take(power, panel)
        return value


def tabulate(
    kernels: Kernels,
    statistics: Callable[[Neighbourhood], Float[Array, "channel time"]],
    reach: Float[ArrayLike, ""],
    capacity: Capacity | None,
) -> KernelTable:
    """A table of smooth `statistics` of the weights, up to `reach` days outside the data."""
    layout = lay_out(kernels, reach, capacity or Capacity.generous(kernels.time.size))
    half = jnp.diff(layout.edges) / 2
    centre = layout.edges[:-1] + half
    nodes = jnp.asarray(_NODES, half.dtype)

    def block(arguments: tuple[Array, ...]) -> Array:
        centre, half, kernel, filled = arguments
        from_first = ((centre - centre[0])[:, None] + half[:, None] * nodes).ravel()
        distance = (centre[0] - take(kernels.time, kernel))[:, None] + from_first
        inverse_width = 1 / take(kernels.width, kernel)[:, None]
        exponent = jnp.where(filled[:, None], -((distance * inverse_width) ** 2), -1e30)
        log_scale = jax.lax.stop_gradient(exponent.max(axis=0))
        weight = jnp.exp(exponent - log_scale)
        return statistics(Neighbourhood(kernel, distance, weight, log_scale))

    shape = (-1, PANELS_PER_BLOCK)
    blocks = centre.reshape(shape), half.reshape(shape), layout.in_reach, layout.filled
    values = jax.lax.map(block, blocks, batch_size=_BLOCKS_AT_ONCE)
    values = values.swapaxes(0, 1).reshape(-1, half.size, nodes.size)
    powers = jnp.einsum(
        "kn,cpn->ckp", jnp.asarray(_NODES_TO_POWERS, half.dtype), values, precision="highest"
    )
    return KernelTable(
        TimeIndex.of(layout.edges[:-1], layout.edges[:-1] < layout.edges[-1]),
        jnp.stack([centre, 1 / jnp.where(half > 0, half, 1)]),
        powers,
        layout.complete,
    )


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
