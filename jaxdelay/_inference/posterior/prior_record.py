"""The prior of the delays as a result shows it: in words, and as each pair's density."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdelay._data.knowledge import Bound
from jaxdelay._data.prediction import Prediction
from jaxdelay._inference.result import Prior
from jaxdelay._search.prior import DelayPrior

# Where a pair's density is tabulated, in units of the gaps' scale.
_LAGS = np.geomspace(1e-4, 1e6, 200)


def record(prior: DelayPrior, bounds: Sequence[Bound], known: Prediction | None = None) -> Prior:
    separation = float(prior.separation) if prior.separation > 0 else None
    kind, median = "population", float(prior.median)
    if prior.flat:
        kind, words = "flat", f"flat from {prior.low:g} to {prior.high:g} d"
    elif known and known.images:
        kind = "predicted"
        words = "from the images' positions" if known.positions else "from your lens model"
        words += "'s ratios" * (known.scatter is None)
        words += f", with the order {', '.join(known.order)} expected"
    else:
        words = "that of the lens population"
        words += f" at a separation of {separation:.4g}″" if separation else ""
        words += ", within the window, with" if prior.explicit else ", with a heavy tail and"
        words += f" a median of {prior.median:.0f} d"
        words += " between one image's arrival and the next" * (prior.images > 2)
    if bounds:
        words += f", bounded by {', '.join(map(str, bounds))}"
    words += "".join(f"; {note}" for note in (known.notes if known else ()))
    numbers = None if prior.flat else median, separation
    return Prior(kind, *numbers, tuple(bounds), words, bool(prior.explicit), known)  # type: ignore[arg-type]


def pair_density(prior: DelayPrior, pair: Any, delays: np.ndarray) -> np.ndarray:
    """Of one pair's delay, but for a constant and for the bounds on other images."""
    low, high = prior.limits(pair)
    inside = (delays >= low) & (delays <= high)
    if prior.flat:
        return inside * 1.0
    density = _between(np.abs(delays) / prior.scale, _lag_density(prior.images, float(prior.power)))
    density /= prior.scale * prior.images * (prior.images - 1)
    if whole := prior.predicted:
        predicted = np.exp(whole.of_pair(pair).log_density(np.outer(delays, [0, 1])))
        density += whole.share * (predicted - density)
    return inside * density


@functools.cache
def _lag_density(images: int, power: float) -> np.ndarray:
    """Two images are one or more gaps apart, so the gaps' densities are convolved."""
    gap = power * (1 + _LAGS) ** (-power - 1)
    # The integrand peaks where either part of the lag is short, so the nodes crowd at both ends.
    edges = 1 / (1 + np.exp(np.linspace(16, -16, 161)))
    first = _LAGS[:, None] * (edges[:-1] + edges[1:]) / 2
    weights = _between(first, gap) * _LAGS[:, None] * np.diff(edges)
    gaps, density = gap, np.zeros(_LAGS.size)
    for pairs_so_far_apart in range(images - 1, 0, -1):
        density += pairs_so_far_apart * gaps
        gaps = np.sum(weights * _between(_LAGS[:, None] - first, gaps), axis=1)
    return density


def _between(lags: np.ndarray, table: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(np.log(np.maximum(lags, _LAGS[0])), np.log(_LAGS), np.log(table)))
