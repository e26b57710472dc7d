"""Timing a call: compile time apart from run time, wall and CPU time both."""

import time
from typing import NamedTuple

import jax


class Timing(NamedTuple):
    wall: float
    cpu: float
    compile: float = 0.0

    def __str__(self):
        compiling = f", compile {self.compile:.1f} s" if self.compile > 0.05 else ""
        scale, unit = (1e3, "ms") if self.wall < 1 else (1, "s")
        return f"{scale * self.wall:.4g} {unit} wall, {scale * self.cpu:.4g} {unit} CPU{compiling}"

    def per(self, count):
        return Timing(self.wall / count, self.cpu / count)

    def over(self, other):
        return f"{self.wall / other.wall:.2f}x wall, {self.cpu / other.cpu:.2f}x CPU"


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
    print(f"{name}: {ours}\n    {peer}: {theirs}; ratio {theirs.over(ours)}")
