"""The filter driven from inside JAX, under `jit`, `vmap` and `grad`, in either precision."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdelay._batching import as_one_kernel, with_gradient
from jaxdelay._model import dense, filter, runs, slow_error
from jaxdelay._model.filter import UNOBSERVED, Innovations, Steps, System
from jaxdelay._model.model import FittedSource, SourceModel
from jaxdelay._model.points import Measurements
from jaxdelay._model.priors import SharedNoise, Values
from jaxdelay._model.runs import Runs

Arrivals = Float[Array, "lane image"]
_TOLERATED_ROUNDING = 0.1
# In days. A nudge may swap two points, as in `blocks`. Only padding goes further back in time.
_LONGEST_SWAP = 0.1
_IMPRECISE = (
    "these light curves are too precise for float32, so the likelihood will be noisy; "
    'call jax.config.update("jax_enable_x64", True) first'
)


def costs(model: SourceModel, p: Values, arrivals: Arrivals) -> Float[Array, " lane"]:
    """-2 log likelihood without shared noise. `p` or `arrivals` may have one lane for all."""
    system, steps, order, seen = _filter_inputs(model, p, arrivals)
    scaling = jnp.where(model.points.real, 2 * jnp.log(seen.gain), 0).sum(axis=1)
    if model.points.waves:
        return _with_waves(slow_error.total_cost, model, p, system, steps, order, seen) + scaling
    return filter.total_cost(system, steps) + scaling


def cost(sources: Iterable[FittedSource], delay: Float[Array, " delay"]) -> Float[Array, ""]:
    """-2 log likelihood of a lens's sources, with any shared noise."""
    arrival, total = jnp.pad(delay, (1, 0)), jnp.zeros(())
    for model, p, noise, _ in sources:
        model = model.standing_in(noise)
        solved = dense.point_costs if model.points.observations else costs
        total += solved(model, p, arrival[None]).sum()
        total += 0 if noise is None else shared_noise_cost(model, p, arrival, noise)
    return total


def warn_if_imprecise(sources: Sequence[FittedSource]) -> None:
    """Float32 errs in the log likelihood by about the rounding of the variances, over the noise."""
    for model, p, *_ in [] if jax.enable_x64.value else sources:
        first = model.processes(p)[0]
        size = (
            np.abs(first.values[..., 0]).max() if first.kernel is None else model.points.value.var()
        )
        rounding = np.finfo(np.float32).eps * size / model.calibrated(p).variance
        if np.linalg.norm(rounding) > _TOLERATED_ROUNDING:
            warnings.warn(_IMPRECISE, stacklevel=4)


def shared_noise_cost(
    model: SourceModel, p: Values, arrival: Float[Array, " image"], noise: SharedNoise
) -> Float[Array, ""]:
    """What the shared noise adds to `costs`, in one lane."""
    return correction(runs.runs_of(model, p, arrival, noise))


def innovations(
    model: SourceModel, p: Values, arrivals: Arrivals, backwards: Any = False
) -> Innovations:
    """As (lane, point), in the points' order. Padding has a score of 0 and a spread of 1.

    One row of `arrivals` keeps the first lane's order in all lanes, so that they can be compared.
    """
    system, steps, order, seen = _filter_inputs(model, p, arrivals, backwards, len(arrivals) == 1)
    real, found = model.points.real, _filtered(model, p, system, steps, order, seen)
    place = order[:, 0] if order.shape[1] == 1 else (order, np.arange(order.shape[1]))
    score, spread = (jnp.zeros_like(each).at[place].set(each).T for each in found)
    return Innovations(jnp.where(real, score, 0), jnp.where(real, spread * seen.gain, 1))


def _filtered(
    model: SourceModel, p: Values, system: System, steps: Steps, order: Array, seen: Measurements
) -> Innovations:
    if not model.points.waves:
        return filter.innovations(system, steps)
    found = _with_waves(slow_error.innovations, model, p, system, steps, order, seen)
    return Innovations(found.score.T, found.spread.T)


def _with_waves(
    of_lane: Callable[[Array, slow_error.Lane], Any],
    model: SourceModel,
    p: Values,
    system: System,
    steps: Steps,
    order: Array,
    seen: Measurements,
) -> Any:
    gain = jnp.take_along_axis(seen.gain.T, order, axis=0)
    shape, size = map(jnp.asarray, slow_error.Waves.of(model.points, p))
    lanes = slow_error.lanes_of(system, steps, size, order, gain)
    return jax.lax.map(partial(of_lane, shape), lanes)


def _filter_inputs(
    model: SourceModel, p: Values, arrivals: Arrivals, backwards: Any = False, alike: bool = False
) -> tuple[System, Steps, Int[Array, "step lane"], Measurements]:
    model = jax.tree.map(jnp.asarray, model)
    points, shifts = model.points, model.shifts(p, arrivals)
    seen = model.measurements(p, model.emitted(p, arrivals))
    merged = _padding_last(model), model.curve, (shifts[:1] if alike else shifts).T
    order, curve = _merge(*jax.lax.stop_gradient(merged))
    if backwards is not False:
        order, curve = (jnp.where(backwards, each[::-1], each) for each in (order, curve))

    def pick(table: Array, index: Array = order) -> Array:
        table = jnp.atleast_2d(table).T
        if table.shape[1] == 1:
            return table[:, 0].at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.take_along_axis(table, index, axis=0, mode="promise_in_bounds")

    def change(array: Array) -> Array:
        return jnp.diff(array, axis=0, append=array[-1:])

    # Taken apart, the two changes keep their precision.
    gap = (change(pick(points.time)) - change(pick(shifts, curve))) * (1 - 2 * backwards)
    steps = Steps(
        jnp.where(gap > -_LONGEST_SWAP, gap, 0),
        pick(jnp.where(points.real, seen.value, 0)),
        pick(jnp.where(points.real, jnp.minimum(seen.variance, UNOBSERVED / 2), UNOBSERVED)),
        curve % points.images if points.bands > 1 else curve,
        points.group_of(curve // points.images) if "band_share" in p else None,
    )
    return *System.of(model.processes(p), steps), order, seen


def _padding_last(model: SourceModel) -> Float[Array, " point"]:
    """The times, with the padding that ends each curve so late that the filter stops before it."""
    points, place = model.points, np.arange(len(model.points))
    own = model.curve == np.arange(points.bands * points.images)[:, None]
    last = jnp.where(own & points.real, place, -1).max(axis=1)
    return jnp.where(place > last[model.curve], 1e30, points.time)


def _merge(
    time: Float[Array, " point"], curve: Int[Array, " point"], shifts: Float[Array, "curve lane"]
) -> tuple[Int[Array, "step lane"], Int[Array, "step lane"]]:
    """Each lane's points, and their curves, by time - shift. It is much faster than a sort."""
    number = np.arange(len(shifts), dtype=np.int32)[:, None]
    bounds = jnp.sum(curve < np.arange(len(shifts) + 1)[:, None], 1, jnp.int32, keepdims=True)

    @as_one_kernel
    def merged(time: Array, shifts: Array, bounds: Array) -> tuple[Array, Array]:
        def time_at(point: Array) -> Array:
            return time.at[point].get(mode="clip", wrap_negative_indices=False)

        def take_earliest(state: tuple[Array, Array], _: None) -> tuple[tuple, tuple]:
            places, heads = state
            waiting = jnp.where(places < bounds[1:], heads - shifts, jnp.inf)
            chosen = jnp.where(waiting > waiting.min(axis=0), len(number) - 1, number).min(axis=0)
            taken = number == chosen
            point = jnp.sum(jnp.where(taken, places, 0), axis=0, dtype=jnp.int32)
            return (places + taken, jnp.where(taken, time_at(point + 1), heads)), (point, chosen)

        places = jnp.broadcast_to(bounds[:-1], shifts.shape)
        return jax.lax.scan(take_earliest, (places, time_at(places)), length=time.size)[1]

    return merged(time, shifts, bounds)


def _correction_and_gradient(given: Runs) -> tuple[Array, tuple[Runs]]:
    cost, gradient = in_float64(runs.correction_and_gradient, given)
    return cost, (gradient,)


@with_gradient(_correction_and_gradient)
def correction(given: Runs) -> Array:
    return in_float64(runs.correction, given)


def in_float64(function: Callable[[Runs], Any], given: Runs) -> Any:
    """A dense factor would break down in float32."""
    dtype = given.windows.dtype
    with jax.enable_x64(True):
        wide = jax.tree.map(lambda x: x.astype(jnp.float64) if x.dtype == dtype else x, given)
        return jax.tree.map(lambda x: x.astype(dtype), function(wide))
