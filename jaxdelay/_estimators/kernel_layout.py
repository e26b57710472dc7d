"""Where a kernel regression needs resolution, and which kernels reach each place.

Time is cut into panels about half as wide as the narrowest kernel that matters there, so a
polynomial follows the regression on each. Consecutive panels form blocks, and each block lists
the kernels in reach. Neither depends on the measured values.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxdelay._curves import bucket
from jaxdelay._estimators.time_index import take

PANELS_PER_BLOCK = 8
# Kernels below exp(-_CUT) of the strongest are left out.
_CUT = 18.0
_PANEL_WIDTH = 0.6
# How fast the needed resolution relaxes with distance from a narrow kernel.
_RELAXATION = 0.25
_PROBES = 12
_HUGE = 1e12


class Kernels(eqx.Module):
    """Gaussians exp(-((t - time) / width)²) in time order, real ones first."""

    time: Float[Array, " kernel"]
    width: Float[Array, " kernel"]
    mask: Bool[Array, " kernel"]


class Capacity(NamedTuple):
    """The sizes of the work arrays."""

    panels: int
    kernels: int

    @classmethod
    def generous(cls, size: int) -> "Capacity":
        """For times that cannot be inspected, as under `jit`."""
        return cls(bucket(2 * size + 1000), min(size, 192))


class Layout(eqx.Module):
    edges: Float[Array, " panel+1"]
    in_reach: Int[Array, "block slot"]
    filled: Bool[Array, "block slot"]
    complete: Bool[Array, ""]


def lay_out(kernels: Kernels, reach: Float[ArrayLike, ""], capacity: Capacity) -> Layout:
    """The layout for times up to `reach` days outside the data."""
    kernels, reach = jax.lax.stop_gradient((kernels, reach))
    edges, panels, first, last = _panels(kernels, reach, capacity.panels)
    blocks = capacity.panels // PANELS_PER_BLOCK
    per_block = _kernels_per_block(first, last, blocks)
    per_kernel = last - first + 1
    entries = jnp.arange(blocks * capacity.kernels, dtype=jnp.int32)
    kernel = jnp.repeat(
        jnp.arange(first.size, dtype=jnp.int32), per_kernel, total_repeat_length=entries.size
    )
    block = take(first + per_kernel - jnp.cumsum(per_kernel, dtype=jnp.int32), kernel) + entries
    block = jnp.where(entries < per_kernel.sum(), block, blocks)
    if (blocks + 1) * first.size < 2**31:
        # XLA sorts one array several times faster than two.
        kernel = jnp.sort(block * first.size + kernel, stable=False) % first.size
    else:
        _, kernel = jax.lax.sort((block, kernel))
    slots = jnp.arange(capacity.kernels)
    return Layout(
        edges,
        take(kernel, (jnp.cumsum(per_block) - per_block)[:, None] + slots),
        slots < per_block[:, None],
        (panels <= capacity.panels) & (per_block.max() <= capacity.kernels),
    )


def needed_capacity(kernels: Kernels, reach: float) -> Capacity:
    """A capacity for every set of kernels along the leading axis.

    It starts from sizes that most data need, so that similar data share compiled code.
    """
    size = kernels.time.shape[-1]
    panels = bucket(size + 200)
    needed, in_reach = jax.device_get(_needs(kernels, reach, panels))
    if needed > panels:
        panels = bucket(int(needed) + 1)
        _, in_reach = jax.device_get(_needs(kernels, reach, panels))
    return Capacity(panels, min(size, bucket(max(int(in_reach), 80))))


@jax.jit(static_argnums=2)
def _needs(kernels: Kernels, reach: float, panels: int) -> tuple[Array, Array]:
    _, needed, first, last = jax.vmap(lambda one: _panels(one, reach, panels))(kernels)
    per_block = jax.vmap(_kernels_per_block, (0, 0, None))(first, last, panels // PANELS_PER_BLOCK)
    return needed.max(), per_block.max()


def _kernels_per_block(first: Array, last: Array, blocks: int) -> Array:
    changes = jnp.zeros(blocks + 1, jnp.int32).at[first].add(1).at[last + 1].add(-1)
    return jnp.cumsum(changes, dtype=jnp.int32)[:-1]


def _panels(kernels: Kernels, reach: ArrayLike, panels: int) -> tuple[Array, Array, Array, Array]:
    """Panel edges, the number of panels needed, and each kernel's first and last block."""
    time, mask = kernels.time, kernels.mask
    width = jnp.where(mask, kernels.width, _HUGE)
    distance = jnp.stack([time - time[0], time[-1] - time])
    probes, scale, matters = jax.vmap(_outside, (0, None, None))(distance, kernels, reach)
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


def _outside(distance: Array, kernels: Kernels, reach: ArrayLike) -> tuple[Array, Array, Array]:
    """Distances past one end, the resolution needed between them, and the kernels that matter.

    Out there every weight is tiny. The largest still wins, and may belong to a wide kernel far
    inside the data, so the fit jumps from one point's value to another's.
    """
    nearest = jnp.min(jnp.where(kernels.mask, kernels.width + distance, _HUGE))
    growth = jnp.log1p((reach + 1) / nearest) * jnp.arange(_PROBES + 1) / _PROBES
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
        jax.lax.cummin(scale - ramp) + ramp, jax.lax.cummin(scale + ramp, reverse=True) - ramp
    )
    scale = jnp.maximum(relaxed, scale.min())
    half = jnp.diff(knots) / 2
    middle = jnp.minimum(jnp.minimum(scale[:-1], scale[1:]) + _RELAXATION * half, cap)
    start = jnp.stack([knots[:-1], knots[:-1] + half], axis=1).ravel()
    start_scale = jnp.stack([scale[:-1], middle], axis=1).ravel()
    growth = jnp.log(jnp.stack([middle, scale[1:]], axis=1).ravel() / start_scale)
    length = jnp.repeat(half, 2) / start_scale / _expm1_ratio(growth)
    end = jnp.cumsum(length)
    needed = end[-1] / _PANEL_WIDTH
    target = jnp.arange(panels + 1) * _PANEL_WIDTH * jnp.maximum(1, needed / panels)
    cell = jnp.minimum(jnp.searchsorted(end, target), end.size - 1)
    into = jnp.clip(target - (end - length)[cell], 0, length[cell])
    share = into / jnp.where(length > 0, length, 1)[cell]
    edges = start[cell] + start_scale[cell] * into * _expm1_ratio(growth[cell] * share)
    return jax.lax.cummax(jnp.where(target < end[-1], edges, knots[-1])), needed


def _expm1_ratio(x: Array) -> Array:
    return jnp.where(x == 0, 1, jnp.expm1(x) / jnp.where(x == 0, 1, x))
