"""A supernova's forecast: the peaks to come, and what planned nights would give."""

from dataclasses import replace
from functools import partial

import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.clocks import axis_zero
from jaxdelay._data.constants import YEAR, ZERO_POINT
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import MAG_PER_LOG_FLUX
from jaxdelay._errors import InputError
from jaxdelay._inference.model_start import stored_sources
from jaxdelay._inference.result import Result
from jaxdelay._model.light import measured
from jaxdelay._search import rules
from jaxdelay._search.pairs import lags_of
from jaxdelay._search.transient import transient_of
from jaxdelay._workflows.forecast import nights
from jaxdelay._workflows.forecast.design import Campaign, Design
from jaxdelay._workflows.forecast.drawing import spread_through
from jaxdelay._workflows.forecast.outlook import Expected, Forecast, Night, PredictedBand
from jaxdelay._workflows.forecast.peaks import Drawn, Interval, Peak, drawn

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
    bands, (zero, dated) = (
        [x.band or x.name for x in origins],
        axis_zero(origins[0].epoch, origins[0].clock),
    )
    found, points = drawn(lens, result, fitted, seed), fitted.model.points
    dates = np.array(design.dates) - zero if design.dates else _usual_dates(found, design)

    groups = np.array_split(dates, min(dates.size, _MOST_NIGHTS))
    middles, counts = np.array([(group[group.size // 2], group.size) for group in groups]).T
    some = [
        found.draws[k] for k in spread_through(np.array([x.arrival for x in found.draws]), draws)
    ]

    def futures(factors: np.ndarray) -> list[nights.Joint]:
        model = nights.with_planned(found.model, middles, design.noise_factor * factors)
        return together(partial(nights.joint, model, middles.size), some)

    def expected(sigmas: np.ndarray) -> tuple[Expected, ...]:
        truths, sigmas = (
            lags_of(np.array([x.arrival for x in some])),
            sigmas.T * (result.inflation or 1),
        )
        outcomes = np.stack([truths, sigmas, rules.is_narrow(truths, sigmas)], axis=2)
        both = zip(result.delays, outcomes, strict=True)
        return tuple(Expected.of(pair.first, pair.second, own) for pair, own in both)

    merged = futures(counts**-0.5)
    planned = [each.after(list(range(middles.size)), whole=False).sigmas for each in merged]
    best = nights.best_nights(merged if counts.max() == 1 else futures(counts**0), _BEST_NIGHTS)
    grid, seen = np.linspace(points.time.min(), dates[-1], _GRID_POINTS), measured(*fitted[:2])
    curves = np.array([x.light.at(grid) for x in found.draws[:: len(found.draws) // _SHOWN_DRAWS]])
    # A blank image has points only to hold its place.
    shown = seen[1] < np.abs(curves).max()
    table = np.array([points.time + zero, *seen, np.where(points.resolved, points.image, -1)])
    return Forecast(
        replace(design, seasons=1, dates=tuple((dates + zero).tolist())),
        expected(np.array(planned)),
        result,
        peaks=_peaks(found, lens.images, bands, zero, units),
        nights=tuple(Night(float(middles[k] + zero), expected(sigmas)) for k, sigmas in best),
        curves=tuple(
            PredictedBand(
                band, dated, grid + zero, curves[:, k], table[:, shown & (points.band == k)]
            )
            for k, band in enumerate(bands)
        ),
    )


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
