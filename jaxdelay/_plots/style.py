"""What the figures of a lens share."""

from pathlib import PurePath
from typing import Any

from matplotlib.axes import Axes

from jaxdelay._errors import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart.
IMAGE_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
MOST_DATASETS = 6


def literal(text: str, most: int = 70) -> str:
    """Users' text as Matplotlib must be given it to draw it unchanged."""
    text = printable(text)
    return (text if len(text) <= most else "…" + text[-most:]).replace("$", r"\$")


def dataset_label(name: str) -> str:
    return literal(PurePath(name).name)


def legend(axes: Axes, entries: list[tuple[Any, str]], **style: Any) -> None:
    """Given its labels, a legend keeps those that start with an underscore."""
    handles, labels = zip(*entries, strict=True)
    axes.legend(handles, labels, frameon=False, fontsize="small", **style)
