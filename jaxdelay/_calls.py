"""Heavy arithmetic called from NumPy, and the threads that share it.

A fit on the host decides in NumPy. It calls `compute` for each compiled program, and `together`
for parts that do not depend on each other. Threads help, as compiled code releases Python's lock.
"""

import functools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxdelay._compiling.persistent import persistent_jit
from jaxdelay._cores import usable_cores

T = TypeVar("T")
Show = Callable[[str], object] | None
# What bad data can raise in one fit. It must not stop the others.
FAILURES = (ValueError, ArithmeticError, LookupError)
_CHUNK = 32
_CHUNKS_PER_CALL = 16
_serving: ContextVar["_Threads | None"] = ContextVar("serving", default=None)
# glibc keeps freed blocks up to the largest size yet freed. Else each call's would be mapped anew.
np.empty(30_000_000, np.uint8)


def compute(function: Callable[..., Any], *arguments: Any, double: bool = False) -> Any:
    """A pure, module-level function, compiled. Whatever is not an array is static.

    If `double`, it is one of the eager search's many short calls. It then runs in float64 on the
    CPU, whichever precision and device the user has chosen.
    """
    if threads := _serving.get():
        threads.check_running()
    device = jax.default_device(_spare_cpu()) if double and _spare_cpu() else nullcontext()
    with jax.enable_x64(double or jax.enable_x64.value), device:
        return jax.tree.map(_on_host, _compiled(function)(*arguments))


def together(function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """As `map`, on this machine's cores."""
    calls = [functools.partial(function, *each) for each in zip(*arguments, strict=True)]
    if len(calls) < 2:
        return [call() for call in calls]
    with serving() as threads:
        return threads.share(calls)


def attempt_together(function: Callable[..., T], *arguments: Iterable[Any]) -> list[T | Exception]:
    """Each result, or the error that stopped it while the others went on."""

    def guarded(*each: Any) -> T | Exception:
        try:
            return function(*each)
        except FAILURES as error:
            return error

    return together(guarded, *arguments)


def announce(text: str) -> None:
    """What the fit is about to do, for a display of progress."""
    if threads := _serving.get():
        threads.check_running()
        if threads.show:
            threads.show(text)


@contextmanager
def serving(show: Show = None) -> Iterator["_Threads"]:
    """Keep one set of threads for all that happens within, and tell `show` each announcement."""
    if outer := _serving.get():
        yield outer
        return
    threads = _Threads(usable_cores(), show)
    token = _serving.set(threads)
    try:
        yield threads
    finally:
        _serving.reset(token)
        threads.stop()


class _Threads:
    """Each part goes to whichever thread is free first: a spare one, or the one that asked."""

    def __init__(self, cores: int, show: Show) -> None:
        self.show = show
        self._pool = ThreadPoolExecutor(cores)
        self._cores = threading.Semaphore(cores - 1)
        self._stopped = False
        # JAX's settings belong to a thread.
        self._double, self._device = jax.enable_x64.value, jax.default_device.value

    def check_running(self) -> None:
        if self._stopped:
            raise CancelledError

    def stop(self) -> None:
        self._stopped = True
        self._pool.shutdown(cancel_futures=True)

    def share(self, calls: Sequence[Callable[[], T]]) -> list[T]:
        results: list[Any] = [None] * len(calls)
        waiting, assistants = list(enumerate(calls))[::-1], []

        def work() -> None:
            while True:
                try:
                    index, call = waiting.pop()
                except IndexError:
                    return
                self.check_running()
                while waiting and self._cores.acquire(blocking=False):
                    assistants.append(self._pool.submit(copy_context().run, self._assist, work))
                results[index] = call()

        work()
        for assistant in assistants:
            self._wait(assistant)
        return results

    def _assist(self, work: Callable[[], None]) -> None:
        try:
            with jax.enable_x64(self._double), jax.default_device(self._device):
                work()
        finally:
            self._cores.release()

    def _wait(self, assistant: Future) -> None:
        """Lend this thread's core to the parts that are still running."""
        if assistant.cancel():
            self._cores.release()
            return
        self._cores.release()
        assistant.result()
        self._cores.acquire()


@functools.cache
def _spare_cpu() -> Any:
    """None if the CPU is the default device anyway, or if JAX may not use it."""
    try:
        return None if jax.default_backend() == "cpu" else jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


def _on_host(leaf: Any) -> Any:
    return np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf


def evaluate(function: Callable[..., Array], shared: tuple, trials: PyTree) -> np.ndarray:
    """`function(*shared, chunk)` over any number of trials, with a single compiled program."""
    count, most = len(jax.tree.leaves(trials)[0]), _CHUNK * _CHUNKS_PER_CALL
    values = []
    for start in range(0, count, most):
        rows = np.minimum(np.arange(start, start + most), count - 1).reshape(-1, _CHUNK)
        chunks = jax.tree.map(lambda leaf, rows=rows: leaf[rows], trials)
        needed = np.array(-(-min(count - start, most) // _CHUNK))
        values.append(compute(_first_chunks, function, shared, chunks, needed))
    return np.concatenate(values, axis=None)[:count].astype(float)


def _first_chunks(
    function: Callable[..., Array], shared: tuple, chunks: PyTree, needed: Array
) -> Array:
    def fill(index: Array, values: Array) -> Array:
        chunk = jax.tree.map(lambda leaf: leaf[index], chunks)
        return values.at[index].set(function(*shared, chunk))

    return jax.lax.fori_loop(0, needed, fill, jnp.zeros((_CHUNKS_PER_CALL, _CHUNK)))


@functools.cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return persistent_jit(function)
