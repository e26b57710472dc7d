"""The best delay as a differentiable function, and each observation's influence on it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._data.seasons import holds
from jaxdelay._errors import InputError
from jaxdelay._estimators import GP, Estimator
from jaxdelay._inference.gradients.objective import check_smooth, total_cost
from jaxdelay._inference.gradients.optimiser import minimise
from jaxdelay._inference.methods import fitted_estimators, fitted_lens
from jaxdelay._inference.model_start import stored_sources
from jaxdelay._inference.result import Result, is_of_transient
from jaxdelay._model import traced
from jaxdelay._model.model import FittedSource

_FIRST_STEP_DAYS = 0.5


class Optimum(NamedTuple):
    """`delay` has the shape of the start. Its derivatives mean nothing unless `converged`."""

    delay: Float[Array, "..."]
    converged: Bool[Array, ""]


def best_delay(
    estimator: Estimator | Sequence[Estimator],
    data: DataSet | Sequence[DataSet],
    start: Float[ArrayLike, "..."],
    reach: Float[ArrayLike, ""],
) -> Optimum:
    """The minimum of the cost nearest to `start`. Pure, so it works under `jit` and `vmap`.

    It is differentiable in the data and in the estimator's settings, by implicit differentiation.

    Args:
        estimator: a smooth one, or one per data set.
        data: a data set, or several that share their delays.
        start: a delay, or one for each image after the first.
        reach: the largest delay between any two images.
    """
    datasets = [data] if isinstance(data, DataSet) else data
    estimators = [estimator] * len(datasets) if isinstance(estimator, Estimator) else estimator
    check_smooth(estimators[0])
    return _nearest_minimum(total_cost(estimators, datasets, reach), start, reach)


def _nearest_minimum(cost: Callable[[Array], Array], start: ArrayLike, reach: ArrayLike) -> Optimum:
    guess = jnp.atleast_1d(jnp.asarray(start, float))
    bound = jnp.full_like(guess, reach)

    def solve(_: object, guess: Array) -> tuple[Array, Array]:
        found = minimise(cost, guess, -bound, bound, jnp.full_like(guess, _FIRST_STEP_DAYS))
        inside = (jnp.abs(found.point) < bound).all()
        return found.point, (found.converged & inside).astype(guess.dtype)

    delay, converged = jax.lax.custom_root(
        jax.grad(cost),
        guess,
        solve,
        lambda slope, right: jnp.linalg.solve(jax.jacfwd(slope)(right), right),
        has_aux=True,
    )
    return Optimum(delay.reshape(jnp.shape(start)), converged > 0)


def influence(
    lens: Lens, result: Result, pair: Sequence[str] | None = None
) -> list[Float[np.ndarray, "image point"]]:
    """By how many days the delay moves if one point's value rises by its error bar.

    Args:
        result: a smooth method's estimate of `lens`. Its fitted hyperparameters are held fixed.
        pair: the two images, by default the first two.

    Returns:
        An array for each data set, aligned with its `value`. Without error bars, the rise is 1.
    """
    lens = fitted_lens(lens, result) if is_of_transient(result) else lens
    found = result.pair(*(pair or lens.images[:2]))
    estimators = fitted_estimators(lens, result)
    check_smooth(estimators[0])
    chosen = [lens.images.index(image) for image in (found.first, found.second)]
    rows = list(range(len(lens.images))) if estimators[0].joint else chosen
    starts = [result.pair(lens.images[rows[0]], lens.images[row]) for row in rows[1:]]
    start = np.array([(each.refinement or each).delay for each in starts], float)
    reach = result.window.joint_reach(len(rows))
    contrast = np.subtract(*(np.equal(rows, image).astype(float) for image in chosen[::-1]))[1:]
    if result.method == GP.name:
        sources = stored_sources(lens, result)
        slopes, converged = _model_slopes(sources, start, np.array(reach), contrast)
        _check_converged(converged, result)
        return by_data_set(lens, sources, slopes)
    used = [k for k, data in enumerate(lens.datasets) if len(rows) > 2 or holds(data, rows)]
    datasets = [lens.datasets[k].select(rows) for k in used]
    sized = [
        estimators[k]._for_images(rows).sized(d, reach) for k, d in zip(used, datasets, strict=True)
    ]
    slopes, converged = _slopes(sized, datasets, start, np.array(reach), contrast)
    _check_converged(converged, result)
    influences = [np.zeros(data.value.shape) for data in lens.datasets]
    for k, data, slope in zip(used, datasets, slopes, strict=True):
        influences[k][rows] = np.where(data.mask, slope * data.error, 0)
    return influences


def _check_converged(converged: Array, result: Result) -> None:
    if not converged:
        raise InputError(
            f"{result.method}'s cost has no smooth minimum inside the window, so no influence; "
            "widen the window"
        )


def by_data_set(
    lens: Lens, sources: Sequence[FittedSource], slopes: Sequence[Any]
) -> list[np.ndarray]:
    """From slopes in the magnitudes of each source's points, those per error bar of each value."""
    tables = {}
    for (model, *_, members), slope in zip(sources, slopes, strict=True):
        for band, member in enumerate(members):
            data = lens.datasets[member]
            table = model.points.table(
                np.asarray(slope) * model.points.error, band, data.time.shape
            )
            tables[member] = np.zeros(table.shape)
            # A higher flux is a lower magnitude.
            tables[member][data.mask] = table[data.packed().mask] * (
                1 if data.units == "mag" or model.source.in_flux else -1
            )
    return [tables[member] for member in sorted(tables)]


@eqx.filter_jit
def _model_slopes(
    sources: list[FittedSource], start: Any, reach: Any, contrast: Any
) -> tuple[list[Array], Array]:
    def delay(values: list[Array]) -> tuple[Array, Array]:
        changed = eqx.tree_at(lambda every: [x.model.points.value for x in every], sources, values)
        optimum = _nearest_minimum(partial(traced.cost, changed), start, reach)
        return jnp.sum(optimum.delay * contrast), optimum.converged

    return jax.grad(delay, has_aux=True)([each.model.points.value for each in sources])


@eqx.filter_jit
def _slopes(
    estimators: list[Estimator],
    datasets: list[DataSet],
    start: Any,
    reach: Any,
    contrast: Any,
) -> tuple[list[Array], Array]:
    def delay(values: list[Array]) -> tuple[Array, Array]:
        changed = [replace(data, value=value) for data, value in zip(datasets, values, strict=True)]
        optimum = best_delay(estimators, changed, start, reach)
        return jnp.sum(optimum.delay * contrast), optimum.converged

    return jax.grad(delay, has_aux=True)([data.value for data in datasets])
