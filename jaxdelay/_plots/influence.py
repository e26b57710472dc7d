"""The figure of each observation's influence on the delays."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxdelay._data.lens import Lens
from jaxdelay._inference.delay import Delay
from jaxdelay._plots.dates import Calendar
from jaxdelay._plots.nights import strongest_nights
from jaxdelay._plots.shown import by_wavelength, dataset_label
from jaxdelay._plots.style import (
    IMAGE_COLOURS,
    MOST_DATASETS,
    dataset_grid,
    legend,
    literal,
    time_axes,
)

# For each data set an array of shape (image, point), or None if the pair has no influence.
Influences = Sequence[np.ndarray] | None


def influence_figure(lens: Lens, pairs: Sequence[tuple[Delay, Influences]]) -> Figure:
    shown = by_wavelength(lens)[:MOST_DATASETS]
    rows, columns = dataset_grid(len(shown))
    heights = [2.4, *[1.6 if len(pairs) == 1 else 1.25] * len(pairs)]
    inches = [0.3, rows * (sum(heights) + 0.6)]
    figure = Figure((12, sum(inches) + 0.4), layout="constrained")
    key, body = figure.subfigures(2, squeeze=False, height_ratios=inches).flat
    names = zip(IMAGE_COLOURS, lens.images, strict=False)
    legend(key, [(Patch(color=c), literal(name, 30)) for c, name in names], loc="center", ncols=8)
    for part, index in zip(body.subfigures(rows, columns, squeeze=False).flat, shown, strict=False):
        curves, *stems = part.subplots(len(heights), sharex=True, height_ratios=heights)
        _curves(curves, lens, index, [each for _, each in pairs if each is not None])
        for axes, (pair, influences) in zip(stems, pairs, strict=True):
            _stems(axes, lens, index, pair, influences, named=3 if columns == 1 else 1)
        part.align_ylabels()
        time_axes(curves, stems[-1], Calendar.of(lens.origins[index]), ", as observed")
    figure.suptitle("How many days a delay moves if one point's value rises by its error bar")
    return figure


def _curves(axes: Axes, lens: Lens, index: int, every: Sequence[Sequence[np.ndarray]]) -> None:
    """A point's area shows its greatest influence, relative to each pair's strongest point."""
    data = lens.datasets[index]
    strength = np.max([np.abs(each[index]) / _largest(each) for each in every], axis=0)
    for image, mask in enumerate(np.asarray(data.mask)):
        time, value = _times(lens, index)[image, mask], np.asarray(data.value)[image, mask]
        area = 2 + 90 * strength[image, mask] ** 2
        axes.scatter(time, value, area, IMAGE_COLOURS[image], alpha=0.7, linewidths=0)
    label = literal(dataset_label(lens, index), 60)
    axes.set_title(label, loc="left", fontsize="medium", fontweight="bold")
    axes.set_ylabel("Magnitude" if data.units == "mag" else "Flux")
    axes.yaxis.set_inverted(data.units == "mag")
    axes.margins(x=0.01, y=0.08)


def _stems(
    axes: Axes, lens: Lens, index: int, pair: Delay, influences: Influences, named: int
) -> None:
    axes.set_ylabel(f"{literal(pair.first, 8)}-{literal(pair.second, 8)}\n(days)")
    if influences is None:
        axes.text(0.5, 0.5, "not available", ha="center", va="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    for image, mask in enumerate(np.asarray(lens.datasets[index].mask)):
        time, pull = _times(lens, index)[image, mask], influences[index][image, mask]
        axes.vlines(time, 0, pull, IMAGE_COLOURS[image], linewidth=1)
    axes.set_ylim(np.array([-1.1, 1.1]) * _largest(influences))
    calendar = Calendar.of(lens.origins[index])
    nights = strongest_nights(lens, influences, [index])
    strongest = ", ".join(calendar.night(night.time) for night in nights[:named])
    axes.set_title(f"Strongest: {strongest}", loc="right", fontsize="small", pad=3)


def _times(lens: Lens, index: int) -> np.ndarray:
    return np.asarray(lens.datasets[index].time, float) + Calendar.of(lens.origins[index]).zero


def _largest(influences: Sequence[np.ndarray]) -> float:
    return max(np.abs(each).max() for each in influences) or 1.0
