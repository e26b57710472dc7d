"""Noise that the images share, which the filter cannot carry.

The filter follows the source's time, where the points of one exposure lie far apart. So their
correlation is added afterwards. The points are cut into runs of exposures. The dense Gaussian of
each run, given the run before it, is evaluated with the shared noise and without, and the
difference is the correction.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdelay._batching import as_one_kernel, namespace, product
from jaxdelay._model.kernels import Kernel
from jaxdelay._model.model import SourceModel
from jaxdelay._model.priors import SharedNoise, Values
from jaxdelay._model.slow_error import Waves

# Points in a run.
RUN = 48
# Slow errors that all images share, as moonlight gives, last about this many days.
SLOW_DAYS = 8.0

Window = Float[Array, "column point"]
Square = Float[Array, "point point"]


class Runs(eqx.Module):
    """Each window holds a run's points, after those of the run before it.

    Its columns are those of `_Labels`, then for each process the copy shown and its values, and
    then the `waves` of a slow error.
    """

    windows: Float[Any, "run column point"]
    coupling: Float[Any, "image image"]
    kernels: tuple[Kernel | None, ...]
    sizes: tuple[int, ...] = eqx.field(static=True)
    waves: int = eqx.field(static=True)


class _Labels(NamedTuple):
    real: Any
    observed: Any
    image: Any
    instrument: Any
    exposure: Any
    emitted: Any
    value: Any
    sigma: Any
    outlier_variance: Any
    slow: Any
    stand_in: Any


def runs_of(model: SourceModel, p: Values, arrival: Any, noise: SharedNoise) -> Runs:
    """From one lane, in NumPy or in JAX."""
    xp, points = namespace((model, p, arrival, noise)), model.points
    emitted, processes = model.emitted(p, arrival[None]), model.processes(p)
    seen = model.measurements(p, emitted)
    labels = points.real, points.time, points.image, points.instrument, points.exposure
    measured = emitted, seen.value, seen.noise**0.5, seen.outlier_variance, noise.slow / seen.gain
    columns = [*labels, *(each[0] for each in measured), model.stand_in / seen.gain[0] ** 2]
    for each in processes:
        copy = each.copy_shown(points.image, points.group_of(points.band))
        columns += [copy, *xp.asarray(each.values).reshape(-1, each.values.shape[-1]).T[:, copy]]
    if points.waves:
        shape, size = Waves.of(points, p)
        columns += [*(shape * size / seen.gain.T).T]
    order = xp.argsort(xp.where(points.real, points.time, np.inf), stable=True)
    table = xp.stack(columns)[:, order]
    count = -(-len(points) // RUN)
    # Padding repeats a point, so that every kernel gets valid values.
    table = xp.pad(table, ((0, 0), (RUN, count * RUN - len(points))), mode="edge")
    place = np.arange(table.shape[1]) - RUN
    real = table[:1] * ((place >= 0) & (place < len(points)))
    table = xp.vstack([real, table[1:]]).reshape(len(table), count + 1, RUN).swapaxes(0, 1)
    return Runs(
        xp.concatenate([table[:-1], table[1:]], axis=2),
        noise.correlation - np.eye(points.images),
        tuple(each.kernel for each in processes),
        tuple(each.values.shape[-1] for each in processes),
        points.waves,
    )


def correction(runs: Runs) -> Float[Array, ""]:
    """What the shared noise adds to -2 log likelihood."""

    def of_window(window: Window) -> Array:
        alone, white, slow = _fused(_covariances, window, runs)
        without = _Conditional.of(alone, window)
        return _Conditional.of(alone + white + slow, window, after=without).cost - without.cost

    # Batches of LAPACK calls wait on XLA's few threads, and two at once can deadlock.
    return jax.lax.map(of_window, runs.windows).sum()


def correction_and_gradient(runs: Runs) -> tuple[Float[Array, ""], Runs]:
    """A Gaussian's cost changes by the trace of (K⁻¹ - ααᵀ) dK, so no factor is differentiated."""

    def pulled_back(window: Window, runs: Runs, *slopes: Square) -> tuple:
        def covariances(window: Window, coupling: Array) -> tuple[Square, ...]:
            return _covariances(window, replace(runs, coupling=coupling))

        return jax.vjp(covariances, window, runs.coupling)[1](slopes)

    def of_window(window: Window) -> tuple:
        alone, white, slow = _fused(_covariances, window, runs)
        without = _Conditional.of(alone, window)
        shared = _Conditional.of(alone + white + slow, window, after=without)
        (inverse, squares, pull), plain = shared.slopes(), without.slopes(after=shared)
        slope = inverse - squares
        change = slope - plain[0] + plain[1]
        columns, coupling = _fused(pulled_back, window, runs, change, slope, slope)
        columns = columns.at[_Labels._fields.index("value")].add(2 * (pull - plain[2]) * window[0])
        return shared.cost - without.cost, columns, coupling

    cost, windows, coupling = jax.lax.map(of_window, runs.windows)
    kernels = (None,) * len(runs.sizes)
    return cost.sum(), Runs(windows, coupling.sum(axis=0), kernels, runs.sizes, runs.waves)


def correction_and_scores(runs: Runs) -> tuple[Array, Float[Array, "image image"], Array, Array]:
    """With its gradient in the correlations, and the two halves of that in the slow errors."""

    def of_window(window: Window) -> tuple:
        alone, white, slow = _fused(_covariances, window, runs)
        without = _Conditional.of(alone, window)
        shared = _Conditional.of(alone + white + slow, window, after=without)
        (inverse, squares, _), labels = shared.slopes(), _labels(window)
        errors = _errors_by_image(labels, len(runs.coupling))
        one_exposure = _same(labels.exposure) & _same(labels.instrument)
        gradient = errors @ (one_exposure * (inverse - squares)) @ errors.T
        return (
            shared.cost - without.cost,
            gradient,
            jnp.sum(inverse * slow),
            jnp.sum(squares * slow),
        )

    return tuple(each.sum(axis=0) for each in jax.lax.map(of_window, runs.windows))


class _Conditional(NamedTuple):
    """The Gaussian of a window's second run, given its first."""

    cost: Array
    factor: Square
    scores: Array

    @classmethod
    def of(cls, covariance: Square, window: Window, after: Any = None) -> "_Conditional":
        """Under `vmap`, one batch of LAPACK calls must come `after` the other."""
        labels = _labels(window)
        covariance = covariance if after is None else covariance + 0 * after.cost
        # The transpose changes nothing, and spares LAPACK a copy.
        factor = jax.lax.linalg.cholesky(covariance.T, symmetrize_input=False)
        scores = jax.scipy.linalg.solve_triangular(factor, labels.real * labels.value, lower=True)
        return cls((scores**2 + 2 * jnp.log(jnp.diagonal(factor)))[RUN:].sum(), factor, scores)

    def slopes(self, after: Any = None) -> tuple[Square, Square, Array]:
        """K⁻¹, ααᵀ and α, each less that of the first run alone."""
        scores = self.scores if after is None else self.scores + 0 * after.cost
        right = jnp.column_stack([np.eye(2 * RUN)[:, RUN:], scores, scores.at[RUN:].set(0)])
        solved = jax.scipy.linalg.solve_triangular(self.factor, right, lower=True, trans="T")
        later, both, first = solved[:, :RUN], solved[:, -2], solved[:, -1]
        return later @ later.T, jnp.outer(both, both) - jnp.outer(first, first), both - first


def _fused(function: Callable[..., tuple], window: Window, runs: Runs, *rest: Array) -> tuple:
    """A user's kernel, or a product of matrices, does not suit `as_one_kernel`."""
    fused = function if any(runs.kernels) or runs.waves else as_one_kernel(function)
    return fused(window, replace(runs, windows=None), *rest)


def _covariances(window: Window, runs: Runs) -> tuple[Square, Square, Square]:
    """That of independent images, and what the white and the slow shared noise add."""
    labels, column = _labels(window), len(_Labels._fields)
    lag, signal = _apart(labels.emitted), jnp.zeros((), window.dtype)
    for kernel, size in zip(runs.kernels, runs.sizes, strict=True):
        copy, values = window[column], window[column + 1 : (column := column + 1 + size)]
        if kernel is None:
            terms = zip(values[: size // 2], values[size // 2 :], strict=True)
            signal += _same(copy) * sum(variance * jnp.exp(-rate * lag) for variance, rate in terms)
        else:
            signal += _same(copy) * jax.vmap(jax.vmap(kernel.covariance, (1, 0)), (None, 0))(
                values, lag
            )
    if runs.waves:
        signal += product(window[column:].T, window[column:])
    noise = jnp.where(labels.real, labels.sigma**2 + labels.outlier_variance, 1)
    alone = labels.real[:, None] * labels.real * signal + jnp.where(
        np.eye(2 * RUN, dtype=bool), noise, 0
    )

    errors = _errors_by_image(labels, len(runs.coupling))
    coupled = jnp.sum(runs.coupling[:, :, None] * errors, axis=1)
    white = sum(one[:, None] * other for one, other in zip(errors, coupled, strict=True))
    size = labels.slow * labels.real
    slow = size[:, None] * size * jnp.exp(-_apart(labels.observed) / SLOW_DAYS)
    white *= _same(labels.exposure) & _same(labels.instrument)
    white -= jnp.where(np.eye(2 * RUN, dtype=bool), labels.real * labels.stand_in, 0)
    return alone, white, _same(labels.instrument) * slow


def _labels(window: Window) -> _Labels:
    fixed = jax.lax.stop_gradient(window[:5])
    return _Labels(*fixed, *window[5 : len(_Labels._fields)])


def _apart(time: Array) -> Square:
    lag = time[:, None] - time
    return lag * jnp.sign(lag)


def _same(label: Array) -> Square:
    return label[:, None] == label


def _errors_by_image(labels: _Labels, images: int) -> Float[Array, "image point"]:
    """Each point's error, in the row of its image."""
    return (np.arange(images)[:, None] == labels.image) * labels.real * labels.sigma
