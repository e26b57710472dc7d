"""Timing shared by the benchmarks: compile time apart from run time, wall and CPU time both."""

import sys
import time
from pathlib import Path
from typing import NamedTuple

import jax

# The plain NumPy estimators live with the tests.
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests/support"))


class Timing(NamedTuple):
    wall: float
    cpu: float
    compile: float = 0.0

    def __str__(self):
        compiling = f", compile {self.compile:.1f} s" if self.compile > 0.05 else ""
        return f"{1e3 * self.wall:.4g} ms wall, {1e3 * self.cpu:.4g} ms CPU{compiling}"


def once(function):
    wall, cpu = time.perf_counter(), time.process_time()
    result = jax.block_until_ready(function())
    return result, Timing(time.perf_counter() - wall, time.process_time() - cpu)


def measure(function, repeats=15):
    """The result, and the median run. What the first call takes beyond that is compile time."""
    result, first = once(function)
    runs = sorted(once(function)[1] for _ in range(repeats))
    median = runs[len(runs) // 2]
    return result, median._replace(compile=max(first.wall - median.wall, 0))


def report(name, ours, theirs, peer):
    ratios = f"{theirs.wall / ours.wall:.1f}x wall, {theirs.cpu / ours.cpu:.1f}x CPU"
    print(f"{name}: {ours}\n    {peer}: {theirs}\n    ratio {ratios}")
