"""One compiled call spread over every JAX device of this machine."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxdelay._compiling.effort import jit_for_brief_use
from jaxdelay._compiling.fork import check_not_forked

SPLIT = PartitionSpec("batch")
COPIED = PartitionSpec()


def map_on_devices(
    function: Callable[..., Any],
    batched: PyTree,
    *shared: Any,
    sequential: bool = False,
    brief: bool = False,
) -> PyTree:
    """`function(item, *shared)` for each item along the leading axis of `batched`, as NumPy.

    It compiles once for each function, shape and non-array leaf of `shared`, so pass the same
    function each time, not a new lambda. The last item is repeated to fill the devices evenly.

    Args:
        sequential: each device takes its items one after another, not by `vmap`. That needs
            the memory of one item, and lets each item's loops stop early.
        brief: the program will run for so little time that it should be quick to compile.
    """
    check_not_forked()
    mesh = Mesh(np.array(jax.local_devices()), ("batch",))
    count = len(jax.tree.leaves(batched)[0])
    if count % mesh.size:
        rows = np.minimum(np.arange(count + -count % mesh.size), count - 1)
        batched = jax.tree.map(lambda array: array[rows], batched)
    arrays, rest = eqx.partition(shared, eqx.is_array)
    mapped = jit_for_brief_use(_on_mesh) if brief else _mapped
    results = mapped(
        jax.device_put(batched, NamedSharding(mesh, SPLIT)),
        jax.device_put(arrays, NamedSharding(mesh, COPIED)),
        (function, rest, mesh, sequential),
    )
    return jax.tree.map(lambda array: array[:count], jax.device_get(results))


def _on_mesh(batched: PyTree, arrays: PyTree, static: tuple) -> PyTree:
    function, rest, mesh, sequential = static

    # Devices never communicate, so loop carries need no marking of what varies between them.
    @functools.partial(
        jax.shard_map, mesh=mesh, in_specs=(SPLIT, COPIED), out_specs=SPLIT, check_vma=False
    )
    def on_device(items: PyTree, arrays: PyTree) -> PyTree:
        def one(item: PyTree) -> PyTree:
            return function(item, *eqx.combine(arrays, rest))

        return jax.lax.map(one, items) if sequential else jax.vmap(one)(items)

    return on_device(batched, arrays)


_mapped = eqx.filter_jit(_on_mesh)
