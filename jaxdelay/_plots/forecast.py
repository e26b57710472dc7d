"""The expected error against the seasons."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxdelay._plots.predicted_curves import curves_figure
from jaxdelay._plots.saving import save_figure
from jaxdelay._plots.style import ALARM, IMAGE_COLOURS, INK, legend, literal
from jaxdelay._workflows.forecast.outlook import Expected, Forecast, today

_MOST_PAIRS = 6
_WIDEST_LINEAR = 30


def plot_forecast(forecast: Forecast, path: str | Path | None = None) -> Figure:
    """Draw each pair's error and its range, for a forecast made with `every_season=True`.

    With a target, it draws the best pair under each design that was tried. A second panel has the
    chance of a reliable delay, unless that is certain. The figure is saved if a `path` is given.
    For a supernova it draws the predicted curves instead.
    """
    figure = curves_figure(forecast) if forecast.curves else _errors_figure(forecast)
    if path is not None:
        save_figure(figure, path)
    return figure


def _errors_figure(forecast: Forecast) -> Figure:
    target, lines = forecast.target, _lines(forecast)
    relative = bool(target and target.relative)
    unsure = any(pair.chance not in (1, None) for line in lines.values() for pair in line.values())
    figure = Figure((7.5, 6 if unsure else 4.5), layout="constrained")
    panels = figure.subplots(1 + unsure, sharex=True, height_ratios=[2, 1][: 1 + unsure])
    errors, last = np.ravel(panels)[[0, -1]]
    entries = []
    for (label, line), colour in zip(lines.items(), IMAGE_COLOURS, strict=False):
        seasons = list(line)
        table = np.array([(pair.sigma, *pair.sigma68) for pair in line.values()]).T
        if relative:
            table *= [100 * pair.precision / pair.sigma for pair in line.values()]
        entries.append((errors.plot(seasons, table[0], "o-", color=colour)[0], literal(label)))
        if len(entries) == 1 or not target:
            errors.fill_between(seasons, *table[1:], color=colour, alpha=0.15, linewidth=0)
        if unsure:
            last.plot(seasons, np.array([x.chance for x in line.values()], float), "o-", c=colour)
    title = f"Seasons {forecast.design.changes()}"
    if target:
        title = "{0.first}-{0.second}".format(target.best(forecast.delays))
        level = errors.axhline(target.error * (100 if relative else 1), c=ALARM, linestyle="--")
        entries.append((level, f"target, {target}"))
    errors.set_title(f"{literal(title)}: median and 68% range", color=INK, fontsize="medium")
    errors.set_ylabel(f"Expected error ({'% of the delay' if relative else 'days'})")
    if errors.dataLim.ymax > _WIDEST_LINEAR * errors.dataLim.ymin:
        errors.set_yscale("log")
        errors.yaxis.set_major_formatter("{x:g}")
    else:
        errors.set_ylim(bottom=0)
    legend(errors, entries, ncols=1 if target else 1 + (len(entries) > 3))
    if unsure:
        last.set(ylabel="Chance of being reliable", ylim=(-0.05, 1.05))
        last.yaxis.set_major_formatter(PercentFormatter(1))
    last.set_xlabel("More seasons (0 is today)" if forecast.result else "Seasons")
    last.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _lines(forecast: Forecast) -> dict[str, dict[int, Expected]]:
    """By label and by season."""
    pairs, target, now = forecast.delays, forecast.target, today(forecast.result)
    shown = range(len(pairs) if len(pairs) <= _MOST_PAIRS else len({x.second for x in pairs}))
    lines: dict[str, dict[int, Expected]] = {}
    asked = forecast.design.changes()
    for outlook in sorted(forecast.tried, key=lambda each: each.design.changes() != asked):
        for number in [pairs.index(target.best(pairs))] if target else shown:
            pair = outlook.delays[number]
            label = outlook.design.changes() if target else f"{pair.first}-{pair.second}"
            lines.setdefault(label, {0: now[number]} if now else {})[outlook.design.seasons] = pair
    return lines
