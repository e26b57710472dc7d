"""Weighted draws: their weights, quantiles and resampling."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdelay._batching import namespace

Weights = Float[Any, " draw"]

# A weight that stands in for none, even in float32.
TINY = 1e-30
# Its logarithm's counterpart.
NOTHING = -1e30


class Draws(NamedTuple):
    """Arrival times that each stand for a volume, with their quick costs under the fits `mode`."""

    arrival: Float[Any, "draw image"]
    log_volume: Weights
    cost: Float[Any, " draw"]
    mode: Int[Any, " draw"]


def normalised(log_weights: Weights) -> Weights:
    """With a sum of 1."""
    xp, log_weights = namespace(log_weights), log_weights.clip(NOTHING)
    weights = xp.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def log_sum(log_weights: Any) -> Any:
    """The logarithm of their sum along the last axis."""
    xp, log_weights = namespace(log_weights), log_weights.clip(NOTHING)
    top = log_weights.max(axis=-1)
    return top + xp.log(xp.exp(log_weights - top[..., None]).sum(axis=-1))


def effective_size(weights: Weights) -> Any:
    """How many equally weighted draws would serve as well."""
    return weights.sum() ** 2 / (weights**2).sum()


def resampled(weights: Weights, count: int) -> Int[Any, " count"]:
    """Equally weighted draws, by systematic resampling."""
    xp, below = namespace(weights), weights.cumsum()
    return xp.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])


def sorted_quantiles(values: Float[Any, " draw"], weights: Weights, shares: Any) -> Any:
    """Of ascending values. Each draw's weight lies half on either side of it."""
    xp, counted = namespace(values), weights > 0
    # No quantile may reach towards a neighbour that has no weight.
    values = values.clip(
        xp.where(counted, values, values[-1]).min(), xp.where(counted, values, values[0]).max()
    )
    return xp.interp(shares * weights.sum(), weights.cumsum() - weights / 2, values)


def quantiles(values: Float[Any, " draw"], weights: Weights, shares: Any) -> Any:
    order = namespace(values).argsort(values)
    return sorted_quantiles(values[order], weights[order], shares)
