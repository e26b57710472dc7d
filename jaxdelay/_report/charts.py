"""The parts that the report's Plotly charts share. A chart is plain data, ready for JSON."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdelay._plots.shown import ShownDataSet
from jaxdelay._plots.style import INK, shortened
from jaxdelay._plots.sums import ShownSum

Chart = dict[str, Any]
GREY = "#6B7280"
SHADE = "rgba(120,130,145,0.2)"
# Plotly reads tags and %{templates} in its text, but turns these entities back.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;", "$": "&#36;"})


def plain(text: str, most: int = 40) -> str:
    """Users' text as Plotly must be given it to draw it unchanged."""
    return shortened(text, most).translate(_ENTITIES)


def numbers(values: ArrayLike, decimals: int = 4) -> list[float | None]:
    """Rounded, to keep the page small. None leaves a gap."""
    rounded = np.round(np.asarray(values, float), decimals).tolist()
    return [value if math.isfinite(value) else None for value in rounded]


def significant(values: ArrayLike, figures: int = 4) -> list[float | None]:
    """For numbers of any size."""
    held = np.asarray(values, float)
    return [float(f"{x:.{figures}g}") if math.isfinite(x) else None for x in held]


def axis(title: str = "", **settings: Any) -> dict[str, Any]:
    style = {"showline": True, "linecolor": "#C4C9D1", "showgrid": False, "zeroline": False}
    ticks = {"ticks": "outside", "ticklen": 3, "tickcolor": "#C4C9D1", "automargin": True}
    return {**style, **ticks, "title": {"text": title, "standoff": 6}, **settings}


def time_axis(stack: Sequence[ShownDataSet] | Sequence[ShownSum], place: int) -> dict[str, Any]:
    """That of one data set in a stack. It zooms with the others of its timeline."""
    data, is_last = stack[place], place == len(stack) - 1
    time = axis(type="date") if data.calendar.dated else axis("Time (days)" * is_last)
    first = [each.timeline for each in stack].index(data.timeline)
    return time | ({"matches": f"x{suffix(first)}"} if first < place else {})


def heading(label: str, height: float) -> dict[str, Any]:
    """The name of the panel whose top is at this share of the chart's height."""
    place = {"xref": "paper", "yref": "paper", "x": 0, "y": height, "yanchor": "bottom"}
    return {"text": f"<b>{plain(label, 90)}</b>", "showarrow": False, "xanchor": "left", **place}


def line(x: list, y: list, colour: str = INK, dash: str = "solid", **settings: Any) -> dict:
    style = {"color": colour, "width": 1.2, "dash": dash}
    return {"x": x, "y": y, "mode": "lines", "line": style, "hoverinfo": "skip", **settings}


def on(place: int) -> dict[str, str]:
    """What puts a trace on the axes with this place, counted from 0."""
    return {"xaxis": f"x{suffix(place)}", "yaxis": f"y{suffix(place)}"}


def suffix(place: int) -> str:
    return str(place + 1) if place else ""


def scale(span: Sequence[float], is_narrow: bool) -> dict[str, Any]:
    """An axis's range and ticks. On a narrow one, Plotly's ticks would touch, or be only one."""
    low, high = span
    if not is_narrow or not low < high:
        return {"range": [low, high], "nticks": 5}
    quarter = (high - low) / 4
    digits = -int(np.floor(np.log10(quarter)))
    return {"range": [low, high], "tickvals": numbers([low + quarter, high - quarter], digits)}


def panel(place: int, x: dict[str, Any], y: dict[str, Any]) -> dict[str, Any]:
    """The layout of a pair of axes."""
    number = suffix(place)
    return {
        f"xaxis{number}": {"anchor": f"y{number}", **x},
        f"yaxis{number}": {"anchor": f"x{number}", **y},
    }


def share(place: int, count: int, gap: float) -> list[float]:
    """The part of a chart's width or height that one of `count` equal panels takes."""
    size = (1 - gap * (count - 1)) / count
    return [place * (size + gap), min(place * (size + gap) + size, 1)]


def chart(traces: list[dict], height: int, **layout: Any) -> Chart:
    defaults = {
        "height": height,
        "margin": {"l": 56, "r": 14, "t": 12, "b": 42},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "showlegend": False,
        "hovermode": "closest",
    }
    return {"data": traces, "layout": defaults | layout}
