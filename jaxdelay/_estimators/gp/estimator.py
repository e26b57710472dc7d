"""The Gaussian process behind the estimators' interface."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxdelay._batching import map_in_chunks
from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._estimators.base import Estimator, Reconstruction
from jaxdelay._estimators.delay_model import DelayModel
from jaxdelay._estimators.gp.differentiable.blind_fit import fit_unrelated
from jaxdelay._estimators.gp.differentiable.likelihood import (
    LANES,
    Observations,
    Trials,
    shared_noise_cost,
    total_costs,
)
from jaxdelay._estimators.gp.lens_model import GPModel
from jaxdelay._estimators.gp.parameters import GPParameters
from jaxdelay._estimators.gp.priors import VARIANTS
from jaxdelay._estimators.gp.reconstruction import likelihood_slopes, reconstruct


class PreparedGP(eqx.Module):
    seen: Observations
    parameters: GPParameters

    def trials(self, arrival: Float[Array, "lane image"]) -> Trials:
        def repeated(leaf: ArrayLike) -> Array:
            return jnp.broadcast_to(jnp.asarray(leaf, float), (len(arrival), *jnp.shape(leaf)))

        related = jnp.zeros(arrival.shape, jnp.int32)
        return Trials(jax.tree.map(repeated, self.parameters), arrival, related)


class GP(Estimator):
    """-2 log likelihood of the shifted images as one source, each with its own microlensing.

    `estimate` fits the hyperparameters at each promising delay. This class is one such fit, for
    one data set, as a pure function of the delays.

    Args:
        parameters: the hyperparameters, or None to fit the source and the error bars without
            assuming a delay. Gradients hold fitted ones fixed.
        outlier_variance: mag² added to each point's variance, or None for none. If `parameters`
            are fitted, so is this.
        shared_error: magnitudes subtracted from each point, or None for none. `estimate` puts
            the effects of the observing conditions and of zero-point steps here.
    """

    name: ClassVar[str] = "gp"
    smooth: ClassVar[bool] = True
    joint: ClassVar[bool] = True
    _has_likelihood: ClassVar[bool] = True
    _fits_settings: ClassVar[bool] = True
    _variants: ClassVar[tuple[str, ...]] = tuple(VARIANTS)

    parameters: GPParameters | None = None
    outlier_variance: Float[ArrayLike, "image point"] | None = None
    shared_error: Float[ArrayLike, "image point"] | None = None

    def prepare(self, data: DataSet, reach: Float[ArrayLike, ""]) -> PreparedGP:
        seen = self._observations(jax.tree.map(jnp.asarray, data))
        if self.parameters is not None:
            return PreparedGP(seen, self.parameters)
        parameters, added = fit_unrelated(jax.lax.stop_gradient(seen))
        return PreparedGP(replace(seen, outlier_variance=added), parameters)

    def cost(self, prepared: PreparedGP, delay: Float[ArrayLike, "..."]) -> Float[Array, ""]:
        return self.costs(prepared, jnp.asarray(delay, float)[None])[0]

    def costs(self, prepared: PreparedGP, delays: Float[Array, "trial ..."]) -> Array:
        seen, parameters = prepared.seen, prepared.parameters
        arrivals = jax.vmap(self.arrivals, (0, None))(delays, seen.data.images)
        costs = map_in_chunks(
            lambda each: total_costs(seen, prepared.trials(each)), arrivals, LANES
        )
        if parameters.correlation is None or costs.dtype != jnp.float64:
            return costs
        return costs + jax.lax.map(lambda each: shared_noise_cost(seen, parameters, each), arrivals)

    def _observations(self, data: DataSet) -> Observations:
        seen = Observations.of(data)
        if self.shared_error is not None:
            seen = seen.without(self.shared_error)
        if self.outlier_variance is not None:
            seen = replace(seen, outlier_variance=seen.outlier_variance + self.outlier_variance)
        return seen

    @classmethod
    def _has_posterior(cls) -> bool:
        return True

    @classmethod
    def _delay_model(cls, lens: Lens, variant: str | None) -> DelayModel:
        return GPModel(lens, variant)

    def _check_searchable(self) -> None:
        if self.parameters is not None:
            raise InputError("estimate fits gp's parameters itself; for fixed ones use scan_costs")

    @classmethod
    def _restored(cls, settings: Mapping[str, Any], data: DataSet) -> Self:
        added, shared = np.zeros(data.time.shape), np.zeros(data.time.shape)
        for image, point, variance in settings["outliers"]:
            added[image, point] = variance
        for image, errors in enumerate(settings["shared_error"]):
            shared[image, : len(errors)] = errors
        names = [field.name for field in fields(GPParameters) if field.name in settings]
        # Without `shared_red_noise`, a correlation is either nil or already in `shared_error`.
        if "shared_red_noise" not in names and "correlation" in names:
            names.remove("correlation")
        values: dict[str, Any] = {name: np.array(settings[name]) for name in names}
        return cls(GPParameters(**values), added, shared)

    def _for_images(self, images: Sequence[int]) -> Self:
        if self.parameters is None:
            return self
        per_point = self.outlier_variance, self.shared_error
        selected = (np.asarray(each)[list(images)] for each in per_point)
        return type(self)(self.parameters.select(images), *selected)

    def _for_added_noise(self) -> Self:
        assert self.parameters is not None
        independent = replace(self.parameters, correlation=None, shared_red_noise=None)
        return replace(self, parameters=independent)

    def _reconstruction(self, data: DataSet, arrival: Any, grid: Any) -> Reconstruction:
        assert self.parameters is not None
        return reconstruct(self._observations(on_host(data)), self.parameters, arrival, grid)

    def _likelihood_slopes(self, data: DataSet, arrivals: Any) -> np.ndarray:
        assert self.parameters is not None
        seen = self._observations(on_host(data))
        slopes = np.zeros((len(arrivals), *data.mask.shape))
        for row, arrival in zip(slopes, arrivals, strict=True):
            row[np.asarray(data.mask)] = likelihood_slopes(seen, self.parameters, arrival)
        # A higher flux is a lower magnitude.
        return slopes if data.units == "mag" else -slopes

    def _free_parameters(self, data: DataSet, prepared: PreparedGP) -> dict[str, Any]:
        return {name: x for name, x in vars(prepared.parameters).items() if x is not None}

    def _log_likelihood(
        self, data: DataSet, prepared: PreparedGP, reach: Array, delay: Array, change: Mapping
    ) -> Array:
        changed = replace(prepared, parameters=replace(prepared.parameters, **change))
        return -self.cost(changed, delay) / 2
