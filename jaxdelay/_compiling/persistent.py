"""`jit` for which a later process skips tracing and lowering, as well as compiling.

JAX's cache finds a program by its lowered text, which takes seconds to produce. Here it is found
by the function's name, its arguments' shapes and the package's source.
"""

import functools
import pickle
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxdelay._compiling import hooks
from jaxdelay._compiling.cache import active_cache, settings
from jaxdelay._compiling.effort import options_for_long_use
from jaxdelay._compiling.fork import check_not_forked
from jaxdelay._compiling.key import effective_settings, program_key
from jaxdelay._compiling.source import source_digest, source_was_edited

# Taken now, while the files are those that are being imported.
source_digest()


class _ArraySlot:
    """Stands for an array in a tree whose other leaves are static."""


class _Skeleton(NamedTuple):
    """A pytree without its arrays."""

    structure: Any
    leaves: tuple

    def filled(self, arrays: Any) -> Any:
        supply = iter(arrays)
        return self.structure.unflatten(
            [next(supply) if x is _ArraySlot else x for x in self.leaves]
        )

    def tree(self) -> Any:
        return self.structure.unflatten(self.leaves)


class _Program(NamedTuple):
    compiled: Any
    result: _Skeleton


def persistent_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `equinox.filter_jit`: arrays are traced, and every other leaf is static.

    `function` must be defined at the top of a module, and depend on nothing but its arguments and
    the source. Threads may call it at once, and each program is then compiled only once. It is
    plain `filter_jit` inside another trace, and off the first CPU device.
    """
    plain = eqx.filter_jit(function)
    programs: dict[tuple, _Program] = {}
    locks: dict[tuple, threading.Lock] = {}

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        check_not_forked()
        skeleton, arrays = _split((arguments, keywords))
        if not _runs_on_first_cpu(arrays):
            return plain(*arguments, **keywords)
        shapes = tuple(map(_shape, arrays))
        # The types tell 1 from 1.0 and True, which compare equal.
        signature = skeleton, tuple(map(type, skeleton.leaves)), shapes, _current_settings()
        program = programs.get(signature)
        if program is None:
            with locks.setdefault(signature, threading.Lock()):
                if signature not in programs:
                    programs[signature] = _obtain(function, skeleton, arrays)
            program = programs[signature]
        return program.result.filled(jax.block_until_ready(program.compiled(*arrays)))

    call.uncompiled = function  # type: ignore[attr-defined]
    return call


@jax.tree_util.register_static
class _Settings(str):
    """JAX's settings as text, which a compiled function can return."""


@jax.jit
def _current_settings() -> _Settings:
    """JAX traces this again whenever a setting changes that could change a program."""
    return _Settings(effective_settings())


def _split(tree: Any) -> tuple[_Skeleton, list]:
    leaves, structure = jax.tree.flatten(tree)
    arrays, static = [], []
    for leaf in leaves:
        if isinstance(leaf, np.ndarray | np.generic | jax.Array):
            arrays.append(leaf)
            leaf = _ArraySlot
        static.append(leaf)
    return _Skeleton(structure, tuple(static)), arrays


def _shape(array: Any) -> tuple:
    return array.shape, array.dtype, getattr(array, "weak_type", False)


def _runs_on_first_cpu(arrays: list) -> bool:
    device = jax.local_devices()[0]
    if device.platform != "cpu" or settings.jax_disable_jit or settings.jax_default_device:
        return False
    return all(
        isinstance(array, np.ndarray | np.generic)
        or (not isinstance(array, jax.core.Tracer) and array.devices() == {device})
        for array in arrays
    )


def _obtain(function: Callable[..., Any], skeleton: _Skeleton, arrays: list) -> _Program:
    cache = active_cache()
    if cache is None or not (hooks.serialize and hooks.deserialize_and_load):
        return _compiled(function, skeleton, arrays)
    key = program_key(function, (skeleton.tree(), [str(_shape(array)) for array in arrays]))
    if key is None:
        return _compiled(function, skeleton, arrays)
    if saved := cache.get(key):
        # Whatever stops an entry from loading, compiling again gives the right program.
        with suppress(Exception):
            return _loaded(saved)
    # A program that JAX loads from its own entry would be saved again without its machine code.
    with cache.bypassed() as asked:
        program = _compiled(function, skeleton, arrays)
    if asked and not source_was_edited():
        # Not every program can be saved: one may call back into Python, for example.
        with suppress(Exception):
            cache.put(key, _saved(program))
    return program


def _compiled(function: Callable[..., Any], skeleton: _Skeleton, arrays: list) -> _Program:
    results = []

    def on_arrays(*arrays: Any) -> list:
        arguments, keywords = skeleton.filled(arrays)
        result, outputs = _split(function(*arguments, **keywords))
        results.append(result)
        return outputs

    on_arrays.__name__ = getattr(function, "__name__", "call")
    compiled = jax.jit(on_arrays).lower(*arrays).compile(options_for_long_use())
    return _Program(compiled, results[0])


def _saved(program: _Program) -> bytes:
    content = hooks.serialize(program.compiled), program.result.tree()
    return zlib.compress(pickle.dumps(content), level=1)


def _loaded(saved: bytes) -> _Program:
    (executable, inputs, outputs), result = pickle.loads(zlib.decompress(saved))
    if b"lapack_" in executable:
        # JAX links LAPACK when it first lowers a call to it. Without that, the program crashes.
        jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2))
    devices = jax.local_devices()[:1]
    compiled = hooks.deserialize_and_load(executable, inputs, outputs, execution_devices=devices)
    return _Program(compiled, _split(result)[0])
