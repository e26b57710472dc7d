"""Simulations of a lens that carry its own residuals, so that they can expose a wrong model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._model import dense
from jaxdelay._model.curves import normal_shape, smoothed
from jaxdelay._model.filter import components, shows
from jaxdelay._model.model import SourceModel
from jaxdelay._model.points import Points
from jaxdelay._model.priors import Values
from jaxdelay._model.solver import Arrival
from jaxdelay._search.choose.lens import fit_at

# Residuals move in blocks of this many days, and of at least this many exposures.
_BLOCK_DAYS = 40.0
_BLOCK_EXPOSURES = 4
# What an image does more slowly than this is microlensing, and stays in place.
_TREND_DAYS = 45.0
# Draws are made this many at a time, by one compiled program.
_DRAWS = 4


def mock_lenses(lens: Lens, arrival: Arrival, seed: int, numbers: Sequence[int]) -> list[Lens]:
    """Each depends on the seed and its number alone, and has exactly these arrival times."""
    generators = [np.random.default_rng([seed, number]) for number in numbers]
    copies: list[dict[int, DataSet]] = [{} for _ in numbers]
    for source, p, _, members in fit_at(lens, arrival):
        points, tables = source.points, _mock_values(source, p, arrival, generators)
        for band, member in enumerate(members):
            data, unit = on_host(lens.datasets[member]).packed(), points.level[band, 0]
            if not source.source.in_flux:
                data, unit = relative_magnitudes(data), 1
            own = points.band == band
            for datasets, table in zip(copies, tables, strict=True):
                value: Any = np.zeros(data.value.shape)
                value.flat[points.place[own]] = unit * table[own]
                datasets[member] = replace(data, value=value, level=None)
    return [replace(lens, datasets=tuple(each[k] for k in sorted(each))) for each in copies]


def _mock_values(
    model: SourceModel, p: Values, arrival: Arrival, generators: Sequence[np.random.Generator]
) -> list[np.ndarray]:
    points, every = model.points, components(model.processes(p))
    seen = model.measurements(p, model.emitted(p, arrival[None]))
    shown = shows(every, points.image, model.band_group(p))
    of_source = (shown & (every[:, 1:2] < 0)).T
    sigma, gain = np.sqrt(seen.noise[0]), seen.gain[0]
    values: list[np.ndarray] = []
    for start in range(0, len(generators), _DRAWS):
        some = generators[start : start + _DRAWS]
        normal = np.zeros((*normal_shape(model, p, 0), _DRAWS))
        normal[..., : len(some)] = np.dstack(
            [each.standard_normal(normal.shape[:2]) for each in some]
        )
        draws = smoothed(model, p, arrival, np.zeros(0), normal)[0].draws
        if points.observations:
            left = seen.value.T - np.sum(shown.T[..., None] * draws, axis=1)
            values += map(partial(_mock_sums, points, gain * sigma), gain * left.T, some)
            continue
        left = seen.value.T - np.sum(of_source[..., None] * draws, axis=1)
        residuals = left - _trend(points, left, 1 / seen.variance[0])
        values += [
            points.value + gain * (sigma * (own / sigma)[_resampled(points, generator)] - own)
            for own, generator in zip(residuals.T, some, strict=False)
        ]
    return values


def _mock_sums(
    points: Points, sigma: np.ndarray, residual: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Only a whole sum has a residual, and each of its images holds the whole."""
    parts, every = dense.Parts.of(points), (points.value, residual, sigma**2)
    value, residual, variance = (parts.added(x)[points.observation] for x in every)
    donor = _resampled(points, generator)[parts.first[points.observation]]
    return value - residual + (residual / variance**0.5)[donor] * variance**0.5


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
