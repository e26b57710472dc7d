"""The figures of a campaign's cells, and of `gp`'s errors in any experiment."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from jaxdelay._plots.style import ALARM, IMAGE_COLOURS
from jaxdelay.experiments import ExperimentResult
from jaxdelay.experiments._config import varying_columns

_MOST_CELLS = 60
_MOST_POINTS = 5000
_PULL_LIMIT = 5
_GUIDE: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 0.8, "zorder": 0}


def cells_figure(result: ExperimentResult) -> Figure:
    """A row for each cell. The bars are standard errors from the number of delays."""
    config, table = result.config, result.cells
    keys, count = varying_columns(config), min(len(config.cells), _MOST_CELLS)
    rows = {m: [row for row in table if row["method"] == m][:count] for m in config.methods}
    labels = [_label(row, keys) for row in rows[config.methods[0]]]
    lines = max(label.count("\n") for label in labels) + 1
    figure = Figure(
        (12 if "gp" in rows else 7, 2 + count * (0.15 + 0.2 * lines)), layout="constrained"
    )
    panels = figure.subplots(1, 4 if "gp" in rows else 1, sharey=True, squeeze=False)[0]
    for number, (method, own) in enumerate(rows.items()):
        place = np.arange(count) + 0.6 * ((number + 0.5) / len(rows) - 0.5)
        label = f"{method}: mean absolute error"
        panels[0].plot(
            [row["mae"] for row in own], place, "x", color=IMAGE_COLOURS[number], label=label
        )
    if "gp" in rows:
        _gp_panels(panels, rows["gp"])
    panels[0].set(xlabel="Error (days)", xscale="log", ylim=(count - 0.5, -0.5))
    _plain_logarithms(panels[0])
    panels[0].set_yticks(range(count), labels)
    for axes in panels:
        axes.grid(axis="y", color="0.92")
        axes.set_axisbelow(True)
    shown = f"; the first {count} cells" if count < len(config.cells) else ""
    figure.suptitle(f"{config.sets_per_cell} data sets in each cell{shown}")
    figure.legend(loc="outside lower center", ncols=4 if "gp" in rows else 2, frameon=False)
    return figure


def _gp_panels(panels: list[Axes], rows: list[dict[str, Any]]) -> None:
    error_axes, share_axes, chi2_axes, coverage_axes = panels
    keys = ("n", "reliable", "median_sigma", "chi2", "coverage_68", "coverage_95")
    count, share, sigma, chi2, *coverages = np.array([[row[key] for row in rows] for key in keys])
    place, reliable = np.arange(len(rows)), np.maximum(count * share, 1)
    style: dict[str, Any] = {"fmt": "o", "color": "k", "markersize": 5, "elinewidth": 0.8}
    error_axes.plot(sigma, place, "ko", markersize=5, label="gp: median σ of the reliable delays")
    share_axes.errorbar(share, place, xerr=_binomial_error(share, count), **style)
    share_axes.set(xlabel="Reliable", xlim=(-0.04, 1.04))
    chi2_axes.errorbar(chi2, place, xerr=chi2 * np.sqrt(2 / reliable), **style)
    chi2_axes.axvline(1, **_GUIDE)
    chi2_axes.set(xlabel="χ² of the reliable delays", xlim=(0, max(2, chi2_axes.get_xlim()[1])))
    for coverage, level, marker in zip(coverages, (68, 95), "s^", strict=True):
        own: dict[str, Any] = style | {"fmt": marker, "label": f"inside the {level}% interval"}
        shifted = place + (0.1 if level == 68 else -0.1)
        coverage_axes.errorbar(coverage, shifted, xerr=_binomial_error(coverage, reliable), **own)
        coverage_axes.axvline(level / 100, **_GUIDE)
    coverage_axes.set_xlabel("Coverage of the reliable delays")
    coverage_axes.set_xlim(min(0.4, coverage_axes.get_xlim()[0]), 1.03)
    for axes in (share_axes, coverage_axes):
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def errors_figure(result: ExperimentResult) -> Figure:
    """Each of `gp`'s errors against its error bar, and the pulls of the reliable ones."""
    rows = [row for row in result.estimates if row["method"] == "gp"]
    keys = ("delay", "true_delay", "sigma", "reliable")
    delay, truth, sigma, reliable = np.array([[row[key] for row in rows] for key in keys], float)
    error, reliable = delay - truth, reliable == 1
    figure = Figure((10, 4.2), layout="constrained")
    scatter, histogram = figure.subplots(1, 2)
    shown = np.arange(len(rows)) < _MOST_POINTS
    kinds = (~reliable, "x", ALARM, "not reliable"), (reliable, ".", IMAGE_COLOURS[0], "reliable")
    for own, marker, colour, name in kinds:
        points = sigma[own & shown], np.abs(error[own & shown])
        scatter.plot(*points, marker, color=colour, alpha=0.5, label=f"{name}: {own.sum()}")
    scatter.set(xscale="log", yscale="log", xlabel="σ (days)", ylabel="Size of the error (days)")
    ends = np.array(scatter.get_xlim())
    scatter.plot(ends, 3 * ends, label="3σ", **_GUIDE)
    scatter.set_xlim(*ends)
    _plain_logarithms(scatter)
    scatter.legend(loc="lower right")
    pulls = np.clip(error[reliable] / sigma[reliable], -_PULL_LIMIT, _PULL_LIMIT)
    histogram.hist(
        pulls, 4 * _PULL_LIMIT, range=(-_PULL_LIMIT, _PULL_LIMIT), color=IMAGE_COLOURS[0]
    )
    pull = np.linspace(-_PULL_LIMIT, _PULL_LIMIT, 200)
    expected = pulls.size / 2 * np.exp(-(pull**2) / 2) / np.sqrt(2 * np.pi)
    histogram.plot(pull, expected, "k", linewidth=1, label="if σ is right")
    histogram.set(xlabel="Error / σ; the end bins hold all beyond", ylabel="Reliable delays")
    histogram.set_ylim(0, max(1, histogram.get_ylim()[1]))
    histogram.yaxis.set_major_locator(MaxNLocator(integer=True))
    histogram.legend()
    figure.suptitle(f"gp's {len(rows)} delays")
    return figure


def lens_figure(result: ExperimentResult) -> Figure:
    """The first data set, with a panel for each band."""
    lens, cell = result.lens(0), result.config.cells[0].columns
    figure = Figure((10, 2.4 + 1.2 * len(lens.datasets)), layout="constrained")
    panels = figure.subplots(len(lens.datasets), sharex=True, squeeze=False)[:, 0]
    for axes, data, origin in zip(panels, lens.datasets, lens.origins, strict=True):
        for row, (image, colour) in enumerate(zip(lens.images, IMAGE_COLOURS, strict=False)):
            time, value, error = (
                x[row][data.mask[row]] for x in (data.time, data.value, data.error)
            )
            style = {"color": colour, "markersize": 3, "elinewidth": 0.5, "label": image}
            axes.errorbar(time + origin.epoch, value, error, fmt=".", **style)
        axes.set_ylabel(f"{origin.band} (mag)")
        axes.invert_yaxis()
    panels[-1].set_xlabel("Days")
    keys = varying_columns(result.config)
    figure.suptitle(f"Data set 0: {_label(cell, keys, 110)}" if keys else "Data set 0")
    handles = panels[0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _label(row: dict[str, Any], keys: list[str], width: int = 45) -> str:
    values = (f"{row[key]:g}" if isinstance(row[key], float) else row[key] for key in keys)
    # Lines break between settings, and not inside one.
    settings = (
        f"{key} {value}".replace(" ", "\xa0") for key, value in zip(keys, values, strict=True)
    )
    return textwrap.fill(", ".join(settings), width, break_long_words=False) or "all"


def _binomial_error(share: np.ndarray, count: np.ndarray) -> np.ndarray:
    return np.sqrt(share * (1 - share) / np.maximum(count, 1))


def _plain_logarithms(axes: Axes) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            steps = (1, 2, 5) if high < 300 * low else (1,)
            axis.set_major_locator(LogLocator(subs=steps if high > 4 * low else range(1, 10)))
            axis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
