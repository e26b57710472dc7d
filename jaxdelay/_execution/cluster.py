"""Chunks on a Dask cluster, whose workers need jaxdelay but no shared disk."""

import asyncio
import json
import logging
import pickle
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax

from jaxdelay._errors import InputError, import_extra
from jaxdelay._execution.version import code_version

CONNECT_SECONDS = 5.0
CHUNKS_PER_THREAD = 2


@contextmanager
def connect(client: Any) -> Iterator[Any]:
    """A Dask client. One made here is closed afterwards; a given one is not.

    Args:
        client: a client, a scheduler's address, or the JSON file in which a scheduler wrote it.
            Dask's own configuration gives the certificates for a tls:// address.
    """
    distributed = import_extra("distributed", "dask")
    if isinstance(client, distributed.Client):
        yield client
        return
    address = _address(client)
    security = _security(distributed, address)
    try:
        # In a thread, because a notebook's own event loop is already running.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, _greet(distributed, address, security)).result()
        made = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise InputError(
            f"no Dask scheduler answered at {address} within {CONNECT_SECONDS:g} s; start one "
            "with `dask scheduler`, give the address that it prints, and for tls:// use its "
            "certificate"
        ) from error
    except (ValueError, TypeError) as error:
        raise InputError(f"{address} is not a scheduler's address; give tls://HOST:PORT") from error
    with made:
        yield made


def count_threads(client: Any) -> int:
    """Of all the workers that have joined so far."""
    return sum(client.nthreads().values())


def _address(given: Any) -> str:
    if isinstance(given, str | Path) and str(given).endswith(".json"):
        try:
            return str(json.loads(Path(given).read_bytes())["address"])
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise InputError(
                f"{given} holds no scheduler's address; wait until "
                "`dask scheduler --scheduler-file` has written it"
            ) from error
    if not (isinstance(given, str) and given.strip()):
        raise InputError("give a Dask Client, or a scheduler's address such as tls://HOST:PORT")
    return given


def _security(distributed: Any, address: str) -> dict[str, Any]:
    settings = "distributed.comm.tls in Dask's configuration"
    try:
        security = distributed.Security().get_connection_args("client")
    except OSError as error:
        raise InputError(f"cannot load the certificates ({error}); check {settings}") from error
    if address.startswith("tls://") and security["ssl_context"] is None:
        raise InputError(f"{address} needs a certificate; name it under {settings}")
    if security["require_encryption"] and address.rpartition("://")[0] in ("", "tcp"):
        raise InputError(f"Dask is set to require encryption; give a tls:// address, not {address}")
    return security


async def _greet(distributed: Any, address: str, security: dict[str, Any]) -> None:
    """Dask's own timeout ends once a port accepts, so a silent listener would hang it."""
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
            threads = count_threads(self._client)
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
