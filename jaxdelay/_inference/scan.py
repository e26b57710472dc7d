"""Costs over a grid of trial delays."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxdelay._batching import map_in_chunks
from jaxdelay._estimators import Estimator

_DELAYS_AT_ONCE = 64


def scan_costs(
    estimator: Estimator, prepared: Any, delays: Float[ArrayLike, "trial ..."]
) -> Float[Array, " trial"]:
    """The cost at each trial, in chunks that bound the memory. Uncovered trials cost infinity."""

    def costs(trials: Array) -> Array:
        covered = jax.vmap(lambda delay: estimator.covers(prepared, delay))(trials)
        return jnp.where(covered, estimator.costs(prepared, trials), jnp.inf)

    return map_in_chunks(costs, jnp.asarray(delays, float), _DELAYS_AT_ONCE)
