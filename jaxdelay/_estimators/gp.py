"""The Gaussian process behind the estimators' interface."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxdelay._batching import map_in_chunks
from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._estimators.base import Estimator
from jaxdelay._model import traced
from jaxdelay._model.model import FittedSource, SourceModel
from jaxdelay._model.parameters import GPParameters, parameters_of, with_parameters
from jaxdelay._model.parts import Drift, Quasar
from jaxdelay._model.points import Points
from jaxdelay._model.priors import VARIANTS
from jaxdelay._model.record import (
    has_default_source,
    stored_errors,
    stored_parameters,
    stored_tables,
)
from jaxdelay._search.choose.chosen import Chosen
from jaxdelay._search.choose.lens import choose
from jaxdelay._search.control import LANES
from jaxdelay._search.quasar import Source


class PreparedGP(eqx.Module):
    fitted: FittedSource

    @property
    def parameters(self) -> GPParameters:
        return parameters_of(self.fitted, 0, np.arange(self.fitted.model.points.instruments))


class GP(Estimator):
    """-2 log likelihood of the shifted images as one source, each with its own microlensing.

    This is `Model` for one data set, behind the interface of the other estimators.

    Args:
        parameters: the hyperparameters, or None to fit them without assuming a delay.
            Gradients hold fitted ones fixed.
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
        points = Points.of([jax.tree.map(jnp.asarray, data)])
        if self.shared_error is not None:
            points = replace(points, value=points.value - jnp.ravel(self.shared_error))
        if self.outlier_variance is not None:
            points = replace(points, outlier_variance=jnp.ravel(self.outlier_variance))
        model = SourceModel.of(points, Quasar(), Drift())
        if self.parameters is not None:
            given = [jax.tree.map(lambda leaf: jnp.asarray(leaf, float), self.parameters)]
            return PreparedGP(with_parameters(FittedSource(model, {}, None, ()), given))
        fixed = jax.lax.stop_gradient(jax.tree.map(jnp.asarray, model))
        weighed, best, *_ = Source.plain(fixed).weigh()
        model = model.on(replace(points, outlier_variance=weighed.points.outlier_variance))
        return PreparedGP(FittedSource(model, weighed.coordinates.values(best.vector), None, ()))

    def cost(self, prepared: PreparedGP, delay: Float[ArrayLike, "..."]) -> Float[Array, ""]:
        return self.costs(prepared, jnp.asarray(delay, float)[None])[0]

    def costs(self, prepared: PreparedGP, delays: Float[Array, "trial ..."]) -> Array:
        model, p, noise, _ = prepared.fitted
        model = model.standing_in(noise)
        arrivals = jax.vmap(self.arrivals, (0, None))(delays, model.points.images)
        costs = map_in_chunks(lambda each: traced.costs(model, p, each), arrivals, LANES)
        if noise is None:
            return costs
        return costs + jax.lax.map(lambda x: traced.shared_noise_cost(model, p, x, noise), arrivals)

    @classmethod
    def _has_posterior(cls) -> bool:
        return True

    @classmethod
    def _chosen(cls, lens: Lens, variant: str | None) -> Chosen:
        return choose(lens, variant)

    def _check_searchable(self) -> None:
        if self.parameters is not None:
            raise InputError("estimate fits gp's parameters itself; for fixed ones use scan_costs")

    @classmethod
    def _restored(cls, settings: Mapping[str, Any], data: DataSet) -> Self:
        parameters = stored_parameters(settings) if has_default_source(settings) else None
        added, shared = stored_tables(settings, data)
        return cls(parameters, added, shared + stored_errors(settings.get("slow_error", ()), data))

    def _for_images(self, images: Sequence[int]) -> Self:
        per_point = self.outlier_variance, self.shared_error
        selected = jax.tree.map(lambda table: np.asarray(table)[list(images)], per_point)
        return type(self)(self.parameters and self.parameters.select(images), *selected)

    def _for_added_noise(self) -> Self:
        if self.parameters is None:
            return self
        independent = replace(self.parameters, correlation=None, shared_red_noise=None)
        return replace(self, parameters=independent)
