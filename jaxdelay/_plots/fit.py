"""The figure of a fit: the shifted curves above, and the costs and posteriors below."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdelay._inference.reconstruction import Reconstruction
from jaxdelay._inference.result import Delay, Result
from jaxdelay._plots.style import IMAGE_COLOURS, MOST_DATASETS, dataset_label, legend, literal
from jaxdelay._wording import days, lag_in_words

_CURVES, _STRIP, _SCANS = 2.7, 0.85, 2.5


def fit_figure(
    results: Sequence[Result], leading: Result, views: Sequence[Reconstruction]
) -> Figure:
    shown = views[:MOST_DATASETS]
    strips = 1 if shown[0].microlensing is None else 2
    pairs = len(leading.delays)
    scan_rows = 2 if pairs > 1 and leading.covariance else 1
    heights = [_CURVES + strips * _STRIP] * len(shown) + [_SCANS + 1.8 * (scan_rows - 1)]
    figure = Figure((12, sum(heights) + 0.5), layout="constrained")
    *tops, bottom = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).flat
    for part, view, record in zip(tops, shown, leading.datasets, strict=False):
        panels = part.subplots(1 + strips, sharex=True, height_ratios=[_CURVES] + [_STRIP] * strips)
        _curves(panels, view, leading)
        panels[0].set_title(dataset_label(record.name), loc="left", fontsize="medium")
    rows = 2 if leading.covariance else 1
    panels = np.reshape(bottom.subplots(scan_rows, rows * pairs // scan_rows), (rows, pairs))
    for index, pair in enumerate(leading.delays):
        _costs(panels[0, index], results, leading, index)
        if leading.covariance:
            _posterior(panels[1, index], pair, first=index == 0)
    hidden = (
        f" (the first {len(shown)} of {len(views)} data sets)" if len(views) > len(shown) else ""
    )
    figure.suptitle(_headline(leading) + hidden, fontsize="x-large" if pairs == 1 else "large")
    return figure


def _headline(result: Result) -> str:
    parts = [
        literal(lag_in_words(pair))
        + (f" by {days(abs(pair.delay), pair.sigma)} d" if pair.delay else "")
        + ("" if pair.reliable else " (not reliable)")
        for pair in result.delays[: len(result.images) - 1]
    ]
    return f"{result.method}: {';  '.join(parts)}"


def _curves(panels: Sequence[Axes], view: Reconstruction, result: Result) -> None:
    main, residuals, data = panels[0], panels[-1], view.data
    (line,) = main.plot(view.grid, view.fit, color="0.15", linewidth=0.9, zorder=3)
    entries: list[tuple[Any, str]] = []
    size = 2.2 if data.mask.sum() > 600 else 3.5
    for image, mask in enumerate(data.mask):
        if not mask.any():
            continue
        time, colour = data.time[image, mask], IMAGE_COLOURS[image]
        error = data.error[image, mask] if data.has_errors else None
        style: Any = {"color": colour, "markersize": size, "markeredgewidth": 0, "alpha": 0.75}
        points = main.errorbar(
            time, data.value[image, mask], error, fmt="o", elinewidth=0.4, **style
        )
        shift = f" shifted by {-(result.delays[image - 1].delay or 0):+.1f} d" if image else ""
        entries.append((points, literal(result.images[image]) + shift))
        residuals.plot(time, view.residual[image, mask], "o", **style)
        if view.microlensing is not None:
            panels[1].plot(time, view.microlensing[image, mask], color=colour, linewidth=1.2)
    entries.append((line, "kernel fit" if view.band is None else "source"))
    limits = _limits(data.value[data.mask], 0.2)
    if view.band is not None:
        low, high = view.fit - 2 * view.band, view.fit + 2 * view.band
        entries.append((main.fill_between(view.grid, low, high, color="0.85", linewidth=0), "± 2σ"))
    legend(main, entries, ncols=len(entries), loc="lower right", bbox_to_anchor=(1, 0.97))
    main.set(ylim=limits, ylabel="Relative magnitude" if data.units == "mag" else "Relative flux")
    residuals.axhline(0, color="0.15", linewidth=0.6)
    residuals.set(ylabel="Residual", ylim=_limits(view.residual[data.mask], 1.0))
    residuals.set_xlabel(f"Days since the first epoch, in the time of {literal(result.images[0])}")
    if view.microlensing is not None:
        panels[1].set_ylabel("Micro-\nlensing")
    for axes in panels:
        axes.yaxis.set_inverted(data.units == "mag")
        axes.margins(x=0.01)


def _limits(values: Any, percent: float) -> tuple[float, float]:
    """Wide enough for all but wild outliers."""
    low, high = np.percentile(values, [percent, 100 - percent])
    margin = max(0.15 * (high - low), 1e-6)
    return low - margin, high + margin


def _costs(axes: Axes, results: Sequence[Result], leading: Result, index: int) -> None:
    entries = []
    for number, result in enumerate(results):
        pair = result.delays[index]
        cost = np.array(pair.scan.cost, float)
        if pair.delay is None or np.isnan(cost).all():
            continue
        cost -= np.nanmin(cost)
        if len(results) > 1:
            cost /= np.nanmax(cost) or 1
        colour, width = ("0.15", 1.8) if result is leading else (f"C{number}", 1.0)
        (line,) = axes.plot(pair.scan.delay, cost, color=colour, linewidth=width)
        axes.plot(pair.delay, 0, "^", color=colour, clip_on=False)
        entries.append((line, f"{result.method}: {days(pair.delay, pair.sigma)}"))
    pair = leading.delays[index]
    if len(results) == 1 and leading.covariance:
        axes.set_yscale("symlog", linthresh=10)
    elif entries and len(leading.delays) == 1:
        legend(axes, entries, loc="center left", bbox_to_anchor=(1, 0.5))
    elif entries and index == len(leading.delays) - 1:
        names = [(line, label.partition(":")[0]) for line, label in entries]
        legend(axes, names, loc="center left", bbox_to_anchor=(1, 0.5))
    if index == 0:
        axes.set_ylabel("Cost above the least" + (", scaled" if len(results) > 1 else ""))
    axes.set_xlabel(_delay_label(pair))
    axes.margins(x=0)


def _posterior(axes: Axes, pair: Delay, first: bool) -> None:
    assert pair.posterior and pair.interval95
    axes.stairs(pair.posterior.density, pair.posterior.edges, fill=True, color="#56B4E9")
    axes.axvline(pair.delay or 0, color="0.15", linewidth=1)
    places = [m.delay + k * m.sigma for m in pair.modes if m.weight > 0.01 for k in (-4.5, 4.5)]
    places += [pair.interval95[0] - 1e-6, pair.interval95[1] + 1e-6]
    edges = pair.posterior.edges
    axes.set_xlim(max(min(places), edges[0]), min(max(places), edges[-1]))
    verdict = "" if pair.reliable else "\nnot reliable"
    axes.set_title(f"{days(pair.delay, pair.sigma)} d{verdict}", fontsize="medium")
    axes.set(xlabel=_delay_label(pair), yticks=[], ylabel="Posterior" if first else "")


def _delay_label(pair: Delay) -> str:
    return literal(f"{pair.second} behind {pair.first} (days)")
