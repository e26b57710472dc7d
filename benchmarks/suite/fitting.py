"""Fitting many lenses on every core."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import jaxdelay
from jaxdelay._execution.chunks import run_chunks
from jaxdelay._execution.processes import EVERY_CORE, workers_for
from jaxdelay._inference.measure import Options, measure
from suite.data import CHALLENGE_WINDOW, read_csv


def on_every_core(work, items):
    """The cores are shared as in `batch`."""
    results = dict(run_chunks(work, enumerate(items), client=workers_for(EVERY_CORE, len(items))))
    return [results[number] for number in range(len(items))]


def fit_all(lenses):
    """What `estimate` gives for each lens."""
    return on_every_core(partial(_fit, Options()), lenses)


def _fit(options, lens):
    return measure(lens, "gp", options)


def survey(paths, method):
    """The rows of a survey of doubles in the challenge's window, in order."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "results.csv"
        tally = jaxdelay.run_survey(
            paths, out, client=EVERY_CORE, method=method, **CHALLENGE_WINDOW
        )
        if tally.failed:
            raise SystemExit([row["status"] for row in read_csv(out) if row["status"] != "ok"][0])
        return read_csv(out)


def survey_of_curves(lenses, units, method="gp"):
    """The same for lenses given as a (time, value, error) per image."""
    with tempfile.TemporaryDirectory() as folder:
        paths = []
        for number, curves in enumerate(lenses):
            paths.append(Path(folder) / f"{number}.csv")
            lines = [f"image,time,{units},error"]
            for image, curve in zip("AB", curves, strict=True):
                lines += [f"{image},{t},{y},{s}" for t, y, s in zip(*curve, strict=True)]
            paths[-1].write_text("\n".join(lines))
        return survey(paths, method)


def rms(values):
    return np.sqrt(np.mean(np.square(values))) if len(values) else np.nan


def is_only_too_wide(pair):
    return pair.doubts == ("wide",)
