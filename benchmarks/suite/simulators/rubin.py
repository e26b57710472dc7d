"""Faint lenses as Rubin's wide survey would see them, in plain NumPy.

Nothing here comes from jaxdelay, so that the model is not tested against itself.
"""

from typing import NamedTuple

import numpy as np


class Band(NamedTuple):
    wavelength: float  # nm
    depth: float  # the magnitude of a 5σ point source in one visit
    share: float  # of the visits
    colour: float  # a quasar's magnitude in this band, less that in i


BANDS = {
    "u": Band(367, 23.5, 0.07, 0.5),
    "g": Band(483, 24.5, 0.09, 0.3),
    "r": Band(622, 24.1, 0.22, 0.15),
    "i": Band(755, 23.6, 0.22, 0.0),
    "z": Band(869, 23.1, 0.20, -0.05),
    "y": Band(971, 22.2, 0.20, -0.1),
}
REFERENCE_NM = BANDS["r"].wavelength
FIRST_MJD = 61_000.0
SEASON_DAYS = 180
CALIBRATION_MAG = 0.005


class SimulatedLens(NamedTuple):
    """`value` and `error` are magnitudes of shape (image, visit). `arrival[0]` is 0."""

    arrival: np.ndarray
    time: np.ndarray
    band: np.ndarray
    value: np.ndarray
    error: np.ndarray
    noiseless: np.ndarray


def random_walk(rng, time, days):
    """A damped random walk of unit variance, at times of any shape."""
    order = np.argsort(time, axis=None)
    kept = np.exp(-np.diff(time.ravel()[order], prepend=-np.inf) / days)
    kicks = np.sqrt(1 - kept**2) * rng.normal(size=time.size)
    curve, level = np.empty(time.size), 0.0
    for place, share, kick in zip(order.tolist(), kept.tolist(), kicks.tolist(), strict=True):
        curve[place] = level = share * level + kick
    return curve.reshape(time.shape)


def smooth_drift(rng, time, days, waves=60):
    """An infinitely smooth curve of unit variance."""
    frequency, phase = rng.normal(0, 1 / days, waves), rng.uniform(0, 2 * np.pi, waves)
    return np.sqrt(2 / waves) * np.cos(time[:, None] * frequency + phase).sum(axis=1)


def visits(rng, years, each_year):
    """The time and band of each visit, on random nights of each season."""
    nights = [
        round(365.25 * year) + np.sort(rng.choice(SEASON_DAYS, each_year, replace=False))
        for year in range(years)
    ]
    time = FIRST_MJD + np.concatenate(nights) + rng.uniform(0.05, 0.35, years * each_year)
    ends = np.cumsum([band.share for band in BANDS.values()])
    planned = np.searchsorted(ends, (np.arange(time.size) + 0.5) / time.size)
    return time, np.array(list(BANDS))[rng.permutation(planned)]


def error_bars(magnitude, depth):
    """The sky's noise, the source's own, and a floor for calibration."""
    faintness = 10 ** (0.4 * (magnitude - depth))
    return np.sqrt(0.001 * faintness + 0.039 * faintness**2 + CALIBRATION_MAG**2)


def simulate(rng, images=2, years=3, visits_each_year=80, magnitudes=(21, 23)):
    """One lens, whose images have i magnitudes in this range."""
    time, band = visits(rng, years, visits_each_year)
    wavelength, depth, _, colour = np.array([BANDS[name] for name in band]).T
    redness = wavelength / REFERENCE_NM

    longest = 80 if images == 2 else 40
    arrival = np.r_[0, rng.uniform(10, longest, images - 1) * rng.choice([-1, 1], images - 1)]
    disc_lag = rng.uniform(1, 4) * (redness ** (4 / 3) - 1)
    emitted = time - arrival[:, None] - disc_lag
    memory = rng.uniform(150, 500)
    variation = random_walk(rng, emitted, memory)
    own_share = rng.uniform(0.1, 0.3)
    for name in BANDS:
        variation[:, band == name] += own_share * random_walk(rng, emitted[:, band == name], memory)
    variation *= rng.uniform(0.1, 0.25) * redness**-0.5

    # The disc is smaller in the blue, so stars magnify it more there.
    lensing = [smooth_drift(rng, time, rng.uniform(400, 1500)) for _ in range(images)]
    lensing = rng.uniform(0.02, 0.1, (images, 1)) * np.array(lensing) * redness**-0.4

    level = np.sort(rng.uniform(*magnitudes, images))[:, None] + colour
    error = error_bars(level, depth + rng.normal(0, 0.25, time.size))
    noiseless = level + variation + lensing
    value = noiseless + error * rng.normal(size=error.shape)
    return SimulatedLens(arrival, time, band, value, error, noiseless)
