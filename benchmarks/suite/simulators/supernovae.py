"""Simulated lensed supernovae, which share nothing with the model that fits them."""

import copy
from functools import cache

import numpy as np

from jaxdelay import Lens, Supernova
from suite.simulators.rubin import smooth_drift

BANDS = {"r": (550, 690), "i": (690, 820), "z": (820, 920)}
CADENCE, LOST = 4.0, 0.12
LATE = 0.3


@cache
def _hsiao():
    import sncosmo

    return sncosmo.get_source("hsiao-subsampled")


def type_ia(generator):
    """Its flux by day after the peak and band, and the days that it takes to rise."""
    dilation = 1 + generator.uniform(0.3, 0.8)
    return _hsiao_at(dilation, dilation * generator.normal(1, 0.08))


def _hsiao_at(dilation, slower):
    source = _hsiao()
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


def type_iib(generator):
    """A first peak of a few days, which is strongest in the blue, and then nickel's."""
    nickel, rise = type_ia(generator)
    peak = max(nickel(np.arange(-30.0, 30), "i"))
    height, width = generator.uniform([0.4, 1.5], [1.5, 4])

    def flux(days, band):
        age, blue = np.maximum(days + 1.15 * rise, 0) / width, 750 / np.mean(BANDS[band])
        return nickel(days, band) + peak * height * blue**3 * (age * np.exp(1 - age)) ** 2

    return flux, 1.15 * rise


def _wander(generator, time, days):
    return smooth_drift(generator, time, days, waves=40)


def lensed(generator, images, kind=type_ia, trouble=None):
    """The lens, its arrival times and magnifications, and whether it was found after its peak."""
    flux, rise = kind(generator)
    gaps = generator.uniform(5, 60, 1) if images == 2 else generator.uniform(1, 20, images - 1)
    arrival, late = np.r_[0, np.cumsum(gaps)], generator.random() < LATE
    start = generator.uniform(3, 25) if late else -rise - generator.uniform(0, 25)
    end = arrival[-1] + (260 if kind is type_ii else 120)
    if trouble == "plateau":
        start = generator.uniform(0, 30)
        end, late = start + generator.uniform(60, 90), True
    if trouble == "rising":
        start, late = -rise - generator.uniform(10, 40), False
        end = arrival[-1] - rise * generator.uniform(0.1, 0.6)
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
    crossings = [_crossing(generator, x) for x in arrival] if trouble == "microlensing" else []
    telescope, factor = _telescopes(generator, nights) if trouble == "telescopes" else (None, 1)
    bands = []
    for slope, (band, ends) in zip((1, 0, -0.7), BANDS.items(), strict=True):
        curves = {}
        for k, image in enumerate("ABCDEFGH"[:images]):
            dimming = dust[k] * 600 / np.mean(ends) + grey[k] + slope * tint[k]
            dimming += crossings[k](nights + 8 * slope) if crossings else 0
            true = magnification[k] * flux(nights - arrival[k], band) * 10 ** (-0.4 * dimming)
            error = np.hypot(noise, 0.01 * true) / peak
            value = generator.normal(true / peak, error)
            if trouble == "baseline":
                value -= generator.uniform(0.1, 0.6) * true.max() / peak
            kept = value > min(3 * noise / peak, np.sort(value)[-6])
            kept |= trouble != "detections"
            curves[image] = tuple(x[kept] for x in (61000 + nights, factor * value, factor * error))
        labels = None if telescope is None else dict.fromkeys(curves, telescope)
        options = {"name": band, "band": band, "clock": "MJD", "telescopes": labels}
        bands.append(Lens.from_arrays(curves, units="flux", **options))
    return Lens.combine(bands), arrival, magnification, late


class Watched:
    """A supernova with so many images, whose light can be asked for on any night."""

    def __init__(self, generator, kind, delays):
        # Every kind draws its redshift first.
        self.dilation = 1 + copy.deepcopy(generator).uniform(0.3, 0.8)
        self.generator, (self._flux, self.rise) = generator, kind(generator)
        self.arrival = np.r_[0, generator.uniform(*delays, 1) if delays else []]
        count, self._days = self.arrival.size, np.arange(-200.0, 600)
        self.magnification = np.exp(generator.normal(0, 0.4, count))
        self._dust = generator.exponential(0.15, count)
        self._grey, self._tint = (
            [
                generator.uniform(0, size) * _wander(generator, self._days, days)
                for _ in range(count)
            ]
            for size, days in ((0.1, 60), (0.08, 40))
        )
        self._peak = max(self._flux(np.arange(-30.0, 30), "i"))
        self.noise = self.magnification.max() / generator.uniform(20, 70)

    def light(self, image, band, time):
        slope, phase = (1, 0, -0.7)[list(BANDS).index(band)], time - self.arrival[image]
        grey, tint = (np.interp(time, self._days, x[image]) for x in (self._grey, self._tint))
        dimming = self._dust[image] * 600 / np.mean(BANDS[band]) + grey
        dimming += slope * tint / (1 + np.exp(-phase / 8))
        size = self.magnification[image] / self._peak
        return size * self._flux(phase, band) * 10 ** (-0.4 * dimming)

    def nights(self, end):
        nights = np.arange(-self.rise - self.generator.uniform(5, 25), end, CADENCE)
        nights += self.generator.uniform(-1, 1, nights.size)
        return nights[self.generator.random(nights.size) > LOST]

    def lens(self, summed=(), resolved=()):
        """Of the nights on which its sum was seen, and of those on which its images were."""
        bands, images = [], range(self.arrival.size)
        for band in BANDS:
            shown = {"AB"[k]: (resolved, [k]) for k in images} | {"A+B": (summed, images)}
            curves = {x: self._curve(band, *own) for x, own in shown.items() if len(own[0])}
            options = {"name": band, "band": band, "clock": "MJD", "sparse": True}
            bands.append(Lens.from_arrays(curves, units="flux", **options))
        return Lens.combine(bands)

    def _curve(self, band, nights, images):
        true = sum(self.light(k, band, nights) for k in images)
        error = np.hypot(self.noise, 0.01 * true)
        return 61000 + nights, self.generator.normal(true, error), error

    def template(self):
        """A usual type Ia at its redshift, whatever it really is."""
        flux, phase = _hsiao_at(self.dilation, self.dilation)[0], np.arange(-50.0, 250)
        return Supernova({band: flux(phase, band) for band in BANDS}, phase)


def unresolved(generator, delays=None, kind=type_ia, epochs=0):
    """A survey's one curve, and so many resolved epochs. Without `delays` it has one image."""
    watched = Watched(generator, kind, delays)
    nights = watched.nights(watched.arrival[-1] + (260 if kind is type_ii else 120))
    return watched, watched.lens(nights, generator.uniform(0, 15) + 10.0 * np.arange(epochs))


def ongoing(generator, unseen):
    """A resolved double whose second image is still rising, or has not appeared."""
    watched = Watched(generator, type_ia, (50, 170) if unseen else (5, 60))
    before_its_peak = watched.rise * generator.uniform(0.1, 0.7)
    end = watched.arrival[1] - before_its_peak
    if unseen:
        end = generator.uniform(0, watched.arrival[1] - 1.2 * watched.rise)
    return watched, watched.lens(resolved=watched.nights(end))


def _crossing(generator, arrival):
    """Up to 0.5 mag within weeks, as the photosphere grows across a caustic."""
    size, date, days = generator.uniform([0.15, -10, 3], [0.5, 50, 12])
    size *= generator.choice([-1, 1])
    return lambda time: size / (1 + np.exp((arrival + date - time) / days))


def _telescopes(generator, nights):
    """A second one, up to 2.5 mag off, takes over on some night or takes turns."""
    second = generator.random(nights.size) < 0.4
    if generator.random() < 0.5:
        second = nights > np.quantile(nights, generator.uniform(0.15, 0.5))
    return 1 * second, 10 ** (0.4 * generator.uniform(-2.5, 2.5) * second)


def flaring_quasar(generator):
    """Up to two years in three bands, with a flare of 0.7 to 1.5 mag."""
    nights = np.arange(0, generator.uniform(150, 700), CADENCE)
    nights = nights[nights % 365 < 240]
    arrival, days = np.array([0, generator.uniform(5, 60)]), np.arange(-70.0, nights[-1] + 2)
    walk = np.cumsum(generator.normal(0, generator.uniform(0.004, 0.015), days.size))
    since = days - generator.uniform(30, 110)
    rise, fall, height = generator.uniform([5, 15, 1], [20, 60, 3])
    flare = np.where(since < 0, np.exp(-((since / rise) ** 2) / 2), np.exp(-np.abs(since) / fall))
    bands = []
    for gain, band in zip((1.15, 1, 0.9), BANDS, strict=True):
        source, curves = np.exp(gain * walk) + gain * height * flare, {}
        for image, delay, size in zip("AB", arrival, (1, 0.6), strict=True):
            true, error = size * np.interp(nights - delay, days, source), 0 * nights + 0.03
            curves[image] = 61000 + nights, generator.normal(true, error), error
        bands.append(Lens.from_arrays(curves, units="flux", name=band, band=band, clock="MJD"))
    return Lens.combine(bands), arrival, np.array([1, 0.6]), False
