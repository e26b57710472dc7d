"""The Kalman filter, which predicts each point from those before it, in many lanes at once.

Lanes are the last axis, so that they fill vector registers.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxdelay._batching import (
    as_one_kernel,
    largest_in_batch,
    namespace,
    quick_exp,
    sum_of_rows,
    with_gradient,
)
from jaxdelay._model.kernels import Process

# The variance of padding, and of a time at which a curve is only asked for.
UNOBSERVED = 1e12


class Steps(NamedTuple):
    """Points in the order in which they left the source, with the `gap` until the next.

    `moves` is the transition of the states that are not plain exponentials.
    """

    gap: Float[Any, "step lane"]
    value: Float[Any, "step lane"]
    variance: Float[Any, "step lane"]
    image: Int[Any, "step lane"]
    band: Int[Any, "step lane"] | None = None
    moves: Float[Any, "step coupled coupled lane"] | None = None


class State(NamedTuple):
    """In float64 the stationary covariance is subtracted from `covariance`.

    A step then adds no noise, and takes a third less time. In float32 too much would cancel.
    """

    mean: Float[Any, "state lane"]
    covariance: Float[Any, "state state lane"]


class Innovations(NamedTuple):
    """Each point's departure from its prediction by all earlier ones is `score` × `spread`."""

    score: Any
    spread: Any

    @property
    def costs(self) -> Any:
        """-2 log likelihood."""
        return self.score**2 + 2 * namespace(self.spread).log(self.spread) + math.log(2 * math.pi)


def components(processes: Sequence[Process]) -> Int[np.ndarray, "component 3"]:
    """Each copy of each process: its number, and the image and band that show it, or -1 for all."""
    return np.array(
        [
            (number, *np.where(np.greater(values.shape[1:3], 1), copy, -1))
            for number, (values, _) in enumerate(processes)
            for copy in np.ndindex(values.shape[1:3])
        ]
    )


def shows(owners: Int[np.ndarray, "owner 3"], image: Any, band: Any) -> Bool[Any, "owner point"]:
    _, images, bands = owners.astype(np.int32).T[:, :, None]
    shown = (images < 0) | (images == image)
    return shown if band is None else shown & ((bands < 0) | (bands == band))


class System(eqx.Module):
    """The states of all processes: first the exponentials, and then those that are coupled.

    `owners` holds each state's row of `components`.
    """

    variance: Float[Array, "exponential lane"]
    rate: Float[Array, "exponential lane"]
    stationary: Float[Array, "coupled coupled lane"] | None
    observed: Float[Array, "coupled lane"] | None
    owners: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, processes: Sequence[Process], steps: Steps) -> tuple[Self, Steps]:
        """The system, and the steps with their `moves` and its lanes. Values may have more."""
        lanes = max(steps.gap.shape[1], *(len(each.values) for each in processes))
        steps = jax.tree.map(lambda x: jnp.broadcast_to(x, (len(x), max(lanes, x.shape[1]))), steps)
        terms, blocks, every = [], [], components(processes)
        owners: list[tuple[int, ...]] = []
        for number, (values, kernel) in sorted(
            enumerate(processes), key=lambda x: x[1].kernel is not None
        ):
            _, images, bands, size = values.shape
            copies = jnp.broadcast_to(
                values.reshape(len(values), -1, size).T, (size, images * bands, lanes)
            )
            if kernel is None:
                terms.append(
                    copies.reshape(2, -1, images * bands, lanes)
                    .swapaxes(1, 2)
                    .reshape(2, -1, lanes)
                )
                size //= 2
            else:
                states = jax.vmap(kernel.states, -1, -1)
                moves = jax.vmap(jax.vmap(kernel.transition, -1, -1), (None, 0))
                blocks += [
                    (*states(each), moves(each, steps.gap)) for each in copies.swapaxes(0, 1)
                ]
                size = kernel.size
            owners += map(tuple, every[every[:, 0] == number].repeat(size, axis=0).tolist())
        variance, rate = jnp.concatenate(terms, axis=1)
        if not blocks:
            return cls(variance, rate, None, None, tuple(owners)), steps
        stationary, observed, transitions = zip(*blocks, strict=True)
        system = cls(variance, rate, _diagonal(stationary), jnp.vstack(observed), tuple(owners))
        return system, steps._replace(moves=_diagonal(transitions))

    @property
    def _subtracted(self) -> bool:
        return self.rate.dtype == jnp.float64

    def start(self, value: Float[Array, " lane"]) -> State:
        """A system of one lane serves any number of lanes of values."""
        covariance = self._joined(self.variance, self.stationary)
        mean = 0 * covariance[0] * jnp.zeros_like(value)
        return State(mean, 0 * covariance if self._subtracted else covariance)

    def covariance(self, state: State) -> Float[Array, "state state lane"]:
        stationary = self._joined(self.variance, self.stationary)
        return state.covariance + stationary if self._subtracted else state.covariance

    def loading(self, image: Array, band: Array | None) -> Float[Array, "state lane"]:
        return self.through(shows(np.array(self.owners), image, band))

    def through(self, shown: Any) -> Float[Array, "state lane"]:
        """The loading of the states marked `shown`."""
        weight = jnp.ones((), self.rate.dtype)
        if self.observed is not None:
            weight = jnp.vstack([jnp.ones_like(self.rate), self.observed])
        return jnp.where(shown, weight, 0)

    def update(self, state: State, loading: Array, step: Steps) -> tuple[State, Innovations, Array]:
        """The state given one more point, its innovation, and the mean's change per unit score."""
        column = sum_of_rows(state.covariance * loading[:, None])
        if self._subtracted:
            column += _times(self.variance, self.stationary, loading[:, None])[:, 0]
        spread = jnp.sqrt(jnp.maximum(sum_of_rows(column * loading), 0) + step.variance)
        score = (step.value - sum_of_rows(state.mean * loading)) / spread
        # XLA stores a quotient, whereas it would recompute a product for every entry that uses it.
        gain = column / spread
        state = State(state.mean + gain * score, state.covariance - gain[:, None] * gain)
        return state, Innovations(score, spread), gain

    def decay(self, gap: Float[Array, "... lane"]) -> Float[Array, "... exponential lane"]:
        return jnp.exp(-self.rate * gap[..., None, :])

    def move(self, columns: Float[Array, "state column lane"], step: Steps) -> Array:
        """The transition over the step's gap, times `columns`."""
        return _times(self.decay(step.gap), step.moves, columns)

    def predict(self, state: State, step: Steps, known_decay: Array | None = None) -> State:
        decay = self.decay(step.gap) if known_decay is None else known_decay

        def both_sides(matrix: Array) -> Array:
            if step.moves is None:
                return matrix * decay * decay[:, None]
            moved = self.move(self.move(matrix, step).swapaxes(0, 1), step)
            return (moved + moved.swapaxes(0, 1)) / 2

        covariance = both_sides(state.covariance)
        if not self._subtracted:
            plain, coupled = len(self.rate), self.stationary
            if coupled is not None:
                coupled -= both_sides(self._joined(self.variance, coupled))[plain:, plain:]
            covariance += self._joined(
                -self.variance * jnp.expm1(-2 * self.rate * step.gap), coupled
            )
        return State(_times(decay, step.moves, state.mean[:, None])[:, 0], covariance)

    def _joined(self, variance: Array, coupled: Array | None) -> Array:
        plain = jnp.where(np.eye(len(variance), dtype=bool)[:, :, None], variance, 0)
        return plain if coupled is None else _diagonal([plain, coupled])


def _times(plain: Array, coupled: Array | None, columns: Array) -> Array:
    """A matrix with the diagonal `plain`, followed by the block `coupled`, times `columns`."""
    if coupled is None:
        return plain[:, None] * columns
    rest = jnp.sum(coupled[:, :, None] * columns[len(plain) :], axis=1)
    return jnp.vstack([plain[:, None] * columns[: len(plain)], rest])


@as_one_kernel
def advance(system: System, state: State, steps: Steps, count: Array) -> tuple[State, Innovations]:
    """Take the first `count` steps."""

    def step_at(index: Array | int) -> Steps:
        return jax.tree.map(
            lambda x: jax.lax.dynamic_index_in_dim(
                x, index, 0, False, allow_negative_indices=False
            ),
            steps,
        )

    def loading_at(index: Array | int) -> Array:
        return system.loading(*step_at(index)[3:5])

    def take(index: Array, carried: tuple) -> tuple:
        (state, loading, outputs), step = carried, step_at(index)
        state, found, _ = system.update(state, loading, step)
        outputs = jax.tree.map(
            lambda x, new: jax.lax.dynamic_update_index_in_dim(
                x, new, index, 0, allow_negative_indices=False
            ),
            outputs,
            found,
        )
        state = system.predict(state, step, quick_exp(-system.rate * step.gap))
        # Carried to the next step, a loading is computed once and not for every use.
        return state, loading_at(index + 1), outputs

    start = state, loading_at(0), Innovations(steps.value, steps.variance)
    state, _, outputs = jax.lax.fori_loop(0, count, take, start)
    return state, outputs


@jax.custom_jvp
def innovations(system: System, steps: Steps) -> Innovations:
    """As (step, lane), up to the last observed step. `total_cost` has a faster derivative."""
    numbers = np.arange(1, len(steps.gap) + 1, dtype=np.int32)
    count = jnp.where((steps.variance >= UNOBSERVED).all(axis=1), 0, numbers).max()
    return advance(system, system.start(steps.value[0]), steps, largest_in_batch(count))[1]


def _scanned(system: System, steps: Steps) -> Innovations:
    """Each step is computed again on the way back, which is faster than storing its parts."""

    def take(state: State, each: tuple[Array, Steps, Array]) -> tuple[State, Innovations]:
        state, found, _ = system.update(state, *each[:2])
        return system.predict(state, *each[1:]), found

    loadings = jax.vmap(system.loading)(steps.image, steps.band)
    # Taken for all steps at once, the exponentials fill vector registers even with one lane.
    every = loadings, steps, system.decay(steps.gap)
    return jax.lax.scan(
        jax.checkpoint(take, prevent_cse=False), system.start(steps.value[0]), every
    )[1]


innovations.defjvp(partial(jax.jvp, _scanned))


def summed(found: Innovations, steps: Steps) -> Float[Array, " lane"]:
    return jnp.sum(jnp.where(steps.variance < UNOBSERVED, found.costs, 0), axis=0)


@as_one_kernel
def _cost_and_gradient(system: System, steps: Steps) -> tuple[Array, Any]:
    def total(inputs: tuple[System, Steps]) -> tuple[Array, Array]:
        costs = summed(_scanned(*inputs), inputs[1])
        return costs.sum(), costs

    return eqx.filter_grad(total, has_aux=True)((system, steps))[::-1]


@with_gradient(_cost_and_gradient)
def total_cost(system: System, steps: Steps) -> Float[Array, " lane"]:
    """-2 log likelihood."""
    return summed(innovations(system, steps), steps)


def _diagonal(blocks: Sequence[Array]) -> Array:
    """A block-diagonal matrix, on the two axes before the lanes."""
    ends = np.cumsum([block.shape[-2] for block in blocks])
    rows = [
        jnp.pad(x, [*[(0, 0)] * (x.ndim - 2), (end - x.shape[-2], ends[-1] - end), (0, 0)])
        for x, end in zip(blocks, ends, strict=True)
    ]
    return jnp.concatenate(rows, axis=-3)
