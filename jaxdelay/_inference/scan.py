"""Costs over a grid of trial delays."""

from typing import Any


import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxdelay._batching import chunked_map
from jaxdelay._estimators import Estimator

_DELAYS_AT_ONCE = 64


def scan_costs(
    estimator: Estimator, prepared: Any, delays: Float[ArrayLike, "trial ..."]
) -> Float[Array, " trial"]:
    """The cost at each trial, in chunks that bound the memory. Uncovered trials cost infinity."""

    def cost(delay: Array) -> Array:
        return jnp.where(
            estimator.covers(prepared, delay), estimator.cost(prepared, delay), jnp.inf
        )

    return chunked_map(cost, jnp.asarray(delays, float), _DELAYS_AT_ONCE)
