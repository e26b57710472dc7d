"""How long whole commands take on real lenses, in starts of JAX and against an older checkout."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from campaigns import campaigns
from common import DATA

import jaxdelay

START = "import jax.numpy as j; j.ones(2).block_until_ready()"
COMMAND = "from jaxdelay._cli.main import main; main()"
LARGEST_USUAL_QUAD = 1400


class Time(NamedTuple):
    wall: float
    cpu: float

    def __str__(self):
        return f"{self.wall:.1f} s wall, {self.cpu:.1f} s CPU, {self.cpu / self.wall:.2f} cores"

    def over(self, other):
        return f"{self.wall / other.wall:.1f} wall, {self.cpu / other.cpu:.1f} CPU"


def timed(code, *arguments, cache="", checkout=None):
    """A whole process, with none of this one's settings. Its workers' CPU time counts."""
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "OPENBLAS_"))}
    settings["JAX_COMPILATION_CACHE_DIR"] = str(cache)
    settings["PYTHONPATH"] = str(checkout or Path(jaxdelay.__file__).parents[1])
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    command = [sys.executable, "-P", "-c", code, *map(str, arguments)]
    subprocess.run(command, env=settings, capture_output=True, check=True)
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return Time(wall, sum(after[:2]) - sum(before[:2]))


def single_lenses(cases, folder, _):
    start = Time(*np.median([timed(START) for _ in range(7)], axis=0))
    print(f"a start: {start}")
    for kind, counts in (("double", {2}), ("quad", {4}), ("triple", {3})):
        for number, case in enumerate(c for c in cases if len(c.lens.images) in counts):
            taken = timed(COMMAND, "estimate", DATA / case.name, cache=folder / "single")
            points = case.lens.datasets[0].mask.sum()
            which = "the first" if number == 0 else "another"
            print(
                f"{which} {kind}, {case.name}, {points} points: {taken}; starts {taken.over(start)}"
            )


def one_fit(cases, *_):
    for case in cases:
        if len(case.lens.images) == 4 and case.lens.datasets[0].mask.sum() <= LARGEST_USUAL_QUAD:
            jaxdelay.estimate(case.lens)
            wall, cpu = time.perf_counter(), time.process_time()
            jaxdelay.estimate(case.lens)
            taken = Time(time.perf_counter() - wall, time.process_time() - cpu)
            print(f"the fit alone of {case.name}: {taken}")


def batch(cases, folder, old):
    arguments = "batch", *(DATA / case.name for case in cases), "--out", folder / "delays.csv"
    cold, cached = (timed(COMMAND, *arguments, cache=folder / "batch") for _ in range(2))
    print(f"batch of {len(cases)}, cold: {cold}\n    cached: {cached}; ratio {cold.over(cached)}")
    if old:
        theirs = timed(COMMAND, *arguments, cache=folder / "old batch", checkout=old)
        print(f"    the old checkout, cold: {theirs}; ratio {theirs.over(cold)}")


def mocks(_, folder, old):
    arguments = "estimate", DATA / "lenses/J1206_Eulaers2013.rdb", "--mocks", 100
    ours = timed(COMMAND, *arguments, cache=folder / "mocks")
    print(f"100 mocks of J1206, cold: {ours}")
    if old:
        theirs = timed(COMMAND, *arguments, cache=folder / "old mocks", checkout=old)
        print(f"    the old checkout, cold: {theirs}; ratio {theirs.over(ours)}")


def report(_, folder, old):
    arguments = "estimate", DATA / "campaigns/J1537-3010.csv", "--report", folder / "lens.html"
    print(f"a report on J1537-3010, cold: {timed(COMMAND, *arguments, cache=folder / 'report')}")


PARTS = {"single": single_lenses, "fit": one_fit, "batch": batch, "mocks": mocks, "report": report}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--old", type=Path, help="a checkout of another commit to compare with")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        for part in chosen.parts:
            PARTS[part](list(campaigns()), Path(temporary), chosen.old)
            sys.stdout.flush()
