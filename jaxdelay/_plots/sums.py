"""A sum of images with its parts, as observed: what the figure and the report draw of it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdelay._data.lens import Lens
from jaxdelay._inference.model_start import stored_sources
from jaxdelay._inference.result import Result, arrival_times
from jaxdelay._model import dense
from jaxdelay._model.curves import curves
from jaxdelay._model.light import light, measured
from jaxdelay._plots.dates import Calendar, timelines
from jaxdelay._plots.shown import by_wavelength, dataset_label
from jaxdelay._plots.style import (
    IMAGE_COLOURS,
    INK,
    RESIDUAL_LIMIT,
    literal,
    mark_beyond,
    time_axes,
)

_GRID_POINTS = 400
_BAND = "0.87"


class ShownCurve(NamedTuple):
    """One image or one sum: its points, their residuals in error bars, and its fit on the grid."""

    name: str
    colour: str
    time: Float[np.ndarray, " point"]
    flux: Float[np.ndarray, " point"]
    error: Float[np.ndarray, " point"]
    residual: Float[np.ndarray, " point"]
    fit: Float[np.ndarray, " grid"]


@dataclass(frozen=True)
class ShownSum:
    label: str
    calendar: Calendar
    timeline: int
    grid: Float[np.ndarray, " grid"]
    curves: list[ShownCurve]


def shown_sums(lens: Lens, result: Result) -> list[ShownSum]:
    """For each data set, from blue to red."""
    ((model, p, _, members),), arrival = stored_sources(lens, result), arrival_times(result)
    points, emitted = model.points, model.emitted(p, arrival[None])
    grid = np.linspace(points.time.min(), points.time.max(), _GRID_POINTS)
    of_source = np.unique(np.concatenate([grid - days for days in arrival]).round(1))
    fits = light(model, p, arrival, np.r_[emitted.min(), of_source, emitted.max()]).at(grid)
    residuals = curves(model, p, arrival, np.zeros(0))[1]
    columns = np.array([points.time, *measured(model, p), residuals.value / residuals.error])
    present, leads = dense.Parts.of(points).present.T[points.observation], dense.leading(points)
    kinds = np.vstack(
        [np.eye(points.images, dtype=bool), np.unique(present[~points.resolved], axis=0)]
    )
    shown = []
    for index in by_wavelength(lens):
        band, calendar = members.index(index), Calendar.of(lens.origins[index])
        zero, each = calendar.zero - points.epoch[band], []
        for number, images in enumerate(kinds):
            time, flux, error, residual = columns[
                :, leads & (points.band == band) & (present == images).all(axis=1)
            ]
            name = "+".join(np.array(lens.images)[images])
            colour = IMAGE_COLOURS[number] if number < points.images else INK
            fit = images @ fits[band]
            each.append(ShownCurve(name, colour, time + zero, flux, error, residual, fit))
        label, timeline = dataset_label(lens, index), timelines(lens)[index]
        shown.append(ShownSum(label, calendar, timeline, grid + zero, each))
    return shown


def draw_sum(part: Any, data: ShownSum) -> None:
    """On a subfigure of Matplotlib's."""
    main, residuals = part.subplots(2, sharex=True, height_ratios=[3.0, 1.0])
    for curve in data.curves:
        style = {"color": curve.colour, "markersize": 3.8}
        main.plot(data.grid, curve.fit, color=curve.colour, linewidth=1.1)
        main.errorbar(curve.time, curve.flux, curve.error, fmt="o", linewidth=0.6, **style)
        inside = np.abs(curve.residual) <= RESIDUAL_LIMIT
        residuals.plot(curve.time[inside], curve.residual[inside], "o", **style)
        ends = -RESIDUAL_LIMIT, RESIDUAL_LIMIT
        mark_beyond(residuals, curve.time, curve.residual, ends, curve.colour)
    main.set_title(literal(data.label, 60), loc="left", fontsize="medium", fontweight="bold")
    main.set_ylabel("Flux")
    residuals.axhspan(-1, 1, color=_BAND, linewidth=0)
    residuals.set(ylim=(-6.2, 6.2), yticks=[-4, 0, 4], ylabel="Residual\n/ error")
    part.align_ylabels([main, residuals])
    time_axes(main, residuals, data.calendar, ", as observed")
