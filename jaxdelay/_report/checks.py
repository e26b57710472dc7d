"""The checks of a result: their words, their forest plots and their tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdelay import _wording as wording
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.formatting import days, pair_name
from jaxdelay._inference.result import Check, CheckEntry, Result
from jaxdelay._plots.style import ALARM, IMAGE_COLOURS, INK
from jaxdelay._report.charts import (
    SHADE,
    Chart,
    axis,
    chart,
    numbers,
    on,
    plain,
    share,
    suffix,
)

# An unreliable entry further than this many of the reported errors would squeeze all the others.
_FURTHEST_SIGMAS = 15


def check_content(result: Result, check: Check) -> dict[str, Any]:
    statistics = [entry for entry in check.entries if not (entry.first and entry.second)]
    return {
        "title": check.title,
        "state": wording.check_state(check),
        "summary": wording.sentence(check.summary),
        "advice": wording.sentence(check.advice) if check.passed is False else "",
        "p_value": None if check.p_value is None else f"{check.p_value:.2g}",
        "culprit": check.culprit,
        "chart": forest_chart(result, check.entries, check.culprit),
        "statistics": [
            {"label": e.label, "value": days(e.value, e.sigma), "flagged": e.reliable is False}
            for e in statistics
        ],
    }


def methods_chart(leading: Result, results: Sequence[Result]) -> Chart | None:
    entries = [
        CheckEntry(result.method, pair.first, pair.second, pair.delay, pair.sigma, pair.reliable)
        for result in results
        for pair in result.delays
    ]
    return forest_chart(leading, entries, None) if len(results) > 1 else None


def forest_chart(
    result: Result, entries: Sequence[CheckEntry], culprit: str | None
) -> Chart | None:
    """A row for each label and a column for each pair, over the reported delay and its error."""
    columns = [(pair, own) for pair in result.delays if (own := _of_pair(entries, pair))]
    if not columns:
        return None
    labels = list(dict.fromkeys(entry.label for entry in entries if entry.first and entry.second))
    rows = axis(range=[len(labels) - 0.4, -0.6], fixedrange=True, showline=False, ticks="")
    rows |= {"tickvals": list(range(len(labels))), "ticktext": [plain(text) for text in labels]}
    layout: dict[str, Any] = {
        "yaxis": rows | {"ticksuffix": "  ", "showgrid": True, "gridcolor": "#F0F2F5"}
    }
    traces, shapes = [], []
    for place, (pair, own) in enumerate(columns):
        span = _span(pair, own)
        title = f"{plain(pair_name(pair), 20)} (days)"
        domain = share(place, len(columns), 0.03)
        layout[f"xaxis{suffix(place)}"] = axis(title, range=span, domain=domain, nticks=5)
        traces.append(_points(own, labels, span, culprit) | on(place, 0))
        shapes += _reported(pair, f"x{suffix(place)}")
    return chart(traces, 24 * len(labels) + 64, shapes=shapes, **layout)


def _of_pair(entries: Sequence[CheckEntry], pair: Delay) -> list[CheckEntry]:
    own = []
    for entry in entries:
        if entry.value is None or not np.isfinite(entry.value):
            continue
        if (entry.first, entry.second) == (pair.first, pair.second):
            own.append(entry)
        elif (entry.second, entry.first) == (pair.first, pair.second):
            own.append(replace(entry, first=pair.first, second=pair.second, value=-entry.value))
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
    side = (value > span[1]).astype(int) - (value < span[0])
    shapes = [("circle", "triangle-right", "triangle-left")[each] for each in side]
    fills = ["-open" if entry.reliable is False else "" for entry in entries]
    remarks = [", not reliable" if fill else "" for fill in fills]
    errors = np.where(side == 0, [entry.sigma or 0 for entry in entries], np.nan)
    return {
        "x": numbers(value.clip(span[0], span[1])),
        "y": [labels.index(entry.label) for entry in entries],
        "error_x": {"array": numbers(errors), "width": 0, "thickness": 1.2, "color": "#8A93A0"},
        "mode": "markers",
        "marker": {
            "size": 8,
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


def _reported(pair: Delay, across: str) -> list[dict[str, Any]]:
    if pair.delay is None:
        return []
    place = {"xref": across, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    low, high = pair.delay - (pair.sigma or 0), pair.delay + (pair.sigma or 0)
    band = {"type": "rect", "x0": low, "x1": high, "fillcolor": SHADE, "line": {"width": 0}}
    rule = {"type": "line", "x0": pair.delay, "x1": pair.delay, "line": {"width": 1, "color": INK}}
    return [band | place, rule | place]
