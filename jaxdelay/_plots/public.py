"""A lens and its results to figures."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._inference.reconstruction import reconstruct
from jaxdelay._inference.result import Result
from jaxdelay._io.output import check_output
from jaxdelay._io.results import as_list
from jaxdelay._plots.fit import fit_figure
from jaxdelay._plots.influence import influence_figure
from jaxdelay._plots.saving import save_figure

_PREFERRED = ("gp", "nwe-ml")


def plot(lens: Lens, results: Result | Sequence[Result], path: str | Path | None = None) -> Figure:
    """Draw the shifted curves over the fit, and each method's cost against the delay.

    The curves are shifted by gp's delays, else by nwe-ml's, else by the first result's. The
    figure is saved if a `path` is given.
    """
    every = as_list(results)
    if not every or any(result.images != lens.images for result in every):
        raise InputError("give one or more results of this lens")
    leading = next((r for name in _PREFERRED for r in every if r.method == name), every[0])
    return _saved(fit_figure(every, leading, reconstruct(lens, leading)), lens, path)


def plot_influence(
    lens: Lens, result: Result, path: str | Path | None = None, pair: Sequence[str] | None = None
) -> Figure:
    """Draw `influence`: which nights decide the delay of `pair`, by default the first two."""
    from jaxdelay._inference.gradients.influence import influence

    found = result.pair(*(pair or lens.images[:2]))
    return _saved(influence_figure(lens, found, influence(lens, result, pair)), lens, path)


def _saved(figure: Figure, lens: Lens, path: str | Path | None) -> Figure:
    if path is not None:
        check_output(path, [source for origin in lens.origins for source in origin.checksums])
        save_figure(figure, path)
    return figure
