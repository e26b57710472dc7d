"""Whole jaxdelay processes with a warm cache, beside PyCS3's spline fit without its start-up."""

from functools import partial

import numpy as np
from pycs3.gen import lc_func, splml
from pycs3.spl import topopt

import jaxdelay
from suite.data import DATA, column, scored_pairs, spread
from suite.processes import batch, command, scratch
from suite.timing import once, report

FILES = {"q0957/glendama_r.csv": [420], "lenses/HE0435_Bonvin2016.rdb": [9, 1, 14]}
MICROLENSING_KNOT_DAYS = 200


def curves_of(path):
    """Magnitudes for each image. PyCS3 cannot use a flux at or below zero."""
    data = jaxdelay.read_lens(path).datasets[0]
    for time, value, error, mask in zip(data.time, data.value, data.error, data.mask, strict=True):
        if data.units == "flux":
            mask = mask & (value > 0)
            value, error = -2.5 * np.log10(np.abs(value)), 1.0857 * error / np.abs(value)
        yield time[mask], value[mask], error[mask]


def fit(curves, starts):
    images = [
        lc_func.factory(*curve, object=name) for curve, name in zip(curves, "ABCD", strict=False)
    ]
    for image, start in zip(images[1:], starts, strict=True):
        image.shifttime(-start)
        splml.addtolc(image, knotstep=MICROLENSING_KNOT_DAYS)
    topopt.opt_rough(images, nit=5, verbose=False)
    topopt.opt_fine(images, nit=5, verbose=False)


def single_lenses():
    for name, starts in FILES.items():
        with scratch() as cache:
            _, warm = (command("estimate", DATA / name, cache=cache) for _ in range(2))
        report(
            name, warm.time, once(partial(fit, list(curves_of(DATA / name)), starts))[1], "PyCS3"
        )


def challenge(count):
    truth, window = scored_pairs(), ("--min-delay", -130, "--max-delay", 130)
    few = spread(truth, count)
    with scratch() as folder:
        paths = [row["path"] for row in truth]
        cold, warm = (
            batch(folder / "out.csv", *paths, *window, cache=folder / "cache") for _ in range(2)
        )
    curves = [list(curves_of(row["path"])) for row in few]
    starts = column(few, "delay")[:, None] + np.random.default_rng(0).uniform(-2, 2, (count, 1))
    theirs = once(lambda: list(map(fit, curves, starts)))[1].per(count)
    report(f"a pair in a batch of {len(truth)}", warm.time.per(len(truth)), theirs, "PyCS3")
    report("the same with an empty cache", cold.time.per(len(truth)), theirs, "PyCS3")
