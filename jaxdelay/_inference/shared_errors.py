"""Errors that the images of one exposure share, which look like a delay of zero.

Shifted images put such points far apart, where a filter cannot link them. Instead, a share of
each point's estimated noise is subtracted from the others, just enough to leave them
uncorrelated. The likelihood of what remains is still exact and smooth.
"""

import numpy as np
from jaxtyping import ArrayLike

from jaxdelay._data.curves import DataSet
from jaxdelay._estimators.gp.residuals import Residuals

# Points less than a minute apart come from one exposure.
_SAME_EXPOSURE = 7e-4
_SIGNIFICANT_SIGMAS = 2.7
_MOST_CORRELATION = 0.9


def exposures(data: DataSet) -> np.ndarray:
    """A number for each point, the same for those of one exposure, but never twice in an image."""
    time = np.where(data.mask, np.asarray(data.time, float), 1e9)
    first = np.searchsorted(np.sort(time, axis=None), time - _SAME_EXPOSURE)
    return first + np.array([np.arange(row.size) - np.searchsorted(row, row) for row in first])


def correlation(data: DataSet, found: Residuals, sigmas: float = _SIGNIFICANT_SIGMAS) -> np.ndarray:
    """Of the images' errors, as (image, image). It is 0 on the diagonal and where insignificant."""
    # An innovation also holds earlier points' noise, which is shared as well.
    share = 2 * found.noise_share / (1 + found.noise_share)
    scores = _by_exposure(data, np.clip(found.score, -4, 4) * np.sqrt(share))
    shares = _by_exposure(data, share)
    products, weight = scores @ scores.T, shares @ shares.T
    significant = (products**2 > sigmas**2 * weight) & ~np.eye(data.images, dtype=bool)
    return np.clip(significant * products / (weight + 1e-12), -_MOST_CORRELATION, _MOST_CORRELATION)


def matrix_power(correlation: np.ndarray, power: float) -> np.ndarray:
    """Of the nearest valid correlation matrix."""
    values, axes = np.linalg.eigh(correlation + np.eye(len(correlation)))
    return (axes * np.maximum(values, 1 - _MOST_CORRELATION) ** power) @ axes.T


def shared_error(data: DataSet, found: Residuals, whitening: np.ndarray) -> np.ndarray:
    """What to subtract from each point so that the noise is multiplied by `whitening`."""
    mixing = np.eye(data.images) - whitening / np.diag(whitening)[:, None]
    mixed = mixing @ _by_exposure(data, found.noise)
    return np.where(data.mask, found.sigma, 0) * np.take_along_axis(mixed, exposures(data), axis=1)


def _by_exposure(data: DataSet, quantity: ArrayLike) -> np.ndarray:
    rows = zip(exposures(data), np.where(data.mask, quantity, 0), strict=True)
    return np.array([np.bincount(number, row, data.time.size) for number, row in rows])
