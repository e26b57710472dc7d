"""Simulations of a lens that carry its own residuals, so that they can expose a wrong model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdelay._calls import Fit
from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._estimators.delay_model import Arrival
from jaxdelay._estimators.gp.lens_model import GPModel
from jaxdelay._estimators.gp.model import loadings, measurements, signal_terms
from jaxdelay._estimators.gp.points import Points
from jaxdelay._estimators.gp.smoother import Smoother
from jaxdelay._estimators.gp.source import Source, SourceFit

# Residuals move in blocks of this many days, and of at least this many exposures.
_BLOCK_DAYS = 40.0
_BLOCK_EXPOSURES = 4
# What an image does more slowly than this is microlensing, and stays in place.
_TREND_DAYS = 45.0
_JITTER = 1e-10


def mock_lenses(lens: Lens, arrival: Arrival, seed: int, numbers: Sequence[int]) -> Fit[list[Lens]]:
    """Each depends on the seed and its number alone, and has exactly these arrival times."""
    model = GPModel(lens)
    fitted = yield from model.fit(arrival, (yield from model.fit_unrelated()))
    generators = [np.random.default_rng([seed, number]) for number in numbers]
    copies: list[dict[int, DataSet]] = [{} for _ in numbers]
    for source, fit in zip(model.sources, fitted.hyperparameters, strict=True):
        points, tables = _mock_points(source, fit, arrival, generators)
        for band, member in enumerate(source.members):
            data = relative_magnitudes(on_host(lens.datasets[member]).packed())
            own = points.band == band
            for datasets, table in zip(copies, tables, strict=True):
                value: Any = np.zeros(data.value.shape)
                value.flat[points.place[own]] = table[own]
                datasets[member] = replace(data, value=value, level=None)
    return [replace(lens, datasets=tuple(each[k] for k in sorted(each))) for each in copies]


def _mock_points(
    source: Source, fit: SourceFit, arrival: Arrival, generators: Sequence[np.random.Generator]
) -> tuple[Points, list[np.ndarray]]:
    p, points = fit.hyperparameters, source.points
    points = points.take(np.argsort(measurements(p, points).time[0] - arrival[points.image]))
    seen, terms = measurements(p, points), signal_terms(p.signal)
    time, variance = (
        seen.time[0] - arrival[points.image],
        (seen.variance + seen.outlier_variance)[0],
    )
    shown = loadings(points.image, seen.part, source.images, terms.rate.size).T
    term = np.arange(terms.rate.size)
    of_source = shown & ((term < 2) | (term >= 2 + 2 * source.images))

    # A prior draw becomes a posterior one by adding the smoothed misfit of its own noisy copy.
    normal = np.stack([each.standard_normal((2, time.size)) for each in generators], axis=2)
    quasar = Smoother(terms, time, of_source, _JITTER + 0 * time).draws(normal[0])
    rest = Smoother(terms, time, shown & ~of_source, variance).draws(normal[1])
    quasar += Smoother(terms, time, shown, variance).means(seen.value.T - quasar - rest, of_source)

    left = seen.value.T - quasar
    residuals = left - _trend(points, left, 1 / variance)
    sigma, gain = np.sqrt(seen.variance[0]), seen.gain[0]
    values = [
        points.value + gain * (sigma * (own / sigma)[_resampled(points, generator)] - own)
        for own, generator in zip(residuals.T, generators, strict=True)
    ]
    return points, values


def _trend(points: Points, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Each image's local linear regression, computed at knots and interpolated."""
    trend = np.empty_like(values)
    for image in np.unique(points.image):
        own = np.flatnonzero(points.image == image)
        time = points.time[own]
        knots = np.unique(np.round(time / _TREND_DAYS * 6)) * _TREND_DAYS / 6
        lag = (time - knots[:, None]) / _TREND_DAYS
        kernel = np.exp(-(lag**2) / 2) * weight[own]
        kernel /= kernel.sum(axis=1, keepdims=True)
        middle = np.sum(kernel * lag, axis=1, keepdims=True)
        spread = np.sum(kernel * (lag - middle) ** 2, axis=1, keepdims=True) + 1e-3
        at_knots = (kernel * (1 - middle * (lag - middle) / spread)) @ values[own]
        trend[own] = np.transpose([np.interp(time, knots, each) for each in at_knots.T])
    return trend


def _resampled(points: Points, generator: np.random.Generator) -> np.ndarray:
    """For each point, the point whose residual it takes. Whole exposures move in blocks."""
    donor = np.arange(len(points))
    for instrument in np.unique(points.instrument):
        own = np.flatnonzero(points.instrument == instrument)
        _, first, exposure = np.unique(points.exposure[own], return_index=True, return_inverse=True)
        count, cadence = first.size, np.median(np.diff(points.time[own][first], prepend=-np.inf))
        length = int(np.clip(_BLOCK_DAYS / max(cadence, 1e-3), 1, count / 4 + 1))
        block = np.arange(count) // max(length, _BLOCK_EXPOSURES)
        moved = (np.arange(count) + generator.integers(count, size=count)[block]) % count
        for image in np.unique(points.image[own]):
            mine = points.image[own] == image
            order = np.argsort(exposure[mine])
            # Where the donor exposure lacks this image, the next one that has it stands in.
            place = np.searchsorted(exposure[mine][order], moved[exposure[mine]]) % order.size
            donor[own[mine]] = own[mine][order[place]]
    return donor
