"""A large function within a user's own `jit`, which a later process need not trace or lower.

JAX's cache spares the compiling, but only once it has the lowered text. That text is kept here.
"""

import functools
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import jax
from jax.export import Exported

from jaxdelay._compiling.cache import ProgramCache, active_cache
from jaxdelay._compiling.key import program_key
from jaxdelay._compiling.source import source_was_edited


def call_lowered(function: Callable[..., tuple], structure: Any, leaves: Sequence) -> Sequence:
    """While a program is lowered for a CPU. `structure` makes the arguments of the `leaves`.

    `function` returns a flat tuple of arrays, and is otherwise as for `persistent_jit`.
    """
    flat, cache = flattened(function, structure), active_cache()
    shapes = [jax.typeof(leaf) for leaf in leaves]
    key = cache and program_key(function, ("lowered", structure.unflatten(map(str, shapes))))
    if cache is None or not key:
        return flat(*leaves)
    return _exported(flat, shapes, cache, key).call(*leaves)


@functools.lru_cache(maxsize=64)
def flattened(function: Callable[..., tuple], structure: Any) -> Any:
    return jax.jit(lambda *leaves: function(*structure.unflatten(leaves)))


def _exported(flat: Any, shapes: list, cache: ProgramCache, key: str) -> Exported:
    if saved := cache.get(key):
        # Whatever stops an entry from loading, lowering again gives the right program.
        with suppress(Exception):
            return jax.export.deserialize(bytearray(zlib.decompress(saved)))
    arguments = (jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in shapes)
    exported = jax.export.export(flat, platforms=["cpu"])(*arguments)
    if not source_was_edited():
        cache.put(key, zlib.compress(exported.serialize(), level=1))
    return exported
