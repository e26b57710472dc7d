"""The report's account of the nights that matter most to each delay."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdelay import _wording as wording
from jaxdelay._data.lens import Lens
from jaxdelay._inference.formatting import pair_name
from jaxdelay._inference.gradients.response import shown_influence
from jaxdelay._inference.result import Result
from jaxdelay._plots.dates import Calendar, utc
from jaxdelay._plots.nights import Night, strongest_nights
from jaxdelay._plots.shown import band_label
from jaxdelay._plots.style import IMAGE_COLOURS
from jaxdelay._report.charts import Chart, axis, chart, line, plain, significant

_LISTED = 5
_DRAWN = 400


def nights_content(lens: Lens, result: Result) -> list[dict[str, Any]]:
    influences, contents = shown_influence(lens, result), []
    for pair in wording.main_pairs(result):
        content: dict[str, Any] = {"missing": "the delay is not settled"}
        try:
            content = _listed(lens, influences(pair)) if pair.reliable else content
        # Whatever went wrong, the rest of the report is still worth having.
        except Exception as error:
            content = {"missing": str(error) or type(error).__name__}
        contents.append(content | {"pair": pair_name(pair)})
    return contents


def _listed(lens: Lens, influences: Sequence[np.ndarray]) -> dict[str, Any]:
    nights = strongest_nights(lens, influences)
    several = len(lens.datasets) > 1
    rows = [
        {
            "night": Calendar.of(lens.origins[night.dataset]).night(night.time),
            "dataset": band_label(lens, night.dataset) if several else "",
            "image": lens.images[night.image],
            "days": f"{night.days:.2g}",
            "share": wording.percent(night.share),
        }
        for night in nights[:_LISTED]
    ]
    return {
        "missing": None,
        "rows": rows,
        "chart": _chart(lens, nights[:_DRAWN]),
    }


def _chart(lens: Lens, nights: list[Night]) -> Chart:
    calendars = [Calendar.of(origin) for origin in lens.origins]
    dated = all(calendar.dated for calendar in calendars)
    traces = []
    for image, (name, colour) in enumerate(zip(lens.images, IMAGE_COLOURS, strict=False)):
        own = [night for night in nights if night.image == image]
        # Plotly would take a number for a time in the reader's own zone.
        x = [f"{utc(n.time):%Y-%m-%d %H:%M}" if dated else round(n.time, 2) for n in own]
        y = significant([night.days for night in own])
        stems = [end for height in y for end in (0, height, None)]
        traces.append(line([place for place in x for _ in range(3)], stems, colour))
        texts = [f"{calendars[n.dataset].night(n.time)}, image {plain(name)}" for n in own]
        tips = {"x": x, "y": y, "mode": "markers", "marker": {"size": 4, "color": colour}}
        traces.append(tips | {"hovertext": texts, "hoverinfo": "text+y"})
    time = axis(type="date") if dated else axis("Time (days)")
    return chart(traces, 200, xaxis=time, yaxis=axis("Days", rangemode="tozero"))
