"""Many fits side by side: in threads on a CPU, and in wide calls on an accelerator."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxdelay._calls import Call, Fit, Stage, T, Together, run, together
from jaxdelay._execution.devices import map_on_devices

# What bad data can raise in one fit. It must not stop the others.
FAILURES = (ValueError, ArithmeticError, LookupError)
# Of the arguments of one wide call, on each device.
_MOST_BYTES = 200_000_000
_ARRAY = object()


def run_together(fits: Sequence[Fit[T]], wide: bool | None = None) -> list[T | Exception]:
    """Each fit's result, or the error that stopped it while the others went on.

    Args:
        wide: stack the like calls of all fits into one. The default is to do so off a CPU.
    """
    guarded = together(map(_guarded, fits))
    if jax.default_backend() != "cpu" if wide is None else wide:
        return _run_wide(guarded)
    return run(guarded)


def _guarded(fit: Fit[T]) -> Fit[T | Exception]:
    try:
        return (yield from fit)
    except FAILURES as error:
        return error


@dataclass(frozen=True)
class _Signature:
    """What decides a call's compiled program."""

    function: Callable[..., Any]
    structure: Any
    static: tuple
    shapes: tuple
    double: bool


@dataclass
class _Task:
    """A fit, and the `place` of its result among the `parts` for which its parent waits."""

    fit: Fit
    parent: "_Task | None" = None
    place: int = 0
    parts: list = field(default_factory=list)
    unfinished: int = 0


def _run_wide(fit: Fit[list]) -> list:
    waiting: dict[_Signature, list[tuple[_Task, list]]] = defaultdict(list)
    root = _Task(fit, parts=[None], unfinished=2)
    ready: list[tuple[_Task, Any]] = [(_Task(fit, root), None)]

    def advance(task: _Task, reply: Any) -> None:
        try:
            request = (
                task.fit.throw(reply) if isinstance(reply, Exception) else task.fit.send(reply)
            )
        except StopIteration as end:
            return finish(task, end.value, False)
        except FAILURES as error:
            return finish(task, error, True)
        if isinstance(request, Call):
            signature, arrays = _split(request)
            waiting[signature].append((task, arrays))
        elif isinstance(request, Together) and request.fits:
            task.parts, task.unfinished = [None] * len(request.fits), len(request.fits)
            ready.extend((_Task(part, task, k), None) for k, part in enumerate(request.fits))
        else:
            ready.append((task, None if isinstance(request, Stage) else []))
        return None

    def finish(task: _Task, result: Any, failed: bool) -> None:
        parent = task.parent
        assert parent is not None
        parent.parts[task.place] = _Failure(result) if failed else result
        parent.unfinished -= 1
        if not parent.unfinished:
            errors = [part.error for part in parent.parts if isinstance(part, _Failure)]
            ready.append((parent, errors[0] if errors else parent.parts))

    while ready or waiting:
        while ready:
            advance(*ready.pop())
        if waiting:
            signature = max(waiting, key=lambda key: len(waiting[key]))
            tasks, calls = zip(*waiting.pop(signature), strict=True)
            try:
                answers = _answers(signature, calls)
            except FAILURES as error:
                # Only tracing raises, and calls of one signature are traced alike.
                answers = [error] * len(tasks)
            ready.extend(zip(tasks, answers, strict=True))
    return root.parts[0]


@dataclass
class _Failure:
    error: Exception


def _split(call: Call) -> tuple[_Signature, list]:
    leaves, structure = jax.tree.flatten(call.arguments)
    arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
    static = tuple(_ARRAY if eqx.is_array(leaf) else leaf for leaf in leaves)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in arrays)
    return _Signature(call.function, structure, static, shapes, call.double), arrays


def _answers(signature: _Signature, calls: Sequence[list]) -> list:
    """The last call is repeated up to one of a few widths, so that few programs compile."""
    most = max(_MOST_BYTES // max(sum(x.nbytes for x in calls[0]), 1), 1) * jax.local_device_count()
    answers = []
    for start in range(0, len(calls), most):
        some = calls[start : start + most]
        width = min(_width(len(some)), most)
        filled = [*some, *[some[-1]] * (width - len(some))]
        stacked = [np.stack(column) for column in zip(*filled, strict=True)]
        with jax.enable_x64(signature.double or jax.enable_x64.value):
            leaves, structure = jax.tree.flatten(map_on_devices(_call, stacked, signature))
        answers += [
            jax.tree.unflatten(structure, [x[k, ...] for x in leaves]) for k in range(len(some))
        ]
    return answers


def _width(calls: int) -> int:
    width = 4
    while width < calls:
        width *= 4
    return width


def _call(arrays: list, signature: _Signature) -> Any:
    supply = iter(arrays)
    leaves = [next(supply) if leaf is _ARRAY else leaf for leaf in signature.static]
    return signature.function(*signature.structure.unflatten(leaves))
