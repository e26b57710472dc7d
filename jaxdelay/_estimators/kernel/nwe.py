"""The paper's Nadaraya-Watson estimators: NWE, with reported errors, and NWE++, without."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxdelay._data.curves import DataSet, LightCurve
from jaxdelay._data.photometry import as_fluxes, image_means, levelled
from jaxdelay._errors import InputError
from jaxdelay._estimators.base import Estimator, Variable, check_setting
from jaxdelay._estimators.kernel.layout import Capacity, Kernels, needed_capacity
from jaxdelay._estimators.kernel.scan import misfits
from jaxdelay._estimators.kernel.table import (
    Columns,
    KernelTable,
    image_reaches,
    neighbour_span,
    tabulate,
)

CANDIDATES = (1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0)
# Fluxes are scaled to a mean of 1; a fit below this would divide by almost nothing.
MIN_FLUX = 1e-3
_LEVEL_STEP = 0.01


class ImageFit(eqx.Module):
    """One image's regression, and its values at the image's own times."""

    table: KernelTable
    fitted: Float[Array, " point"]
    left_out: Float[Array, " point"]


class PreparedNWE(eqx.Module):
    data: DataSet
    # With leading axes over images and bandwidths.
    fits: ImageFit
    own_cost: Float[Array, " bandwidth"]
    noise_scale: Float[Array, ""]
    reach: Float[Array, ""]

    def predict(self, image: int, time: Float[Array, " time"]) -> Float[Array, "bandwidth time"]:
        tables = jax.tree.map(lambda array: array[image], self.fits.table)
        return jax.vmap(KernelTable.__call__, (0, None))(tables, time)[0]


class NWE(Estimator):
    """Kernel regression of each image, compared with the other, weighted by reported errors.

    Args:
        bandwidth: h, the neighbours each way that set a kernel's width: any real number from 1.
            "cv" chooses it at each delay by leave-one-out cross-validation.
        leave_out: leave each point out of its own image's fit, as "cv" does. Set it to optimise
            the bandwidth, or the narrowest always wins.
    """

    name: ClassVar[str] = "nwe"
    smooth: ClassVar[bool] = True
    joint: ClassVar[bool] = True
    _has_likelihood: ClassVar[bool] = True

    bandwidth: Float[ArrayLike, ""] | Literal["cv"] = 2.0
    leave_out: bool = eqx.field(static=True, default=False, kw_only=True)
    _capacity: Capacity | None = eqx.field(static=True, default=None, kw_only=True, repr=False)

    def __check_init__(self) -> None:
        if not self._cross_validated or self.bandwidth != "cv":
            check_setting("the bandwidth", self.bandwidth, minimum=1, maximum=100)

    def sized(self, data: DataSet, reach: float) -> Self:
        kernels = _packed_kernels(data, self._bandwidths, float(reach))
        return replace(self, _capacity=needed_capacity(kernels))

    def prepare(self, data: DataSet, reach: Float[ArrayLike, ""]) -> PreparedNWE:
        data = self._levelled(data.packed())
        curves = data.curves()
        fits = _fit_images(kernels_of(data, self._bandwidths, reach), data.value, self._capacity)
        own = jax.vmap(self._misfit)(curves, fits.fitted).sum(axis=0)
        left_out = jax.vmap(self._misfit)(curves, fits.left_out).sum(axis=0)
        noise_scale = self._noise_scale(left_out.min() / data.mask.sum())
        own_cost = left_out if self._cross_validated or self.leave_out else own
        return PreparedNWE(data, fits, own_cost, noise_scale, jnp.asarray(reach, float))

    def cost(self, prepared: PreparedNWE, delay: Float[ArrayLike, "..."]) -> Float[Array, ""]:
        data = prepared.data
        arrival = self.arrivals(delay, data.images)
        cost = prepared.own_cost
        for model, image in itertools.permutations(range(data.images), 2):
            curve = data.curve(image)
            predicted = prepared.predict(model, curve.time - (arrival[image] - arrival[model]))
            misfit = self._misfit(curve, predicted)
            cost += jnp.where(data.mask[model].any(), misfit, 0)
        return jnp.where(
            self.covers(prepared, delay), cost.min() / prepared.noise_scale**2, jnp.inf
        )

    def costs(
        self, prepared: PreparedNWE, delays: Float[Array, "trial ..."]
    ) -> Float[Array, " trial"]:
        return _scan(self, prepared, delays)

    def covers(self, prepared: PreparedNWE, delay: Float[ArrayLike, "..."]) -> Bool[Array, ""]:
        spread = jnp.ptp(self.arrivals(delay, prepared.data.images))
        return prepared.fits.table.complete.all() & (spread <= prepared.reach)

    @property
    def _cross_validated(self) -> bool:
        return isinstance(self.bandwidth, str)

    @property
    def _bandwidths(self) -> Float[Array, " bandwidth"]:
        return jnp.asarray(CANDIDATES if self._cross_validated else (self.bandwidth,), float)

    def _refinable(self, data: DataSet, extras: Sequence[str]) -> tuple[Self, dict[str, Variable]]:
        free = {}
        if "offsets" in extras:
            level = np.asarray(_levels(data), float)
            if data.units == "mag":
                free["offsets"] = Variable(level[1:] - level[0], -np.inf, np.inf, _LEVEL_STEP)
            else:
                ratio = level[1:] / level[0]
                free["offsets"] = Variable(ratio, ratio / 10, ratio * 10, _LEVEL_STEP * ratio)
        if "bandwidth" not in extras:
            return self, free
        start = NWE().bandwidth if self._cross_validated else self.bandwidth
        low, high = CANDIDATES[0], CANDIDATES[-1]
        free["bandwidth"] = Variable(np.clip(np.array(start, float), low, high), low, high, 0.5)
        # Sized for every candidate. Unless points are left out, the narrowest kernel always wins.
        return replace(self, bandwidth="cv", leave_out=True), free

    def _refined(self, data: DataSet, values: Mapping[str, Any]) -> tuple[Self, DataSet]:
        if "offsets" in values:
            data = replace(data, level=jnp.append(float(data.units == "flux"), values["offsets"]))
        if "bandwidth" in values:
            return replace(self, bandwidth=values["bandwidth"]), data
        return self, data

    def _free_parameters(self, data: DataSet, prepared: PreparedNWE) -> dict[str, Any]:
        if self._cross_validated:
            raise InputError("a likelihood needs one bandwidth; estimate with a number, not cv")
        return {"level": _levels(data), "bandwidth": self.bandwidth}

    def _log_likelihood(
        self, data: DataSet, prepared: PreparedNWE, reach: Array, delay: Array, change: Mapping
    ) -> Array:
        """The paper's density of each later image's points, given the first image's regression."""
        estimator = replace(self, **{k: v for k, v in change.items() if k != "level"})
        if change:
            data = replace(data, level=change.get("level", data.level))
            prepared = estimator.prepare(data, reach)
        arrival, given = self.arrivals(delay, data.images), self._in_own_units(data)
        # Fluxes were scaled to a mean of about 1, but the density is that of the fluxes as given.
        unit = image_means(given) / image_means(prepared.data) if given.units == "flux" else None
        total = jnp.zeros(())
        for image in range(1, data.images):
            curve = prepared.data.curve(image)
            predicted = prepared.predict(0, curve.time - arrival[image])[0]
            spread = self._spread(prepared, curve, predicted)
            log_density = jax.scipy.stats.norm.logpdf(curve.value, predicted, spread)
            log_density -= 0 if unit is None else jnp.log(unit[image])
            total += jnp.sum(jnp.where(curve.mask & data.mask[0].any(), log_density, 0))
        return jnp.where(estimator.covers(prepared, delay), total, -jnp.inf)

    def _in_own_units(self, data: DataSet) -> DataSet:
        return data

    def _spread(self, prepared: PreparedNWE, curve: LightCurve, predicted: Array) -> Array:
        return curve.error

    def _levelled(self, data: DataSet) -> DataSet:
        return levelled(data)

    def _residual(self, value: Array, error: Array, predicted: Array) -> Array:
        """In standard deviations, up to the noise scale."""
        return (value - predicted) * (1 / error)

    def _noise_scale(self, mean_square: Array) -> Array:
        return jnp.ones_like(mean_square)

    def _misfit(self, curve: LightCurve, predicted: Float[Array, "... point"]) -> Array:
        residual = self._residual(curve.value, curve.error, predicted)
        return jnp.sum(jnp.where(curve.mask, residual, 0) ** 2, axis=-1)


class NWEPlus(NWE):
    """NWE++: as `NWE`, but the noise is a share ν of the flux, and reported errors are unused.

    Args:
        bandwidth: as for `NWE`.
        nu: ν, or None to estimate it from the data set's leave-one-out residuals.
    """

    name: ClassVar[str] = "nwe++"
    needs_errors: ClassVar[bool] = False
    joint: ClassVar[bool] = False

    nu: Float[ArrayLike, ""] | None = None

    def __check_init__(self) -> None:
        check_setting("nu", self.nu)

    def _free_parameters(self, data: DataSet, prepared: PreparedNWE) -> dict[str, Any]:
        return super()._free_parameters(data, prepared) | {"nu": prepared.noise_scale}

    def _in_own_units(self, data: DataSet) -> DataSet:
        return as_fluxes(data)

    def _spread(self, prepared: PreparedNWE, curve: LightCurve, predicted: Array) -> Array:
        return prepared.noise_scale * jnp.maximum(predicted, MIN_FLUX)

    def _levelled(self, data: DataSet) -> DataSet:
        return levelled(as_fluxes(data))

    def _residual(self, value: Array, error: Array, predicted: Array) -> Array:
        return (value - predicted) / jnp.maximum(predicted, MIN_FLUX)

    def _noise_scale(self, mean_square: Array) -> Array:
        return jnp.sqrt(mean_square + 1e-30) if self.nu is None else jnp.asarray(self.nu)


@eqx.filter_custom_jvp
def _scan(estimator: NWE, prepared: PreparedNWE, delays: Array) -> Array:
    data = prepared.data
    arrival = jax.vmap(lambda delay: estimator.arrivals(delay, data.images))(delays)
    pairs = jnp.array(list(itertools.permutations(range(data.images), 2)))

    def add_pair(cost: Array, pair: Array) -> tuple[Array, None]:
        model, image = pair
        curve, lags = data.curve(image), arrival[:, image] - arrival[:, model]
        added = jax.lax.map(
            lambda table: misfits(estimator._residual, table, curve, lags),
            jax.tree.map(lambda array: array[model], prepared.fits.table),
        )
        return cost + jnp.where(data.mask[model].any(), added, 0), None

    cost, _ = jax.lax.scan(add_pair, jnp.outer(prepared.own_cost, jnp.ones(len(delays))), pairs)
    return cost.min(axis=0) / prepared.noise_scale**2


@_scan.def_jvp
def _scan_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return eqx.filter_jvp(Estimator.costs, primals, tangents)


@jax.jit
def _packed_kernels(data: DataSet, bandwidths: Array, reach: float) -> Kernels:
    return kernels_of(data.packed(), bandwidths, reach)


def kernels_of(data: DataSet, bandwidths: Array, reach: ArrayLike) -> Kernels:
    """With leading axes over images and bandwidths."""

    def kernels(curve: LightCurve, reach: Array, bandwidth: Array) -> Kernels:
        return Kernels(curve.time, neighbour_span(curve.time, curve, bandwidth), curve.mask, reach)

    each = jax.vmap(jax.vmap(kernels, (None, None, 0)), (0, 0, None))
    return each(data.curves(), image_reaches(data, reach), bandwidths)


@jax.jit(static_argnums=2)
def _fit_images(kernels: Kernels, values: Array, capacity: Capacity | None) -> ImageFit:
    def fit_image(image: tuple[Kernels, Array]) -> ImageFit:
        return jax.lax.map(lambda kernels: _fit(kernels, image[1], capacity), image[0])

    return jax.lax.map(fit_image, (kernels, values))


def _fit(kernels: Kernels, value: Float[Array, " point"], capacity: Capacity | None) -> ImageFit:
    def mean_and_total(sums: Columns, log_scale: Array) -> Columns:
        weighted, total = sums
        return weighted / jnp.where(total > 0, total, 1), total * jnp.exp(log_scale)

    table = tabulate(kernels, (value, jnp.ones_like(kernels.time)), mean_and_total, capacity)
    fitted, total = table(kernels.time)
    # A point's own weight is 1, and its neighbours' add up to at least 1/e.
    others = jnp.maximum(total - 1, 0.1)
    return ImageFit(table, fitted, fitted + (fitted - value) / others)


def _levels(data: DataSet) -> Float[Array, " image"]:
    return image_means(data)[:, 0] if data.level is None else data.level
