"""What the accuracy benchmarks share. Import it before JAX."""

import csv
import os
import tempfile
from functools import partial
from pathlib import Path

from jaxdelay._cli.main import configure_jax

configure_jax(every_core=False)

import numpy as np  # noqa: E402

import jaxdelay  # noqa: E402
from jaxdelay._execution.chunks import run_chunks  # noqa: E402
from jaxdelay._execution.processes import EVERY_CORE, workers_for  # noqa: E402
from jaxdelay._inference.measure import Options, measure  # noqa: E402

DATA = Path(os.environ.get("JAXDELAY_DATA") or "JAXDELAY_DATA is not set")
CHALLENGE_WINDOW = {"min_delay": -130, "max_delay": 130}


def read_csv(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def reliable(rows):
    return np.array([row["reliable"] == "true" for row in rows])


def scored_pairs(every=1):
    """The challenge's rows of truth that count, with each file's path."""
    rows = [row for row in read_csv(DATA / "tdc1/truth.csv") if abs(float(row["delay"])) > 10]
    return [{**row, "path": DATA / "tdc1" / row["file"]} for row in rows[::every]]


def fit_all(lenses, method="gp", **options):
    """What `estimate` gives for each lens, with the cores shared as in `batch`."""
    work, client = partial(_fit, method, Options(**options)), workers_for(EVERY_CORE, len(lenses))
    results = dict(run_chunks(work, enumerate(lenses), client=client))
    return [results[number] for number in range(len(lenses))]


def _fit(method, options, lens):
    return measure(lens, method, options)


def survey(paths, keep=None, **options):
    """The rows of a survey of doubles, in order."""
    with tempfile.TemporaryDirectory() as folder:
        out = keep or Path(folder) / "results.csv"
        tally = jaxdelay.run_survey(paths, out, client=EVERY_CORE, **options)
        if tally.failed:
            raise SystemExit([row["status"] for row in read_csv(out) if row["status"] != "ok"][0])
        return read_csv(out)


def survey_of_curves(lenses, units, **options):
    """The same for lenses given as a (time, value, error) per image."""
    with tempfile.TemporaryDirectory() as folder:
        paths = []
        for number, curves in enumerate(lenses):
            paths.append(Path(folder) / f"{number}.csv")
            lines = [f"image,time,{units},error"]
            for image, curve in zip("AB", curves, strict=True):
                lines += [f"{image},{t},{y},{s}" for t, y, s in zip(*curve, strict=True)]
            paths[-1].write_text("\n".join(lines))
        return survey(paths, **options)


def curve_of(lens, image, keep=None):
    data = lens.datasets[0]
    mask = data.mask[image] if keep is None else data.mask[image] & keep[image]
    return data.time[image, mask], data.value[image, mask], data.error[image, mask]


def rms(values):
    return np.sqrt(np.mean(np.square(values))) if len(values) else np.nan
