"""`jaxdelay batch` on one table of many simulated six-band lenses."""

from functools import partial

from suite.processes import batch, compare_runs, scratch
from suite.simulators.tables import write_table


def rubin(count, seed, old):
    with scratch() as folder:
        table = folder / "lenses.parquet"
        write_table([table], [4 if k % 6 == 5 else 2 for k in range(count)], seed, years=10)
        run = partial(batch, folder / "out.csv", table)
        compare_runs(f"{count} lenses", run, folder, old, caches=["cold"])


def large(count, seed):
    """Two images at 1,000 visits make 2,000 rows. Only the first run compiles."""
    options = "--method", "ds1", "--min-delay", -100, "--max-delay", 100
    print("| lenses | format | file | time | peak memory |")
    with scratch() as folder:
        paths = folder / "lenses.csv", folder / "lenses.parquet"
        for lenses, results in ((count, []), (10 * count, ["--results", folder / "all.json"])):
            write_table(paths, [2] * lenses, seed, shuffled=True, years=10, visits_each_year=100)
            for path in paths:
                run = batch(folder / "out.csv", path, *options, *results, cache=folder / "cache")
                print(
                    f"| {lenses:,} | {path.suffix[1:]} | {path.stat().st_size / 1e6:.0f} MB "
                    f"| {run.time} | {run.megabytes:.0f} MB |"
                )
