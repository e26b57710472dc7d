"""A supernova's curves so far, and draws of how they go on."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxdelay._plots.dates import Calendar
from jaxdelay._plots.style import IMAGE_COLOURS, INK, MOST_DATASETS, legend, literal, time_axes
from jaxdelay._workflows.forecast.outlook import Forecast


def curves_figure(forecast: Forecast) -> Figure:
    assert forecast.result
    bands, images = forecast.curves[:MOST_DATASETS], forecast.result.images
    figure = Figure((9, 1.4 + 2.1 * len(bands)), layout="constrained")
    panels = figure.subplots(len(bands), sharex=True, squeeze=False)[:, 0]
    for axes, band in zip(panels, bands, strict=True):
        time, flux, error, image = band.points
        for number, colour in [*enumerate(IMAGE_COLOURS[: len(images)]), (-1, INK)]:
            own = image == number
            axes.errorbar(time[own], flux[own], error[own], fmt="o", ms=3.5, lw=0.6, color=colour)
        for draws, colour in zip(band.draws.swapaxes(0, 1), IMAGE_COLOURS, strict=False):
            axes.plot(band.grid, draws.T, color=colour, linewidth=0.7, alpha=0.25)
        top = 1.25 * max(flux.max(), np.percentile(band.draws.max(axis=2), 84, axis=0).max())
        for peak in forecast.peaks:
            if peak.band == band.name and peak.is_awaited:
                number = images.index(peak.image)
                height, colour = top * (0.96 - 0.04 * number), IMAGE_COLOURS[number]
                axes.hlines([height] * 2, *zip(*peak.date[1:], strict=True), colour, lw=[3, 1])
        for night in forecast.nights:
            axes.axvline(night.date, color="0.5", linestyle=":", linewidth=0.9)
        axes.set(xlim=band.grid[[0, -1]], ylim=(-0.08 * top, top))
        axes.set_ylabel(f"Flux in {literal(band.name, 20)}")
    time_axes(panels[0], panels[-1], Calendar(0, bands[0].dated))
    entries = [
        (Line2D([], [], color=c), literal(x, 20))
        for x, c in zip(images, IMAGE_COLOURS, strict=False)
    ]
    if (bands[0].points[3] < 0).any():
        entries.append((Line2D([], [], color=INK, marker="o", ms=3.5, lw=0), "their sum"))
    if any(peak.is_awaited for peak in forecast.peaks):
        entries.append((Line2D([], [], color="0.3", lw=3), "a peak's date: 68% and 95%"))
    entries.append((Line2D([], [], color="0.5", linestyle=":"), "the best nights"))
    legend(figure, entries, loc="outside lower center", ncols=min(len(entries), 6))
    figure.suptitle("The supernova so far, and draws of how it goes on")
    return figure
