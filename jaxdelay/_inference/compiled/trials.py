"""The trial delays of a compiled fit, and the prior over them."""

from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxdelay._inference.posterior.prior import DelayPrior, population_cost
from jaxdelay._inference.window import Window
from jaxdelay._model.points import Points

# Filters that run side by side: enough to fill vector registers, few enough to stay in cache.
LANES = 32
_MOST_BLOCKS = 32
# Days between trials. Without a window they grow by a share of the delay, and reach this far.
STEP = 2.0
_STEP_GROWTH = 0.015
_LEAST_REACH = 2000.0


class Trials(eqx.Module):
    """The first `blocks` × `LANES` are used. `low` and `high` bound each delay behind image 0."""

    delay: Float[Array, " trial"]
    width: Float[Array, " trial"]
    blocks: Int[Array, ""]
    low: Float[Array, ""]
    high: Float[Array, ""]
    population: tuple[float, float] | None = eqx.field(static=True)

    @classmethod
    def of(cls, points: Points, window: Float[Array, " 2"] | None) -> Self:
        """The prior is flat within a window, and otherwise that of the lens population."""
        population = None
        if window is None:
            names = [str(image) for image in range(points.images)]
            prior = DelayPrior(names, names[0], Window(-1, 1, 1), False, False)
            reach = jnp.maximum(jnp.ptp(points.time), _LEAST_REACH)
            window, population = jnp.stack([-reach, reach]), (prior.power, prior.scale)
        # Delays are evenly spaced in asinh(delay / scale).
        scale = STEP / _STEP_GROWTH
        start, end = jnp.arcsinh(window / scale) * scale if population else window
        blocks = jnp.clip(jnp.round((end - start) / (STEP * LANES)), 2, _MOST_BLOCKS).astype(int)
        edges = start + (end - start) * np.arange(_MOST_BLOCKS * LANES + 1) / (blocks * LANES)
        edges = jnp.minimum(edges, end)
        edges = jnp.sinh(edges / scale) * scale if population else edges
        centres = (edges[1:] + edges[:-1]) / 2
        # Rounding can put the edges of unused trials out of order.
        return cls(centres, jnp.abs(jnp.diff(edges)), blocks, window[0], window[1], population)

    @property
    def used(self) -> Bool[Array, " trial"]:
        return jnp.arange(self.delay.size) < self.blocks * LANES

    def width_at(self, delay: Array) -> Array:
        return self.width[self.nearest(delay)]

    def nearest(self, delay: Array) -> Array:
        return jnp.where(self.used, jnp.abs(self.delay - delay[..., None]), jnp.inf).argmin(axis=-1)

    def prior_cost(self, arrivals: Float[Array, "trial image"], bounded: Any) -> Array:
        """-2 log density but for a constant. The limits hold for the images marked `bounded`."""
        outside = (bounded & ((arrivals < self.low) | (arrivals > self.high))).any(axis=-1)
        cost = population_cost(arrivals, *self.population) if self.population else 0.0
        return jnp.where(outside, jnp.inf, cost)
