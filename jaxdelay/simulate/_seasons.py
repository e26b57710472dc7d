"""The epochs of a monitoring campaign."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxdelay._data.constants import YEAR


def seasonal_times(
    key: PRNGKeyArray,
    seasons: int = 5,
    season_length: float = 240.0,
    cadence: float = 3.0,
    jitter: Float[ArrayLike, ""] = 1.0,
) -> Float[Array, " epoch"]:
    """Ascending epochs, one every `cadence` days during the first `season_length` of each year.

    Each is moved by Gaussian `jitter` days. The other settings fix the shape, so they are
    static under `jit`.
    """
    nights = cadence * jnp.arange(int(season_length / cadence))
    planned = jnp.ravel(YEAR * jnp.arange(seasons)[:, None] + nights)
    return jnp.sort(planned + jitter * jax.random.normal(key, planned.shape))
