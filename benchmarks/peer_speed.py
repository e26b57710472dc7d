"""Whole jaxdelay processes beside PyCS3's spline fit, which is timed without its start-up."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pycs_fit
from common import DATA, column, read_csv, scored_pairs

FILES = {"q0957/glendama_r.csv": [420], "lenses/HE0435_Bonvin2016.rdb": [9, 1, 14]}


def timed(command, cache):
    """Wall and CPU seconds of a process, and its output."""
    settings = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(
        list(map(str, command)),
        env=settings | {"JAX_COMPILATION_CACHE_DIR": str(cache)},
        capture_output=True,
        text=True,
        check=True,
    )
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, sum(after[:2]) - sum(before[:2]), done.stdout


def single_lenses(jaxdelay, folder):
    for number, (name, starts) in enumerate(FILES.items()):
        command, cache = [jaxdelay, "estimate", DATA / name], folder / str(number)
        cold, (wall, cpu, _) = timed(command, cache)[0], timed(command, cache)
        output = timed([sys.executable, pycs_fit.__file__, DATA / name, *starts], cache)[2]
        their_wall, their_cpu = map(float, output.splitlines()[-1].split()[:2])
        print(f"{name}: {wall:.1f} s wall, {cpu:.1f} s CPU; compiling adds {cold - wall:.1f} s")
        print(f"    PyCS3: {their_wall:.1f} s wall, {their_cpu:.1f} s CPU")
        print(f"    ratio {their_wall / wall:.1f}x wall, {their_cpu / cpu:.1f}x CPU", flush=True)


def challenge(jaxdelay, folder, sample):
    truth, out = scored_pairs(), folder / "results.csv"
    chosen = np.linspace(0, len(truth) - 1, sample).astype(int)

    def batch(rows):
        window = "--min-delay", -130, "--max-delay", 130
        paths = [row["path"] for row in rows]
        return timed([jaxdelay, "batch", *paths, "--out", out, *window], folder / "batch")

    few = [truth[index] for index in chosen]
    compiling = batch(few)[0] - batch(few)[0]
    wall, cpu, _ = batch(truth)
    ours = np.abs(column(read_csv(out), "delay") - column(truth, "delay"))[chosen]
    rng, theirs = np.random.default_rng(0), []
    curves = [list(pycs_fit.curves_of(row["path"])) for row in few]
    start, start_cpu = time.perf_counter(), time.process_time()
    for pair, true in zip(curves, column(few, "delay"), strict=True):
        theirs.append(abs(pycs_fit.fit(pair, [true + rng.uniform(-2, 2)])[0] - true))
    their_wall = (time.perf_counter() - start) / sample
    their_cpu = (time.process_time() - start_cpu) / sample
    wall, cpu = wall / len(truth), cpu / len(truth)
    print(f"batch of {len(truth)} pairs: {wall:.3f} s wall, {cpu:.3f} s CPU per pair")
    print(f"    compiling adds {compiling:.0f} s in all")
    print(f"    PyCS3 on {sample} of them: {their_wall:.2f} s wall, {their_cpu:.2f} s CPU per pair")
    print(f"    ratio {their_wall / wall:.1f}x wall, {their_cpu / cpu:.1f}x CPU")
    print(f"    median error on those: {np.median(ours):.2f} d, PyCS3 {np.median(theirs):.2f} d")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=40, help="challenge pairs that PyCS3 fits")
    arguments, command = parser.parse_args(), Path(sys.executable).with_name("jaxdelay")
    with tempfile.TemporaryDirectory() as temporary:
        single_lenses(command, Path(temporary))
        if arguments.sample:
            challenge(command, Path(temporary), arguments.sample)
