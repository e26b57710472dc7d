"""NWE-ML: the paper's kernel regression, made aware of gaps, microlensing and telescopes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxdelay._batching import chunked_map
from jaxdelay._data.constants import YEAR
from jaxdelay._data.curves import DataSet, LightCurve, bucket
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._estimators.base import Estimator, Reconstruction, check_setting
from jaxdelay._estimators.kernel.gap_regression import GapRegression, capped_kernels, regress
from jaxdelay._estimators.kernel.layout import Capacity, Kernels, needed_capacity
from jaxdelay._estimators.kernel.reconstruction import regression_through
from jaxdelay._estimators.kernel.spline import Spline
from jaxdelay._estimators.kernel.variability import Variability, fit_variability
from jaxdelay._estimators.time_index import take, tie_tolerance

_ONLY_FOR_NWE = "bandwidth", "cv"
_USUAL_KNOTS = 56
# Each delay holds about twenty arrays of points.
_DELAYS_AT_ONCE = 4
# An excess in χ² per point below this is mostly ignored, which also keeps the cost smooth.
_CHANCE_EXCESS = 0.5
_FAR_SHARES = 0.6 ** np.arange(12)


class Target(eqx.Module):
    """An image to be predicted from another, the model."""

    curve: LightCurve
    spline: Spline
    # The model's point from the same exposure, and the covariance of the two errors.
    partner: Int[Array, " point"]
    covariance: Float[Array, " point"]


class PreparedNWEML(eqx.Module):
    """`data` is packed, in magnitudes about each image's mean, with its errors as reported."""

    data: DataSet
    variability: Variability
    # With a leading axis over models; targets also have one over the other images.
    models: GapRegression
    targets: Target
    reach: Float[Array, ""]


class NWEML(Estimator):
    """Each image predicted from the others by kernel regression, with microlensing fitted.

    The cost is -2 log likelihood of each image's points given another image, averaged over the
    others and summed over images. Known levels are not used: microlensing changes them.

    Args:
        bandwidth: h, the neighbours each way that set a kernel's width: any real number from 1.
        knot_spacing: the days between the knots of the microlensing spline.
        drift: the magnitudes by which microlensing is expected to change in a year.
    """

    name: ClassVar[str] = "nwe-ml"
    smooth: ClassVar[bool] = True
    joint: ClassVar[bool] = True

    bandwidth: Float[ArrayLike, ""] = 1.0
    knot_spacing: Float[ArrayLike, ""] = YEAR
    drift: Float[ArrayLike, ""] = 0.1
    _capacity: Capacity | None = eqx.field(static=True, default=None, kw_only=True, repr=False)
    _knots: int = eqx.field(static=True, default=_USUAL_KNOTS, kw_only=True, repr=False)

    def __check_init__(self) -> None:
        check_setting("the bandwidth of nwe-ml", self.bandwidth, minimum=1, maximum=100)
        check_setting("the knot spacing", self.knot_spacing, minimum=10, maximum=100_000)
        check_setting("the microlensing drift", self.drift)

    def sized(self, data: DataSet, reach: float) -> Self:
        kernels = _kernels(data, jnp.asarray(self.bandwidth, float))
        knots = int(np.ptp(np.asarray(kernels.time), axis=1).max() / self.knot_spacing) + 3
        return replace(
            self, _capacity=needed_capacity(kernels), _knots=bucket(max(knots, _USUAL_KNOTS))
        )

    def prepare(self, data: DataSet, reach: Float[ArrayLike, ""]) -> PreparedNWEML:
        data = relative_magnitudes(data.packed())
        variability = fit_variability(data)
        curves = variability.calibrated(data).curves()
        models = jax.lax.map(
            lambda curve: regress(curve, variability.structure, self.bandwidth, self._capacity),
            curves,
        )
        splines = jax.vmap(Spline.over, (0, None, None, None))(
            data.time, self.knot_spacing, self.drift, self._knots
        )
        others = _others((curves, models.fitted, splines))
        targets = jax.vmap(jax.vmap(_target, (None, 0, 0, 0)))(models, *others)
        return PreparedNWEML(data, variability, models, targets, jnp.asarray(reach, float))

    def cost(self, prepared: PreparedNWEML, delay: Float[ArrayLike, "..."]) -> Float[Array, ""]:
        cost = self.point_costs(prepared, delay).sum()
        return jnp.where(self.covers(prepared, delay), cost, jnp.inf)

    def costs(
        self, prepared: PreparedNWEML, delays: Float[Array, "trial ..."]
    ) -> Float[Array, " trial"]:
        return chunked_map(lambda delay: self.cost(prepared, delay), delays, _DELAYS_AT_ONCE)

    def covers(self, prepared: PreparedNWEML, delay: Float[ArrayLike, "..."]) -> Bool[Array, ""]:
        spline = prepared.targets.spline
        has_room = spline.intervals.max() < spline.stiffness.shape[-1]
        spread = jnp.ptp(self.arrivals(delay, prepared.data.images))
        return prepared.models.table.complete.all() & has_room & (spread <= prepared.reach)

    def point_costs(
        self, prepared: PreparedNWEML, delay: Float[ArrayLike, "..."]
    ) -> Float[Array, "image point"]:
        """Terms that add up to the cost, aligned with `prepared.data` and 0 in its padding."""
        return _mean_over_models(self._compare(prepared, delay)[0], prepared.data)

    def unrelated_cost(self, prepared: PreparedNWEML) -> Float[Array, ""]:
        """The cost when no image overlaps another, at the far variance that suits each best.

        The variance inside gaps is cautious. Left so here, any delay would beat this cost.
        """

        def apart(model: GapRegression, target: Target) -> Array:
            variances = model.far_variance() * jnp.asarray(_FAR_SHARES, float)
            terms, _ = jax.vmap(_likelihood, (None, None, 0, None))(
                target, target.curve.value, variances, 0.0
            )
            return terms[jnp.argmin(terms.sum(axis=1, where=target.curve.mask))]

        terms = jax.vmap(jax.vmap(apart, (None, 0)))(prepared.models, prepared.targets)
        return _mean_over_models(terms, prepared.data).sum()

    def microlensing(
        self, prepared: PreparedNWEML, delay: Float[ArrayLike, "..."]
    ) -> Float[Array, "image point"]:
        """The magnitudes to subtract from `prepared.data.value` to bring the images together.

        They hold each point's telescope offset, and its microlensing against the mean image.
        """
        data = prepared.data
        seen = jnp.maximum(data.mask[:, 0].sum(), 1)
        against_others = _mean_over_models(self._compare(prepared, delay)[1], data)
        offsets = jnp.where(data.mask, prepared.variability.offsets(data), 0)
        return against_others * (seen - 1) / seen + offsets

    @classmethod
    def _configured(cls, settings: Mapping[str, Any]) -> Self:
        """Cross-validation is NWE's alone."""
        return super()._configured({k: v for k, v in settings.items() if (k, v) != _ONLY_FOR_NWE})

    def _reconstruction(self, data: DataSet, arrival: Any, grid: Any) -> Reconstruction:
        reach = np.ptp(arrival) + 1
        level, lensing = _without_microlensing(self.sized(data, reach), data, arrival, reach)
        return regression_through(level, arrival, grid, lensing)

    def _compare(
        self, prepared: PreparedNWEML, delay: Float[ArrayLike, "..."]
    ) -> tuple[Float[Array, "model other point"], Float[Array, "model other point"]]:
        def compare(model: GapRegression, target: Target, lag: Array) -> tuple[Array, Array]:
            time = target.curve.time - lag
            predicted = model(time)
            # Near zero lag a point is predicted from its own exposure. An error that the two
            # share then cancels, which would flatter that delay, so it is put back.
            share = model.kernel_weight(target.partner, time) / predicted.total_weight
            residual = target.curve.value - predicted.mean
            return _likelihood(target, residual, predicted.variance, 2 * share * target.covariance)

        arrival = self.arrivals(delay, prepared.data.images)
        lags = _others(arrival) - arrival[:, None]
        return jax.vmap(jax.vmap(compare, (None, 0, 0)))(prepared.models, prepared.targets, lags)


@eqx.filter_jit
def _without_microlensing(
    estimator: NWEML, data: DataSet, arrival: Any, reach: Any
) -> tuple[DataSet, Array]:
    prepared = estimator.prepare(data, reach)
    lensing = estimator.microlensing(prepared, arrival[1:])
    return replace(prepared.data, value=prepared.data.value - lensing), lensing


@jax.jit
def _kernels(data: DataSet, bandwidth: Array) -> Kernels:
    return jax.vmap(capped_kernels, (0, None))(data.packed().curves(), bandwidth)


def _others(per_image: Any) -> Any:
    """For each image, the images after it, wrapping round."""

    def following(array: Array) -> Array:
        return jnp.stack([jnp.roll(array, -step, axis=0) for step in range(1, len(array))], axis=1)

    return jax.tree.map(following, per_image)


def _mean_over_models(
    terms: Float[Array, "model other point"], data: DataSet
) -> Float[Array, "image point"]:
    seen = data.mask[:, 0]
    terms = jnp.where(seen[:, None, None], terms, 0)
    total = sum(jnp.roll(terms[:, step - 1], step, axis=0) for step in range(1, data.images))
    return jnp.where(data.mask, total, 0) / jnp.maximum(seen.sum() - 1, 1)


def _target(model: GapRegression, curve: LightCurve, fitted: Array, spline: Spline) -> Target:
    """Errors of one exposure correlate as the residuals from each image's own regression do."""
    other, tolerance = model.curve, tie_tolerance(curve)
    partner = jnp.maximum(model.index.count_until(curve.time + tolerance) - 1, 0)
    shared = curve.mask & (jnp.abs(take(other.time, partner) - curve.time) <= tolerance)
    own = jnp.where(shared, (curve.value - fitted) / curve.error, 0)
    theirs = jnp.where(shared, take((other.value - model.fitted) / other.error, partner), 0)
    correlation = jnp.sum(own * theirs) / jnp.sqrt((jnp.sum(own**2) + 1) * (jnp.sum(theirs**2) + 1))
    covariance = jnp.where(shared, correlation * curve.error * take(other.error, partner), 0)
    return Target(curve, spline, partner, covariance)


def _likelihood(
    target: Target, residual: Array, model_variance: Array, cancelled: ArrayLike
) -> tuple[Float[Array, " point"], Float[Array, " point"]]:
    """Each point's -2 log likelihood with its share of the spline's prior, and the spline."""
    curve = target.curve
    variance = curve.error**2 + model_variance
    weight = jnp.where(curve.mask, 1 / variance, 0)
    spline, penalty = target.spline.fit(residual, weight)
    squares = (residual - spline) ** 2 + cancelled
    variance += _unexplained(squares, weight)
    terms = squares / variance + jnp.log(2 * math.pi * variance)
    return terms + penalty / jnp.maximum(curve.count, 1), spline


def _unexplained(squares: Array, weight: Array) -> Float[Array, ""]:
    """The variance of microlensing too fast for the spline, from the excess of χ² over 1.

    Without it, such a lens would prefer delays that put its points into gaps.
    """
    total = jnp.where(weight.sum() > 0, weight.sum(), 1)
    share = weight / total
    excess = jnp.maximum(jnp.sum(share * (weight * squares - 1)), 0)
    typical_variance = 1 / jnp.where(weight.sum() > 0, jnp.sum(share * weight), 1)
    return typical_variance * excess * (1 - 1 / (1 + (excess / _CHANCE_EXCESS) ** 3))
