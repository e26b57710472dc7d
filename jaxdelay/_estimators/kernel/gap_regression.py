"""A kernel regression that bridges season gaps, and knows how uncertain it is there."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxdelay._data.curves import LightCurve
from jaxdelay._estimators.kernel.layout import Capacity, Kernels
from jaxdelay._estimators.kernel.table import Columns, KernelTable, neighbour_span, tabulate
from jaxdelay._estimators.kernel.variability import StructureFunction
from jaxdelay._estimators.loops import running
from jaxdelay._estimators.time_index import TimeIndex, cadence, take

_CADENCES_PER_GAP = 3.0
# Past this many widths a kernel has no weight.
_WIDTHS = 4.5
# Σ K² / Σ K for evenly spread Gaussians.
_NOISE_SHARE = 0.7
_EDGE_NOISE_SHARE = 1.5
# The source change that smoothing misses, as a lag in units of bandwidth times cadence.
_SMOOTHING_LAG = 0.3
# Slower changes are left to the microlensing spline, so the variance stops growing here.
_SATURATION_DAYS = 150.0


class Prediction(eqx.Module):
    mean: Float[Array, " time"]
    variance: Float[Array, " time"]
    total_weight: Float[Array, " time"]


class GapRegression(eqx.Module):
    curve: LightCurve
    kernels: Kernels
    weight: Float[Array, " point"]
    table: KernelTable
    index: TimeIndex
    # The regression at each point's own time, and the inverse of the total weight there.
    fitted: Float[Array, " point"]
    noise: Float[Array, " point"]
    cadence: Float[Array, ""]
    smoothing_lag: Float[Array, ""]
    growth: StructureFunction

    def __call__(self, time: Float[Array, " time"]) -> Prediction:
        epochs = self.curve.time
        rank = self.index.count_until(time)
        left = jnp.maximum(rank - 1, 0)
        right = jnp.clip(self.curve.count - 1, 0, rank)
        since, gap = time - take(epochs, left), take(epochs, right) - take(epochs, left)
        share = jnp.where(gap > 0, since / jnp.where(gap > 0, gap, 1), 0)
        # A random walk tied down at both ends of a gap has wandered for this long.
        depth = jnp.abs(since * (1 - share))

        def bridge(ends: Array) -> Array:
            return (1 - share) * take(ends, left) + share * take(ends, right)

        # Depth has a kink at every point. It enters as a fourth power, so the cost has none.
        bridge_weight = self.curve.average(self.weight) * (depth / self._longest_gap) ** 4
        lag = self.smoothing_lag + depth * (1 - 1 / (1 + (depth / self.cadence) ** 3))
        in_table = (gap > 0) | (depth < self.kernels.reach)
        weighted, total = (jnp.where(in_table, x, 0) for x in self.table(time))
        total = jnp.where(self.curve.count > 0, total + bridge_weight, 1)
        noise = (_NOISE_SHARE + _EDGE_NOISE_SHARE * bridge_weight * bridge(self.noise)) / total
        mean = (weighted + bridge_weight * bridge(self.fitted)) / total
        return Prediction(mean, noise + self.growth(lag), total)

    def far_variance(self) -> Float[Array, ""]:
        """The variance far outside the data, on average over the two ends."""
        return self.growth.limit + _EDGE_NOISE_SHARE * (self.noise[0] + self.noise[-1]) / 2

    def kernel_weight(self, point: Int[Array, " time"], time: Float[Array, " time"]) -> Array:
        """The weight of each of these points at the time beside it."""
        distance = (time - take(self.curve.time, point)) / take(self.kernels.width, point)
        return take(self.weight, point) * jnp.exp(-(distance**2))

    @property
    def _longest_gap(self) -> Float[Array, ""]:
        return _CADENCES_PER_GAP * self.cadence


def capped_kernels(curve: LightCurve, bandwidth: Float[ArrayLike, ""]) -> Kernels:
    """The paper's kernels, with long gaps counted as short, and none narrower than the cadence."""
    step = cadence(curve)
    gaps = jnp.minimum(jnp.diff(curve.time, prepend=curve.time[0]), _CADENCES_PER_GAP * step)
    width = jnp.maximum(neighbour_span(running("sum", gaps), curve, bandwidth), step)
    return Kernels(curve.time, width, curve.mask, _WIDTHS * width.max())


def regress(
    curve: LightCurve,
    structure: StructureFunction,
    bandwidth: Float[ArrayLike, ""],
    capacity: Capacity | None,
) -> GapRegression:
    def true_sums(sums: Columns, log_scale: Array) -> Columns:
        return tuple(each * jnp.exp(log_scale) for each in sums)

    step, kernels = cadence(curve), capped_kernels(curve, bandwidth)
    # However precise a point is, the source has moved on by the next.
    weight = 1 / (curve.error**2 + structure(step) / 2)
    table = tabulate(kernels, (weight * curve.value, weight), true_sums, capacity)
    weighted, total = table(curve.time)
    noise = 1 / jnp.where(curve.count > 0, total, 1)
    return GapRegression(
        curve=curve,
        kernels=kernels,
        weight=weight,
        table=table,
        index=TimeIndex.of(curve.time, curve.mask),
        fitted=weighted * noise,
        noise=noise,
        cadence=step,
        smoothing_lag=_SMOOTHING_LAG * step * bandwidth,
        growth=replace(structure, limit=structure(_SATURATION_DAYS)),
    )
