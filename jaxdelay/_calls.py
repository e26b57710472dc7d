"""Fits as generators of compiled calls.

A fit makes its decisions in NumPy. It yields a `Call` whenever it needs heavy arithmetic, and
`Together` for parts that do not depend on each other. `run` serves a fit on this machine's cores.
"""

import functools
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxdelay._compiling.persistent import persistent_jit
from jaxdelay._cores import usable_cores

T = TypeVar("T")
# What bad data can raise in one fit. It must not stop the others.
FAILURES = (ValueError, ArithmeticError, LookupError)
_CHUNK = 32
_CHUNKS_PER_CALL = 16


class Call(NamedTuple):
    """A pure, module-level function. Whatever is not an array in its arguments is static."""

    function: Callable[..., Any]
    arguments: tuple
    # Whether it needs float64, whichever precision the user has chosen.
    double: bool = False


class Together(NamedTuple):
    """Fits that may run side by side. The answer is the list of their results."""

    fits: list["Fit"]


class Stage(NamedTuple):
    """What the fit is about to do, for a display of progress."""

    text: str


Fit = Generator[Call | Together | Stage, Any, T]


def together(fits: Iterable[Fit[T]]) -> Fit[list[T]]:
    fits = list(fits)
    if len(fits) == 1:
        return [(yield from fits[0])]
    return (yield Together(fits))


def run(fit: Fit[T], show: Callable[[str], object] | None = None) -> T:
    """The fit's result. Threads share its parts, as compiled code releases Python's lock."""
    threads = _Threads(usable_cores(), show)
    try:
        return threads.serve(fit)
    finally:
        threads.stop()


def run_together(fits: Iterable[Fit[T]]) -> list[T | Exception]:
    """Each fit's result, or the error that stopped it while the others went on."""

    def guarded(fit: Fit[T]) -> Fit[T | Exception]:
        try:
            return (yield from fit)
        except FAILURES as error:
            return error

    return run(together(map(guarded, fits)))


def answer(call: Call) -> Any:
    with jax.enable_x64(call.double or jax.enable_x64.value):
        return jax.tree.map(_on_host, _compiled(call.function)(*call.arguments))


class _Threads:
    """Each part goes to whichever thread is free first: a spare one, or the one that asked."""

    def __init__(self, cores: int, show: Callable[[str], object] | None) -> None:
        self._show = show
        self._pool = ThreadPoolExecutor(cores)
        self._cores = threading.Semaphore(cores - 1)
        self._stopped = False
        # JAX's settings belong to a thread.
        self._double, self._device = jax.enable_x64.value, jax.default_device.value

    def serve(self, fit: Fit[T]) -> T:
        reply: Any = None
        failure = None
        while not self._stopped:
            try:
                request = fit.throw(failure) if failure else fit.send(reply)
            except StopIteration as end:
                return end.value
            try:
                reply, failure = self._reply(request), None
            except Exception as error:
                # The fit may want to go on without the part that failed.
                failure = error
        raise CancelledError

    def stop(self) -> None:
        self._stopped = True
        self._pool.shutdown(cancel_futures=True)

    def _reply(self, request: Call | Together | Stage) -> Any:
        if isinstance(request, Call):
            return answer(request)
        if isinstance(request, Together):
            return self._share(request.fits)
        return self._show and self._show(request.text)

    def _share(self, fits: list[Fit[T]]) -> list[T]:
        results: list[Any] = [None] * len(fits)
        waiting, assistants = list(enumerate(fits))[::-1], []

        def work() -> None:
            while True:
                try:
                    index, fit = waiting.pop()
                except IndexError:
                    return
                while waiting and self._cores.acquire(blocking=False):
                    assistants.append(self._pool.submit(self._assist, work))
                results[index] = self.serve(fit)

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


def _on_host(leaf: Any) -> Any:
    return np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf


def evaluate(function: Callable[..., Array], shared: tuple, trials: PyTree) -> Fit[np.ndarray]:
    """`function(*shared, chunk)` over any number of trials, with a single compiled program."""
    count, most = len(jax.tree.leaves(trials)[0]), _CHUNK * _CHUNKS_PER_CALL
    values = []
    for start in range(0, count, most):
        rows = np.minimum(np.arange(start, start + most), count - 1).reshape(-1, _CHUNK)
        chunks = jax.tree.map(lambda leaf, rows=rows: leaf[rows], trials)
        needed = np.array(-(-min(count - start, most) // _CHUNK))
        values.append((yield Call(_first_chunks, (function, shared, chunks, needed))))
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
