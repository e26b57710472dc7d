"""The light curves that the page's script shifts, at the best delays and at each rival's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxdelay import _wording as wording
from jaxdelay._data.lens import Lens
from jaxdelay._inference.delay import Delay, Mode
from jaxdelay._inference.formatting import pair_name
from jaxdelay._inference.result import Result, arrival_times
from jaxdelay._plots.dates import unix_days
from jaxdelay._plots.densities import is_off_its_mode
from jaxdelay._plots.shown import ShownDataSet, shown_datasets, telescopes
from jaxdelay._plots.style import IMAGE_COLOURS, RESIDUAL_LIMIT
from jaxdelay._report.charts import (
    axis,
    chart,
    heading,
    numbers,
    plain,
    significant,
    suffix,
    time_axis,
)

# Browsers draw no more than about this many markers smoothly.
_MOST_POINTS = 12_000
_SAME_DAYS = 1.0
_TITLE_PIXELS, _AXIS_PIXELS, _GAP_PIXELS = 26, 48, 8


class Alignment(NamedTuple):
    label: str
    arrival: np.ndarray


def alignments(result: Result, most: int) -> list[Alignment]:
    """The reported delays, and then the heaviest rival modes that differ from those before."""
    is_candidate = not any(pair.reliable or is_off_its_mode(pair) for pair in result.delays)
    found = [Alignment("Best candidate" if is_candidate else "As reported", arrival_times(result))]
    rivals = [(pair, mode) for pair in result.delays for mode in wording.candidates(pair)]
    # A pair with the first image, as on the sliders, stands for others that show the same rival.
    first = result.images[0]
    for pair, mode in sorted(rivals, key=lambda r: -r[1].weight * (1 + (r[0].first == first) / 4)):
        if len(found) < most and alignment_of(found, pair, mode, result) is None:
            label = f"{pair_name(pair)} at {mode.delay:.1f} d ({wording.percent(mode.weight)})"
            found.append(Alignment(label, arrival_at(result, pair, mode)))
    return found


def alignment_of(found: Sequence[Alignment], pair: Delay, mode: Mode, result: Result) -> int | None:
    """Which of the alignments shows this mode. The reported one stands for each main mode."""
    first, second = (result.images.index(image) for image in (pair.first, pair.second))
    misses = [abs(each.arrival[second] - each.arrival[first] - mode.delay) for each in found]
    is_main = mode == wording.candidates(pair)[0]
    if is_main and (pair.reliable or misses[0] <= max(_SAME_DAYS, mode.sigma)):
        return 0
    return int(np.argmin(misses)) if min(misses) <= max(_SAME_DAYS, mode.sigma / 4) else None


def arrival_at(result: Result, pair: Delay, mode: Mode) -> np.ndarray:
    """With the pair at this mode's delay, which the heaviest joint mode within it may miss."""
    arrival = np.array(mode.arrival, float) if mode.arrival else arrival_times(result)
    sigmas = np.zeros((arrival.size, arrival.size))
    for each in result.delays:
        ends = [result.images.index(image) for image in (each.first, each.second)]
        sigmas[ends, ends[::-1]] = each.sigma or 0
    first, second = (result.images.index(image) for image in (pair.first, pair.second))
    # Every other image keeps its delay behind whichever of the two it is more surely tied to.
    moves = sigmas[second] < sigmas[first]
    moves[[first, second]] = False, True
    arrival += moves * (mode.delay - (arrival[second] - arrival[first]))
    return arrival - arrival[0]


def _moved(result: Result, arrival: np.ndarray) -> Result:
    at = dict(zip(result.images, arrival.tolist(), strict=True))
    pairs = (replace(pair, delay=at[pair.second] - at[pair.first]) for pair in result.delays)
    return replace(result, delays=tuple(pairs))


def curves_content(lens: Lens, result: Result, found: Sequence[Alignment]) -> dict[str, Any]:
    """Each alignment has its own source and microlensing, so that a rival is shown at its best."""
    views = [shown_datasets(lens, _moved(result, each.arrival)) for each in found]
    best = views[0]
    count = sum(image.time.size for data in best for image in data.images)
    stride = -(-count // _MOST_POINTS)
    layout, rows = _layout(best)
    return {
        "chart": layout,
        "names": [plain(image) for image in lens.images],
        "colours": list(IMAGE_COLOURS[: len(lens.images)]),
        "telescopes": [plain(name) for name in telescopes(lens)],
        "stride": stride,
        "microlensing": best[0].has_microlensing,
        "residual_limit": RESIDUAL_LIMIT,
        "datasets": [_observed(data, own, stride) for data, own in zip(best, rows, strict=True)],
        "alignments": [
            {
                "label": each.label,
                "arrival": numbers(each.arrival, 2),
                "datasets": [_fitted(data, stride) for data in view],
            }
            for each, view in zip(found, views, strict=True)
        ],
    }


def _observed(data: ShownDataSet, axes: dict[str, str], stride: int) -> dict[str, Any]:
    images = [
        {
            "index": image.index,
            "time": numbers(image.time[::stride], 3),
            "error": numbers(image.error[::stride], 5),
            "measured": [significant(own[::stride], 8) for own in image.measured],
            "telescope": image.telescope[::stride].tolist(),
            "outliers": np.flatnonzero(image.outlier[::stride]).tolist(),
        }
        for image in data.images
    ]
    return {
        "axes": axes,
        "timeline": data.timeline,
        "inverted": data.units == "mag",
        "unix_zero": unix_days(0) if data.calendar.dated else None,
        "unit": data.calendar.unit,
        "has_errors": data.has_errors,
        "steps": numbers(data.steps, 3),
        "corrections": [plain(name) for name in data.corrections],
        "images": images,
    }


def _fitted(data: ShownDataSet, stride: int) -> dict[str, Any]:
    images = {
        str(image.index): {
            "value": numbers(image.value[::stride]),
            "residual": numbers(image.residual[::stride], 2),
            "lensing": (
                None if image.microlensing is None else numbers(image.microlensing[::stride])
            ),
        }
        for image in data.images
    }
    return {
        "span": numbers(data.grid[[0, -1]], 3),
        "source": numbers(data.source),
        "band": None if data.band is None else numbers(data.band),
        "limits": [data.limits(left_in) for left_in in (False, True)],
        "images": images,
    }


def _layout(datasets: Sequence[ShownDataSet]) -> tuple[dict[str, Any], list[dict[str, str]]]:
    """The panels of each data set in a stack, and the names of their axes."""
    few = len(datasets) <= 2
    pixels = {"main": 330 if few else 170, "lensing": 70, "residual": 80 if few else 56}
    if not datasets[0].has_microlensing:
        del pixels["lensing"]
    each = _TITLE_PIXELS + sum(pixels.values()) + _GAP_PIXELS * (len(pixels) - 1)
    total = len(datasets) * (each + _AXIS_PIXELS / 2) - _AXIS_PIXELS / 2
    layout: dict[str, Any] = {"annotations": []}
    rows = []
    for place, data in enumerate(datasets):
        top = total - place * (each + _AXIS_PIXELS / 2) - _TITLE_PIXELS
        layout["annotations"].append(heading(data.label, top / total))
        names = {"x": f"x{suffix(place)}"}
        for row, (kind, height) in enumerate(pixels.items()):
            number = suffix(place * len(pixels) + row)
            domain = [max(top - height, 0) / total, top / total]
            layout[f"yaxis{number}"] = _y_axis(kind, data, few, anchor=names["x"], domain=domain)
            names[kind] = f"y{number}"
            top -= height + _GAP_PIXELS
        time = time_axis(datasets, place)
        layout[f"xaxis{suffix(place)}"] = time | {"anchor": names["residual"]}
        rows.append(names)
    key = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "itemsizing": "constant"}
    key |= {"itemdoubleclick": False}
    margin = {"l": 66, "r": 14, "t": 34, "b": 42}
    return chart([], round(total) + 76, showlegend=True, legend=key, margin=margin, **layout), rows


def _y_axis(kind: str, data: ShownDataSet, roomy: bool, **place: Any) -> dict[str, Any]:
    if kind == "main":
        return axis(data.quantity, **place)
    if kind == "lensing":
        direction = "reversed" if data.units == "mag" else True
        return axis("Micro-<br>lensing", autorange=direction, nticks=6, **place)
    title = data.residual_label.replace(" /", "<br>/") if roomy else "Res. / σ"
    ends = [6.3, -6.3] if data.units == "mag" else [-6.3, 6.3]
    return axis(title, range=ends, tickvals=[-4, 0, 4], zeroline=True, fixedrange=True, **place)
