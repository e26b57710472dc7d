"""A lens and its results to figures."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.methods import fitted_lens
from jaxdelay._inference.result import Result, leading_result
from jaxdelay._io.output import check_output
from jaxdelay._plots.fit import fit_figure
from jaxdelay._plots.influence import Influences, influence_figure
from jaxdelay._plots.saving import save_figure
from jaxdelay._plots.shown import results_of
from jaxdelay._wording import main_pairs


def plot(lens: Lens, results: Result | Sequence[Result], path: str | Path | None = None) -> Figure:
    """Draw the shifted curves over the fit, and each method's cost against the delay.

    The curves are shifted by gp's delays, else by nwe-ml's, else by the first result's. The
    figure is saved if a `path` is given.
    """
    every = results_of(lens, results)
    return _saved(fit_figure(fitted_lens(lens, leading_result(every)), every), lens, path)


def plot_influence(
    lens: Lens, result: Result, path: str | Path | None = None, pair: Sequence[str] | None = None
) -> Figure:
    """Draw which nights decide the delay of `pair`, by default of every pair of up to four images.

    With more, the default is the pairs of the image that has the most reliable delays.

    A reliable delay by gp shows the influence on its posterior mean, and any other `influence`.
    """
    from jaxdelay._inference.gradients.response import shown_influence

    lens = fitted_lens(lens, result)
    influence = shown_influence(lens, result)
    pairs: list[tuple[Delay, Influences]] = []
    failures = []
    for each in [result.pair(*pair)] if pair else main_pairs(result):
        try:
            pairs.append((each, influence(each)))
        except InputError as error:
            pairs.append((each, None))
            failures.append(error)
    if len(failures) == len(pairs):
        raise failures[0]
    return _saved(influence_figure(lens, pairs), lens, path)


def _saved(figure: Figure, lens: Lens, path: str | Path | None) -> Figure:
    if path is not None:
        check_output(path, [source for origin in lens.origins for source in origin.checksums])
        save_figure(figure, path)
    return figure
