"""What the figures of a lens share."""

from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdelay._errors import printable
from jaxdelay._plots.dates import Calendar, unix_days

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

# Okabe and Ito's colours, which colour-blind readers can tell apart, and a violet and a brown.
IMAGE_COLOURS: tuple[str, ...] = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
IMAGE_COLOURS += ("#E69F00", "#5E3C99", "#56B4E9", "#7F4F24")
POSTERIOR_COLOUR = "#56B4E9"
INK = "#222222"
ALARM = "#B3261E"
MOST_DATASETS = 6
RESIDUAL_LIMIT = 5.5
BEYOND: Any = {"markersize": 6, "markeredgecolor": INK, "mew": 0.6}


def shortened(text: str, most: int) -> str:
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def literal(text: str, most: int = 70) -> str:
    """Users' text as Matplotlib must be given it to draw it unchanged."""
    return shortened(text, most).replace("$", r"\$")


def legend(
    owner: "Axes | Figure | SubFigure", entries: list[tuple[Any, str]], **style: Any
) -> None:
    """Given its labels, a legend keeps those that start with an underscore."""
    handles, labels = zip(*entries, strict=True)
    owner.legend(handles, labels, frameon=False, fontsize="small", **style)


def mark_beyond(
    axes: "Axes", x: np.ndarray, y: np.ndarray, ends: tuple[float, float], colour: str
) -> None:
    """A point beyond the ends is an arrow at that end. Invert the axis first, if at all."""
    from matplotlib.markers import CARETDOWN, CARETUP

    arrows = (CARETUP, CARETDOWN) if axes.yaxis_inverted() else (CARETDOWN, CARETUP)
    for end, beyond, arrow in zip(ends, (y < ends[0], y > ends[1]), arrows, strict=True):
        if beyond.any():
            heights = np.full(beyond.sum(), end)
            axes.plot(x[beyond], heights, ls="none", marker=arrow, color=colour, **BEYOND)


def dataset_grid(count: int) -> tuple[int, int]:
    """Rows and columns."""
    return (count, 1) if count <= 2 else ((count + 1) // 2, 2)


def time_axes(top: "Axes", bottom: "Axes", calendar: Calendar, remark: str = "") -> None:
    """Days below a stack of panels, and dates above it."""
    from matplotlib import dates

    bottom.set_xlabel(("MJD" if calendar.dated else "Time (days)") + remark)
    bottom.ticklabel_format(axis="x", style="plain", useOffset=False)
    bottom.locator_params(axis="x", nbins=7)
    if calendar.dated:
        shift = unix_days(0) + dates.date2num(datetime(1970, 1, 1))
        above = top.secondary_xaxis("top", (lambda x: x + shift, lambda x: x - shift))
        locator = dates.AutoDateLocator(minticks=2, maxticks=6)
        formats = ["%Y", "%b %Y", "%d %b", "%d %b %H:%M", "%H:%M", "%H:%M:%S"]
        firsts = ["%Y", "%b %Y", "%b %Y", *formats[3:]]
        labels = dates.ConciseDateFormatter(locator, None, formats, firsts, formats, False)
        above.xaxis.set(major_locator=locator, major_formatter=labels)
