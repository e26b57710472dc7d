"""Timing a whole process, on this checkout or another."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxdelay
from suite.data import read_csv
from suite.timing import Timing

# Linux counts a parent's memory in its child's peak, so a small process stands between them.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:]).returncode
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(status)
"""


class Run(NamedTuple):
    """The CPU time includes the workers'."""

    time: Timing
    megabytes: float
    lines: list


def python(code, *arguments, cache="", checkout=None):
    """Of this process's settings for JAX and BLAS, it has only the choice of device."""
    settings = {
        name: value
        for name, value in os.environ.items()
        if name == "JAX_PLATFORMS" or not name.startswith(("JAX_", "OPENBLAS_"))
    }
    folders = checkout or Path(jaxdelay.__file__).parents[1], Path(__file__).parents[1]
    settings["PYTHONPATH"] = os.pathsep.join(map(str, folders))
    settings["JAX_COMPILATION_CACHE_DIR"] = str(cache)
    inner = sys.executable, "-P", "-c", code, *map(str, arguments)
    done = subprocess.run(
        [sys.executable, "-c", LAUNCHER, *inner], env=settings, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"A timed process failed:\n{done.stderr}")
    *lines, usage = done.stdout.splitlines()
    wall, cpu, peak = map(float, usage.split())
    return Run(Timing(wall, cpu), peak * (1 if sys.platform == "darwin" else 1024) / 1e6, lines)


def command(*arguments, **where):
    return python("from jaxdelay._cli.launch import launch; launch()", *arguments, **where)


def batch(out, *arguments, **where):
    """Any lens's failure stops the benchmark."""
    run = command("batch", *arguments, "--out", out, **where)
    if failures := [f"{x['lens']}: {x['status']}" for x in read_csv(out) if x["status"] != "ok"]:
        raise SystemExit(f"{len(failures)} rows failed, such as {failures[0]}")
    return run


def call(function, *arguments, **where):
    """What a function of ours returns in a fresh process, in float64."""
    code = f"""
import jax, json
jax.config.update("jax_enable_x64", True)
import {function.__module__} as module
print(json.dumps(module.{function.__name__}(*{arguments!r})))
"""
    return json.loads(python(code, **where).lines[-1])


def start_of_jax():
    code = "import jax.numpy as j; j.ones(2).block_until_ready()"
    return Timing(*np.median([python(code).time for _ in range(7)], axis=0))


def compare_runs(title, run, folder, old=None, caches=("cold", "warm"), start=None):
    """`run` takes `cache` and `checkout`. Each checkout begins with an empty cache."""
    for state in caches:
        ours = run(cache=folder / f"cache of {title}").time
        starts = f"; in starts of JAX, {ours.over(start)}" if start else ""
        print(f"{title}, {state}: {ours}{starts}")
        if old:
            theirs = run(cache=folder / f"old cache of {title}", checkout=old).time
            print(f"    the old checkout: {theirs}; ratio {theirs.over(ours)}")


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)
