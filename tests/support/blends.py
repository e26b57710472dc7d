"""A simulated supernova as a survey and a larger telescope would see it."""

import numpy as np

from jaxdelay import Lens
from jaxdelay.simulate import example_supernova


def seen(delays, summed=slice(None), resolved=slice(0), seed=0, until=np.inf, **options):
    """These epochs show the sum of its images, and those show each. Day 0 is A's peak."""
    whole = example_supernova(seed, delays, **{"bands": "gr", "cadence": 5.0} | options)
    bands = []
    for data, origin in zip(whole.datasets, whole.origins, strict=True):
        kept = data.mask[0] & (data.time[0] + origin.epoch < until)
        time = data.time[0, kept] + origin.epoch
        flux = data.value[:, kept]
        error = data.error[:, kept]
        curves = {"+".join(whole.images): (summed, time, flux.sum(0), np.hypot.reduce(error))}
        curves |= {x: (resolved, time, flux[k], error[k]) for k, x in enumerate(whole.images)}
        curves = {
            x: [y[some] for y in own] for x, (some, *own) in curves.items() if time[some].size
        }
        named = {"name": origin.band, "band": origin.band, "clock": "days"}
        bands.append(Lens.from_arrays(curves, units="flux", **named))
    return Lens.combine(bands)
