"""A supernova's forecast: the peaks to come, and what planned nights would give."""

from dataclasses import replace
from functools import partial

import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.clocks import axis_zero
from jaxdelay._data.constants import YEAR, ZERO_POINT
from jaxdelay._data.intervals import Interval
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import MAG_PER_LOG_FLUX
from jaxdelay._errors import InputError
from jaxdelay._inference.model_start import stored_sources
from jaxdelay._inference.result import Result
from jaxdelay._model.light import measured
from jaxdelay._model.model import FittedSource
from jaxdelay._search import rules
from jaxdelay._search.pairs import lags_of
from jaxdelay._search.transient import transient_of
from jaxdelay._workflows.forecast import nights
from jaxdelay._workflows.forecast.design import Campaign, Design
from jaxdelay._workflows.forecast.drawing import spread_through
from jaxdelay._workflows.forecast.outlook import Expected, Forecast, Night, PredictedBand
from jaxdelay._workflows.forecast.peaks import Drawn, Peak, drawn

_BEST_NIGHTS = 5
# More visits are merged with their neighbours into so many deeper ones.
_MOST_NIGHTS = 36
_SHOWN_DRAWS = 30
_GRID_POINTS = 300


def supernova_forecast(
    lens: Lens, result: Result, design: Design, units: str, draws: int, seed: int
) -> Forecast:
    """`lens` is as it was fitted, and `units` are those in which it was read."""
    (fitted,) = stored_sources(lens, result)
    origins = [lens.origins[member] for member in fitted.members]
    bands = [origin.band or origin.name for origin in origins]
    zero, dated = axis_zero(origins[0].epoch, origins[0].clock)
    found = drawn(lens, result, fitted, seed)
    dates = np.array(design.dates) - zero if design.dates else _usual_dates(found, design)
    delays, best = _with_visits(found, result, dates, design.noise_factor, draws)
    grid, curves, points = _curves(found, fitted, dates[-1], zero)
    return Forecast(
        replace(design, seasons=1, dates=tuple((dates + zero).tolist())),
        delays,
        result,
        peaks=_peaks(found, lens.images, bands, zero, units),
        nights=tuple(replace(night, date=night.date + zero) for night in best),
        curves=tuple(
            PredictedBand(band, dated, grid, own, seen)
            for band, own, seen in zip(bands, curves, points, strict=True)
        ),
    )


def _with_visits(
    found: Drawn, result: Result, dates: np.ndarray, noise_factor: float, draws: int
) -> tuple[tuple[Expected, ...], list[Night]]:
    """What all of them would give, and the best few."""
    groups = np.array_split(dates, min(dates.size, _MOST_NIGHTS))
    middles, counts = np.array([(group[group.size // 2], group.size) for group in groups]).T
    arrivals = np.array([each.arrival for each in found.draws])
    chosen = spread_through(arrivals, draws)
    truths = lags_of(arrivals[chosen])

    def futures(visits: np.ndarray) -> list[nights.Joint]:
        model = nights.with_planned(found.model, middles, noise_factor / visits**0.5)
        joint = partial(nights.joint, model, middles.size)
        return together(joint, (found.draws[k] for k in chosen))

    merged = futures(counts)
    # The linear model misses some of what the curves say. A reliable delay shows how much.
    today = np.median([each.sigmas for each in merged], axis=0)
    factors = [
        pair.sigma / own if pair.reliable else result.inflation or 1
        for pair, own in zip(result.delays, today, strict=True)
    ]

    def expected(sigmas: np.ndarray) -> tuple[Expected, ...]:
        sigmas = (sigmas * factors).T
        outcomes = np.stack([truths, sigmas, rules.is_narrow(truths, sigmas)], axis=2)
        both = zip(result.delays, outcomes, strict=True)
        return tuple(Expected.of(pair.first, pair.second, own) for pair, own in both)

    planned = [each.after(list(range(middles.size)), whole=False).sigmas for each in merged]
    singly = merged if counts.max() == 1 else futures(np.ones(counts.size))
    best = nights.best_nights(singly, _BEST_NIGHTS)
    return expected(np.array(planned)), [Night(float(middles[k]), expected(x)) for k, x in best]


def _curves(found: Drawn, fitted: FittedSource, end: float, zero: float) -> tuple:
    """The grid, and each band's draws and points, as `PredictedBand` holds them."""
    points, (flux, error) = fitted.model.points, measured(fitted.model, fitted.p)
    grid = np.linspace(points.time.min(), end, _GRID_POINTS)
    some = found.draws[:: len(found.draws) // _SHOWN_DRAWS]
    curves = np.stack([each.light.at(grid) for each in some], axis=1)
    table = np.array([points.time + zero, flux, error, np.where(points.resolved, points.image, -1)])
    # A blank image has points only to hold its place.
    shown = error < np.abs(curves).max()
    return grid + zero, curves, [table[:, shown & (points.band == k)] for k in range(points.bands)]


def _usual_dates(found: Drawn, design: Design) -> np.ndarray:
    """At the cadence so far, until the last image is likely to have faded."""
    model, last = found.model, found.model.points.time.max()
    duration = transient_of(model).duration(model.coordinates.values(found.draws[0].vector))[0]
    end = np.percentile(found.dates.max(axis=(1, 2)), 84) + duration
    length = design.season_length or np.clip(end - last, duration, YEAR)
    by_band = (model.points.time[model.points.band == k] for k in range(model.points.bands))
    cadence = design.cadence or max(min(Campaign(time).habit()[0] for time in by_band), 1)
    if cadence > length:
        raise InputError(f"no visit falls in the next {length:.0f} d; give a shorter --cadence")
    return last + cadence * np.arange(1, length // cadence + 1)


def _peaks(
    found: Drawn, images: tuple[str, ...], bands: list[str], zero: float, units: str
) -> tuple[Peak, ...]:
    dates, fluxes = np.swapaxes([x.light.peaks() for x in found.draws], 0, 1)
    brightness = fluxes if units == "flux" else ZERO_POINT - MAG_PER_LOG_FLUX * np.log(fluxes)
    chance = found.awaited * np.mean(dates > found.model.points.time.max(), axis=0)
    return tuple(
        Peak(
            image,
            band,
            Interval.of(dates[:, b, i] + zero),
            Interval.of(brightness[:, b, i]),
            units,
            float(chance[b, i]),
        )
        for i, image in enumerate(images)
        for b, band in enumerate(bands)
    )
