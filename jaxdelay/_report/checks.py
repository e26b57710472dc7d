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
    GREY,
    SHADE,
    Chart,
    axis,
    chart,
    numbers,
    on,
    plain,
    scale,
    share,
    suffix,
)

# An unreliable entry further than this many of the reported errors would squeeze all the others.
_FURTHEST_SIGMAS = 15
_MOST_COLUMNS = 7
# An arrow stands this share of the axis from its end.
_ARROW_INSET = 0.03


def check_content(result: Result, check: Check) -> dict[str, Any]:
    statistics = [entry for entry in check.entries if not (entry.first and entry.second)]
    return {
        "title": check.title,
        "state": wording.check_state(check),
        "summary": wording.sentence(check.summary),
        "advice": wording.sentence(check.advice) if check.passed is False else "",
        "p_value": None if check.p_value is None else f"{check.p_value:.2g}",
        "culprit": check.culprit,
        "charts": forest_charts(result, check.entries, check.culprit),
        "statistics": [
            {
                "label": e.label + (e.dates and f" ({e.dates})"),
                "value": days(e.value, e.sigma),
                "flagged": e.reliable is False,
            }
            for e in statistics
        ],
    }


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
    """A row for each label and a column for each pair. Of many pairs, the main ones come first."""
    main = [pair for pair in wording.main_pairs(result) if _of_pair(entries, pair)]
    others = [pair for pair in result.delays if _of_pair(entries, pair) and pair not in main]
    groups = [main, *(others[n : n + _MOST_COLUMNS] for n in range(0, len(others), _MOST_COLUMNS))]
    return [_forest(pairs, entries, culprit) for pairs in groups if pairs]


def _forest(pairs: Sequence[Delay], entries: Sequence[CheckEntry], culprit: str | None) -> Chart:
    dates = {entry.label: entry.dates for entry in entries if entry.first and entry.second}
    labels = list(dates)
    texts = [plain(label) + (when and f"<br>{plain(when)}") for label, when in dates.items()]
    rows = axis(range=[len(labels) - 0.4, -0.6], fixedrange=True, showline=False, ticks="")
    rows |= {"tickvals": list(range(len(labels))), "ticktext": texts}
    layout: dict[str, Any] = {
        "yaxis": rows | {"ticklabelstandoff": 6, "showgrid": True, "gridcolor": "#F0F2F5"}
    }
    traces, shapes, reasons = [], [], []
    for place, pair in enumerate(pairs):
        own = {entry.label: entry for entry in _of_pair(entries, pair)}
        found = [e for e in own.values() if e.value is not None and np.isfinite(e.value)]
        span, across = _span(pair, found), f"x{suffix(place)}"
        title = f"{plain(pair_name(pair), 20)} (days)"
        domain = share(place, len(pairs), 0.03)
        layout[f"xaxis{suffix(place)}"] = axis(title, domain=domain, **scale(span, len(pairs)))
        traces.append(_points(found, labels, span, culprit) | on(place, 0))
        shapes += _reported(pair, across)
        reasons += [
            _reason(own.get(label), row, across)
            for row, label in enumerate(labels)
            if own.get(label) not in found
        ]
    height = (36 if any(dates.values()) else 24) * len(labels) + 64
    return chart(traces, height, shapes=shapes, annotations=reasons, **layout)


def _reason(entry: CheckEntry | None, row: int, across: str) -> dict[str, Any]:
    place = {"xref": f"{across} domain", "x": 0.5, "y": row, "showarrow": False}
    text = plain((entry and entry.reason) or "no estimate")
    return {"text": text, "font": {"size": 11, "color": GREY}, "bgcolor": "white", **place}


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
    side = (value > span[1]).astype(int) - (value < span[0])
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


def _reported(pair: Delay, across: str) -> list[dict[str, Any]]:
    if pair.delay is None:
        return []
    place = {"xref": across, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    low, high = pair.delay - (pair.sigma or 0), pair.delay + (pair.sigma or 0)
    band = {"type": "rect", "x0": low, "x1": high, "fillcolor": SHADE, "line": {"width": 0}}
    rule = {"type": "line", "x0": pair.delay, "x1": pair.delay, "line": {"width": 1, "color": INK}}
    return [band | place, rule | place]
