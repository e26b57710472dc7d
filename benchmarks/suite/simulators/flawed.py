"""Doubles that break the model's assumptions."""

import numpy as np

from suite.simulators.rubin import random_walk, smooth_drift

FLAWS = ("smooth source", "outliers", "understated errors", "fast microlensing", "shared errors")


def squared_exponential(rng, time, amplitude, days):
    """Infinitely smooth, which none of the fitted models is."""
    return amplitude * smooth_drift(rng, time.ravel(), days, waves=300).reshape(time.shape)


def simulate(rng, flaws):
    """Five seasons of eight months at a cadence of three days, made without jaxdelay."""
    nights = (365.25 * np.arange(5)[:, None] + np.arange(0, 240, 3)).ravel()
    time, delay = np.sort(nights + rng.normal(0, 1, nights.size)), rng.uniform(-100, 100)
    emitted = time - np.array([[0], [delay]])
    if "smooth source" in flaws:
        value = squared_exponential(rng, emitted, 0.15, rng.uniform(20, 60))
    else:
        value = rng.uniform(0.08, 0.2) * random_walk(rng, emitted, 200)
    for image in value:
        image += squared_exponential(rng, time, 0.05, 1000)
        if "fast microlensing" in flaws:
            image += squared_exponential(rng, time, 0.03, 60)
    error = rng.uniform(0.005, 0.02, (2, 1)) * rng.uniform(0.7, 1.3, value.shape)
    noise = rng.normal(size=value.shape)
    if "shared errors" in flaws:
        noise = np.sqrt(0.4) * noise + np.sqrt(0.6) * rng.normal(size=time.size)
    if "understated errors" in flaws:
        noise *= 2
    if "outliers" in flaws:
        noise += (rng.random(value.shape) < 0.02) * rng.normal(0, 12, value.shape)
    return delay, [(time, 18 + y, s) for y, s in zip(value + error * noise, error, strict=True)]
