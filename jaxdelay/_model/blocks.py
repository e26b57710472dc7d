"""The filter driven from NumPy, under many delays or many hyperparameters side by side.

It takes a block of steps and carries its state on, so one compiled program serves every length.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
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
LANES = 16
STEPS = 1024
# Rows that share one covariance are cheap, so a call takes more of them.
_ROWS = 56
# Trials are prepared together until they hold about this many points, which stay in the cache.
_POINTS_AT_ONCE = 40_000
# For more trials, each image's bands are merged beforehand, which leaves each sort fewer runs.
_WORTH_SORTING = 8
_RUNS_PER_CALL = 4


def across_hyperparameters(model: SourceModel, p: Values, arrival: np.ndarray) -> Innovations:
    """As (lane, point). All lanes take the points in the source's order of the first, as here.

    Where a nudge swaps two points, their gap is negative, so that the cost continues smoothly.
    """
    first = {name: values[:1] for name, values in p.items()}
    model = model.on(model.points.take(model.emitted(first, arrival[None])[0].argsort(stable=True)))

    def of_lanes(lanes: slice) -> Innovations:
        own = _in_lanes(p, lanes)
        emitted = model.emitted(own, arrival[None])
        seen = model.measurements(own, emitted)
        labels = model.points.image, model.band_group(own)
        steps = Steps(_gaps(emitted), seen.value, seen.variance, *labels)
        error = _SlowError.of(model, own, seen, np.arange(len(model.points))[None])
        found = _filtered(model.processes(own), steps, error)
        return found._replace(spread=found.spread * seen.gain)

    parts = together(of_lanes, _in_parts(len(p["response"]), model))
    return parts[0] if len(parts) == 1 else Innovations(*map(np.vstack, zip(*parts, strict=True)))


def both_ways(model: SourceModel, p: Values, arrival: np.ndarray) -> Innovations:
    """Forwards and backwards in time, as (2, point), under one lane of hyperparameters."""
    emitted = model.emitted(p, arrival[None])
    seen, order = model.measurements(p, emitted), np.argsort(emitted[0], kind="stable")
    order = np.stack([order, order[::-1]])
    steps = _steps(model, p, seen, np.abs(_gaps(emitted[0, order])), order)
    found = _filtered(model.processes(p), steps, _SlowError.of(model, p, seen, order))
    score, spread = (np.take_along_axis(each, np.argsort(order), axis=1) for each in found)
    return Innovations(score, spread * seen.gain)


def whitened(
    model: SourceModel, p: Values, arrival: np.ndarray, rows: Float[np.ndarray, "row point"]
) -> tuple[Innovations, np.ndarray]:
    """The points' innovations, and the scores that each row of magnitudes would get instead."""
    emitted = model.emitted(p, arrival[None])
    seen, order = model.measurements(p, emitted), np.argsort(emitted, axis=1, kind="stable")
    steps = _steps(model, p, seen, _gaps(emitted[0, order]), order)
    steps = steps._replace(value=np.vstack([seen.value, rows / seen.gain])[:, order[0]])
    found = _filtered(model.processes(p), steps, _SlowError.of(model, p, seen, order))
    score, spread = (each[:, np.argsort(order[0])] for each in found)
    return Innovations(score[0], spread[0]), score[1:]


def across_delays(
    model: SourceModel, p: Values, arrivals: np.ndarray, label: np.ndarray
) -> Float[np.ndarray, "trial label"]:
    """The summed cost of the points with each `label`. `p` has one lane, or one for each trial."""
    if model.points.bands > 1 and len(arrivals) > _WORTH_SORTING:
        by_image = np.lexsort((model.emitted(p, arrivals[:1])[0], model.points.image))
        model, label = model.on(model.points.take(by_image)), label[by_image]
    labels = label.max() + 1

    def summed(costs: np.ndarray, label: np.ndarray) -> np.ndarray:
        if labels == 1:
            return costs.sum(axis=1, keepdims=True)
        place = label + labels * np.arange(len(costs))[:, None]
        return np.bincount(place.ravel(), costs.ravel()).reshape(-1, labels)

    def of_lanes(lanes: slice) -> np.ndarray:
        own = _in_lanes(p, lanes)
        emitted, processes = model.emitted(own, arrivals[lanes]), model.processes(own)
        seen, order = model.measurements(own, emitted), np.argsort(emitted, axis=1, kind="stable")
        steps = _steps(model, own, seen, _gaps(_ordered(emitted, order)), order)
        error = _SlowError.of(model, own, seen, order)
        if error and labels == 1:
            costs = np.vstack(error.in_each_lane(slow_error.total_cost, processes, steps))
        else:
            costs = _filtered(processes, steps, error).costs
        in_order = label if labels == 1 else label.take(order)
        return summed(costs, in_order) + summed(2 * np.log(seen.gain), label)

    # Where the filter broke down, this turns NaN into infinity.
    return np.fmin(np.concatenate(together(of_lanes, _in_parts(len(arrivals), model))), np.inf)


def _in_parts(lanes: int, model: SourceModel) -> list[slice]:
    size = LANES * max(_POINTS_AT_ONCE // (LANES * len(model.points)), 1)
    return [slice(start, start + size) for start in range(0, lanes, size)]


def _in_lanes(p: Values, lanes: slice) -> Values:
    """What has one lane serves for all."""
    if len(p["response"]) == 1:
        return p
    return {name: x[lanes] if np.ndim(x) else x for name, x in p.items()}


def _steps(
    model: SourceModel, p: Values, seen: Measurements, gap: np.ndarray, order: np.ndarray
) -> Steps:
    columns = seen.value, seen.variance, model.points.image, model.band_group(p)
    return Steps(gap, *(None if each is None else _ordered(each, order) for each in columns))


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

    def in_each_lane(self, of_lane: Callable, processes: list[Process], steps: Steps) -> list:
        """The steps and the points are padded, so that few programs compile."""
        count = self.order.shape[1]
        rows = np.minimum(np.arange(bucket(count)), count - 1)
        steps = jax.tree.map(lambda column: np.atleast_2d(column)[:, rows, None], steps)
        steps.variance[:, count:] = UNOBSERVED
        gain = np.take_along_axis(self.gain, self.order, axis=1)
        tables = steps, self.waves.size, self.order[:, rows], gain[:, rows]
        shape = self.waves.shape[rows]

        def in_lane(lane: int) -> Any:
            own = jax.tree.map(lambda table: table[lane % len(table)], tables)
            shown = [Process(x[lane % len(x)][None], kernel) for x, kernel in processes]
            return compute(filter_with_waves, of_lane, shape, shown, *own, double=True)

        return together(in_lane, range(_lane_count(processes, jax.tree.leaves(steps))))


def filter_with_waves(
    of_lane: Callable, shape: Array, processes: list[Process], steps: Steps, *rest: Array
) -> Any:
    return of_lane(shape, Lane(*System.of(processes, steps), *rest))


def _lane_count(processes: list[Process], columns: list) -> int:
    return max(*map(len, columns), *(len(each.values) for each in processes))


def _filtered(processes: list[Process], steps: Steps, error: _SlowError | None) -> Innovations:
    """The steps are given as (lane, step), and any of their columns may have one lane for all."""
    columns = [np.atleast_2d(column) for column in steps if column is not None]
    lanes, length = _lane_count(processes, columns), columns[0].shape[1]
    if error:
        each = error.in_each_lane(slow_error.innovations, processes, steps)
        return Innovations(*(np.stack(x)[:, :length] for x in zip(*each, strict=True)))
    one_covariance = lanes > 1 and _lane_count(processes, [columns[0], *columns[2:]]) == 1
    width, of_system = (_ROWS, 1) if one_covariance else (LANES, LANES)
    size, found = sum(each.states for each in processes), np.empty((2, lanes, length))

    def of_lanes(first: int) -> None:
        own = [
            Process(x.take(first + np.arange(of_system), 0, mode="clip"), k) for x, k in processes
        ]
        state = State(np.zeros((size, width)), np.zeros((size, size, of_system)))
        block = Steps(*(_aligned(width if k == 1 else of_system) for k in range(len(columns))))
        for start in range(0, length, STEPS):
            count, place = min(length - start, STEPS), slice(start, start + STEPS)
            for rows, column in zip(jax.tree.leaves(block), columns, strict=True):
                _fill(rows[:count], column[first if len(column) > 1 else 0 :, place])
            block.gap[count:] = 0
            state, outputs = compute(filter_block, own, state, block, np.int32(count), double=True)
            for whole, part in zip(found[:, first : first + width, place], outputs, strict=True):
                whole[:] = part[:count, : len(whole)].T

    together(of_lanes, range(0, lanes, width))
    return Innovations(*found)


def _fill(rows: Float[np.ndarray, "step lane"], column: Float[np.ndarray, "lane step"]) -> None:
    """Lanes that are left over repeat the first."""
    part = column[: rows.shape[1]].T
    rows[:, : part.shape[1]] = part
    rows[:, part.shape[1] :] = part[:, :1]


def over_runs(function: Callable[[Runs], Any], every: Runs) -> list:
    """A few runs in each call, so that one compiled program serves every length."""

    def part(start: int) -> Any:
        windows = every.windows.take(start + np.arange(_RUNS_PER_CALL), axis=0, mode="clip")
        windows[len(every.windows) - start :, 0] = 0
        return compute(function, replace(every, windows=windows), double=True)

    return together(part, range(0, len(every.windows), _RUNS_PER_CALL))


def _aligned(lanes: int) -> Float[np.ndarray, "step lane"]:
    """An empty column of a block, which JAX can use on a CPU without copying it."""
    spare = np.empty(STEPS * lanes + 8)
    start = -spare.ctypes.data % 64 // spare.itemsize
    return spare[start : start + STEPS * lanes].reshape(STEPS, lanes)


def filter_block(
    processes: list[Process], state: State, block: Steps, count: Int[Array, ""]
) -> tuple[State, Innovations]:
    """Take the first `count` steps of a block. In float64 the first state is all zeros."""
    system, steps = System.of(processes, block)
    return advance(system, state, steps, count)
