"""The search's Gaussian process as a dense covariance, written out in NumPy."""

import numpy as np
import scipy.linalg

from jaxdelay._estimators.gp.model import LEVEL_VARIANCE
from jaxdelay._estimators.gp.runs import SLOW_DAYS


def gaussian_cost(value, covariance):
    factor = scipy.linalg.cholesky(covariance, lower=True)
    white = scipy.linalg.solve_triangular(factor, value, lower=True)
    return white @ white + 2 * np.log(np.diag(factor)).sum() + value.size * np.log(2 * np.pi)


def same(label):
    return label[:, None] == label


def dense_cost(p, points, arrival, noise=None):
    """-2 log likelihood under the first lane of `p`, with the shared `noise` if it is given."""
    amplitude, timescale, smoothing, fast, slow, memory, own = (x[0] for x in p.signal)
    image, band, instrument = points.image, points.band, points.instrument
    emitted = points.time - arrival[image] - p.lag[0, band]
    lag = np.abs(emitted[:, None] - emitted)

    walk = amplitude**2 * np.exp(-lag / timescale)
    smoothed = smoothing * amplitude**2 * np.exp(-lag / (smoothing * timescale))
    signal = (walk - smoothed) / (1 - smoothing)
    if own.size:
        signal += same(band) * own[band] ** 2 * walk
    damping = (2 * LEVEL_VARIANCE / slow + 2 * memory)[image]
    drift = slow[image] * damping / 2 * np.exp(-lag / damping)
    drift += (fast - slow)[image] * memory / 2 * np.exp(-lag / memory)
    gain = p.response[0, image] * p.gain[0, band]
    covariance = np.outer(gain, gain) * (signal + same(image) * drift)

    floor = p.floor[0, instrument]
    sigma = np.sqrt((1 - floor) * points.error**2 + floor * points.typical_error**2)
    sigma *= p.error_scale[0, image, instrument]
    covariance += np.diag(sigma**2 + points.outlier_variance)
    if noise is not None:
        apart = np.abs(points.time[:, None] - points.time)
        coupling = (apart == 0) * ~same(image) * noise.correlation[np.ix_(image, image)]
        shared = coupling * np.outer(sigma, sigma) + noise.slow**2 * np.exp(-apart / SLOW_DAYS)
        covariance += same(instrument) * shared
    mean = p.offset[0, image, instrument] + p.amplitudes[0] @ points.regressors
    return gaussian_cost(points.value - mean, covariance)
