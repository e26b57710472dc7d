"""How long whole commands take on real lenses."""

from functools import partial

import jaxdelay
from suite.data import DATA, campaigns
from suite.processes import batch, command, compare_runs, scratch, start_of_jax
from suite.timing import measure

LARGEST_USUAL_QUAD = 1400
REPORTS = {
    "J1537-3010": "campaigns/J1537-3010.csv",
    "SN Refsdal": "supernovae/Refsdal_Kelly2023_mrt.txt",
}


def single_lenses(count):
    start, cases = start_of_jax(), list(campaigns(count))
    print(f"a start of JAX: {start}")
    with scratch() as cache:
        for images in (2, 4, 3):
            for case in (case for case in cases if len(case.lens.images) == images):
                taken = command("estimate", DATA / case.name, cache=cache).time
                print(f"{case.name}, {images} images: {taken}; in starts, {taken.over(start)}")


def cores(count):
    for name, lens, _ in campaigns(count):
        if len(lens.images) == 4 and lens.datasets[0].mask.sum() <= LARGEST_USUAL_QUAD:
            taken = measure(partial(jaxdelay.estimate, lens), 1)[1]
            print(f"{name}: {taken}, on {taken.cpu / taken.wall:.2f} cores")


def all_campaigns(count, old):
    paths = [DATA / case.name for case in campaigns(count)]
    with scratch() as folder:
        compare_runs(
            f"a batch of {len(paths)}", partial(batch, folder / "out.csv", *paths), folder, old
        )


def reports(old):
    start = start_of_jax()
    print(f"a start of JAX: {start}")
    with scratch() as folder:
        for name, file in REPORTS.items():
            run = partial(command, "estimate", DATA / file, "--report", folder / "lens.html")
            compare_runs(f"a report on {name}", run, folder, old, start=start)
