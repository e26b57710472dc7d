"""Where a kernel regression needs resolution, and which kernels reach each place.

Time is cut into panels about half as wide as the narrowest kernel that matters there, so a
polynomial follows the regression on each. Consecutive panels form blocks, and each block lists
the kernels in reach, in as many rows as it needs. None of this depends on the measured values.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdelay._data.curves import bucket
from jaxdelay._estimators.loops import running
from jaxdelay._estimators.time_index import take

PANELS_PER_BLOCK = 8
KERNELS_PER_ROW = 16
ROWS_AT_ONCE = 32
# Kernels below exp(-_CUT) of the strongest are left out.
_CUT = 18.0
_PANEL_WIDTH = 0.6
# How fast the needed resolution relaxes with distance from a narrow kernel.
_RELAXATION = 0.25
_PROBES = 12
_HUGE = 1e12


class Kernels(eqx.Module):
    """Gaussians exp(-((t - time) / width)²) in time order, real ones first.

    Their regression is wanted up to `reach` days before the first and after the last.
    """

    time: Float[Array, " kernel"]
    width: Float[Array, " kernel"]
    mask: Bool[Array, " kernel"]
    reach: Float[Array, ""]


class Capacity(NamedTuple):
    """The sizes of the work arrays."""

    panels: int
    rows: int

    @classmethod
    def usual(cls, size: int) -> "Capacity":
        """Enough for most curves of `size` points, so that similar data share compiled code."""
        return cls(_whole(size + 640), _whole(size // 2 + 320))

    @classmethod
    def generous(cls, size: int) -> "Capacity":
        """For times that cannot be inspected, as under `jit`."""
        return cls(_whole(2 * size + 1600), _whole(size + 512))


class Layout(eqx.Module):
    edges: Float[Array, " panel+1"]
    # Unused rows come last, and have the number of blocks as their block.
    block: Int[Array, " row"]
    kernel: Int[Array, "row slot"]
    filled: Bool[Array, "row slot"]
    complete: Bool[Array, ""]


def lay_out(kernels: Kernels, capacity: Capacity) -> Layout:
    kernels = jax.lax.stop_gradient(kernels)
    edges, panels, first, last = _panels(kernels, capacity.panels)
    blocks = capacity.panels // PANELS_PER_BLOCK
    kernel, nth = _repeated(last - first + 1, capacity.rows * KERNELS_PER_ROW)
    block = jnp.where(kernel < first.size, take(first, kernel) + nth, blocks)
    if (blocks + 2) * first.size < 2**31:
        # XLA sorts one array several times faster than two.
        kernel = jnp.sort(block * first.size + kernel, stable=False) % first.size
    else:
        _, kernel = jax.lax.sort((block, kernel))
    per_block, rows = _block_sizes(first, last, blocks)
    block, nth = _repeated(rows, capacity.rows)
    slots = nth[:, None] * KERNELS_PER_ROW + jnp.arange(KERNELS_PER_ROW, dtype=jnp.int32)
    start = running("sum", per_block) - per_block
    return Layout(
        edges,
        block,
        take(kernel, take(start, block)[:, None] + slots),
        slots < jnp.where(block < blocks, take(per_block, block), 0)[:, None],
        (panels <= capacity.panels) & (rows.sum() <= capacity.rows),
    )


def needed_capacity(kernels: Kernels) -> Capacity:
    """A capacity for every set of kernels along the leading axes."""
    panels, rows = Capacity.usual(kernels.time.shape[-1])
    needed_panels, needed_rows = jax.device_get(_needs(kernels, panels))
    if needed_panels > panels:
        panels = _whole(bucket(int(needed_panels) + 1))
        rows = max(rows, _whole(panels // 2))
        _, needed_rows = jax.device_get(_needs(kernels, panels))
    # The margin is for rounding, which may differ in the program that `prepare` becomes part of.
    return Capacity(panels, rows if needed_rows + 4 <= rows else _whole(bucket(needed_rows + 4)))


@jax.jit(static_argnums=1)
def _needs(kernels: Kernels, panels: int) -> tuple[Array, Array]:
    def needs(one: Kernels) -> tuple[Array, Array]:
        _, needed, first, last = _panels(one, panels)
        return needed, _block_sizes(first, last, panels // PANELS_PER_BLOCK)[1].sum()

    each = jax.tree.map(lambda x: x.reshape(-1, *x.shape[kernels.reach.ndim :]), kernels)
    return jax.tree.map(jnp.max, jax.lax.map(needs, each))


def _whole(size: int) -> int:
    return -(-size // ROWS_AT_ONCE) * ROWS_AT_ONCE


def _repeated(counts: Int[Array, " item"], size: int) -> tuple[Array, Array]:
    """Each item's number, `counts` times over, and which repeat that is."""
    ends = running("sum", counts)
    item = running("sum", jnp.zeros(size, jnp.int32).at[ends].add(1, mode="drop"))
    return item, jnp.arange(size, dtype=jnp.int32) - take(ends - counts, item)


def _block_sizes(first: Array, last: Array, blocks: int) -> tuple[Array, Array]:
    """The kernels and the rows of each block."""
    changes = jnp.zeros(blocks, jnp.int32).at[first].add(1).at[last + 1].add(-1, mode="drop")
    per_block = running("sum", changes)
    return per_block, (per_block + KERNELS_PER_ROW - 1) // KERNELS_PER_ROW


def _panels(kernels: Kernels, panels: int) -> tuple[Array, Array, Array, Array]:
    """Panel edges, the number of panels needed, and each kernel's first and last block."""
    time, mask = kernels.time, kernels.mask
    width = jnp.where(mask, kernels.width, _HUGE)
    distance = jnp.stack([time - time[0], time[-1] - time])
    probes, scale, matters = jax.vmap(_outside, (0, None))(distance, kernels)
    knots = jnp.concatenate([time[0] - probes[0, ::-1], time, time[-1] + probes[1]])
    cap = jnp.concatenate([scale[0, ::-1], jnp.full(time.size + 1, _HUGE), scale[1]])
    knot_scale = jnp.minimum(jnp.append(cap, _HUGE), jnp.append(_HUGE, cap))
    knot_scale = jnp.minimum(knot_scale, jnp.pad(width, _PROBES + 1, constant_values=_HUGE))
    edges, needed = _graded_edges(knots, knot_scale, cap, panels)

    block_starts = edges[PANELS_PER_BLOCK:-1:PANELS_PER_BLOCK]
    start = jnp.where(matters[0], knots[0], time - _CUT**0.5 * width)
    end = jnp.where(matters[1], knots[-1], time + _CUT**0.5 * width)
    first, last = jnp.searchsorted(block_starts, jnp.stack([start, jnp.minimum(end, knots[-1])]))
    return edges, needed, jnp.where(mask, first, 1), jnp.where(mask, last, 0)


def _outside(distance: Array, kernels: Kernels) -> tuple[Array, Array, Array]:
    """Distances past one end, the resolution needed between them, and the kernels that matter.

    Out there every weight is tiny. The largest still wins, and may belong to a wide kernel far
    inside the data, so the fit jumps from one point's value to another's.
    """
    nearest = jnp.min(jnp.where(kernels.mask, kernels.width + distance, _HUGE))
    growth = jnp.log1p((kernels.reach + 1) / nearest) * jnp.arange(_PROBES + 1) / _PROBES
    probes = nearest * jnp.expm1(growth)
    widths_away = jnp.where(kernels.mask, (distance + probes[:, None]) / kernels.width, _HUGE)
    ends = jnp.stack([widths_away[:-1], widths_away[1:]])
    strongest = jnp.argmin(ends[0] + ends[1], axis=-1)[None, :, None]
    matters = ends**2 <= jnp.take_along_axis(ends, strongest, axis=-1) ** 2 + _CUT
    matters = (matters[0] | matters[1]) & kernels.mask
    slope = 2 * ends / kernels.width
    contrast = jnp.abs(slope - jnp.take_along_axis(slope, strongest, axis=-1))
    rate = jnp.maximum(jnp.maximum(contrast[0], contrast[1]) / 1.5, 1 / kernels.width)
    return probes, 1 / jnp.max(jnp.where(matters, rate, 1 / _HUGE), axis=-1), matters.any(axis=0)


def _graded_edges(knots: Array, scale: Array, cap: Array, panels: int) -> tuple[Array, Array]:
    """Edges evenly spaced in ∫ dt / scale(t), where scale(t) may rise only gently."""
    ramp = _RELAXATION * knots
    relaxed = jnp.minimum(
        running("min", scale - ramp) + ramp, running("min", scale + ramp, reverse=True) - ramp
    )
    scale = jnp.maximum(relaxed, scale.min())
    half = jnp.diff(knots) / 2
    middle = jnp.minimum(jnp.minimum(scale[:-1], scale[1:]) + _RELAXATION * half, cap)
    start = jnp.stack([knots[:-1], knots[:-1] + half], axis=1).ravel()
    start_scale = jnp.stack([scale[:-1], middle], axis=1).ravel()
    growth = jnp.log(jnp.stack([middle, scale[1:]], axis=1).ravel() / start_scale)
    length = jnp.repeat(half, 2) / start_scale / _expm1_ratio(growth)
    end = running("sum", length)
    needed = end[-1] / _PANEL_WIDTH
    target = jnp.arange(panels + 1) * _PANEL_WIDTH * jnp.maximum(1, needed / panels)
    cell = jnp.minimum(jnp.searchsorted(end, target), end.size - 1)
    into = jnp.clip(target - (end - length)[cell], 0, length[cell])
    share = into / jnp.where(length > 0, length, 1)[cell]
    edges = start[cell] + start_scale[cell] * into * _expm1_ratio(growth[cell] * share)
    return running("max", jnp.where(target < end[-1], edges, knots[-1])), needed


def _expm1_ratio(x: Array) -> Array:
    return jnp.where(x == 0, 1, jnp.expm1(x) / jnp.where(x == 0, 1, x))
