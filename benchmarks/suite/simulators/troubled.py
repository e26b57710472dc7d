"""Lenses with the troubles that real ones have, in plain NumPy.

Nothing here comes from jaxdelay, so that the model is not tested against itself. Each kind is a
function of a random generator.
"""

from typing import NamedTuple

import numpy as np

from suite.simulators import rubin
from suite.simulators.rubin import random_walk, smooth_drift

YEAR = 365.25
FIRST_MJD = 58_000.0


class Troubled(NamedTuple):
    """`value` and `error` are (image, visit). `arrival` is None if there is no delay to find."""

    arrival: np.ndarray | None
    time: np.ndarray
    value: np.ndarray
    error: np.ndarray
    units: str = "mag"
    band: np.ndarray | None = None
    seeing: np.ndarray | None = None


def nights(rng, years, cadence, season=200):
    planned = (YEAR * np.arange(years)[:, None] + np.arange(0, season + 1, cadence)).ravel()
    return FIRST_MJD + np.sort(planned + rng.normal(0, cadence / 5, planned.size))


def observed(rng, arrival, time, source, noise=0.01, lensing=0.03, correlation=None):
    """Later images are fainter and noisier, and each has microlensing of its own."""
    images = len(source)
    error = noise * np.linspace(1, 1.8, images)[:, None] * rng.uniform(0.85, 1.25, time.size)
    mixing = np.eye(images) if correlation is None else np.linalg.cholesky(correlation)
    drifts = [smooth_drift(rng, time, rng.uniform(300, 1000)) for _ in range(images)]
    value = source + lensing * np.array(drifts) + error * (mixing @ rng.normal(size=error.shape))
    return Troubled(arrival, time, 18 + 0.3 * np.arange(images)[:, None] + value, error)


def double_delay(rng):
    return np.array([0, rng.uniform(15, 80) * rng.choice([-1, 1])])


def plain(rng, images=4):
    time, arrival = nights(rng, 4, 4), np.r_[0, rng.uniform(-60, 60, images - 1)]
    source = rng.uniform(0.1, 0.2) * random_walk(rng, time - arrival[:, None], 200)
    return observed(rng, arrival, time, source)


def correlated(rng):
    """A quad whose errors in one exposure correlate by 0.6 to 0.9, in half with either sign."""
    time, arrival = nights(rng, 2, 3), np.r_[0, rng.uniform(1, 15, 3)]
    source = rng.uniform(0.1, 0.2) * random_walk(rng, time - arrival[:, None], 200)
    signs = np.array([1, -1, 1, -1]) if rng.random() < 0.5 else np.ones(4)
    correlation = np.where(np.eye(4), 1, rng.uniform(0.6, 0.9) * np.outer(signs, signs))
    return observed(rng, arrival, time, source, correlation=correlation)


def periodic(rng, wandering=0.0):
    """A sine, whose phase wanders by about `wandering` radians in a period."""
    time, arrival, period = nights(rng, 4, 4), double_delay(rng), rng.uniform(30, 90)
    emitted = time - arrival[:, None]
    phase = 2 * np.pi * emitted / period + rng.uniform(0, 2 * np.pi)
    phase += 3 * wandering * smooth_drift(rng, emitted.ravel(), 3 * period).reshape(2, -1)
    return observed(rng, arrival, time, 0.15 * np.sin(phase))


def quasi_periodic(rng):
    return periodic(rng, wandering=rng.uniform(0.1, 0.5))


def pulsed(rng):
    """A cycle that is no sine: a sawtooth or a pulse, over two to four years."""
    time, arrival = nights(rng, rng.integers(2, 5), 4), double_delay(rng)
    phase = 2 * np.pi * (time - arrival[:, None]) / rng.uniform(30, 120)
    sawtooth = sum(np.sin(order * phase) / order for order in range(1, 7))
    shape = sawtooth if rng.random() < 0.5 else np.exp(3 * np.cos(phase)) / 8
    return observed(rng, arrival, time, rng.uniform(0.05, 0.2) * shape)


def flares(rng):
    """Flares that rise in days and fade more slowly, on a quiet source."""
    time, arrival = nights(rng, 4, 4), double_delay(rng)
    emitted = time - arrival[:, None]
    count = rng.integers(10, 25)
    since = emitted[..., None] - rng.uniform(emitted.min(), emitted.max(), count)
    rise = rng.uniform(1.5, 8, count)
    fall = rise * rng.uniform(1, 3, count)
    shape = np.exp(np.where(since < 0, -((since / rise) ** 2) / 2, -np.abs(since) / fall))
    source = 0.02 * random_walk(rng, emitted, 200) - shape @ rng.uniform(0.2, 0.7, count)
    return observed(rng, arrival, time, source)


def yearly(rng):
    """A constant source. Both images have an error that follows the season, as airmass does."""
    time = nights(rng, 4, 4)
    angle = 2 * np.pi * (time - FIRST_MJD) / YEAR
    if rng.random() < 0.5:
        pattern = np.sin(angle + rng.uniform(0, 2 * np.pi))
    else:
        pattern = 1 / np.maximum(np.cos(0.65 * ((angle + 0.3) % (2 * np.pi) - 2)), 0.3)
    sizes = rng.uniform(0.02, 0.08) * rng.uniform(0.8, 1.2, (2, 1))
    return observed(rng, None, time, sizes * pattern, lensing=0.005)


def hours(rng):
    """Four weeks from space at a cadence of two hours, with a delay of 5 to 40 hours."""
    time = np.arange(0, 27, 1 / 12)
    time = FIRST_MJD + time[np.abs(time - 13.5) > 0.6]
    arrival = np.array([0, rng.uniform(0.2, 1.7) * rng.choice([-1, 1])])
    source = 0.04 * random_walk(rng, time - arrival[:, None], 10)
    return observed(rng, arrival, time, source, noise=0.002, lensing=0.005)


def slow(rng):
    """Ten years of a smooth source under microlensing nearly as quick, which gives wide errors."""
    time, arrival = nights(rng, 10, 6, season=180), double_delay(rng) * rng.uniform(1, 1.5)
    emitted = time - arrival[:, None]
    source = 0.12 * smooth_drift(rng, emitted.ravel(), rng.uniform(200, 600)).reshape(2, -1)
    source += 0.015 * random_walk(rng, emitted, 300)
    return observed(rng, arrival, time, source, noise=0.008, lensing=0.04)


def slow_with_yearly_error(rng):
    """The same, where the images share an error that follows the season."""
    lens = slow(rng)
    pattern = np.sin(2 * np.pi * lens.time / YEAR + rng.uniform(0, 2 * np.pi))
    sizes = rng.uniform(0.005, 0.02) * np.array([[1], [1.8]])
    return lens._replace(value=lens.value + sizes * pattern)


def slow_with_shared_error(rng):
    """The same, where the images share an error of 0.01 mag that changes over a month or two."""
    lens = slow(rng)
    return lens._replace(
        value=lens.value + 0.01 * smooth_drift(rng, lens.time, rng.uniform(30, 60))
    )


def matern(rng, time, days):
    """Of unit variance, and only once differentiable."""
    lag = 3**0.5 * np.abs(time[:, None] - time) / days
    covariance = (1 + lag) * np.exp(-lag) + 1e-9 * np.eye(time.size)
    return np.linalg.cholesky(covariance) @ rng.normal(size=time.size)


def quiet_source(rng, emitted):
    curve = smooth_drift(rng, emitted.ravel(), rng.uniform(50, 130))
    return rng.uniform(0.04, 0.1) * curve.reshape(emitted.shape)


def usual_source(rng, emitted):
    """Half are rough and quiet, and half are smooth and vary more."""
    if rng.random() < 0.5:
        return rng.uniform(0.04, 0.15) * random_walk(rng, emitted, rng.uniform(100, 400))
    curve = matern(rng, emitted.ravel(), rng.uniform(100, 300))
    return rng.uniform(0.1, 0.3) * curve.reshape(emitted.shape)


def unrelated_sources(rng, emitted):
    kind = quiet_source if rng.random() < 0.5 else usual_source
    return np.vstack([kind(rng, row[None]) for row in emitted])


def with_slow_error(rng, source, size=1.0):
    """All images share an error of 0.01 to 0.03 mag that changes over a month or two."""
    time, arrival = nights(rng, 4, 3.5, season=220), double_delay(rng)
    lens = observed(rng, arrival, time, source(rng, time - arrival[:, None]), 0.006, 0.012)
    kind, days = rng.integers(4), rng.uniform(25, 60)
    error = (random_walk, matern, matern, smooth_drift)[kind](
        rng, time, days * (0.6 if kind == 3 else 1)
    )
    lens = lens._replace(value=lens.value + size * rng.uniform(0.01, 0.03) * error)
    return lens._replace(arrival=None) if source is unrelated_sources else lens


def two_cameras(rng):
    """Two cameras without labels, 0.05 to 0.3 mag apart, take turns at random."""
    lens = with_slow_error(rng, usual_source, size=0)
    second = rng.random(lens.time.size) < rng.uniform(0.2, 0.5)
    return lens._replace(value=lens.value + rng.uniform(0.05, 0.3) * second)


def six_bands(rng, leak=0.0, law=np.square):
    """A third are quads. Up to `leak` of the light passes between the closest two images.

    That is at the median seeing, and `law` scales it by the seeing over that median.
    """
    images = 4 if rng.random() < 1 / 3 else 2
    lens = rubin.simulate(rng, images, years=5, magnitudes=(19.5, 21.5))
    seeing = 0.8 * np.exp(rng.normal(0, 0.22, lens.time.size))
    flux = 10 ** (-0.4 * (lens.noiseless - 31.4))
    error = 0.921 * flux.mean(axis=1, keepdims=True) * lens.error
    first, second = np.argsort(lens.arrival)[np.diff(np.sort(lens.arrival)).argmin() + np.r_[0, 1]]
    passed = leak * rng.uniform(0.3, 1) * law(seeing / 0.8) * (flux[second] - flux[first])
    flux[first] += passed
    flux[second] -= passed
    value = flux + error * rng.normal(size=flux.shape)
    return Troubled(lens.arrival, lens.time, value, error, "flux", lens.band, seeing)


def other_leaks(rng):
    """The leak is linear in the seeing, or cubic, or the overlap of two Gaussian images."""
    laws = (lambda x: x, lambda x: x**3, lambda x: np.exp(1.5 * (1 - x**-2)))
    return six_bands(rng, leak=0.08, law=laws[rng.integers(len(laws))])


KINDS = {
    "plain": plain,
    "six-images": lambda rng: plain(rng, images=6),
    "eight-images": lambda rng: plain(rng, images=8),
    "correlated": correlated,
    "periodic": periodic,
    "quasi-periodic": quasi_periodic,
    "pulsed": pulsed,
    "flares": flares,
    "six-bands": six_bands,
    "leaks": lambda rng: six_bands(rng, leak=0.08),
    "other-leaks": other_leaks,
    "yearly": yearly,
    "hours": hours,
    "slow": slow,
    "slow-yearly": slow_with_yearly_error,
    "slow-shared": slow_with_shared_error,
    "quiet": lambda rng: with_slow_error(rng, quiet_source, size=0),
    "error-quiet": lambda rng: with_slow_error(rng, quiet_source),
    "error-usual": lambda rng: with_slow_error(rng, usual_source),
    "error-unrelated": lambda rng: with_slow_error(rng, unrelated_sources),
    "two-cameras": two_cameras,
    "gaussian-leaks": lambda rng: six_bands(rng, 0.08, lambda x: np.exp(1.5 * (1 - x**-2))),
}
