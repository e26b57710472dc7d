"""The filter of the search: many delays or hyperparameters side by side, at any length.

It is the recursion of Foreman-Mackey et al. (2017) for sums of exponentials. It takes a block of
steps and carries its state on, so that one compiled program serves every length.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdelay._batching import as_one_kernel
from jaxdelay._calls import Call, Fit
from jaxdelay._estimators.gp.model import Terms, loadings

# XLA unrolls loops over fewer lanes than this, and then fails to vectorise them.
LANES = 24
_STEPS = 512


class Steps(NamedTuple):
    """Points in the order in which they left the source. Arrays broadcast to (lane, step).

    `gap` is the time until the next point, and `part` numbers the band's own part.
    """

    gap: Float[Any, "lane step"]
    value: Float[Any, "lane step"]
    variance: Float[Any, "lane step"]
    image: Int[Any, "lane step"]
    part: Int[Any, "lane step"] | None = None


class Innovations(NamedTuple):
    """Each point's departure from its prediction by all earlier ones is `score` × `spread`."""

    score: Float[Any, "lane step"]
    spread: Float[Any, "lane step"]

    @property
    def costs(self) -> Float[np.ndarray, "lane step"]:
        """-2 log likelihood."""
        return self.score**2 + 2 * np.log(self.spread) + math.log(2 * math.pi)


def run_filter(terms: Terms, images: int, steps: Steps) -> Fit[Innovations]:
    """For at most `LANES` lanes."""
    columns = [np.atleast_2d(column) for column in steps if column is not None]
    lanes, length = max(map(len, [*columns, terms.rate])), columns[0].shape[1]
    size = terms.rate.shape[1]
    constants = np.hstack(terms)[np.minimum(np.arange(LANES), len(terms.rate) - 1)].T
    state = np.zeros((size + 1, size, LANES))
    found = np.empty((2, lanes, length))
    for start in range(0, length, _STEPS):
        count = min(length - start, _STEPS)
        block = _aligned((len(columns), LANES, _STEPS))
        for rows, column in zip(block, columns, strict=True):
            rows[:lanes, :count] = column[:, start : start + count]
        block[:, lanes:, :count] = block[:, :1, :count]
        arguments = np.ascontiguousarray(constants), state, block, np.int32(count), images
        state, outputs = yield Call(filter_block, arguments, double=True)
        found[:, :, start : start + count] = outputs[:, :lanes, :count]
    return Innovations(*found)


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An empty array that JAX can use on a CPU without copying it."""
    size = math.prod(shape)
    spare = np.empty(size + 8)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + size].reshape(shape)


def filter_block(
    constants: Float[Array, "constant lane"],
    state: Float[Array, "term+1 term lane"],
    block: Float[Array, "column lane step"],
    count: Int[Array, ""],
    images: int,
) -> tuple[Array, Float[Array, "2 lane step"]]:
    """Take the first `count` steps of a block."""
    terms, loop = Terms(*jnp.split(constants, 2)), as_one_kernel(partial(_loop, images))
    steps = Steps(*(column.T for column in block))
    mean, explained, *outputs = loop(terms, state[0], state[1:], steps, count)
    return jnp.concatenate([mean[None], explained]), jnp.stack([x.T for x in outputs])


def _loop(
    images: int, terms: Terms, mean: Array, explained: Array, steps: Steps, count: Array
) -> tuple:
    """`explained` is the part of the terms' covariance that earlier points account for."""

    def row(array: Array, index: Array | int) -> Array:
        return jax.lax.dynamic_index_in_dim(array, index, 0, False, allow_negative_indices=False)

    def loading_at(index: Array | int) -> Array:
        part = None if steps.part is None else row(steps.part, index)
        return jnp.where(loadings(row(steps.image, index), part, images, len(mean)), 1.0, 0.0)

    def advance(index: Array, carried: tuple) -> tuple:
        mean, explained, loading, outputs = carried
        column = terms.variance * loading - jnp.sum(explained * loading[:, None], axis=0)
        spread = jnp.sqrt(jnp.sum(column * loading, axis=0) + row(steps.variance, index))
        score = (row(steps.value, index) - jnp.sum(mean * loading, axis=0)) / spread
        gain = column / spread
        decay = jnp.exp(-terms.rate * row(steps.gap, index))
        outputs = [
            jax.lax.dynamic_update_index_in_dim(array, new, index, 0, allow_negative_indices=False)
            for array, new in zip(outputs, (score, spread), strict=True)
        ]
        # Carried to the next step, a loading is computed once and not for every use.
        return (
            (mean + gain * score) * decay,
            (explained + gain[:, None] * gain) * decay * decay[:, None],
            loading_at(index + 1),
            outputs,
        )

    start = mean, explained, loading_at(0), [steps.value, steps.variance]
    mean, explained, _, outputs = jax.lax.fori_loop(0, count, advance, start)
    return mean, explained, *outputs
