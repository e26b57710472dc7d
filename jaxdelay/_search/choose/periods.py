"""Quick looks for a source that repeats, in the innovations, which are white if it does not."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxdelay._calls import together
from jaxdelay._data.constants import YEAR
from jaxdelay._model.blocks import whitened
from jaxdelay._model.model import SourceModel
from jaxdelay._model.points import Points
from jaxdelay._model.priors import Values
from jaxdelay._model.regressors import YEARLY_HARMONICS, Cycle, harmonics
from jaxdelay._model.solver import Arrival
from jaxdelay._search.choose.troubles import costs_with, quieter
from jaxdelay._search.coverage import exposure_gap

# In -2 log likelihood for each image: what makes a broad line, or a strict cycle, worth a fit.
_LINE_HINT = 20.0
_CYCLE_HINT = 10.0
# The spectrum is averaged over these many independent frequencies: neighbours, or harmonics.
_LINE_WIDTHS = (1, 2, 4, 8, 16)
_COMB_TEETH = (1, 2, 4, 8)
_LEAST_CYCLES = 4
_OVERSAMPLING = 4
_MOST_BINS = 8192
_MOST_HARMONICS = 11
_ZOOMS = 4
# Seasons give every line sidebands a year's frequency apart, which would pass for harmonics.
_LONGEST_CYCLE = 0.8 * YEAR
# A cycle that slips by less than this against the seasons, over all the data, is seasonal.
_SEASONAL_SLIP = 0.1


class Spectrum(NamedTuple):
    """`power` is about 1 for white noise. Its bins are `unit` cycles a day apart."""

    power: Float[np.ndarray, " bin"]
    unit: float
    span: float

    @classmethod
    def of(cls, points: Points, score: np.ndarray) -> Self:
        time = points.time - points.time.min()
        if not (gap := exposure_gap(time, points.real)):
            return cls(np.zeros(0), 1.0, 1.0)
        step = max(gap / 2, time.max() / _MOST_BINS)
        size = _OVERSAMPLING * 2 ** int(time.max() / step + 1).bit_length()
        place = points.image * size + np.round(time / step).astype(int)
        binned = np.bincount(place, score.clip(-3, 3), points.images * size).reshape(-1, size)
        # The images show one source, so their powers are averaged and count once.
        power = np.sum(np.abs(np.fft.rfft(binned)[:, : size // 4]) ** 2, axis=0) / len(points)
        return cls(power, 1 / (size * step), time.max())

    def line_period(self) -> float | None:
        """That of the strongest line, however broad."""
        power, total = self.power, np.cumsum(self.power)
        best, period = _LINE_HINT, None
        for width in _LINE_WIDTHS:
            half = round(width / (2 * self.unit * self.span))
            centre = np.arange(_LEAST_CYCLES * 2 * half, power.size - half)
            gain = _gain((total[centre + half] - total[centre - half]) / (2 * half), width)
            if gain.size and gain.max() > best:
                near = centre[gain.argmax()] + np.arange(-half, half + 1)
                best, period = gain.max(), 1 / (self.unit * near[power[near].argmax()])
        return period

    def combs(self) -> list[float]:
        """Frequencies whose harmonics hold more power than the best of so many would by chance."""
        found, least = [], max(2 / self.span, 1 / _LONGEST_CYCLE) / self.unit
        for teeth in _COMB_TEETH:
            last = np.arange(int(least * teeth) + 1, self.power.size)
            places = np.outer(np.arange(1, teeth + 1) / teeth, last).round().astype(int)
            tried = last * self.unit * self.span
            gain = _gain(self.power[places].mean(axis=0), teeth) - 2 * np.log(tried)
            if gain.size and gain.max() > 0:
                found.append(last[gain.argmax()] * self.unit / teeth)
        return found


def _gain(mean_power: np.ndarray, frequencies: int) -> np.ndarray:
    """In -2 log likelihood, if these frequencies may have a larger variance than the rest."""
    mean_power = np.maximum(mean_power, 1)
    return 2 * frequencies * (mean_power - 1 - np.log(mean_power))


def strict_cycle(
    model: SourceModel, p: Values, arrival: Arrival, spectrum: Spectrum
) -> Cycle | None:
    """A shape of any kind that each image repeats."""
    if not (frequencies := spectrum.combs()):
        return None
    numbers = 2 * np.arange(1, _MOST_HARMONICS + 1)
    reach, schwarz = 0.5 / spectrum.span, numbers * np.log(len(model.points) / arrival.size)
    for _ in range(_ZOOMS):
        trials = np.add.outer(frequencies, reach * np.linspace(-1, 1, 5)).ravel()
        gains = np.array(together(lambda x: _explained(model, p, arrival, x), trials))
        best = (gains - schwarz).max(axis=1).argmax()
        frequencies, reach = [trials[best]], reach / 3
    # Akaike's penalty keeps weaker harmonics, of which one that was missed would favour an alias.
    period, count = float(1 / trials[best]), 1 + int((gains[best] - 2 * numbers).argmax())
    if period > _LONGEST_CYCLE:
        return None
    if (gains[best] - schwarz).max() < _CYCLE_HINT:
        shapes, size = harmonics(model.points, period, count), model.points.value.std()[None]
        plain, _ = costs_with(model, p, arrival, shapes, size)
        _, quiet = costs_with(model, quieter(p), arrival, shapes, size)
        if not plain - quiet[0] > _CYCLE_HINT * arrival.size:
            return None
    slip = np.abs(1 / period - np.arange(1, YEARLY_HARMONICS + 1) / YEAR).min() * spectrum.span
    return Cycle(period, count, bool(slip < _SEASONAL_SLIP))


def _explained(
    model: SourceModel, p: Values, arrival: Arrival, frequency: float
) -> Float[np.ndarray, " harmonic"]:
    """An image's gain from the harmonics up to each, with the variance that is left refitted."""
    points, gains = model.points, np.zeros(_MOST_HARMONICS)
    rows = points.value.std() * harmonics(points, 1 / frequency, _MOST_HARMONICS)
    (score, _), shapes = whitened(model, p, arrival, rows)
    for image in np.unique(points.image):
        own = points.image == image
        factor = np.linalg.cholesky(shapes[:, own] @ shapes[:, own].T + np.eye(len(rows)))
        squares = np.cumsum(np.linalg.solve(factor, shapes[:, own] @ score[own]) ** 2)[1::2]
        gains -= own.sum() * np.log1p(-squares / (score[own] @ score[own] + 1))
    return gains / points.images
