"""Writing a table of many lenses, and timing `jaxdelay batch` on it as a process of its own."""

import csv
import os
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np
import pyarrow as arrow
import pyarrow.csv
import pyarrow.parquet
from rubin_lenses import long_columns, simulate


class Run(NamedTuple):
    wall: float
    cpu: float
    megabytes: float
    rows: list


def write_table(paths, images, shuffled=False, seed=1, **campaign):
    """A lens for each entry of `images`, saved to each path. Returns their arrival times."""
    arrivals, parts = {}, []
    for number, count in enumerate(images):
        lens = simulate(np.random.default_rng([seed, number]), count, **campaign)
        arrivals[f"L{number:05}"] = lens.arrival
        parts.append(arrow.table(long_columns(lens, f"L{number:05}")))
    table = arrow.concat_tables(parts).combine_chunks()
    if shuffled:
        table = table.take(np.random.default_rng(seed).permutation(len(table)))
    for path in paths:
        if path.suffix == ".parquet":
            arrow.parquet.write_table(table, path)
        else:
            arrow.csv.write_csv(table, path, arrow.csv.WriteOptions(quoting_style="none"))
    return arrivals


# Linux counts a parent's memory in its child's peak, so a small process stands between them.
LAUNCHER = """
import resource, subprocess, sys
command = [sys.executable, "-c", "from jaxdelay._cli.launch import launch; launch()", *sys.argv[1:]]
subprocess.run(command, check=True, stdout=sys.stderr)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def run_batch(table, *options, cache=None):
    """The whole command, from its start to its table. Any lens's failure stops the benchmark."""
    out = table.with_name("results.csv")
    command = [sys.executable, "-c", LAUNCHER, "batch", table, "--out", out, *options]
    environment = os.environ | ({"JAX_COMPILATION_CACHE_DIR": str(cache)} if cache else {})
    start = time.perf_counter()
    cpu, peak = subprocess.check_output(command, env=environment).split()
    wall = time.perf_counter() - start
    with out.open(newline="") as file:
        rows = list(csv.DictReader(file))
    if failures := [f"{row['lens']}: {row['status']}" for row in rows if row["status"] != "ok"]:
        raise SystemExit(f"{len(failures)} rows failed, such as {failures[0]}")
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return Run(wall, float(cpu), int(peak) * bytes_per_unit / 1e6, rows)


def misses(rows, arrivals):
    """Each row's delay less its truth, in days."""
    truth = [
        arrivals[row["lens"]]["ABCD".index(row["second"])]
        - arrivals[row["lens"]]["ABCD".index(row["first"])]
        for row in rows
    ]
    return np.array([float(row["delay"]) for row in rows]) - truth
