"""Stationary Gaussian processes, each in the form of a few states that evolve linearly."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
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


class Quasiseparable(Kernel):
    """A kernel of `tinygp.kernels.quasisep`, times a factor, which is the first of the values.

    The other values replace the kernel's positive numbers, which are called `names`.
    """

    template: Any
    names: tuple[str, ...] = eqx.field(static=True)
    size: int = eqx.field(static=True)

    def __init__(self, kernel: Any) -> None:
        self.size = jax.eval_shape(lambda: kernel.observation_model(jnp.zeros(()))).size
        self.template = jax.tree.map(np.asarray, kernel)
        self.names = tuple(
            name
            for name, leaf in self.leaves().items()
            if leaf.ndim == 0 and leaf.dtype.kind in "fi" and leaf > 0
        )

    def leaves(self) -> dict[str, Any]:
        found = jax.tree.leaves_with_path(self.template)
        return {jax.tree_util.keystr(path, simple=True, separator="."): x for path, x in found}

    def with_values(self, values: Any) -> Any:
        """tinygp's kernel, from one value for each name."""
        leaves = self.leaves() | dict(zip(self.names, values, strict=True))
        return jax.tree.unflatten(jax.tree.structure(self.template), leaves.values())

    def states(self, values: Array) -> tuple[Array, Array]:
        kernel = self._traced(values)
        loading = kernel.observation_model(jnp.zeros(()))
        return values[0] * _dense(kernel.stationary_covariance()), loading.astype(values.dtype)

    def transition(self, values: Array, gap: Array) -> Array:
        def across(gap: Array) -> Array:
            # tinygp's matrix acts on row vectors.
            return _dense(self._traced(values).transition_matrix(0 * gap, gap)).T

        # An overdamped oscillator overflows across a gap so long that it has forgotten its state.
        remembers = jnp.isfinite(across(gap)).all()
        return remembers * across(remembers * gap)

    def _traced(self, values: Array) -> Any:
        return jax.tree.map(jnp.asarray, self.with_values(values[1:]))


def _dense(matrix: Any) -> Array:
    return matrix.to_dense() if hasattr(matrix, "to_dense") else matrix
