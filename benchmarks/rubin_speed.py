"""Time `jaxdelay batch`, with its defaults, on one table of ten-year six-band lenses."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from batch_process import misses, run_batch, write_table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lenses", type=int, default=1000, help="every sixth is a quad")
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--cold", action="store_true", help="start with no compiled programs")
    arguments, batch_options = parser.parse_known_args()
    images = [4 if number % 6 == 5 else 2 for number in range(arguments.lenses)]
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "lenses.parquet"
        arrivals = write_table([table], images, years=arguments.years)
        cache = Path(folder) / "cache" if arguments.cold else None
        run = run_batch(table, *batch_options, cache=cache)
    print(
        f"{len(images)} lenses, {images.count(4)} of them quads: {run.wall:.0f} s wall, "
        f"{run.cpu:.0f} s CPU, {run.wall / len(images):.2f} s a lens, {run.megabytes:.0f} MB"
    )
    kept = [row for row in run.rows if row["reliable"] == "true" and row["sigma"]]
    print(f"{len(kept)} of {len(run.rows)} pairs are reliable, with an error")
    if kept:
        sigma = np.array([float(row["sigma"]) for row in kept])
        pulls = misses(kept, arrivals) / sigma
        print(
            f"of those: χ² {np.mean(pulls**2):.2f}, {np.sum(np.abs(pulls) > 3)} over 3σ, "
            f"median error {np.median(sigma):.2f} d"
        )


if __name__ == "__main__":
    main()
