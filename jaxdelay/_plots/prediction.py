"""A lens's configuration, and the delays that it predicts."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdelay._data.prediction import Prediction
from jaxdelay._errors import InputError
from jaxdelay._plots.saving import save_figure
from jaxdelay._plots.style import IMAGE_COLOURS, INK, literal


def plot_prediction(prediction: Prediction, path: str | Path | None = None) -> Figure:
    """Draw the images in their order of arrival, and their delays. It is saved at any `path`."""
    if not prediction.positions:
        raise InputError("this prediction has no positions to draw; make it with predict")
    panels = 1 + bool(prediction.images)
    figure = Figure((4.5 * panels, 4.2), layout="constrained")
    sky, *others = figure.subplots(1, panels, squeeze=False)[0]
    colours = dict(zip(prediction.images, IMAGE_COLOURS, strict=False))
    for name, at in prediction.positions.items():
        label = f"{name} ({prediction.order.index(name) + 1})" if name in colours else name
        sky.plot(*at, "o" if name in colours else "+", color=colours.get(name, INK), markersize=9)
        sky.annotate(literal(label), at, xytext=(7, 7), textcoords="offset points")
    sky.set(xlabel="East (″)", ylabel="North (″)")
    sky.set_aspect("equal", "datalim")
    sky.margins(0.2)
    sky.invert_xaxis()
    for axes in others:
        sky.set_title("Order of arrival in brackets", fontsize="medium")
        _delays(axes, prediction, colours)
    if path is not None:
        save_figure(figure, path)
    return figure


def _delays(axes: Axes, prediction: Prediction, colours: dict[str, str]) -> None:
    first, *later = prediction.order
    for row, image in enumerate(later):
        pair = prediction.pair(first, image)
        for ends, width in ((pair.interval95, 1), (pair.interval68, 4)):
            axes.plot(ends, [row, row], color=colours[image], linewidth=width)
        axes.plot(pair.delay, row, "o", color=INK)
    axes.axvline(0, color="0.7", linewidth=1)
    axes.set_yticks(range(len(later)), list(map(literal, later)))
    axes.set(xlabel=f"Days behind {literal(first)}", ylim=(len(later) - 0.5, -0.5))
    axes.set_title("Median, 68% and 95% intervals", fontsize="medium")
