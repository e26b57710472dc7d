"""The parts that the report's Plotly charts share. A chart is plain data, ready for JSON."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdelay._plots.style import INK, shortened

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


def line(x: list, y: list, colour: str = INK, dash: str = "solid", **settings: Any) -> dict:
    style = {"color": colour, "width": 1.2, "dash": dash}
    return {"x": x, "y": y, "mode": "lines", "line": style, "hoverinfo": "skip", **settings}


def on(column: int, row: int | None = None) -> dict[str, str]:
    """What puts a trace on the axes with these places, counted from 0."""
    return {"xaxis": f"x{suffix(column)}", "yaxis": f"y{suffix(column if row is None else row)}"}


def suffix(place: int) -> str:
    return str(place + 1) if place else ""


def scale(span: Sequence[float], columns: int) -> dict[str, Any]:
    """An axis's range and ticks. On a narrow one, Plotly's ticks would touch, or be only one."""
    low, high = span
    if columns <= 3 or not low < high:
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
