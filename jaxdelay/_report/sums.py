"""The report's charts of a sum of images with its parts."""

from typing import Any

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._data.sums import has_sums
from jaxdelay._inference.result import Result
from jaxdelay._plots.dates import utc
from jaxdelay._plots.sums import ShownSum, shown_sums
from jaxdelay._report.charts import (
    Chart,
    axis,
    chart,
    heading,
    line,
    numbers,
    on,
    panel,
    plain,
    share,
    significant,
    time_axis,
)

_PANEL_PIXELS, _GAP_PIXELS = 190, 54


def sums_chart(lens: Lens, result: Result) -> Chart | None:
    """A panel for each data set."""
    if not has_sums(lens.datasets):
        return None
    shown = shown_sums(lens, result)
    total = len(shown) * (_PANEL_PIXELS + _GAP_PIXELS) - _GAP_PIXELS
    layout: dict[str, Any] = {"annotations": [], "margin": {"l": 56, "r": 14, "t": 26, "b": 42}}
    traces = []
    for place, data in enumerate(shown):
        domain = share(len(shown) - 1 - place, len(shown), _GAP_PIXELS / total)
        layout |= panel(place, time_axis(shown, place), axis("Flux", domain=domain))
        layout["annotations"].append(heading(data.label, domain[1]))
        traces += [trace | on(place) for trace in _traces(data, is_named=not place)]
    return chart(traces, total + 68, showlegend=True, **layout)


def _traces(data: ShownSum, is_named: bool) -> list[dict[str, Any]]:
    def places(times: np.ndarray) -> list:
        if not data.calendar.dated:
            return numbers(times, 2)
        return [f"{utc(time):%Y-%m-%d %H:%M}" for time in times]

    traces = []
    for curve in data.curves:
        name = plain(curve.name)
        fit = line(places(data.grid), significant(curve.fit), curve.colour)
        traces.append(fit | {"name": name, "legendgroup": name, "showlegend": is_named})
        points: dict[str, Any] = {
            "x": places(curve.time),
            "y": significant(curve.flux),
            "mode": "markers",
        }
        points["error_y"] = {"array": significant(curve.error), "thickness": 0.7, "width": 0}
        points["marker"] = {"size": 5, "color": curve.colour}
        traces.append(points | {"name": name, "legendgroup": name, "showlegend": False})
    return traces
