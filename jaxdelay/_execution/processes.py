"""Chunks in worker processes on this machine, one for each core.

Much of a short fit is Python, which threads cannot share. The workers are started afresh and
spoken to through pipes, so they need no fork and open no port.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import jax

from jaxdelay._compiling.cache import active_cache, enable_cache
from jaxdelay._compiling.hooks import run_calls_inline
from jaxdelay._cores import limit_cores, usable_cores
from jaxdelay._errors import InputError

_CHUNKS_PER_WORKER = 2
_FITS_WORTH_A_WORKER = 8


@dataclass(frozen=True)
class LocalWorkers:
    """Stands in for a Dask client, and asks for this many processes."""

    count: int


# As a client, this asks for as many processes as the cores and the work can keep busy.
EVERY_CORE = LocalWorkers(0)


def workers_for(client: Any, fits: int) -> Any:
    """The client to use. A few fits are done sooner here than workers would start."""
    if client is not EVERY_CORE:
        return client
    count = min(usable_cores(), fits // _FITS_WORTH_A_WORKER)
    return LocalWorkers(count) if count > 1 and jax.default_backend() == "cpu" else None


def share_of_each(client: Any, fits: int) -> int:
    """How many of them one process will make. On a cluster that is not known, and it is 0."""
    if isinstance(client, LocalWorkers):
        return fits // client.count
    return fits if client is None else 0


class Processes:
    def __init__(self, workers: LocalWorkers) -> None:
        self._threads = ThreadPoolExecutor(workers.count)
        self._room = _CHUNKS_PER_WORKER * workers.count
        self._names: dict[Future, str] = {}
        self._workers = [
            _start(max(usable_cores() // workers.count, 1)) for _ in range(workers.count)
        ]
        self._idle: queue.SimpleQueue[subprocess.Popen] = queue.SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            with suppress(OSError), worker:
                pass

    def submit(self, name: str, work: Callable[[Any], Any], payload: Any) -> None:
        self._names[self._threads.submit(self._compute, pickle.dumps((work, payload)))] = name

    def finished(self, *, drain: bool) -> Iterator[tuple[str, Any]]:
        while self._names and (drain or len(self._names) >= self._room):
            for future in wait(self._names, return_when=FIRST_COMPLETED).done:
                yield self._names.pop(future), future.result()

    def _compute(self, task: bytes) -> Any:
        worker = self._idle.get()
        assert worker.stdin and worker.stdout
        try:
            pickle.dump(task, worker.stdin)
            worker.stdin.flush()
            result, error = pickle.load(worker.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as lost:
            raise InputError(
                "a worker process was killed, perhaps for want of memory; run again to resume"
            ) from lost
        finally:
            self._idle.put(worker)
        if error is not None:
            raise error
        return result


def _start(cores: int) -> subprocess.Popen:
    cache = active_cache()
    settings = {
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
        "JAX_ENABLE_X64": str(int(jax.enable_x64.value)),
        "JAX_COMPILATION_CACHE_DIR": jax.config.values["jax_compilation_cache_dir"]
        if cache
        else "",
    }
    return subprocess.Popen(
        # Without -P, a file in the current folder could stand in for a module.
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({cores})"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | settings,
        # Ctrl-C is for the command, whose end then ends its workers.
        start_new_session=True,
    )


def serve(cores: int) -> None:
    """A worker's life. It ends as soon as its input does, even in the middle of a chunk."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    limit_cores(cores)
    run_calls_inline()
    if os.environ["JAX_COMPILATION_CACHE_DIR"]:
        enable_cache()
    while True:
        try:
            work, payload = pickle.loads(tasks.get())
            answer = jax.device_get(work(payload)), None
        except Exception as error:
            answer = None, error  # type: ignore[assignment]
        pickle.dump(answer, answers)
        answers.flush()
