"""Forest plots: each pair's delay from parts of the data, other models or other methods."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdelay import _wording as wording
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.formatting import days, pair_name
from jaxdelay._inference.result import CheckEntry, Result
from jaxdelay._plots.style import ALARM, IMAGE_COLOURS, INK, shortened
from jaxdelay._report.charts import (
    GREY,
    SHADE,
    Chart,
    axis,
    chart,
    numbers,
    on,
    panel,
    plain,
    scale,
    suffix,
)

# An unreliable entry further than this many of the reported errors would squeeze all the others.
_FURTHEST_SIGMAS = 15
_LABEL_LETTERS, _LETTER_PIXELS = 24, 7
# An arrow stands this share of the axis from its end.
_ARROW_INSET = 0.03


def methods_charts(leading: Result, results: Sequence[Result]) -> list[Chart]:
    entries = [
        CheckEntry(result.method, pair.first, pair.second, pair.delay, pair.sigma, pair.reliable)
        for result in results
        for pair in result.delays
    ]
    return forest_charts(leading, entries, None) if len(results) > 1 else []


def forest_charts(
    result: Result, entries: Sequence[CheckEntry], culprit: str | None
) -> list[Chart]:
    """A row for each label and a panel for each pair. Of many pairs, the main ones come first."""
    main = [pair for pair in wording.main_pairs(result) if _of_pair(entries, pair)]
    others = [pair for pair in result.delays if _of_pair(entries, pair) and pair not in main]
    return [_forest(pairs, entries, culprit) for pairs in (main, others) if pairs]


def _forest(pairs: Sequence[Delay], entries: Sequence[CheckEntry], culprit: str | None) -> Chart:
    """The page's script places the panels, as only it knows the width."""
    lines = {e.label: _label_lines(e) for e in entries if e.first and e.second}
    labels, texts = list(lines), ["<br>".join(map(plain, own)) for own in lines.values()]
    rows = axis(range=[len(labels) - 0.4, -0.6], fixedrange=True, showline=False, ticks="")
    rows |= {"tickvals": list(range(len(labels))), "ticktext": texts, "ticklabelstandoff": 6}
    rows |= {"showgrid": True, "gridcolor": "#F0F2F5"}
    layout: dict[str, Any] = {"shapes": [], "annotations": []}
    traces = []
    for place, pair in enumerate(pairs):
        own = {entry.label: entry for entry in _of_pair(entries, pair)}
        found = [e for e in own.values() if e.value is not None and np.isfinite(e.value)]
        span = _span(pair, found)
        across = axis(f"{plain(pair_name(pair), 14)} (days)", **scale(span, is_narrow=True))
        across["title"]["font"] = {"size": 12}
        layout |= panel(place, across, rows)
        traces.append(_points(found, labels, span, culprit) | on(place))
        layout["shapes"] += _reported(pair, place)
        for row, label in enumerate(labels):
            entry = own.get(label, CheckEntry(label))
            if entry not in found:
                layout["annotations"].append(_note(entry.reason or "no estimate", place, row, 0))
            elif side := _side(entry, span):
                layout["annotations"].append(
                    _note(days(entry.value, entry.sigma), place, row, side)
                )
    height = (9 + 15 * max(map(len, lines.values()))) * len(labels) + 10
    width = 12 + _LETTER_PIXELS * max(len(line) for own in lines.values() for line in own)
    sizes = {"panels": len(pairs), "panel_height": height, "label_width": width}
    return chart(traces, height + 54, **layout) | {"forest": sizes}


def _label_lines(entry: CheckEntry) -> list[str]:
    """Short enough to leave a phone room for the panel."""
    name = textwrap.wrap(shortened(entry.label, 40), _LABEL_LETTERS, drop_whitespace=False)
    return name + textwrap.wrap(entry.dates, _LABEL_LETTERS)


def _note(text: str, place: int, row: int, side: int) -> dict[str, Any]:
    """In the middle of a row, or beside the arrow at that side of it."""
    where = {"xref": f"x{suffix(place)} domain", "x": 0.5 + side * (0.5 - _ARROW_INSET)}
    where |= {"xanchor": ("center", "right", "left")[side], "xshift": -7 * side}
    where |= {"yref": f"y{suffix(place)}", "y": row, "showarrow": False}
    return {"text": plain(text), "font": {"size": 11, "color": GREY}, "bgcolor": "white", **where}


def _side(entry: CheckEntry, span: Sequence[float]) -> int:
    """-1 for a delay below the axis, 1 for one above it, and otherwise 0."""
    return int((entry.value or 0) > span[1]) - int((entry.value or 0) < span[0])


def _of_pair(entries: Sequence[CheckEntry], pair: Delay) -> list[CheckEntry]:
    own = []
    for entry in entries:
        if (entry.first, entry.second) == (pair.first, pair.second):
            own.append(entry)
        elif (entry.second, entry.first) == (pair.first, pair.second):
            value = entry.value and -entry.value
            own.append(replace(entry, first=pair.first, second=pair.second, value=value))
    return own


def _span(pair: Delay, entries: Sequence[CheckEntry]) -> list[float]:
    centre, sigma = pair.delay or 0, pair.sigma or 1
    ends = [centre - 3 * sigma, centre + 3 * sigma]
    for entry in entries:
        own = (entry.value or 0) + np.array([-1, 1]) * np.nan_to_num(entry.sigma or 0)
        if entry.reliable or np.abs(own - centre).max() < _FURTHEST_SIGMAS * sigma:
            ends += own.tolist()
    margin = 0.08 * (max(ends) - min(ends))
    return [min(ends) - margin, max(ends) + margin]


def _points(
    entries: Sequence[CheckEntry], labels: list[str], span: list[float], culprit: str | None
) -> dict[str, Any]:
    """A delay beyond the axis is an arrow at its end."""
    value = np.array([entry.value for entry in entries], float)
    side = np.array([_side(entry, span) for entry in entries], int)
    shapes = [("circle", "triangle-right", "triangle-left")[each] for each in side]
    fills = ["-open" if entry.reliable is False else "" for entry in entries]
    remarks = [", not reliable" if fill else "" for fill in fills]
    errors = np.where(side == 0, [entry.sigma or 0 for entry in entries], np.nan)
    inset = _ARROW_INSET * (span[1] - span[0])
    return {
        "x": (value.clip(span[0], span[1]) - side * inset).tolist(),
        "y": [labels.index(entry.label) for entry in entries],
        "error_x": {"array": numbers(errors), "width": 0, "thickness": 1.2, "color": "#8A93A0"},
        "mode": "markers",
        "marker": {
            "size": [11 if each else 8 for each in side],
            "opacity": 1,
            "line": {"width": [1.3 if fill else 0 for fill in fills]},
            "symbol": [shape + fill for shape, fill in zip(shapes, fills, strict=True)],
            "color": [ALARM if _names(e.label, culprit) else IMAGE_COLOURS[0] for e in entries],
        },
        "hovertext": [
            plain(f"{entry.label}: {days(entry.value, entry.sigma)} d{remark}", 100)
            for entry, remark in zip(entries, remarks, strict=True)
        ],
        "hoverinfo": "text",
        "cliponaxis": False,
    }


def _names(label: str, culprit: str | None) -> bool:
    """Whether a label is the culprit's own, as "season 2 alone" is and "without season 2" not."""
    return bool(culprit) and f"{label} ".startswith(f"{culprit} ")


def _reported(pair: Delay, number: int) -> list[dict[str, Any]]:
    if pair.delay is None:
        return []
    place: dict[str, Any] = {"xref": f"x{suffix(number)}", "yref": f"y{suffix(number)} domain"}
    place |= {"y0": 0, "y1": 1, "layer": "below"}
    low, high = pair.delay - (pair.sigma or 0), pair.delay + (pair.sigma or 0)
    band = {"type": "rect", "x0": low, "x1": high, "fillcolor": SHADE, "line": {"width": 0}}
    rule = {"type": "line", "x0": pair.delay, "x1": pair.delay, "line": {"width": 1, "color": INK}}
    return [band | place, rule | place]
