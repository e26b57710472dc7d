"""Simulated lensed supernovae, which share nothing with the model that fits them."""

from functools import cache

import numpy as np
import sncosmo

from jaxdelay import Lens

BANDS = {"r": (550, 690), "i": (690, 820), "z": (820, 920)}
CADENCE, LOST = 4.0, 0.12
LATE = 0.3


@cache
def _hsiao():
    return sncosmo.get_source("hsiao-subsampled")


def type_ia(generator):
    """Its flux by day after the peak and band, and the days that it takes to rise."""
    dilation, source = 1 + generator.uniform(0.3, 0.8), _hsiao()
    slower = dilation * generator.normal(1, 0.08)
    phase = np.linspace(source.minphase(), source.maxphase(), 400)
    tables = {
        band: source.flux(phase, 10 * np.linspace(*ends, 30) / dilation).mean(axis=1)
        * np.mean(ends) ** 2
        for band, ends in BANDS.items()
    }

    def flux(days, band):
        fading = np.exp(-np.maximum(days / slower - phase[-1], 0) / 60)
        return np.interp(days / slower, phase, tables[band], left=0) * fading

    return flux, 18 * slower


def type_ii(generator):
    """A quick rise to a plateau that sags in the blue, a drop, and cobalt's tail."""
    dilation = 1 + generator.uniform(0.3, 0.8)
    rise, plateau, sag = generator.uniform([6, 80, 0.001], [14, 120, 0.008])

    def flux(days, band):
        age, blue = np.maximum(days / dilation + rise, 0), 750 / np.mean(BANDS[band])
        shining = np.exp(-sag * blue**4 * age) / (1 + np.exp((age - plateau) / 5))
        return -np.expm1(-((2 * age * blue / rise) ** 1.5)) * (shining + 0.25 * np.exp(-age / 111))

    return flux, rise * dilation


def _wander(generator, time, days):
    """A smooth curve of unit variance."""
    frequency, phase = generator.normal(0, 1 / days, 40), generator.uniform(0, 2 * np.pi, 40)
    return np.cos(np.outer(time, frequency) + phase).sum(axis=1) / 20**0.5


def lensed(generator, images, kind=type_ia):
    """The lens, its arrival times and magnifications, and whether it was found after its peak."""
    flux, rise = kind(generator)
    gaps = generator.uniform(5, 60, 1) if images == 2 else generator.uniform(1, 20, images - 1)
    arrival, late = np.r_[0, np.cumsum(gaps)], generator.random() < LATE
    start = generator.uniform(3, 25) if late else -rise - generator.uniform(0, 25)
    end = arrival[-1] + (120 if kind is type_ia else 260)
    nights = np.arange(start, end, CADENCE)
    nights = (nights + generator.uniform(-1, 1, nights.size))[generator.random(nights.size) > LOST]
    magnification = np.exp(generator.normal(0, 0.4, images))
    dust = generator.exponential(0.15, images)
    peak = max(flux(np.arange(-30.0, 30), "i"))
    noise = peak * magnification.max() / generator.uniform(10, 70)
    # In magnitudes: a change of all bands, and colours that part once the peak has passed.
    grey = [generator.uniform(0, 0.1) * _wander(generator, nights, 60) for _ in arrival]
    tint = [
        generator.uniform(0, 0.08) * _wander(generator, nights, 40) / (1 + np.exp((x - nights) / 8))
        for x in arrival
    ]
    bands = []
    for slope, (band, ends) in zip((1, 0, -0.7), BANDS.items(), strict=True):
        curves = {}
        for k, image in enumerate("ABCDEFGH"[:images]):
            dimming = dust[k] * 600 / np.mean(ends) + grey[k] + slope * tint[k]
            true = magnification[k] * flux(nights - arrival[k], band) * 10 ** (-0.4 * dimming)
            error = np.hypot(noise, 0.01 * true) / peak
            curves[image] = 61000 + nights, generator.normal(true / peak, error), error
        bands.append(Lens.from_arrays(curves, units="flux", name=band, band=band, clock="MJD"))
    return Lens.combine(bands), arrival, magnification, late
