"""Chunks on a Dask cluster, whose workers need jaxdelay but no shared disk."""

import asyncio
import logging
import pickle
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import jax

from jaxdelay._errors import InputError, import_extra
from jaxdelay._execution.version import code_version

CONNECT_SECONDS = 5.0
CHUNKS_PER_THREAD = 2


@contextmanager
def connect(client: Any) -> Iterator[Any]:
    """A Dask client. One made here from an address is closed afterwards; a given one is not."""
    distributed = import_extra("distributed", "dask")
    if isinstance(client, distributed.Client):
        yield client
        return
    if not (isinstance(client, str) and client.strip()):
        raise InputError("give a Dask Client, or a scheduler's address such as tcp://HOST:8786")
    try:
        # In a thread, because a notebook's own event loop is already running.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, _greet(distributed, client)).result()
        made = distributed.Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise InputError(
            f"no Dask scheduler answered at {client} within {CONNECT_SECONDS:g} s; "
            "start one with `dask scheduler`, and give the address that it prints"
        ) from error
    except (ValueError, TypeError) as error:
        raise InputError(f"{client} is not a scheduler's address; give tcp://HOST:PORT") from error
    with made:
        yield made


async def _greet(distributed: Any, address: str) -> None:
    """Dask's own timeout ends once a port accepts, so a silent listener would hang it."""
    security = distributed.Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_SECONDS):
        async with distributed.rpc(address, connection_args=security) as scheduler:
            if (await scheduler.identity())["type"] != "Scheduler":
                raise ValueError(address)


class Cluster:
    """Keeps a few chunks per worker thread in flight. Dask repeats those of a lost worker."""

    def __init__(self, client: Any) -> None:
        self._distributed = import_extra("distributed", "dask")
        self._client = client
        self._names: dict[Any, str] = {}
        self._room = self._count_room()

    def submit(self, name: str, work: Callable[[Any], Any], payload: Any) -> None:
        # As bytes, the payload is opened only once the worker is in the caller's precision.
        task = import_extra("cloudpickle", "dask").dumps((work, payload))
        settings = (jax.enable_x64.value, code_version())
        with self._explained():
            future = self._client.submit(_compute, task, *settings, key=f"chunk-{uuid.uuid4().hex}")
        self._names[future] = name

    def finished(self, *, drain: bool) -> Iterator[tuple[str, Any]]:
        while self._names and (drain or len(self._names) >= self._room):
            with self._explained(), self._client.as_current():
                done = self._distributed.wait(list(self._names), return_when="FIRST_COMPLETED").done
            for future in done:
                with self._explained():
                    result = future.result()
                yield self._names.pop(future), result
            self._room = self._count_room()

    def _count_room(self) -> int:
        with self._explained():
            threads = sum(self._client.nthreads().values())
        if not threads:
            logging.getLogger("jaxdelay").warning("waiting for a Dask worker to join the scheduler")
        return CHUNKS_PER_THREAD * max(threads, 1)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except self._distributed.KilledWorker as error:
            raise InputError(
                "one chunk killed several Dask workers; give them more memory and run again"
            ) from error
        except Exception as error:
            lost = isinstance(error, CancelledError | self._distributed.comm.CommClosedError)
            if not lost and self._client.status == "running":
                raise
            raise InputError("the Dask scheduler was lost; restart it and run again") from error


def _compute(task: bytes, x64: bool, callers_version: str) -> Any:
    if code_version() != callers_version:
        raise InputError(
            f"a Dask worker has jaxdelay {code_version()}, but this is {callers_version}; "
            "install the same code on both, and restart the workers"
        )
    with jax.enable_x64(x64):
        work, payload = pickle.loads(task)
        return jax.device_get(work(payload))
