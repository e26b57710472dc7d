"""Doubles from several telescopes, in which one season or telescope may be corrupted."""

from functools import partial

import numpy as np

import jaxdelay

SEASONS, NIGHTS, SEASON_DAYS = 4, 60, 220
FAULTS = [
    ("season", "clock"),
    ("telescope", "clock"),
    ("season", "swap"),
    ("telescope", "swap"),
    ("season", "event"),
    ("season", "leak"),
    ("telescope", "leak"),
    ("season", "bad nights"),
    ("telescope", "bad nights"),
]


def source_curve(rng):
    """A damped random walk of 0.2 mag, smoothed over a few days."""
    grid = np.arange(-200.0, 365 * SEASONS + 200)
    decay, walk = np.exp(-1 / rng.uniform(100, 300)), [rng.normal()]
    for kick in rng.normal(size=grid.size - 1):
        walk.append(decay * walk[-1] + (1 - decay**2) ** 0.5 * kick)
    kernel = np.hanning(rng.integers(5, 12))
    return partial(np.interp, xp=grid, fp=0.2 * np.convolve(walk, kernel / kernel.sum(), "same"))


def simulate(seed, number, fault=None):
    """A double, and the name of its corrupted part."""
    rng = np.random.default_rng([seed, number])
    season = np.repeat(np.arange(SEASONS), NIGHTS)
    time = np.sort(365 * season + rng.uniform(0, SEASON_DAYS, season.size))
    count = rng.integers(2, 4)
    telescope = rng.choice(count, time.size, p=[0.6, 0.4] if count == 2 else [0.4, 0.3, 0.3])
    source, arrival = (
        source_curve(rng),
        np.array([[0], [rng.choice([-1, 1]) * rng.uniform(10, 50)]]),
    )

    where, kind = fault or (None, None)
    # Two telescopes' clocks can only be compared, so the first, which is the larger, is sound.
    which = rng.integers(SEASONS) if where == "season" else rng.integers(1, count)
    bad = (season if where == "season" else telescope) == which
    observed = np.tile(time, (2, 1))
    if kind == "clock":
        # A whole season's wrong clock changes no delay, so there it is one image's.
        observed[int(where == "season") :, bad] += rng.choice([-1, 1]) * rng.uniform(4, 8)
    value = source(observed - arrival)
    period, phase = rng.uniform(1000, 4000, (2, 1)), rng.uniform(0, 2 * np.pi, (2, 1))
    value += rng.uniform(0, 0.1, (2, 1)) * np.sin(2 * np.pi * time / period + phase)
    if kind == "swap":
        value[:, bad] = value[::-1, bad]
    if kind == "event":
        peak = 365 * which + rng.uniform(0.25, 0.75) * SEASON_DAYS
        value[rng.integers(2)] -= 0.2 * np.exp(-(((time - peak) / rng.uniform(5, 12)) ** 2) / 2)
    value += np.array([[18.0], [18.5]]) + rng.normal(0, 0.03, (2, count))[:, telescope]
    if kind == "leak":
        # As the seeing worsens, the brighter image loses light to the fainter.
        flux = 10 ** (-0.4 * value)
        moved = bad * rng.uniform(0, 0.1, time.size) * flux[0]
        value = -2.5 * np.log10(flux + np.array([-moved, moved]))
    error = np.array([[0.008], [0.012]]) * rng.uniform(0.8, 1.4, count)[telescope]
    error = error * rng.lognormal(0, 0.2, time.size)
    # Sound error bars are a little off too, and the noise has a heavy tail.
    value += error * rng.uniform(0.9, 1.3, count)[telescope] * rng.standard_t(10, value.shape)
    if kind == "bad nights":
        value += (bad & (rng.random(time.size) < 0.25)) * rng.normal(0, 0.1, value.shape)
    lens = jaxdelay.Lens.from_arrays(
        {image: (time, value[row], error[row]) for row, image in enumerate("AB")},
        telescopes=dict.fromkeys("AB", [f"T{k + 1}" for k in telescope]),
    )
    return lens, fault and f"{where} {'T' * (where == 'telescope')}{which + 1}"
