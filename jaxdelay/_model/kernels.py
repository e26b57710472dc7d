"""Stationary Gaussian processes, each in the form of a few states that evolve linearly."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdelay._batching import namespace

Matrix = Float[Array, "state state"]


class Kernel(eqx.Module):
    """Its covariance at a lag t is hᵀ F(t) P h. `values` are its hyperparameters."""

    # The number of states.
    size: eqx.AbstractVar[int]

    @abc.abstractmethod
    def states(self, values: Float[Array, " value"]) -> tuple[Matrix, Float[Array, " state"]]:
        """The stationary covariance P, and the loading h."""

    @abc.abstractmethod
    def transition(self, values: Float[Array, " value"], gap: Float[Array, ""]) -> Matrix:
        """F, which moves the states on by `gap` days."""

    def covariance(self, values: Float[Array, " value"], lag: Float[Array, ""]) -> Array:
        stationary, loading = self.states(values)
        column = jnp.sum(stationary * loading, axis=1)
        return jnp.sum(loading[:, None] * self.transition(values, lag) * column)


class Process(NamedTuple):
    """Independent copies of a kernel, of which each point shows one.

    There is a copy for each image, or one for all images, and likewise for the bands. Without a
    `kernel`, the covariance is a sum of variance × exp(-rate × lag), which the filter solves
    fastest. `values` then holds the variances and then the rates. A variance may be negative.
    """

    values: Float[Any, "lane image band value"]
    kernel: Kernel | None = None

    @property
    def states(self) -> int:
        _, images, bands, size = self.values.shape
        return images * bands * (size // 2 if self.kernel is None else self.kernel.size)

    def copy_shown(self, image: Any, band: Any) -> Any:
        _, images, bands, _ = self.values.shape
        return image * (bands if images > 1 else 0) + band * (bands > 1)


def process(*values: Any, per: str = "", kernel: Kernel | None = None) -> Process:
    """From arrays of (lane,), or of (lane, copy) with a copy `per` "image" or "band"."""
    columns = [x.reshape(len(x), -1, 1) for x in values]
    zeros = np.zeros((max(map(len, columns)), max(x.shape[1] for x in columns), 1), np.int8)
    table = namespace(values).concatenate([x + zeros for x in columns], axis=-1)
    return Process(table[:, None] if per == "band" else table[:, :, None], kernel)


class Oscillator(Kernel):
    """A cosine times the sum of two exponentials, as in a `Process` without a kernel.

    The values are the two variances, the two rates, and the angular frequency.
    """

    size: int = eqx.field(static=True, default=4)

    def states(self, values: Array) -> tuple[Array, Array]:
        return jnp.diag(values[:2].repeat(2)), jnp.array([1, 0, 1, 0], values.dtype)

    def transition(self, values: Array, gap: Array) -> Array:
        cosine, sine = jnp.cos(values[4] * gap), jnp.sin(values[4] * gap)
        turn = cosine * np.eye(4) + sine * np.kron(np.eye(2), [[0, -1], [1, 0]])
        return jnp.exp(-values[2:4] * gap).repeat(2) * turn
