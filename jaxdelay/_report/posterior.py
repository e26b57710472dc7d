"""Charts of each pair's posterior or cost, and of the delays together."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdelay import _wording as wording
from jaxdelay._inference.delay import Delay, Density, Mode
from jaxdelay._inference.formatting import days, pair_name
from jaxdelay._inference.result import Result
from jaxdelay._plots.densities import close_range, peak_within, scaled_prior
from jaxdelay._plots.style import IMAGE_COLOURS, INK, POSTERIOR_COLOUR
from jaxdelay._report.charts import (
    GREY,
    Chart,
    axis,
    chart,
    line,
    numbers,
    on,
    panel,
    plain,
    scale,
    share,
    significant,
)
from jaxdelay._report.curves import Alignment, alignment_of, arrival_at

_DECADES = 8
_MOST_TRIALS = 2000
# The radii of a two-dimensional Gaussian's regions of 68% and 95%, in standard deviations.
_RADII = (1.51, 2.45)


def pair_chart(result: Result, pair: Delay, found: Sequence[Alignment]) -> Chart:
    """A close view of the posterior, and the whole of it on a logarithmic scale."""
    if pair.posterior is None:
        return _cost_chart(pair)
    span = close_range(pair)
    peak = peak_within(pair.posterior, *span) or 1.0
    floor = peak / 10**_DECADES
    traces = [_filled(pair.posterior, 0, 0.0), _filled(pair.posterior, 1, floor)]
    if pair.prior and (scaled := scaled_prior(pair)):
        traces += [_prior(scaled, 0), _prior(pair.prior, 1)]
    modes = wording.candidates(pair)
    close = [mode for mode in modes if span[0] <= mode.delay <= span[1]]
    traces += [_modes(result, pair, close, found, floor) | on(0)]
    traces += [_modes(result, pair, modes, found, floor) | on(1)]
    beside = len(result.delays) == 1
    near = axis(_label(pair) if beside else "", range=list(span))
    whole = axis(_label(pair), range=[pair.posterior.edges[0], pair.posterior.edges[-1]])
    linear = axis("Close view", range=[0, 1.15 * peak], showticklabels=False, ticks="")
    ends = np.log10([floor, 10 * max(peak, *pair.posterior.density)]).tolist()
    logarithmic = axis("Per day", type="log", range=ends, exponentformat="power", dtick=3)
    if beside:
        near["domain"], whole["domain"] = [0, 0.45], [0.55, 1]
    else:
        linear["domain"], logarithmic["domain"] = [0.5, 1], [0, 0.37]
    layout = panel(0, near, linear) | panel(1, whole, logarithmic)
    return chart(traces, 280 if beside else 320, **layout)


def _label(pair: Delay) -> str:
    return f"{plain(pair.second, 16)} behind {plain(pair.first, 16)} (days)"


def _short_label(pair: Delay) -> str:
    return f"{plain(pair_name(pair), 14)} (d)"


def _filled(density: Density, place: int, floor: float) -> dict[str, Any]:
    height = np.maximum([*density.density, density.density[-1]], floor)
    # Within a run of equal heights, only the ends are needed.
    kept = np.r_[True, np.diff(height[:-1]) != 0, True]
    return {
        "x": numbers(np.array(density.edges)[kept]),
        "y": significant(height[kept]),
        "mode": "lines",
        "line": {"shape": "hv", "width": 1, "color": IMAGE_COLOURS[0]},
        "fill": "tozeroy",
        "fillcolor": POSTERIOR_COLOUR + "99",
        "hoverinfo": "skip",
        **on(place),
    }


def _prior(density: Density, place: int) -> dict[str, Any]:
    centres = np.convolve(density.edges, [0.5, 0.5], "valid")
    return line(numbers(centres), significant(density.density), GREY, "dash", **on(place))


def _modes(
    result: Result, pair: Delay, modes: Sequence[Mode], found: Sequence[Alignment], floor: float
) -> dict[str, Any]:
    """A triangle opens its mode's alignment. Where there is none, it shifts the points."""
    assert pair.posterior
    places = [alignment_of(found, pair, mode, result) for mode in modes]
    peaks = [peak_within(pair.posterior, m.delay - m.sigma, m.delay + m.sigma) for m in modes]
    texts = [f"{days(mode.delay, mode.sigma)} d: {wording.percent(mode.weight)}" for mode in modes]
    return {
        "x": numbers([mode.delay for mode in modes]),
        "y": significant(np.maximum(peaks, 3 * floor)),
        "customdata": [
            numbers(arrival_at(result, pair, mode), 2) if place is None else place
            for mode, place in zip(modes, places, strict=True)
        ],
        "hovertext": [plain(text) for text in texts],
        "hoverinfo": "text",
        "mode": "markers",
        "marker": {"symbol": "triangle-down", "size": 10, "color": INK},
        "cliponaxis": False,
    }


def _cost_chart(pair: Delay) -> Chart:
    delay, cost = np.array(pair.scan.delay), np.array(pair.scan.cost, float)
    # The least of each run of trials stands for it, so that no dip is lost.
    runs = np.array_split(np.arange(cost.size), min(cost.size, _MOST_TRIALS))
    kept = [run[np.nan_to_num(cost[run], nan=np.inf).argmin()] for run in runs]
    trace = line(numbers(delay[kept]), numbers(cost[kept], 10), hoverinfo="x+y")
    return chart([trace], 260, xaxis=axis(_label(pair)), yaxis=axis("Cost"))


def corner_chart(result: Result) -> Chart | None:
    """The delays behind the first image: each alone on the diagonal, and in pairs below it."""
    pairs = result.delays[: len(result.images) - 1]
    if len(pairs) < 2 or result.covariance is None or not all(pair.posterior for pair in pairs):
        return None
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {}
    count = len(pairs)
    name, pixels = (_label, 200) if count <= 3 else (_short_label, 140)
    cells = itertools.combinations_with_replacement(range(count), 2)
    for place, (column, row) in enumerate(cells):
        across, up, bottom = pairs[column], pairs[row], row == count - 1
        x = axis(_short_label(across) if bottom else "", showticklabels=bottom)
        x |= scale(close_range(across), count > 3)
        x["domain"] = share(column, count, 0.075 / max(count, 3))
        y = axis(showticklabels=False, ticks="", rangemode="tozero")
        if row == column:
            assert across.posterior
            traces.append(_filled(across.posterior, place, 0.0))
        else:
            y = axis("" if column else name(up), showticklabels=not column)
            y |= scale(close_range(up), count > 3)
            traces += [trace | on(place) for trace in _joint(result, column, row)]
        layout |= panel(
            place, x, y | {"domain": share(count - 1 - row, count, 0.075 / max(count, 3))}
        )
    return chart(traces, pixels * count + 50, **layout)


def _joint(result: Result, column: int, row: int) -> list[dict[str, Any]]:
    traces = []
    if result.samples:
        x, y = np.array(result.samples)[:, [column, row]].T
        marker = {"size": 4, "color": IMAGE_COLOURS[0], "opacity": 0.35}
        draws = {"x": numbers(x), "y": numbers(y), "mode": "markers", "marker": marker}
        traces.append(draws | {"hoverinfo": "x+y"})
    pairs = result.delays[column], result.delays[row]
    # One ellipse misleads about several modes, so the draws then stand alone.
    if not result.samples or all(pair.reliable for pair in pairs):
        covariance = np.array(result.covariance)[np.ix_([column, row], [column, row])]
        variances, directions = np.linalg.eigh(covariance)
        angle = np.linspace(0, 2 * np.pi, 61)
        ring = directions * np.sqrt(variances.clip(0)) @ np.array([np.cos(angle), np.sin(angle)])
        centre = np.array([[pair.delay or 0] for pair in pairs])
        for radius, dash in zip(_RADII, ("solid", "dot"), strict=True):
            x, y = centre + radius * ring
            traces.append(line(numbers(x), numbers(y), INK, dash))
    return traces
