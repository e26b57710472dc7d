"""`fit`: the search, traced, and its derivatives with respect to the data."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._inference.compiled.in_turn import in_turn
from jaxdelay._inference.compiled.result import FitResult, Pairs
from jaxdelay._inference.compiled.stack import Choice, Stacked, datasets_of, stack
from jaxdelay._inference.window import check_window, usual_step
from jaxdelay._model.model import SourceModel
from jaxdelay._model.parts import Drift, Quasar
from jaxdelay._model.points import Points
from jaxdelay._search import control
from jaxdelay._search.choose.lens import search_order
from jaxdelay._search.derivatives import Numbers, numbers, replayed
from jaxdelay._search.likelihood import Likelihood
from jaxdelay._search.pairs import pairs_of
from jaxdelay._search.prior import USUAL_TRIALS, DelayPrior, room_for_trials
from jaxdelay._search.quasar import QuasarLikelihood, Source
from jaxdelay._search.stages import Found, search
from jaxdelay._search.transient import TransientLikelihood

# Times, values and errors.
Measured = Float[Array, "3 point"]
# The numbers that have derivatives, in one row, and each pair's doubts.
Outcome = tuple[Float[Array, " number"], Int[Array, " pair"]]

# Lenses that an accelerator fits side by side, and that it differentiates.
_FITS_AT_ONCE = 256
_GRADIENTS_AT_ONCE = 16


def fit(
    data: DataSet | Points | Lens | Sequence[DataSet],
    *,
    min_delay: Float[ArrayLike, ""] | None = None,
    max_delay: Float[ArrayLike, ""] | None = None,
) -> FitResult:
    """The search of `estimate` on one lens, as a pure function for `jit`, `vmap` and `grad`.

    `delay`, `sigma`, `covariance` and `evidence` have derivatives with respect to the values,
    errors and times.

    Args:
        data: a `Lens` or one lens of a `stack`, which get all that `estimate` models. Or what
            `simulate_lens` returns, or a list of those for bands on one clock. Such data get a
            plain quasar's model, and the verdict doubts whatever would have needed more.
        min_delay: with `max_delay`, the days within which each delay's prior is flat. Without
            them, the prior is the lens's own, or else that of the lens population.
    """
    if (min_delay is None) != (max_delay is None):
        raise InputError("give both min_delay and max_delay, or neither")
    if isinstance(data, Lens):
        data = control.take(stack([data]), 0)
    if isinstance(data, Points) and np.ndim(data.time) != 1:
        raise InputError("these are several lenses; use jax.vmap to take one at a time")
    given = data if isinstance(data, Points) else datasets_of(data)
    if min_delay is None:
        return _compiled_fit(given, None, None)
    window = min_delay, max_delay
    return _compiled_fit(given, jnp.array(window, float), _room_for(given, *window))


def _room_for(data: Any, low: Any, high: Any) -> int:
    """The trials that a window needs."""
    if any(isinstance(end, jax.core.Tracer) for end in (low, high)):
        return USUAL_TRIALS
    low, high = float(low), float(high)
    check_window(low, high, None)
    known = isinstance(data, Stacked) and isinstance(data.prior.bounds, np.ndarray)
    if known and not data.prior.within(low, high, 1.0, True, True).is_possible:
        raise InputError(f"the lens's bounds leave no delay from {low:g} to {high:g} d; widen one")
    images = data.images if isinstance(data, Points) else data[0].images
    return room_for_trials((high - low) * min(images - 1, 2) / usual_step(high - low) + 1)


@partial(jax.jit, static_argnums=2)
def _compiled_fit(data: Any, window: Array | None, trials: int | None) -> FitResult:
    if not isinstance(data, Stacked):
        points = data if isinstance(data, Points) else Points.of(data)
        data = _unchosen(jax.tree.map(jnp.asarray, points))
    if window is not None:
        prior = data.prior.within(*window, usual_step(window[1] - window[0]), True, True)
        data = replace(data, prior=replace(prior, most_trials=trials))
    outcome = _searched(jnp.stack([data.time, data.value, data.error]), control.held(data))
    return _for_user(*outcome, data.order)


def _unchosen(points: Points) -> Stacked:
    """A plain quasar, where the host cannot see the data."""
    order = search_order(points)
    image = jnp.argsort(order)[points.image]
    places = jnp.argsort(points.band * points.images + image)
    ordered = replace(points, image=image, level=points.level[:, order]).take(places)
    plain = Source.plain(SourceModel.of(ordered, Quasar(), Drift()))
    by_band = points.real & (points.band == np.arange(points.bands)[:, None])
    first = jnp.where(by_band, points.time, np.inf).min(axis=1)
    last = jnp.where(by_band, points.time, -np.inf).max(axis=1)
    return Stacked.around(
        points,
        order=order,
        prior=DelayPrior.of(list(map(str, range(points.images))), span=(last - first).max()),
        suspicions=None,
        families=((Choice(ordered, places, Quasar(), Drift(), plain.start, plain.leaks),),),
        family=0,
        clocks=1,
    )


def _likelihood(sources: Sequence[Choice], measured: Measured, real: Array) -> Likelihood:
    models = []
    for choice in sources:
        time, value, error = measured[:, choice.places]
        points = replace(choice.points, time=time, value=value, error=error)
        points = replace(points, real=points.real & real[choice.places]).with_typical_errors()
        models.append(jax.tree.map(jnp.asarray, choice._replace(points=points).model()))
    if sources[0].source.in_flux:
        return TransientLikelihood(models[0], sources[0].start, lead=sources[0].lead)
    return QuasarLikelihood(
        tuple(Source(x, y.start, y.leaks) for x, y in zip(models, sources, strict=True))
    )


def _found(
    sources: Sequence[Choice], measured: Measured, data: Stacked
) -> tuple[DelayPrior, Found]:
    prior = data.prior.for_images(data.order)
    return prior, search(_likelihood(sources, measured, data.real), prior, data.suspicions)


def _outcome(sources: Sequence[Choice], measured: Measured, data: Stacked) -> Outcome:
    found = _found(sources, measured, data)[1]
    return _in_a_row(numbers(found)), found.verdict.doubts.astype(int)


def _outcome_and_slopes(
    sources: Sequence[Choice], measured: Measured, data: Stacked
) -> tuple[Array, Array, Array]:
    prior, found = _found(sources, measured, data)

    def again(measured: Measured) -> Array:
        return _in_a_row(replayed(_likelihood(sources, measured, data.real), prior, found))

    return _in_a_row(numbers(found)), found.verdict.doubts.astype(int), jax.jacrev(again)(measured)


def _by_family(function: Callable[..., Any], measured: Measured, data: Stacked) -> Any:
    branches = [partial(function, sources, measured, data) for sources in data.families]
    return jax.lax.switch(data.family, branches)


def _any_outcome(measured: Measured, data: Stacked) -> Outcome:
    return _by_family(_outcome, measured, data)


def _any_slopes(measured: Measured, data: Stacked) -> tuple[Array, Array, Array]:
    return _by_family(_outcome_and_slopes, measured, data)


def _shapes(measured: Measured, images: int) -> tuple[jax.ShapeDtypeStruct, ...]:
    """Of an outcome, and of its slopes."""
    pairs, shaped = len(pairs_of(images)), jax.ShapeDtypeStruct
    row = shaped((images - 1 + 2 * pairs,), measured.dtype)
    return (
        row,
        shaped((pairs,), jnp.result_type(int)),
        shaped(row.shape + measured.shape, row.dtype),
    )


@jax.custom_jvp
def _searched(measured: Measured, data: Stacked) -> Outcome:
    return in_turn(_any_outcome, _shapes(measured, data.images)[:2], _FITS_AT_ONCE, measured, data)


@_searched.defjvp
def _searched_and_change(arguments: tuple, changes: tuple) -> tuple[Outcome, Outcome]:
    measured, data = arguments
    shapes = _shapes(measured, data.images)
    row, doubts, slopes = in_turn(_any_slopes, shapes, _GRADIENTS_AT_ONCE, measured, data)
    of_numbers = jnp.sum(slopes * changes[0], axis=(1, 2))
    of_doubts = jax.custom_derivatives.zero_from_primal(doubts)
    return (row, doubts), (of_numbers, of_doubts)


def _in_a_row(found: Numbers) -> Float[Array, " number"]:
    """Each number once, as each costs a pass back through the search."""
    upper = np.triu_indices(found.arrival.size - 1)
    return jnp.concatenate([found.arrival[1:], found.covariance[1:, 1:][upper], found.evidence])


def _for_user(row: Array, doubts: Array, order: Array) -> FitResult:
    """From the search's order of the images."""
    images, rows = order.size, jnp.argsort(order)
    later, upper, evidence = jnp.split(row, [images - 1, row.size - doubts.size])

    def table(entries: Array, places: tuple) -> Array:
        empty = jnp.zeros((images, images), entries.dtype)
        return empty.at[places].set(entries).at[places[::-1]].set(entries)[rows][:, rows]

    arrival = jnp.pad(later, (1, 0))[rows]
    pairs = tuple(pairs_of(images).T)
    whole = table(upper, tuple(1 + each for each in np.triu_indices(images - 1)))
    covariance = (whole - whole[0] - whole[:, :1] + whole[0, 0])[1:, 1:]
    every = Pairs(table(evidence, pairs)[1:], table(doubts, pairs)[1:])
    sigma = jnp.sqrt(jnp.diag(covariance).clip(1e-12))
    reliable = every.doubts[:, 0] == 0
    delay = arrival[1:] - arrival[0]
    return FitResult(delay, sigma, reliable, every.evidence[:, 0], covariance)._with(every)
