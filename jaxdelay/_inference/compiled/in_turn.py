"""`vmap` in bounded memory: a CPU takes one item at a time, and an accelerator a few hundred.

It is a primitive so that each platform's program is traced only when it is lowered for that
platform. `lax.platform_dependent` would trace both, and batching a whole fit takes longer than
tracing it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import batching, mlir

from jaxdelay._batching import chunked_map
from jaxdelay._compiling.lowered import call_lowered, flattened

# Its operands and results have some leading axes of items. `layers` says, from the outermost of
# those axes on, which operands have each.
_in_turn = Primitive("in_turn")
_in_turn.multiple_results = True
Layers = tuple[tuple[bool, ...], ...]


class _Program(NamedTuple):
    """It is traced only when it is lowered, and then in the precision in which it was called."""

    function: Callable[..., tuple]
    structure: Any
    results: tuple[jax.ShapeDtypeStruct, ...]
    double: bool

    def run(self, operands: Sequence, on_cpu: bool) -> list:
        with jax.enable_x64(self.double):
            if on_cpu:
                return list(call_lowered(self.function, self.structure, operands))
            traced = flattened(self.function, self.structure).trace(*operands)
        return jaxpr_as_fun(traced.jaxpr)(*operands)


def in_turn(function: Callable[..., tuple], results: Sequence, most: int, *arguments: Any) -> tuple:
    """On a CPU no item then waits for the loops of another. It cannot be differentiated.

    `function` is as for `call_lowered`, and `results` are the shapes of what it returns.
    """
    operands, structure = jax.tree.flatten(arguments)
    program = _Program(function, structure, tuple(results), jax.enable_x64.value)
    return tuple(_in_turn.bind(*operands, program=program, layers=(), most=most))


def _run(*operands: Any, program: _Program, layers: Layers, most: int, on_cpu: bool) -> Any:
    if not layers:
        return program.run(operands, on_cpu)

    def of_item(items: list) -> Any:
        own = (
            shared if item is None else item for item, shared in zip(items, operands, strict=True)
        )
        return _run(*own, program=program, layers=layers[1:], most=most, on_cpu=on_cpu)

    items = [x if is_mapped else None for x, is_mapped in zip(operands, layers[0], strict=True)]
    if on_cpu:
        return jax.lax.map(of_item, items)
    # The program's types are fixed by now, but batching would cut its float64 parts to float32.
    with jax.enable_x64(True):
        return chunked_map(of_item, items, most)


def _shapes(*operands: Any, program: _Program, layers: Layers, most: int) -> list:
    sizes, shapes = [], [x.shape for x in operands]
    for layer in layers:
        sizes.append(shapes[layer.index(True)][0])
        shapes = [shape[is_mapped:] for shape, is_mapped in zip(shapes, layer, strict=True)]
    return [jax.core.ShapedArray((*sizes, *x.shape), x.dtype) for x in program.results]


def _batched(operands: Sequence, axes: Sequence, layers: Layers, **rest: Any) -> tuple[list, list]:
    moved = [
        x if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands, axes, strict=True)
    ]
    layer = tuple(axis is not None for axis in axes)
    results = _in_turn.bind(*moved, layers=(layer, *layers), **rest)
    return results, [0] * len(results)


def _eagerly(*operands: Any, **settings: Any) -> Any:
    return jax.jit(partial(_in_turn.bind, **settings))(*operands)


_in_turn.def_impl(_eagerly)
_in_turn.def_abstract_eval(_shapes)
batching.primitive_batchers[_in_turn] = _batched
mlir.register_lowering(_in_turn, mlir.lower_fun(partial(_run, on_cpu=False)))
mlir.register_lowering(_in_turn, mlir.lower_fun(partial(_run, on_cpu=True)), platform="cpu")
