"""The filter driven from NumPy, under many delays or many hyperparameters side by side.

It takes a block of steps and carries its state on, so one compiled program serves every length.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdelay._calls import compute, together
from jaxdelay._data.curves import bucket
from jaxdelay._model import slow_error
from jaxdelay._model.filter import UNOBSERVED, Innovations, State, Steps, System, advance
from jaxdelay._model.kernels import Process
from jaxdelay._model.model import SourceModel
from jaxdelay._model.points import Measurements
from jaxdelay._model.priors import Values
from jaxdelay._model.runs import Runs
from jaxdelay._model.slow_error import Lane, Waves

# XLA unrolls loops over fewer lanes than this, and then fails to vectorise them.
LANES = 24
STEPS = 1024
_EVERY_LANE = np.arange(LANES)
# For more trials, each image's bands are merged beforehand, which leaves each sort fewer runs.
_WORTH_SORTING = 8
_RUNS_PER_CALL = 4


def across_hyperparameters(model: SourceModel, p: Values, arrival: np.ndarray) -> Innovations:
    """As (lane, point). All lanes take the points in the source's order of the first, as here.

    Where a nudge swaps two points, their gap is negative, so that the cost continues smoothly.
    """
    first = {name: values[:1] for name, values in p.items()}
    model = model.on(model.points.take(model.emitted(first, arrival[None])[0].argsort(stable=True)))

    def chunk(start: int) -> Innovations:
        own = {name: values[start : start + LANES] for name, values in p.items()}
        emitted = model.emitted(own, arrival[None])
        seen = model.measurements(own, emitted)
        columns = _gaps(emitted), seen.value, seen.variance, model.points.image
        error = _SlowError.of(model, own, seen, np.arange(len(model.points))[None])
        found = _filtered(model.processes(own), [*columns, model.band_group(own)], error)
        return found._replace(spread=found.spread * seen.gain)

    parts = together(chunk, range(0, len(p["response"]), LANES))
    return parts[0] if len(parts) == 1 else Innovations(*map(np.vstack, zip(*parts, strict=True)))


def both_ways(model: SourceModel, p: Values, arrival: np.ndarray) -> Innovations:
    """Forwards and backwards in time, as (2, point), under one lane of hyperparameters."""
    emitted = model.emitted(p, arrival[None])
    seen, order = model.measurements(p, emitted), np.argsort(emitted[0], kind="stable")
    order = np.stack([order, order[::-1]])
    columns = _columns(model, p, seen, np.abs(_gaps(emitted[0, order])), order)
    found = _filtered(model.processes(p), columns, _SlowError.of(model, p, seen, order))
    score, spread = (np.take_along_axis(each, np.argsort(order), axis=1) for each in found)
    return Innovations(score, spread * seen.gain)


def whitened(
    model: SourceModel, p: Values, arrival: np.ndarray, rows: Float[np.ndarray, "row point"]
) -> tuple[Innovations, np.ndarray]:
    """The points' innovations, and the scores that each row of magnitudes would get instead."""
    emitted = model.emitted(p, arrival[None])
    seen, order = model.measurements(p, emitted), np.argsort(emitted, axis=1, kind="stable")
    columns = _columns(model, p, seen, _gaps(emitted[0, order]), order)
    values = np.vstack([seen.value, rows / seen.gain])[:, order[0]]
    processes, error = model.processes(p), _SlowError.of(model, p, seen, order)
    parts = [
        _filtered(processes, [columns[0], values[start : start + LANES], *columns[2:]], error)
        for start in range(0, len(values), LANES)
    ]
    score, spread = (np.vstack(each)[:, np.argsort(order[0])] for each in zip(*parts, strict=True))
    return Innovations(score[0], spread[0]), score[1:]


def across_delays(
    model: SourceModel, p: Values, arrivals: np.ndarray, label: np.ndarray
) -> Float[np.ndarray, "trial label"]:
    """The summed cost of the points with each `label`. `p` has one lane, or one for each trial."""
    if len(p["response"]) > LANES:
        lanes = [slice(start, start + LANES) for start in range(0, len(arrivals), LANES)]
        values = [{name: x[part] if np.ndim(x) else x for name, x in p.items()} for part in lanes]
        of_part = partial(across_delays, model, label=label)
        return np.vstack(together(of_part, values, (arrivals[part] for part in lanes)))
    if model.points.bands > 1 and len(arrivals) > _WORTH_SORTING:
        by_image = np.lexsort((model.emitted(p, arrivals[:1])[0], model.points.image))
        model, label = model.on(model.points.take(by_image)), label[by_image]
    calibrated, processes, labels = model.calibrated(p), model.processes(p), label.max() + 1

    def summed(costs: np.ndarray, label: np.ndarray) -> np.ndarray:
        if labels == 1:
            return costs.sum(axis=1, keepdims=True)
        place = label + labels * np.arange(len(costs))[:, None]
        return np.bincount(place.ravel(), costs.ravel()).reshape(-1, labels)

    def chunk(start: int) -> np.ndarray:
        emitted = model.emitted(p, arrivals[start : start + LANES])
        seen = model.source.about_mean(calibrated, p, model.points, emitted)
        order = np.argsort(emitted, axis=1, kind="stable")
        columns = _columns(model, p, seen, _gaps(_ordered(emitted, order)), order)
        error = _SlowError.of(model, p, seen, order)
        if error and labels == 1:
            costs = np.vstack(error.in_each_lane(slow_error.total_cost, processes, columns))
        else:
            costs = _filtered(processes, columns, error).costs
        in_order = label if labels == 1 else label.take(order)
        return summed(costs, in_order) + summed(2 * np.log(seen.gain), label)

    parts = together(chunk, range(0, len(arrivals), LANES))
    # Where the filter broke down, this turns NaN into infinity.
    return np.fmin(np.concatenate(parts), np.inf)


def _columns(
    model: SourceModel, p: Values, seen: Measurements, gap: np.ndarray, order: np.ndarray
) -> list:
    columns = seen.value, seen.variance, model.points.image, model.band_group(p)
    return [gap, *(None if each is None else _ordered(each, order) for each in columns)]


def _ordered(table: np.ndarray, order: np.ndarray) -> np.ndarray:
    """`table` has a row for each lane, or one for all."""
    size = order.shape[1]
    return table.take(
        order if table.size == size else order + size * np.arange(len(order))[:, None]
    )


def _gaps(time: np.ndarray) -> np.ndarray:
    gaps = np.empty_like(time)
    np.subtract(time[:, 1:], time[:, :-1], out=gaps[:, :-1])
    gaps[:, -1] = 0
    return gaps


class _SlowError(NamedTuple):
    """Its waves, with each step's point, and each point's gain."""

    waves: Waves
    order: Int[np.ndarray, "lane step"]
    gain: Float[np.ndarray, "lane point"]

    @classmethod
    def of(
        cls, model: SourceModel, p: Values, seen: Measurements, order: np.ndarray
    ) -> Self | None:
        if not model.points.waves:
            return None
        gain = seen.gain * np.ones(len(model.points))
        return cls(Waves.of(model.points, p), order, gain)

    def in_each_lane(self, of_lane: Callable, processes: list[Process], columns: list) -> list:
        """The steps and the points are padded, so that few programs compile."""
        columns = [np.atleast_2d(column) for column in columns if column is not None]
        count = self.order.shape[1]
        rows = np.minimum(np.arange(bucket(count)), count - 1)
        steps = Steps(*(column[:, rows, None] for column in columns))
        steps.variance[:, count:] = UNOBSERVED
        gain = np.take_along_axis(self.gain, self.order, axis=1)
        tables = steps, self.waves.size, self.order[:, rows], gain[:, rows]
        shape = self.waves.shape[rows]

        def in_lane(lane: int) -> Any:
            own = jax.tree.map(lambda table: table[lane % len(table)], tables)
            shown = [Process(x[lane % len(x)][None], kernel) for x, kernel in processes]
            return compute(filter_with_waves, of_lane, shape, shown, *own, double=True)

        return together(in_lane, range(_lane_count(processes, columns)))


def filter_with_waves(
    of_lane: Callable, shape: Array, processes: list[Process], steps: Steps, *rest: Array
) -> Any:
    return of_lane(shape, Lane(*System.of(processes, steps), *rest))


def _lane_count(processes: list[Process], columns: list) -> int:
    return max(*map(len, columns), *(len(each.values) for each in processes))


def _filtered(processes: list[Process], columns: list, error: _SlowError | None) -> Innovations:
    """`columns` are those of `Steps`, as (lane, step), for at most `LANES` lanes."""
    columns = [np.atleast_2d(column) for column in columns if column is not None]
    lanes, length = _lane_count(processes, columns), columns[0].shape[1]
    if error:
        each = error.in_each_lane(slow_error.innovations, processes, columns)
        return Innovations(*(np.stack(x)[:, :length] for x in zip(*each, strict=True)))
    processes = [Process(values.take(_EVERY_LANE, 0, mode="clip"), k) for values, k in processes]
    size = sum(each.states for each in processes)
    state, found = np.zeros((size + 1, size, LANES)), np.empty((2, lanes, length))
    for start in range(0, length, STEPS):
        count = min(length - start, STEPS)
        block = _aligned((len(columns), STEPS, LANES))
        for rows, column in zip(block[:, :count], columns, strict=True):
            part = column[:, start : start + count].T
            rows[:, :lanes], rows[:, lanes:] = part, part[:, :1]
        block[0, count:] = 0
        arguments = processes, state, block, np.int32(count)
        state, outputs = compute(filter_block, *arguments, double=True)
        for whole, part in zip(found, outputs, strict=True):
            whole[:, start : start + count] = part[:count, :lanes].T
    return Innovations(*found)


def over_runs(function: Callable[[Runs], Any], every: Runs) -> list:
    """A few runs in each call, so that one compiled program serves every length."""

    def part(start: int) -> Any:
        windows = every.windows.take(start + np.arange(_RUNS_PER_CALL), axis=0, mode="clip")
        windows[len(every.windows) - start :, 0] = 0
        return compute(function, replace(every, windows=windows), double=True)

    return together(part, range(0, len(every.windows), _RUNS_PER_CALL))


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An empty array that JAX can use on a CPU without copying it."""
    size = math.prod(shape)
    spare = np.empty(size + 8)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + size].reshape(shape)


def filter_block(
    processes: list[Process],
    state: Float[Array, "state+1 state lane"],
    block: Float[Array, "column step lane"],
    count: Int[Array, ""],
) -> tuple[Array, Innovations]:
    """Take the first `count` steps of a block. In float64 the first state is all zeros."""
    system, steps = System.of(processes, Steps(*block))
    (mean, covariance), outputs = advance(system, State(state[0], state[1:]), steps, count)
    return jnp.concatenate([mean[None], covariance]), outputs
