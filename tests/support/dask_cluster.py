"""A real Dask scheduler and workers, each in its own process and on loopback only."""

import importlib
import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def running_cluster(folder, workers=2, protocol="tcp", devices=1):
    """The scheduler's address and the processes, once every worker has joined."""
    from distributed import Client

    environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(folder), "JAX_ENABLE_X64": "0"}
    environment["JAX_NUM_CPU_DEVICES"] = str(devices)
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--protocol", protocol]
            process = subprocess.Popen(command, cwd=folder, env=environment)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        file = folder / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().endswith("}")):
            assert scheduler.poll() is None, "the scheduler did not start"
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        processes = [
            start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(workers)
        ]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
            # A worker that is still importing JAX would leave all the work to the other.
            client.run(lambda: bool(importlib.import_module("jaxdelay._execution.chunks")))
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=processes)
