"""Discrete draws from uniform ones, because each call of jax.random is slow to compile."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, Shaped


def whole_below(uniform: Float[Array, "*draw"], limit: ArrayLike) -> Int[Array, "*draw"]:
    """Whole numbers from 0 to `limit` - 1."""
    return jnp.minimum(uniform * limit, limit - 1).astype(jnp.int32)


def pick(uniform: Float[Array, "*draw"], items: Shaped[ArrayLike, "..."]) -> Shaped[Array, "*draw"]:
    """Any of `items`, with equal chances."""
    flat = jnp.ravel(items)
    return flat[whole_below(uniform, flat.size)]
