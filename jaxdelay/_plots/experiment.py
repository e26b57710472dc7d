"""An experiment's figures, with those of the paper's settings."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdelay._plots.campaign import cells_figure, errors_figure, lens_figure
from jaxdelay._plots.saving import save_figure
from jaxdelay.experiments import ExperimentResult
from jaxdelay.simulate import GAP_BINS

_LABELS = {"ds1": "$DS_1^2$", "ds24": "$DS_{2,4}^2$"}
_GAP_TITLES = ("Gap sizes", "Between gaps of 1-5 days", "Between gaps of 6-10 days")
_MARKERS = "os^Dv"


def experiment_figures(result: ExperimentResult) -> dict[str, Figure]:
    """By the names of their files."""
    config = result.config
    if config.campaign:
        figures = {"lens": lens_figure(result), "cells": cells_figure(result)}
    else:
        figures = {"source": _source(result), "gaps": _gaps(result), "methods": _methods(result)}
        if len(config.cells) > 1:
            figures["cells"] = _cells(result)
    return figures | ({"errors": errors_figure(result)} if "gp" in config.methods else {})


def save_experiment_figures(result: ExperimentResult, folder: str | Path) -> None:
    for name, figure in experiment_figures(result).items():
        save_figure(figure, Path(folder) / f"{name}.png")


def _source(result: ExperimentResult) -> Figure:
    source, template = result.source, result.template
    assert source and template
    figure = Figure((10, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(source.time, *source.band, color="0.87", label="± 2 standard deviations")
    axes.plot(template.time, template.value, "k.", markersize=3, label="template")
    for number, sample in enumerate(source.samples, 1):
        axes.plot(source.time, sample, linewidth=0.9, label=f"sample {number}")
    axes.set_xlim(source.time[0], source.time[-1])
    axes.set_xlabel("Days from the template's first epoch")
    axes.set_ylabel("Magnitude" if result.config.units == "mag" else "Flux")
    axes.yaxis.set_inverted(result.config.units == "mag")
    title = f"Gaussian process of scale {source.scale:.0f} d. Template: {template.description}"
    axes.set_title(textwrap.fill(title, 120), fontsize="medium", parse_math=False)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    return figure


def _gaps(result: ExperimentResult) -> Figure:
    assert result.gap_shares is not None and result.template_gap_shares is not None
    figure = Figure((9, 7), layout="constrained")
    panels = figure.subplots(3, sharex=True)
    place = np.arange(len(GAP_BINS))
    for row, (axes, title) in enumerate(zip(panels, _GAP_TITLES, strict=True)):
        axes.bar(place - 0.2, result.template_gap_shares[row], 0.4, color="0.3", label="template")
        axes.bar(place + 0.2, result.gap_shares[row], 0.4, label="generated")
        axes.set(title=title, ylabel="Share")
    bins = zip(GAP_BINS, GAP_BINS[1:], strict=False)
    labels = [str(low) if high == low + 1 else f"{low}-{high - 1}" for low, high in bins]
    panels[-1].set_xticks(place, [*labels, f"{GAP_BINS[-1]}+"], fontsize="small")
    panels[-1].set_xlabel("Days")
    panels[0].legend()
    return figure


def _methods(result: ExperimentResult) -> Figure:
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    rows = result.summary
    _mean_and_scatter(axes, np.arange(len(rows)), rows, marker="o")
    _mean_and_scatter(axes, np.array([len(rows)]), [result.blind_guess], marker="o", color="0.6")
    axes.set_xticks(range(len(rows) + 1), [*(_label(row["method"]) for row in rows), "blind guess"])
    axes.set_title(f"{result.config.sets} data sets; the dashed line is the true delay")
    axes.set_ylabel("Delay: mean ± σ (days)")
    _truth(axes, result)
    return figure


def _cells(result: ExperimentResult) -> Figure:
    config, table = result.config, result.cells
    means = list(dict.fromkeys(row["gap_mean"] for row in table))
    shares = list(dict.fromkeys(row["noise"] for row in table))
    columns = min(len(config.methods), 3 if len(config.methods) <= 6 else 4)
    lines = -(-len(config.methods) // columns)
    figure = Figure((1 + 3.2 * max(columns, 2), 0.8 + 2.8 * lines), layout="constrained")
    panels = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
    for axes, method in zip(panels, config.methods, strict=False):
        for series, share in enumerate(shares):
            rows = [row for row in table if (row["method"], row["noise"]) == (method, share)]
            place = np.arange(len(means)) + 0.6 * ((series + 0.5) / len(shares) - 0.5)
            label = "template's noise" if share is None else f"noise {100 * share:g}%"
            marker = _MARKERS[series % len(_MARKERS)]
            _mean_and_scatter(axes, place, rows, marker=marker, label=label)
        ticks = ["template's" if mean is None else f"{mean:g}" for mean in means]
        axes.set_xticks(range(len(means)), ticks)
        axes.set(title=_label(method), xlabel="Mean binomial gap (days)")
        _truth(axes, result)
    for axes in panels[len(config.methods) :]:
        axes.remove()
    figure.supylabel("Delay: mean ± σ (days)", fontsize="medium")
    handles = panels[0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
    return figure


def _mean_and_scatter(axes: Axes, place: np.ndarray, rows: list[dict], **style: Any) -> None:
    mean, std = ([row[column] for row in rows] for column in ("mean", "std"))
    axes.errorbar(place, mean, std, linestyle="none", capsize=3, **style)


def _truth(axes: Axes, result: ExperimentResult) -> None:
    axes.axhline(result.config.delay, color="0.4", linestyle="--", linewidth=0.8, zorder=0)


def _label(method: str) -> str:
    return _LABELS.get(method, method.upper())
