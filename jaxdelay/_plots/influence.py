"""The figure of each observation's influence on a delay."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from jaxdelay._data.lens import Lens
from jaxdelay._inference.result import Delay
from jaxdelay._plots.style import IMAGE_COLOURS, MOST_DATASETS, dataset_label, legend, literal

_LABELLED = 3


def influence_figure(lens: Lens, pair: Delay, influences: Sequence[np.ndarray]) -> Figure:
    shown = influences[:MOST_DATASETS]
    figure = Figure((12, 0.5 + 4.5 * len(shown)), layout="constrained")
    largest = max(np.abs(each).max() for each in influences) or 1
    parts = figure.subfigures(len(shown), 1, squeeze=False)[:, 0]
    for part, data, origin, pulls in zip(parts, lens.datasets, lens.origins, shown, strict=False):
        curves, stems = part.subplots(2, sharex=True, height_ratios=[3, 2])
        times, entries = np.asarray(data.time, float) + origin.epoch, []
        for image, mask in enumerate(np.asarray(data.mask)):
            time, pull, colour = times[image, mask], pulls[image, mask], IMAGE_COLOURS[image]
            area = 2 + 120 * (pull / largest) ** 2
            curves.scatter(time, data.value[image][mask], area, colour, alpha=0.7, linewidths=0)
            lines = stems.vlines(time, 0, pull, colour, linewidth=1)
            entries.append((lines, literal(lens.images[image])))
        strongest = np.argsort(-np.abs(pulls), axis=None)[:_LABELLED]
        nights = ", ".join(f"{time:.1f}" for time in times.ravel()[strongest])
        title = f"{dataset_label(origin.name)}: the strongest nights are {nights}"
        curves.set_title(title, loc="left", fontsize="medium")
        curves.set_ylabel("Magnitude" if data.units == "mag" else "Flux")
        curves.yaxis.set_inverted(data.units == "mag")
        legend(curves, entries, ncols=len(entries), loc="lower right", bbox_to_anchor=(1, 0.97))
        stems.set(xlabel="Time as observed (days)", ylabel="Days per error bar")
        stems.ticklabel_format(axis="x", style="plain", useOffset=False)
    figure.suptitle(
        literal(f"Which nights decide the delay of {pair.second} behind {pair.first}", 120)
    )
    return figure
