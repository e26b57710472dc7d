"""Running chunks of work that can be repeated safely."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import jax

from jaxdelay._compiling.fork import check_not_forked
from jaxdelay._execution.cluster import Cluster, connect
from jaxdelay._execution.processes import LocalWorkers, Processes
from jaxdelay._execution.store import ChunkStore


class Pool(Protocol):
    """Where chunks are computed."""

    def submit(self, name: str, work: Callable[[Any], Any], payload: Any) -> None: ...

    def finished(self, *, drain: bool) -> Iterator[tuple[str, Any]]:
        """Results, until there is room for another chunk or, to `drain`, until none is left."""


class _ThisProcess:
    def __init__(self) -> None:
        self._results: list[tuple[str, Any]] = []

    def submit(self, name: str, work: Callable[[Any], Any], payload: Any) -> None:
        self._results.append((name, jax.device_get(work(payload))))

    def finished(self, *, drain: bool) -> Iterator[tuple[str, Any]]:
        while self._results:
            yield self._results.pop()


def run_chunks(
    work: Callable[[Any], Any],
    chunks: Iterable[tuple[str, Any]],
    *,
    store: ChunkStore | None = None,
    client: Any = None,
    progress: Callable[[str], object] | None = None,
) -> Iterator[tuple[str, Any]]:
    """Yield (name, work(payload)) for each (name, payload), in the order in which they finish.

    `chunks` is read only a few ahead, so memory does not grow with the job. JAX arrays in a
    result come back as NumPy arrays.

    Args:
        work: a pure function. With a `client`, it and the payloads must be picklable.
        store: saves each result before it is yielded; a chunk saved earlier is not computed
            again. A name must then change whenever its payload does.
        client: a Dask client, a scheduler's address, `LocalWorkers`, or None for this process.
        progress: called with the name of each chunk as it is yielded.
    """
    check_not_forked()
    with _pool(client) as pool:
        for name, result in _results(work, chunks, store, pool):
            if progress is not None:
                progress(name)
            yield name, result


@contextmanager
def _pool(client: Any) -> Iterator[Pool]:
    if client is None:
        yield _ThisProcess()
    elif isinstance(client, LocalWorkers):
        with Processes(client) as processes:
            yield processes
    else:
        with connect(client) as connected:
            yield Cluster(connected)


def _results(
    work: Callable[[Any], Any],
    chunks: Iterable[tuple[str, Any]],
    store: ChunkStore | None,
    pool: Pool,
) -> Iterator[tuple[str, Any]]:
    def collect(drain: bool) -> Iterator[tuple[str, Any]]:
        for name, result in pool.finished(drain=drain):
            yield name, result if store is None else store.save(name, result)

    for name, payload in chunks:
        if store is not None and (saved := store.load(name)):
            yield saved
        else:
            pool.submit(name, work, payload)
            yield from collect(drain=False)
    yield from collect(drain=True)
