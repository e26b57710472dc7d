"""Quick looks for what a plain lens does not have, so that it pays for no fit of them."""

import math
from collections.abc import Sequence

import numpy as np

from jaxdelay._calls import Fit
from jaxdelay._data.seasons import exposure_gap
from jaxdelay._estimators.delay_model import Arrival
from jaxdelay._estimators.gp.model import SourceModel
from jaxdelay._estimators.gp.points import Points
from jaxdelay._estimators.gp.priors import LEAK_CHANCE, LEAK_LAW_ERROR, PRIORS, Values
from jaxdelay._estimators.gp.regressors import Leak, leak_scale, yearly_shapes
from jaxdelay._estimators.gp.search.blocks import whitened

# The sizes of a yearly error that are tried, in error bars.
_YEARLY_SIZES = np.array([0.5, 1, 2, 4, 8])
# In -2 log likelihood for each image: what makes a yearly error, or a spectral line, worth a fit.
_YEARLY_HINT = 1.0
_LINE_HINT = 20.0
# The spectrum is averaged over these many independent frequencies, of which a line is narrower.
_LINE_WIDTHS = (1, 2, 4, 8, 16)
_LEAST_CYCLES = 4
_OVERSAMPLING = 4
_MOST_BINS = 8192
_NEGLIGIBLE_CHANCE = 0.1


def yearly_size(model: SourceModel, p: Values, arrival: Arrival) -> Fit[float]:
    """The likeliest size of a yearly error in unrelated images, or 0 if nothing hints at one."""
    points = model.points
    score, shapes = yield from whitened(model, p, arrival, yearly_shapes(points))
    variances, gains = (PRIORS["coefficients"].each * _YEARLY_SIZES[:, None]) ** 2, 0
    for image in range(points.images):
        own = points.image == image
        information, axes = np.linalg.eigh(shapes[:, own] @ shapes[:, own].T)
        pull, narrowing = axes.T @ shapes[:, own] @ score[own], 1 + variances * information
        gains += np.sum(variances * pull**2 / narrowing - np.log(narrowing), axis=1)
    return (
        float(_YEARLY_SIZES[np.argmax(gains)])
        if np.max(gains) > _YEARLY_HINT * points.images
        else 0.0
    )


def hidden_period(points: Points, score: np.ndarray) -> float | None:
    """That of a line in the spectrum of the innovations, which are white if the model is right."""
    time = points.time - points.time.min()
    if not (gap := exposure_gap(time)):
        return None
    step = max(gap / 2, time.max() / _MOST_BINS)
    size = _OVERSAMPLING * 2 ** int(time.max() / step + 1).bit_length()
    place = points.image * size + np.round(time / step).astype(int)
    binned = np.bincount(place, score.clip(-3, 3), points.images * size).reshape(-1, size)
    # The images show one source, so their powers are averaged and count once.
    power = np.sum(np.abs(np.fft.rfft(binned)[:, : size // 4]) ** 2, axis=0) / len(points)
    resolution, total = size * step / time.max(), np.cumsum(power)
    best, period = _LINE_HINT, None
    for width in _LINE_WIDTHS:
        half = round(width * resolution / 2)
        centre = np.arange(_LEAST_CYCLES * 2 * half, power.size - half)
        mean = np.maximum((total[centre + half] - total[centre - half]) / (2 * half), 1)
        gain = 2 * width * (mean - 1 - np.log(mean))
        if gain.size and gain.max() > best:
            near = centre[gain.argmax()] + np.arange(-half, half + 1)
            best, period = gain.max(), size * step / near[power[near].argmax()]
    return period


def probable_leaks(
    pairs: Sequence[Leak], coefficients: np.ndarray, variances: np.ndarray
) -> tuple[Leak, ...]:
    """From each pair's posterior if it does leak, weighed against its not leaking at all."""
    odds, leaks = LEAK_CHANCE / (len(pairs) - LEAK_CHANCE), []
    for pair, mean, variance in zip(pairs, coefficients, variances, strict=True):
        # Savage and Dickey's ratio. Light does not leak backwards, which doubles one side's prior.
        against = PRIORS["coefficients"].each / variance**0.5 * np.exp(-(mean**2) / (2 * variance))
        positive = math.erfc(-mean / (2 * variance) ** 0.5)
        chance = odds * positive / (odds * positive + against)
        if chance > _NEGLIGIBLE_CHANCE:
            # The moments of the part of the posterior above 0.
            excess = (
                variance**0.5 * np.exp(-(mean**2) / (2 * variance)) * (2 / np.pi) ** 0.5 / positive
            )
            first, second = mean + excess, variance + mean * (mean + excess)
            error = (chance * second - (chance * first) ** 2 * (1 - LEAK_LAW_ERROR**2)) ** 0.5
            found = chance, leak_scale(pair) * chance * first, leak_scale(pair) * error
            leaks.append(Leak(pair.first, pair.second, *map(float, found)))
    return tuple(leaks)
