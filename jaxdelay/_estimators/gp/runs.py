"""Noise that the images share, which the filter cannot carry.

The filter follows the source's time, where the points of one exposure lie far apart. So their
correlation is added afterwards. Dense Gaussians over short runs of exposures, each given the run
before it, are evaluated with the shared noise and without, and the difference is the correction.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdelay._batching import as_one_kernel, namespace
from jaxdelay._estimators.gp.model import Measurements, Terms

# Points in a run.
RUN = 48
MAX_IMAGES = 4
# Slow errors that all images share, as moonlight gives, last about this many days.
SLOW_DAYS = 8.0


class SharedNoise(NamedTuple):
    """The correlation between the images of an exposure, and the slow errors' size in mag."""

    correlation: Float[Any, "image image"]
    slow: Any


class Labels(NamedTuple):
    """Of each point. `real` is 0 for padding, and `time` is as observed."""

    real: Any
    time: Any
    image: Any
    instrument: Any
    exposure: Any


class _Run(NamedTuple):
    """A run's points, after those of the run before it."""

    real: Array
    observed: Array
    image: Array
    instrument: Array
    exposure: Array
    emitted: Array
    value: Array
    sigma: Array
    outlier_variance: Array
    gain: Array
    part: Array
    own_variance: Array
    slow_variance: Array
    slow_rate: Array
    fast_variance: Array


def run_inputs(
    terms: Terms, seen: Measurements, labels: Labels, arrival: Any, noise: SharedNoise
) -> tuple[Float[Any, "column run point"], Any, Any]:
    """The arguments of `run_corrections`, from one lane, in NumPy or in JAX."""
    xp = namespace((terms, seen, arrival, noise))
    variance, rate, images = terms.variance[0], terms.rate[0], len(arrival)
    part = 0 * labels.image if seen.part is None else seen.part
    columns = _Run(
        *labels,
        emitted=seen.time[0] - arrival[labels.image],
        value=seen.value[0],
        sigma=xp.sqrt(seen.variance[0]),
        outlier_variance=seen.outlier_variance[0],
        gain=seen.gain[0],
        part=part,
        own_variance=xp.append(variance[2 + 2 * images :], 0)[part],
        slow_variance=variance[2 + 2 * labels.image],
        slow_rate=rate[2 + 2 * labels.image],
        fast_variance=variance[3 + 2 * labels.image],
    )
    order = xp.argsort(xp.where(labels.real, labels.time, np.inf), stable=True)
    table = xp.pad((xp.stack(columns) * labels.real)[:, order], ((0, 0), (RUN, RUN)))
    windows = np.arange(0, order.size, RUN)[:, None] + np.arange(2 * RUN)
    constants = xp.hstack([variance[:2], rate[:2], rate[3], noise.slow])
    coupling = xp.pad(noise.correlation - np.eye(images), (0, MAX_IMAGES - images))
    return table[:, windows], constants, coupling


def run_corrections(
    table: Array, constants: Array, coupling: Array, slopes: bool, differentiable: bool = False
) -> tuple:
    """The correction and, with `slopes`, the sums that give its slopes in the shared noise."""
    covariances = _covariances if differentiable else as_one_kernel(_covariances)

    def correction(run: _Run) -> tuple:
        independent, white, slow = covariances(run, constants, coupling)
        return _correction(run, independent, white, slow, slopes)

    # Batches of LAPACK calls wait on XLA's few threads, and two at once can deadlock.
    return tuple(sums.sum(axis=0) for sums in jax.lax.map(correction, _Run(*table)))


def _covariances(run: _Run, constants: Array, coupling: Array) -> tuple[Array, Array, Array]:
    """That of independent images, and what the white and the slow shared noise add."""
    walk, smoothing, walk_rate, smoothing_rate, fast_rate, slow_size = constants

    def decay(rate: Array | float, time: Array) -> Array:
        return jnp.exp(-rate * jnp.abs(time[:, None] - time))

    source = (walk + _same(run.part) * run.own_variance) * decay(walk_rate, run.emitted)
    source += smoothing * decay(smoothing_rate, run.emitted)
    drift = run.slow_variance * decay(run.slow_rate, run.observed)
    drift += run.fast_variance * decay(fast_rate, run.observed)
    own = run.sigma**2 + run.outlier_variance + 1 - run.real
    independent = run.real[:, None] * run.real * (source + _same(run.image) * drift)
    independent += jnp.where(np.eye(2 * RUN, dtype=bool), own, 0)

    scaled = _by_image(run)
    coupled = jnp.sum(coupling[:, :, None] * scaled, axis=1)
    white = sum(one[:, None] * other for one, other in zip(scaled, coupled, strict=True))
    size = slow_size * run.real / jnp.where(run.real, run.gain, 1)
    slow = _same(run.instrument) * size[:, None] * size * decay(1 / SLOW_DAYS, run.observed)
    return independent, _same(run.exposure) * _same(run.instrument) * white, slow


def _correction(run: _Run, independent: Array, white: Array, slow: Array, slopes: bool) -> tuple:
    def later_given_earlier(covariance: Array) -> tuple[Array, Array, Array]:
        # The transpose changes nothing, and spares LAPACK a copy.
        factor = jax.lax.linalg.cholesky(covariance.T, symmetrize_input=False)
        scores = jax.scipy.linalg.solve_triangular(factor, run.value, lower=True)
        terms = scores**2 + 2 * jnp.log(jnp.diagonal(factor))
        return terms[RUN:].sum(), factor, scores

    without, _, _ = later_given_earlier(independent)
    # This makes one factor wait for the other, as their batches must under `vmap`.
    cost, factor, scores = later_given_earlier(independent + white + slow + 0 * without)
    if not slopes:
        return (cost - without,)
    right = jnp.column_stack([np.eye(2 * RUN)[:, RUN:], scores, scores.at[RUN:].set(0)])
    solved = jax.scipy.linalg.solve_triangular(factor, right, lower=True, trans="T")
    inverse = solved[:, :RUN] @ solved[:, :RUN].T
    squares = jnp.outer(solved[:, -2], solved[:, -2]) - jnp.outer(solved[:, -1], solved[:, -1])
    one_exposure, scaled = _same(run.exposure) & _same(run.instrument), _by_image(run)
    gradient = scaled @ (one_exposure * (inverse - squares)) @ scaled.T
    return cost - without, gradient, jnp.sum(inverse * slow), jnp.sum(squares * slow)


def _same(label: Array) -> Array:
    return label[:, None] == label


def _by_image(run: _Run) -> Float[Array, "image point"]:
    """Each point's error, in the row of its image."""
    return (np.arange(MAX_IMAGES)[:, None] == run.image) * run.sigma
