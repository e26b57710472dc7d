"""Microlensed lenses made with NumPy alone. All have one shape, so that they compile once."""

import functools

import numpy as np

import jaxdelay

WINDOW = {"min_delay": -90, "max_delay": 90}
DELAY = 23.4
QUAD_DELAYS = (11.3, -0.4, 38.6)


def campaign(seed=0, delays=(DELAY,), noise=0.01, shared=0.0, lensing=0.05, rough=False):
    """(time, value, error) per image: three seasons of 50 epochs."""
    rng = np.random.default_rng(seed)
    nights = (365.25 * np.arange(3)[:, None] + 4.5 * np.arange(50)).ravel()
    time = np.sort(55_000 + nights + rng.normal(0, 1, nights.size))
    period = np.geomspace(6 if rough else 35, 900, 60)
    phase, common = rng.uniform(0, 2 * np.pi, 60), rng.normal(size=time.size)
    images = []
    for image, (delay, sigma) in enumerate(np.broadcast((0.0, *delays), noise)):
        source = np.sin(2 * np.pi * (time[:, None] - delay) / period + phase) @ period**0.5 / 700
        drift = lensing * np.sin(time / 400 + rng.uniform(0, 2 * np.pi))
        scatter = shared**0.5 * common + (1 - shared) ** 0.5 * rng.normal(size=time.size)
        value = 18 + 0.3 * image + source + drift + sigma * scatter
        images.append((time, value, np.full(time.size, sigma)))
    return images


def lens_of(images, **options):
    return jaxdelay.Lens.from_arrays(dict(zip("ABCD", images, strict=False)), **options)


def write_csv(path, images, errors=True):
    names, columns = ["mjd"], [images[0][0]]
    for name, (_, value, error) in zip("ABCD", images, strict=False):
        names += [f"mag_{name}", f"magerr_{name}"][: 1 + errors]
        columns += [value, error][: 1 + errors]
    np.savetxt(path, np.transpose(columns), delimiter=",", header=",".join(names), comments="")
    return path


@functools.cache
def fitted_double(method="gp"):
    lens = lens_of(campaign())
    return lens, jaxdelay.estimate(lens, method, **WINDOW)
