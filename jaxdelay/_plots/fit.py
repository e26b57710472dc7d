"""The figure of a fit: the shifted curves above, and the costs and posteriors below."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jaxdelay._data.image_names import blend_parts
from jaxdelay._data.lens import Lens
from jaxdelay._data.sums import has_sums
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.formatting import days, lag_in_words, systematic_error, systematic_in_words
from jaxdelay._inference.result import Result, is_of_transient, leading_result
from jaxdelay._plots.curves import draw_dataset, legend_entries
from jaxdelay._plots.densities import close_range, is_off_its_mode, peak_within, scaled_prior
from jaxdelay._plots.shown import shown_datasets, telescopes
from jaxdelay._plots.style import (
    ALARM,
    INK,
    MOST_DATASETS,
    POSTERIOR_COLOUR,
    dataset_grid,
    legend,
    literal,
)
from jaxdelay._plots.sums import draw_sum, shown_sums
from jaxdelay._wording import MOST_PAIRS, listed, main_pairs, percent

_LEGEND_COLUMNS = 7
_LINE_LENGTH = 120


def fit_figure(lens: Lens, results: Sequence[Result]) -> Figure:
    leading = leading_result(results)
    datasets, entries = _panels(lens, leading)
    shown = datasets[:MOST_DATASETS]
    rows, columns = dataset_grid(len(shown))
    two_rows = len(leading.delays) > 1 and leading.covariance
    inches = [
        0.1 + 0.22 * math.ceil(len(entries) / _LEGEND_COLUMNS),
        rows * (5.0 if len(shown) == 1 else 3.9),
        4.2 if two_rows else 2.6,
        *[0.3 * len(leading.images)] * (len(leading.delays) > MOST_PAIRS),
    ]
    title = _headline(leading, has_sums(lens.datasets))
    if len(datasets) > len(shown):
        title += f"\n(the first {len(shown)} of {len(datasets)} data sets)"
    figure = Figure((12, sum(inches) + 0.5 + 0.2 * title.count("\n")), layout="constrained")
    key, top, bottom, *table = figure.subfigures(
        len(inches), squeeze=False, height_ratios=inches
    ).flat
    legend(key, entries, loc="center", ncols=min(len(entries), _LEGEND_COLUMNS))
    for part, draw in zip(top.subfigures(rows, columns, squeeze=False).flat, shown, strict=False):
        draw(part)
    _draw_delays(bottom, results, leading)
    for part in table:
        _draw_table(part.subplots(), leading)
    figure.suptitle(title, fontsize="x-large" if len(leading.delays) == 1 else "large")
    return figure


def _panels(lens: Lens, result: Result) -> tuple[list[Callable[[SubFigure], None]], list]:
    """What draws each data set, and the legend's entries."""
    if has_sums(lens.datasets):
        sums = shown_sums(lens, result)
        entries = [(Line2D([], [], color=x.colour), literal(x.name, 20)) for x in sums[0].curves]
        return [partial(draw_sum, data=data) for data in sums], entries
    datasets = shown_datasets(lens, result)
    entries = legend_entries(datasets[:MOST_DATASETS], result, telescopes(lens))
    return [partial(draw_dataset, data=data, result=result) for data in datasets], entries


def _headline(result: Result, is_summed: bool) -> str:
    method = result.method + ", as a supernova" * is_of_transient(result)
    if not any(pair.reliable for pair in result.delays):
        by = "reported delays" if any(map(is_off_its_mode, result.delays)) else "best candidate"
        drawn = "the parts are those of" if is_summed else "the curves are shifted by"
        return f"{method}: no delay is settled; {drawn} the {by}"
    parts = []
    for pair in main_pairs(result)[: len(result.images) - 1]:
        text = literal(lag_in_words(pair), 50)
        if pair.delay:
            text += f" by {days(abs(pair.delay), pair.sigma)}"
            if error := systematic_error(result.systematics, pair):
                text += f" ± {systematic_in_words(error, pair)} (sys.)"
            text += " d"
        parts.append(text + ("" if pair.reliable else " (not reliable)"))
    lines = [f"{method}: {parts[0]}"]
    for text in parts[1:]:
        lines += [f"{lines.pop()};  {text}"] if len(lines[-1] + text) < _LINE_LENGTH else [text]
    if blends := [literal(image, 20) for image in result.images if blend_parts(image)]:
        lines.append(f"Blended: {listed(blends)}. A delay is the parts' mean, or the brighter's")
    return "\n".join(lines)


def _draw_table(axes: Axes, result: Result) -> None:
    """Every pair's delay, where there are too many for a panel each."""
    names = [literal(image, 12) for image in result.images]
    for pair in result.delays:
        column, row = (result.images.index(image) for image in (pair.second, pair.first))
        text = days(pair.delay, pair.sigma) + "*" * (not pair.reliable)
        axes.text(
            column, row, text, ha="center", va="center", color=INK if pair.reliable else ALARM
        )
    count = len(names)
    axes.set(xlim=(0.5, count - 0.5), ylim=(count - 1.5, -0.5))
    axes.set_xticks(range(1, count), names[1:], fontweight="bold")
    axes.set_yticks(range(count - 1), [f"behind {name}" for name in names[:-1]])
    axes.set_yticks(np.arange(count - 1) - 0.5, minor=True)
    axes.grid(axis="y", which="minor", color="0.9")
    axes.tick_params(which="both", length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    doubtful = not all(pair.reliable for pair in result.delays)
    axes.set_xlabel("Every delay, in days" + " (* not reliable)" * doubtful)


def _draw_delays(part: SubFigure, results: Sequence[Result], leading: Result) -> None:
    shown = main_pairs(leading)
    kinds, pairs = (2 if leading.covariance else 1), len(shown)
    shape = (1, kinds) if pairs == 1 else (kinds, pairs)
    panels = np.reshape(part.subplots(*shape), (kinds, pairs))
    for index, pair in enumerate(shown):
        _costs(panels[0, index], results, leading, index)
        if leading.covariance and pair.posterior:
            _posterior(panels[1, index], pair)
            _delay_axis(panels[1, index], pair, pairs)
            if pairs == 1:
                _label_modes(panels[1, index], pair)
    if leading.covariance:
        with_prior = ", and\nprior (dashed)" if leading.delays[0].prior else ""
        panels[1, 0].set_ylabel(f"Posterior{with_prior}")


def _costs(axes: Axes, results: Sequence[Result], leading: Result, index: int) -> None:
    shown, entries = main_pairs(leading), []
    for number, result in enumerate(results):
        pair = result.pair(shown[index].first, shown[index].second)
        cost = np.array(pair.scan.cost, float)
        if pair.delay is None or np.isnan(cost).all():
            continue
        cost -= np.nanmin(cost)
        if len(results) > 1:
            cost /= np.nanmax(cost) or 1
        colour, width = (INK, 1.8) if result is leading else (f"C{number}", 1.0)
        (line,) = axes.plot(pair.scan.delay, cost, color=colour, linewidth=width)
        axes.plot(pair.delay, 0, "^", color=colour, clip_on=False)
        entries.append((line, f"{result.method}: {days(pair.delay, pair.sigma)}"))
    if len(results) == 1 and leading.covariance:
        axes.set_yscale("symlog", linthresh=10)
        axes.set_ylim(-0.5, max(axes.get_ylim()[1], 12))
    elif entries and len(leading.delays) == 1:
        legend(axes, entries, loc="center left", bbox_to_anchor=(1, 0.5))
    elif entries and index == len(shown) - 1:
        names = [(line, label.partition(":")[0]) for line, label in entries]
        legend(axes, names, loc="center left", bbox_to_anchor=(1, 0.5))
    if index == 0:
        axes.set_ylabel("Cost above\nthe least" + (", scaled" if len(results) > 1 else ""))
    _delay_axis(axes, shown[index], len(shown))
    axes.margins(x=0)


def _posterior(axes: Axes, pair: Delay) -> None:
    assert pair.posterior
    # The outline keeps a peak visible that is narrower than a pixel.
    style: Any = {"fill": True, "facecolor": POSTERIOR_COLOUR, "edgecolor": POSTERIOR_COLOUR}
    axes.stairs(pair.posterior.density, pair.posterior.edges, linewidth=0.8, **style)
    axes.set(xlim=close_range(pair), ylim=axes.get_ylim(), yticks=[])
    if prior := scaled_prior(pair):
        centres = np.convolve(prior.edges, [0.5, 0.5], "valid")
        axes.plot(centres, prior.density, "--", color="0.4", linewidth=1)
    axes.plot(pair.delay or 0, 0, "^", color=INK, clip_on=False)
    title = f"{days(pair.delay, pair.sigma)} d" + ("" if pair.reliable else "\nnot reliable")
    axes.set_title(title, fontsize="medium", color=INK if pair.reliable else ALARM)


def _label_modes(axes: Axes, pair: Delay) -> None:
    """The heaviest modes' probabilities, which the heights of peaks of unequal width hide."""
    assert pair.posterior
    modes = [mode for mode in pair.modes[:3] if mode.weight > 0.01]
    for mode in modes if len(modes) > 1 else ():
        peak = peak_within(pair.posterior, mode.delay - mode.sigma, mode.delay + mode.sigma)
        place: Any = {"xytext": (5, 0), "textcoords": "offset points", "va": "center_baseline"}
        label = axes.annotate(percent(mode.weight), (mode.delay, peak), fontsize="small", **place)
        label.set_in_layout(False)


def _delay_axis(axes: Axes, pair: Delay, pairs: int) -> None:
    narrow = pairs > 3
    first, second = (literal(name, 12 if narrow else 20) for name in (pair.first, pair.second))
    gap = "\n" if narrow and len(first + second) > 6 else " "
    axes.set_xlabel(f"{second} behind{gap}{first} (days)")
    axes.xaxis.set_major_locator(MaxNLocator(3 if narrow else 6, steps=[1, 2, 3, 4, 5, 10]))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.tick_params(labelsize="small" if narrow else "medium")
