"""The library's main call."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxdelay._calls import Show, serving
from jaxdelay._compiling.fork import check_not_forked
from jaxdelay._data.exclusions import ExclusionsLike
from jaxdelay._data.knowledge import BoundsLike
from jaxdelay._data.lens import Lens
from jaxdelay._inference.measure import Options, measure
from jaxdelay._inference.methods import Method, estimators_for, with_choices
from jaxdelay._inference.result import Result
from jaxdelay._io.positions import known_arrivals
from jaxdelay._io.read import read_lens
from jaxdelay._model.choices import AUTO
from jaxdelay._workflows.checks.suite import CHECKING, all_checks, checked
from jaxdelay._workflows.mocks import with_mocks


def estimate(
    lens: Any,
    method: Method = "gp",
    *,
    min_delay: float | None = None,
    max_delay: float | None = None,
    step: float | None = None,
    prior: BoundsLike | None = None,
    separation: float | None = None,
    refine: bool | Sequence[str] = False,
    monte_carlo: int = 0,
    mocks: int = 0,
    seed: int = 0,
    checkpoint: str | Path | None = None,
    client: Any = None,
    progress: Callable[[int, int], object] | None = None,
    checks: bool = False,
    exclude: ExclusionsLike | None = None,
    source: Any = AUTO,
    microlensing: Any = AUTO,
    positions: Any = None,
    predicted: Any = None,
) -> Result:
    """Measure the delay of every pair of a lens's images.

    Args:
        lens: a `Lens`, or a path, table or simulated `DataSet` for `read_lens`, or a list of those.
        method: a name, or an estimator such as `NWE(bandwidth=3)`, or one per data set.
        min_delay: the window, with `max_delay` and `step`, in days. By default from the data.
        prior: bounds on delays, with `separation`, as for `Lens.with_prior`.
        refine: refine by gradient. For nwe and nwe++, a list may add "offsets" and "bandwidth".
        monte_carlo: draws for the paper's Monte Carlo errors, which measure noise alone.
        mocks: how many simulations of the data to refit, for bias and scatter.
        seed: of the draws and the mocks.
        checkpoint: a folder that keeps finished mocks until all are, so that a killed run resumes.
        client: a Dask client or scheduler address on which to fit the mocks.
        progress: called with the number of mocks done, and their total.
        checks: test the result, which takes some dozens of fits, and store that in its `checks`.
        exclude: dates, telescopes or bands to leave out, as for `Lens.without`.
        source: gp's source, with `microlensing`, as for `Model`. By default the curves decide
            between a quasar and a supernova.
        positions: of the images, as for `predict`, from which the delays' prior is made.
        predicted: your own lens model instead: a `Prediction`, or a dict or a file of draws.

    Raises:
        InputError: with the cause and the remedy.
    """
    check_not_forked()
    options = Options(min_delay, max_delay, step, refine, monte_carlo, mocks, seed)
    if not isinstance(lens, Lens):
        lens = read_lens(*lens) if isinstance(lens, list | tuple) else read_lens(lens)
    lens = lens.with_prior(prior, separation, predicted=known_arrivals(positions, predicted))
    lens = with_choices(lens.without(exclude), source, microlensing)
    result = fit(lens, method, options)
    if mocks:
        estimators = estimators_for(method, lens)
        result = with_mocks(lens, estimators, options, result, checkpoint, client, progress)
    return with_checks(lens, method, result) if checks else result


def fit(lens: Lens, method: Method, options: Options, show: Show = None) -> Result:
    """`show` is told each step."""
    with serving(show):
        return measure(lens, method, options)


def with_checks(lens: Lens, method: Method, result: Result, show: Show = None) -> Result:
    def show_checks(text: str) -> None:
        # The steps of the many fits within a check would only flicker.
        if show and text.startswith(CHECKING):
            show(text)

    with serving(show_checks):
        found = all_checks(lens, estimators_for(method, lens), result)
    return checked(result, found)
