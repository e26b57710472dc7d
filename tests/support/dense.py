"""The Gaussian process as a dense covariance, written out in NumPy from the manual."""

import numpy as np
import scipy.linalg

YEAR = 365.25
LEVEL_VARIANCE = 4.0
SLOW_DAYS = 8.0


def gaussian_cost(value, covariance):
    factor = scipy.linalg.cholesky(covariance, lower=True)
    white = scipy.linalg.solve_triangular(factor, value, lower=True)
    return white @ white + 2 * np.log(np.diag(factor)).sum() + value.size * np.log(2 * np.pi)


def same(label):
    return label[:, None] == label


def drift(lag, fast, slow, memory):
    """`fast` and `slow` are the variances gained per day."""
    damping = 2 * LEVEL_VARIANCE / slow + 2 * memory
    change = (fast - slow) * memory / 2 * np.exp(-lag / memory)
    return slow * damping / 2 * np.exp(-lag / damping) + change


def signal(p, emitted, image, band):
    """The covariance before responses and gains. `p` has no lanes."""
    lag, timescale, memory = np.abs(emitted[:, None] - emitted), p["timescale"], p["memory"]
    share = p["smoothing_time"] / (1.001 * p["smoothing_time"] + timescale)
    walk = p["roughness"] ** 2 * timescale * np.exp(-lag / timescale)
    smoothed = share * p["roughness"] ** 2 * timescale * np.exp(-lag / (share * timescale))
    covariance = (walk - smoothed) / (1 - share)
    if "band_share" in p:
        covariance += same(band) * p["band_share"][band] ** 2 * walk
    slow = p["slow_drift"] ** 2 / (YEAR + memory * np.expm1(-YEAR / memory))
    fast = p["fast_drift"] ** 2 / YEAR
    return covariance + same(image) * drift(lag, fast[image], slow[image], memory)


def measured(p, points, arrival):
    """Each point's time at the source, its gain, its value about the mean, and its error."""
    image, band, instrument = points.image, points.band, points.instrument
    several = points.bands > 1
    emitted = points.time - arrival[image] - (p["lag"][band] if several else 0)
    gain = p["response"][image] * (p["gain"][band] if several else 1)
    floor = p["floor"][instrument]
    sigma = np.sqrt((1 - floor) * points.error**2 + floor * points.typical_error**2)
    sigma *= p["image_error"].ravel()[image] * p["instrument_error"][instrument]
    mean = p["offset"][image, instrument] + p["coefficients"] @ points.regressors
    return emitted, gain, points.value - mean, sigma


def dense_cost(lanes, points, arrival, noise=None):
    """-2 log likelihood under the first of the `lanes`, with the shared `noise` if it is given."""
    p, image = {name: np.asarray(value[0]) for name, value in lanes.items()}, points.image
    emitted, gain, value, sigma = measured(p, points, arrival)
    covariance = np.outer(gain, gain) * signal(p, emitted, image, points.band)
    covariance += np.diag(sigma**2 + points.outlier_variance)
    if noise is not None:
        apart = np.abs(points.time[:, None] - points.time)
        coupling = (apart == 0) * ~same(image) * np.asarray(noise[0])[np.ix_(image, image)]
        shared = coupling * np.outer(sigma, sigma) + noise[1] ** 2 * np.exp(-apart / SLOW_DAYS)
        covariance += same(points.instrument) * shared
    return gaussian_cost(value, covariance)
