"""The Gaussian process behind the estimators' interface."""

from dataclasses import replace
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxdelay._batching import map_in_chunks
from jaxdelay._data.curves import DataSet
from jaxdelay._estimators.base import Estimator
from jaxdelay._estimators.gp.fitting import Problems, fit
from jaxdelay._estimators.gp.likelihood import LANES, Observations, Trials, total_costs
from jaxdelay._estimators.gp.parameters import GPParameters
from jaxdelay._estimators.gp.priors import Coordinates, Source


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

    `estimate` fits the hyperparameters at the best delays and averages over models. This class
    is one such model.

    Args:
        parameters: the hyperparameters, or None to fit them without assuming a delay.
            Gradients hold fitted ones fixed.
        outlier_variance: mag² added to each point's variance, or None for none. If `parameters`
            are fitted, so is this.
        shared_error: magnitudes subtracted from each point, or None for none. `estimate` removes
            the errors that an exposure's images share in this way.
    """

    name: ClassVar[str] = "gp"
    smooth: ClassVar[bool] = True
    joint: ClassVar[bool] = True

    parameters: GPParameters | None = None
    outlier_variance: Float[ArrayLike, "image point"] | None = None
    shared_error: Float[ArrayLike, "image point"] | None = None

    def prepare(self, data: DataSet, reach: Float[ArrayLike, ""]) -> PreparedGP:
        seen = Observations.of(data)
        if self.shared_error is not None:
            seen = seen.without(self.shared_error)
        parameters, added = self.parameters, self.outlier_variance
        if parameters is None:
            problems = Problems.unrelated(Coordinates.of(data))
            fits, found = fit(jax.lax.stop_gradient(seen), problems)
            added = found.outlier_variance
            # A plain random walk's cost has a kink wherever two epochs align.
            rough = problems.models.source == Source.DAMPED_RANDOM_WALK
            best = jnp.where(rough, jnp.inf, fits.cost + fits.penalty).argmin()
            parameters = jax.tree.map(lambda leaf: leaf[best], fits.parameters)
        if added is not None:
            seen = replace(seen, outlier_variance=jnp.asarray(added, float))
        return PreparedGP(seen, parameters)

    def cost(self, prepared: PreparedGP, delay: Float[ArrayLike, "..."]) -> Float[Array, ""]:
        return self.costs(prepared, jnp.asarray(delay, float)[None])[0]

    def costs(self, prepared: PreparedGP, delays: Float[Array, "trial ..."]) -> Array:
        def side_by_side(delays: Array) -> Array:
            arrival = jax.vmap(self.arrivals, (0, None))(delays, prepared.seen.data.images)
            return total_costs(prepared.seen, prepared.trials(arrival))

        return map_in_chunks(side_by_side, delays, LANES)
