"""The report's charts of a sum of images with its parts."""

from typing import Any

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._data.sums import has_sums
from jaxdelay._inference.result import Result
from jaxdelay._plots.dates import utc
from jaxdelay._plots.sums import ShownSum, shown_sums
from jaxdelay._report.charts import Chart, axis, chart, line, numbers, plain, significant


def sums_content(lens: Lens, result: Result) -> list[dict[str, Any]]:
    shown = shown_sums(lens, result) if has_sums(lens.datasets) else []
    return [{"label": data.label, "chart": _chart(data)} for data in shown]


def _chart(data: ShownSum) -> Chart:
    def places(times: np.ndarray) -> list:
        if not data.calendar.dated:
            return numbers(times, 2)
        return [f"{utc(time):%Y-%m-%d %H:%M}" for time in times]

    traces = []
    for curve in data.curves:
        name = plain(curve.name)
        fit = line(places(data.grid), significant(curve.fit), curve.colour)
        traces.append(fit | {"name": name, "legendgroup": name})
        points: dict[str, Any] = {
            "x": places(curve.time),
            "y": significant(curve.flux),
            "mode": "markers",
        }
        points["error_y"] = {"array": significant(curve.error), "thickness": 0.7, "width": 0}
        points["marker"] = {"size": 5, "color": curve.colour}
        traces.append(points | {"name": name, "legendgroup": name, "showlegend": False})
    time = axis(type="date") if data.calendar.dated else axis("Time (days)")
    return chart(traces, 240, xaxis=time, yaxis=axis("Flux"), showlegend=True)
