"""Light curves made with NumPy alone, sampled in the ways that trouble estimators."""

import equinox as eqx
import numpy as np

from jaxdelay._inference.scan import scan_costs
from jaxdelay._lens import Lens

JULIAN_DATE = 2_455_000.0


def epochs(rng, sampling, count=200):
    if sampling == "seasons":
        return np.sort(365.25 * rng.integers(0, 4, count) + rng.uniform(0, 200, count))
    if sampling == "clusters":
        nights = rng.choice(400, count // 8, replace=False)
        return np.sort((nights[:, None] + rng.uniform(0, 0.02, (count // 8, 8))).ravel())
    if sampling == "repeats":
        return np.sort(np.r_[rng.integers(0, 300, count - 7), [40] * 7]).astype(float)
    if sampling == "jittered":
        return 2.0 * np.arange(count) + rng.uniform(-0.3, 0.3, count)
    return np.sort(rng.uniform(0, 2 * count, count))


def curves(
    seed=0, sampling="seasons", delays=(23.0,), units="mag", noise=0.01, count=200, shared=True
):
    """(time, value, error) for each image of a smooth source."""
    rng = np.random.default_rng(seed)
    period, phase = np.geomspace(40, 900, 12), rng.uniform(0, 2 * np.pi, 12)
    time = epochs(rng, sampling, count)
    images = []
    for image, delay in enumerate((0.0, *delays)):
        time = time if shared else epochs(rng, sampling, count - 8 * image)
        waves = np.sin(2 * np.pi * (time[:, None] - delay) / period + phase)
        error = noise * rng.uniform(0.5, 1.5, time.size)
        value = (
            18 + 0.3 * image + waves @ (0.003 * period**0.5) + error * rng.normal(size=time.size)
        )
        if units == "flux":
            value = 10 ** (-0.4 * (value - 20))
            error = error * value
        order = np.lexsort((error, value, time))
        images.append((time[order], value[order], error[order]))
    return images


def lens_of(images, origin=0.0, **options):
    named = {name: (t + origin, *rest) for name, (t, *rest) in zip("ABCD", images, strict=False)}
    return Lens.from_arrays(named, **options)


@eqx.filter_jit
def _costs(estimator, data, delays, reach):
    return scan_costs(estimator, estimator.prepare(data, reach), delays)


def costs(estimator, data, delays):
    reach = float(np.abs(delays).max())
    return np.asarray(_costs(estimator.sized(data, reach), data, delays, np.asarray(reach)))
