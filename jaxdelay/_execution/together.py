"""Many fits side by side, with their like calls batched over the devices."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxdelay._execution.devices import map_on_devices
from jaxdelay._inference.calls import Call, Fit, T

# What bad data can raise in one fit. It must not stop the others.
FAILURES = (ValueError, ArithmeticError, LookupError)
_CALLS_PER_DEVICE = 8
_ARRAY = object()


@dataclass(frozen=True)
class _Signature:
    """What decides a call's compiled program."""

    function: Callable[..., Any]
    structure: Any
    static: tuple
    shapes: tuple


def run_together(fits: Sequence[Fit[T]]) -> list[T | Exception]:
    """Each fit's result, or the error that stopped it while the others went on."""
    results: dict[int, T | Exception] = {}
    waiting: dict[_Signature, list[tuple[int, list]]] = defaultdict(list)

    def advance(index: int, answer: Any) -> None:
        try:
            signature, arrays = _split(fits[index].send(answer))
            waiting[signature].append((index, arrays))
        except StopIteration as end:
            results[index] = end.value
        except FAILURES as error:
            results[index] = error

    for index in range(len(fits)):
        advance(index, None)
    size = _CALLS_PER_DEVICE * jax.local_device_count()
    while waiting:
        signature = max(waiting, key=lambda key: len(waiting[key]))
        batch, waiting[signature] = waiting[signature][:size], waiting[signature][size:]
        if not waiting[signature]:
            del waiting[signature]
        answers = _answer(signature, [arrays for _, arrays in batch], size)
        for (index, _), answer in zip(batch, answers, strict=True):
            advance(index, answer)
    return [results[index] for index in range(len(fits))]


def _split(call: Call) -> tuple[_Signature, list]:
    leaves, structure = jax.tree.flatten(call.arguments)
    arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
    static = tuple(_ARRAY if eqx.is_array(leaf) else leaf for leaf in leaves)
    shapes = tuple((leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype)) for leaf in arrays)
    return _Signature(call.function, structure, static, shapes), arrays


def _answer(signature: _Signature, calls: list[list], size: int) -> list:
    # Calls are dealt to the devices in turn. Empty places keep the shape fixed, and are skipped.
    dealt = np.arange(size).reshape(_CALLS_PER_DEVICE, -1).T.ravel()
    filled = [calls[min(call, len(calls) - 1)] for call in dealt.tolist()]
    stacked = [np.stack(column) for column in zip(*filled, strict=True)]
    answers = map_on_devices(_call_if, (dealt < len(calls), stacked), signature, sequential=True)
    leaves, structure = jax.tree.flatten(answers)
    places = np.argsort(dealt)[: len(calls)]
    return [jax.tree.unflatten(structure, [x[place, ...] for x in leaves]) for place in places]


def _call_if(item: tuple, signature: _Signature) -> Any:
    wanted, arrays = item

    @jax.jit
    def call(*arrays: Any) -> Any:
        supply = iter(arrays)
        leaves = [next(supply) if leaf is _ARRAY else leaf for leaf in signature.static]
        return signature.function(*signature.structure.unflatten(leaves))

    shapes = call.eval_shape(*arrays)
    return jax.lax.cond(wanted, call, lambda *_: jax.tree.map(jnp.zeros_like, shapes), *arrays)
