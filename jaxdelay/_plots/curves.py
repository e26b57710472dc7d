"""The panels of one data set: its shifted curves, microlensing and residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.markers import CARETUP
from matplotlib.patches import Patch

from jaxdelay._inference.result import Result, arrival_times
from jaxdelay._plots.shown import ShownDataSet, ShownImage
from jaxdelay._plots.style import (
    BEYOND,
    IMAGE_COLOURS,
    INK,
    RESIDUAL_LIMIT,
    literal,
    mark_beyond,
    time_axes,
)

_MARKERS = "os^DvP<X>ph*dH8."
_BAND = "0.87"
_STEP: Any = {"linestyle": ":", "linewidth": 0.9}
_OUTLIER: Any = {"marker": "o", "markersize": 7, "color": INK, "fillstyle": "none", "mew": 0.6}


def draw_dataset(part: SubFigure, data: ShownDataSet, result: Result) -> None:
    heights = [3.0, 1.0, 1.0] if data.has_microlensing else [3.0, 1.0]
    panels = part.subplots(len(heights), sharex=True, height_ratios=heights)
    main, residuals = panels[0], panels[-1]
    limits, reach = data.limits(), (-RESIDUAL_LIMIT, RESIDUAL_LIMIT)
    main.set(ylim=limits, ylabel=data.quantity)
    residuals.set(ylim=(-6.2, 6.2), yticks=[-4, 0, 4])
    for axes in panels:
        axes.yaxis.set_inverted(data.units == "mag")
        axes.margins(x=0.01)
    main.plot(data.grid, data.source, color=INK, linewidth=0.8, zorder=3)
    if data.band is not None:
        low, high = data.source - 2 * data.band, data.source + 2 * data.band
        main.fill_between(data.grid, low, high, color=_BAND, linewidth=0)
    size = 2.6 if sum(image.time.size for image in data.images) > 600 else 3.8
    for image in data.images:
        time, colour = image.time - arrival_times(result)[image.index], IMAGE_COLOURS[image.index]
        if data.has_errors:
            ends = image.value - image.error, image.value + image.error
            main.vlines(time, *ends, color=colour, linewidth=0.4, alpha=0.45)
        _points(main, time, image.value, image, size)
        for step in data.steps:
            main.axvline(step - arrival_times(result)[image.index], color=colour, **_STEP)
        _points(residuals, time, image.residual.clip(*reach), image, size)
        mark_beyond(main, time, image.value, limits, colour)
        mark_beyond(residuals, time, image.residual, reach, colour)
        if image.microlensing is not None:
            panels[1].plot(time, image.microlensing, color=colour, linewidth=1.2)
    main.set_title(literal(data.label, 60), loc="left", fontsize="medium", fontweight="bold")
    if data.has_microlensing:
        panels[1].set_ylabel("Micro-\nlensing")
    residuals.axhspan(-1, 1, color=_BAND, linewidth=0)
    residuals.set_ylabel(data.residual_label.replace(" /", "\n/"))
    part.align_ylabels(panels)
    time_axes(main, residuals, data.calendar, f", as seen in {literal(result.images[0], 20)}")


def _points(axes: Axes, x: np.ndarray, y: np.ndarray, image: ShownImage, size: float) -> None:
    style: Any = {"color": IMAGE_COLOURS[image.index], "markersize": size, "mew": 0, "alpha": 0.8}
    for code in np.unique(image.telescope):
        taken = image.telescope == code
        axes.plot(x[taken], y[taken], _MARKERS[code % len(_MARKERS)], **style)
    axes.plot(x[image.outlier], y[image.outlier], linestyle="none", **_OUTLIER)


def legend_entries(
    datasets: Sequence[ShownDataSet], result: Result, telescopes: Sequence[str]
) -> list[tuple[Any, str]]:
    def marker(**style: Any) -> Line2D:
        return Line2D([], [], linestyle="none", **style)

    entries: list[tuple[Any, str]] = []
    for image, (name, delay) in enumerate(zip(result.images, arrival_times(result), strict=True)):
        shift = f" shifted by {0 - delay:+.1f} d" if image else ""
        entries.append((Patch(color=IMAGE_COLOURS[image]), literal(name, 20) + shift))
    has_band = datasets[0].band is not None
    entries.append((Line2D([], [], color=INK, linewidth=1), "source" if has_band else "kernel fit"))
    if has_band:
        entries.append((Patch(color=_BAND), "± 2σ"))
    if any(image.outlier.any() for data in datasets for image in data.images):
        entries.append((marker(**_OUTLIER), "outlier"))
    if any(data.has_points_beyond for data in datasets):
        entries.append((marker(marker=CARETUP, color="0.6", **BEYOND), "beyond the axis"))
    if any(data.steps for data in datasets):
        entries.append((Line2D([], [], color="0.4", **_STEP), "zero-point step, removed"))
    for code, name in enumerate(telescopes if len(telescopes) > 1 else ()):
        shape = marker(marker=_MARKERS[code % len(_MARKERS)], color="0.4", markersize=5)
        entries.append((shape, literal(name, 24) or "unnamed telescope"))
    return entries
