"""Time and peak memory of `jaxdelay batch` on one table of many lenses, in a random row order."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from batch_process import misses, run_batch, write_table

# Two images at 1,000 visits make 2,000 rows.
CAMPAIGN = {"years": 10, "visits_each_year": 100}
WINDOW = ("--min-delay", "-100", "--max-delay", "100")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lenses", type=int, nargs="+", default=[500, 5000])
    parser.add_argument("--formats", nargs="+", default=["csv", "parquet"])
    parser.add_argument("--method", default="ds1")
    parser.add_argument("--results", action="store_true", help="keep the whole results too")
    arguments = parser.parse_args()
    print("| lenses | rows | format | file | wall | CPU | peak memory | median miss |")
    for count in arguments.lenses:
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder) / f"lenses.{suffix}" for suffix in arguments.formats]
            arrivals = write_table(paths, [2] * count, shuffled=True, **CAMPAIGN)
            results = ["--results", Path(folder) / "results.json"] * arguments.results
            for path in paths:
                run = run_batch(path, "--method", arguments.method, *WINDOW, *results)
                assert sorted(row["lens"] for row in run.rows) == list(arrivals)
                print(
                    f"| {count:,} | {2000 * count:,} | {path.suffix[1:]} "
                    f"| {path.stat().st_size / 1e6:.0f} MB | {run.wall:.0f} s | {run.cpu:.0f} s "
                    f"| {run.megabytes:.0f} MB "
                    f"| {np.median(np.abs(misses(run.rows, arrivals))):.1f} d |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
