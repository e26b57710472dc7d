"""One PyCS3 spline fit. As a script it fits a file: pycs_fit.py FILE DELAY..."""

import sys
import time

import numpy as np
from pycs3.gen import lc_func, splml
from pycs3.spl import topopt

import jaxdelay

MICROLENSING_KNOT_DAYS = 200


def curves_of(path):
    """Magnitudes for each image. PyCS3 cannot use a flux at or below zero."""
    data = jaxdelay.read_lens(path).datasets[0]
    for time_, value, error, mask in zip(data.time, data.value, data.error, data.mask, strict=True):
        if data.units == "flux":
            mask = mask & (value > 0)
            value, error = -2.5 * np.log10(np.abs(value)), 1.0857 * error / np.abs(value)
        yield time_[mask], value[mask], error[mask]


def fit(curves, starts):
    """The delays behind the first image, with our sign."""
    images = [
        lc_func.factory(*curve, object=name) for curve, name in zip(curves, "ABCD", strict=False)
    ]
    for image, start in zip(images[1:], starts, strict=True):
        image.shifttime(-start)
        splml.addtolc(image, knotstep=MICROLENSING_KNOT_DAYS)
    topopt.opt_rough(images, nit=5, verbose=False)
    topopt.opt_fine(images, nit=5, verbose=False)
    return [images[0].timeshift - image.timeshift for image in images[1:]]


if __name__ == "__main__":
    loaded = list(curves_of(sys.argv[1]))
    wall, cpu = time.perf_counter(), time.process_time()
    delays = fit(loaded, [float(start) for start in sys.argv[2:]])
    print(time.perf_counter() - wall, time.process_time() - cpu, *delays)
