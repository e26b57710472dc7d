"""Figures to files."""

import warnings
from pathlib import Path

from matplotlib.figure import Figure

from jaxdelay._errors import InputError
from jaxdelay._io.output import atomic_path, check_output

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def check_figure_path(path: str | Path) -> None:
    check_output(path)
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path} names no kind of figure; end it in {', '.join(_SUFFIXES)}")


def save_figure(figure: Figure, path: str | Path) -> None:
    check_figure_path(path)
    with atomic_path(path) as temporary, warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(temporary, dpi=130)
