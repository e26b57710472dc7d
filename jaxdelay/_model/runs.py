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

from jaxdelay._batching import as_one_kernel, namespace, product, quick_exp
from jaxdelay._model.kernels import Kernel
from jaxdelay._model.model import SourceModel
from jaxdelay._model.priors import SharedNoise, Values
from jaxdelay._model.slow_error import Waves

# Points in a run. Half as many take half the time, but move a delay by a sixth of its error.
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
        without, shared = _conditionals(window, *_fused(_covariances, window, runs))
        return shared.cost - without.cost

    # Batches of LAPACK calls wait on XLA's few threads, and two at once can deadlock.
    return jax.lax.map(of_window, runs.windows).sum()


def correction_and_gradient(runs: Runs) -> tuple[Float[Array, ""], Runs]:
    """A Gaussian's cost changes by the trace of (K⁻¹ - ααᵀ) dK, so no factor is differentiated."""

    def of_window(window: Window) -> tuple:
        without, shared = _conditionals(window, *_fused(_covariances, window, runs))
        roots, plain = shared.roots(), without.roots(after=shared)
        slope, plain_slope = ((each * _signs()) @ each.T for each in (roots, plain))
        columns, coupling = _fused(_pulled_back, window, runs, slope - plain_slope, slope)
        pull = (roots - plain)[:, -2] - (roots - plain)[:, -1]
        columns = columns.at[_Labels._fields.index("value")].add(2 * pull * window[0])
        return shared.cost - without.cost, columns, coupling

    cost, windows, coupling = jax.lax.map(of_window, runs.windows)
    kernels = (None,) * len(runs.sizes)
    return cost.sum(), Runs(windows, coupling.sum(axis=0), kernels, runs.sizes, runs.waves)


def correction_and_scores(runs: Runs) -> tuple[Array, Float[Array, "image image"], Array, Array]:
    """With its gradient in the correlations, and the two halves of that in the slow errors."""

    def of_window(window: Window) -> tuple:
        without, shared = _conditionals(window, *_fused(_covariances, window, runs))
        roots, labels = shared.roots(), _labels(window)
        errors = _errors_by_image(labels, len(runs.coupling))
        gradient = errors @ (_same_exposure(labels) * ((roots * _signs()) @ roots.T)) @ errors.T
        of_slow = ((_slow(labels, labels) @ roots) * roots).T @ jnp.ones(2 * RUN)
        return shared.cost - without.cost, gradient, of_slow[:RUN].sum(), of_slow[-2] - of_slow[-1]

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

    def roots(self, after: Any = None) -> Float[Array, "point root"]:
        """Their outer products, with `_signs`, add up to K⁻¹ - ααᵀ less that of the first run.

        The last two are α of both runs, and of the first.
        """
        scores = self.scores if after is None else self.scores + 0 * after.cost
        right = jnp.column_stack([np.eye(2 * RUN)[:, RUN:], scores, scores.at[RUN:].set(0)])
        return jax.scipy.linalg.solve_triangular(self.factor, right, lower=True, trans="T")


def _signs() -> Float[np.ndarray, " root"]:
    return np.r_[np.ones(RUN), -1, 1]


def _conditionals(window: Window, alone: Square, added: Square) -> tuple[_Conditional, ...]:
    """Without the shared noise, and with it."""
    without = _Conditional.of(alone, window)
    return without, _Conditional.of(alone + added, window, after=without)


def _fused(function: Callable[..., tuple], window: Window, runs: Runs, *rest: Array) -> tuple:
    """A user's kernel, or a product of matrices, does not suit `as_one_kernel`."""
    fused = function if any(runs.kernels) or runs.waves else as_one_kernel(function)
    return fused(window, replace(runs, windows=None), *rest)


def _covariances(window: Window, runs: Runs) -> tuple[Square, Square]:
    """That of independent images, and what the shared noise adds."""
    return _between(window, list(window), list(window), runs)


def _pulled_back(window: Window, runs: Runs, *slopes: Square) -> tuple[Window, Array]:
    """From slopes in the covariances to those in the window and the coupling.

    Both are symmetric, so each point's column stands for its row too.
    """

    def covariances(across: list, own: list, coupling: Array) -> tuple[Square, Square]:
        return _between(window, across, own, replace(runs, coupling=coupling))

    _, back = jax.vjp(covariances, list(window), list(window), runs.coupling)
    across, own, coupling = back(slopes)
    return 2 * jnp.stack(across) + jnp.stack(own), coupling


def _between(window: Window, across: list, own: list, runs: Runs) -> tuple[Square, Square]:
    """All three hold the window: for rows, for columns, and for what one point alone gives."""
    one, other, alone = map(_labels, (window, across, own))
    lag, signal = _apart(one.emitted, other.emitted), jnp.zeros((), window.dtype)
    column = len(_Labels._fields)
    for kernel, size in zip(runs.kernels, runs.sizes, strict=True):
        copy, values = window[column], own[column + 1 : (column := column + 1 + size)]
        if kernel is None:
            terms = zip(values[: size // 2], values[size // 2 :], strict=True)
            within = sum(variance * quick_exp(-rate * lag) for variance, rate in terms)
        else:
            within = jax.vmap(jax.vmap(kernel.covariance), (None, 0))(jnp.stack(values, 1), lag)
        signal += _same(copy) * within
    if runs.waves:
        signal += product(window[column:].T, jnp.stack(across[column:]))
    diagonal = np.eye(2 * RUN, dtype=bool)
    noise = jnp.where(one.real, alone.sigma**2 + alone.outlier_variance, 1)
    independent = one.real[:, None] * one.real * signal + jnp.where(diagonal, noise, 0)

    images = len(runs.coupling)
    coupled = jnp.sum(runs.coupling[:, :, None] * _errors_by_image(other, images), axis=1)
    both = zip(_errors_by_image(one, images), coupled, strict=True)
    white = _same_exposure(one) * sum(first[:, None] * second for first, second in both)
    stand_in = jnp.where(diagonal, one.real * alone.stand_in, 0)
    return independent, white + _slow(one, other) - stand_in


def _slow(one: _Labels, other: _Labels) -> Square:
    sizes = (one.slow * one.real)[:, None] * (other.slow * one.real)
    return _same(one.instrument) * sizes * quick_exp(-_apart(*[one.observed] * 2) / SLOW_DAYS)


def _labels(window: Any) -> _Labels:
    fixed = jax.lax.stop_gradient(window[:5])
    return _Labels(*fixed, *window[5 : len(_Labels._fields)])


def _apart(rows: Array, columns: Array) -> Square:
    lag = rows[:, None] - columns
    return lag * jnp.sign(lag)


def _same(label: Array) -> Square:
    return label[:, None] == label


def _same_exposure(labels: _Labels) -> Square:
    return _same(labels.exposure) & _same(labels.instrument)


def _errors_by_image(labels: _Labels, images: int) -> Float[Array, "image point"]:
    """Each point's error, in the row of its image."""
    return (np.arange(images)[:, None] == labels.image) * labels.real * labels.sigma
