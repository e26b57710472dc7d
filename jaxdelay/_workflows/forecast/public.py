"""The library's call for a forecast."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from jaxdelay._calls import serving
from jaxdelay._compiling.fork import check_not_forked
from jaxdelay._data.knowledge import BoundsLike
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._estimators import GP
from jaxdelay._inference.measure import Options
from jaxdelay._inference.methods import fitted_lens
from jaxdelay._inference.result import Result, is_of_transient
from jaxdelay._io.planned_dates import planned_dates
from jaxdelay._io.positions import known_arrivals
from jaxdelay._io.read import read_lens
from jaxdelay._workflows.estimate import fit
from jaxdelay._workflows.forecast.awaited import read_so_far, with_awaited_images
from jaxdelay._workflows.forecast.described import DescribedFutures
from jaxdelay._workflows.forecast.design import MOST_SEASONS, Design, season_of
from jaxdelay._workflows.forecast.fitted import FittedFutures
from jaxdelay._workflows.forecast.outlook import Forecast, Futures, Target, Trials
from jaxdelay._workflows.forecast.supernova import supernova_forecast

_MOST_DRAWS = 1000
_DESCRIPTION = ("delays", "source", "microlensing", "noise")
_ONLY_FOR_QUASARS = (
    "this lens was fitted as a supernova, which fades, so --seasons and --target do not apply; "
    "give --dates or --cadence, or --source quasar if it is one"
)


def forecast(
    lens: Any = None,
    result: Result | None = None,
    *,
    seasons: int | None = None,
    cadence: float | None = None,
    season_length: float | None = None,
    depth: float = 0.0,
    dates: str | Path | Iterable[Any] | None = None,
    target: str | None = None,
    every_season: bool = False,
    min_delay: float | None = None,
    max_delay: float | None = None,
    prior: BoundsLike | None = None,
    separation: float | None = None,
    draws: int = 24,
    seed: int = 0,
    progress: Callable[[str], object] | None = None,
    positions: Any = None,
    predicted: Any = None,
    **description: Any,
) -> Forecast:
    """The errors that `estimate` would report after more observing, and a supernova's peaks.

    Args:
        lens: as for `estimate`, or None for a lens that has only a `description`.
        result: gp's for this lens, which saves fitting it again.
        seasons: how many more. By default one.
        cadence: the days between visits. By default as in the past, or 3.
        season_length: the days observed in a year. By default as in the past, or 240. For a
            supernova, the days for which it is followed, by default until it has faded.
        depth: how many magnitudes deeper to go. At 0.75 the error bars halve.
        dates: of the planned visits, or a file of them, in place of seasons and a cadence.
        target: such as "2%" or "0.5d", to search for designs that reach it.
        every_season: also forecast each shorter campaign, as `plot_forecast` shows.
        min_delay: with `max_delay`, `prior` and `separation`, as for `estimate`.
        draws: how many futures to simulate.
        seed: of the futures.
        progress: called with a few words on each step.
        positions: as for `predict`, or a `Prediction`. With no lens, they give its `delays` too.
            A supernova then needs only its first image's curve.
        predicted: your own lens model instead, as for `estimate`.
        **description: `delays`, and any of `source`, `microlensing` and `noise`, as for
            `simulate.example_lens`.

    Raises:
        InputError: with the cause and the remedy.
    """
    check_not_forked()
    options = Options(min_delay, max_delay, seed=seed)
    aim = None if target is None else Target.parse(target)
    design = Design(1 if seasons is None else seasons, cadence, season_length, depth)
    if not (isinstance(draws, Integral) and 2 <= draws <= _MOST_DRAWS):
        raise InputError(f"--draws is {draws}; give a whole number from 2 to {_MOST_DRAWS}")
    known = known_arrivals(positions, predicted)
    if lens is None and known and known.images:
        later = [known.pair(known.images[0], image).delay for image in known.images[1:]]
        description.setdefault("delays", later)
    _check_description(lens is None, list(description))
    if result and (lens is None or (min_delay, max_delay, prior, separation, known) != (None,) * 5):
        raise InputError("a result needs its lens, and already has its window and prior")
    if not isinstance(lens, Lens | None):
        sources = lens if isinstance(lens, list | tuple) else [lens]
        lens = read_so_far(partial(read_lens, *sources), known)
    if dates is not None:
        if (seasons, cadence, season_length) != (None,) * 3:
            raise InputError(
                "--dates sets the seasons, their length and the cadence; give no other"
            )
        days = planned_dates(dates, lens, MOST_SEASONS - 1)
        design = replace(design, seasons=int(season_of(days).max()), dates=tuple(days.tolist()))

    futures: Futures
    if lens is None:
        futures = DescribedFutures(
            options,
            lambda lens: lens.with_prior(prior, separation, predicted=known),
            draws,
            known.images if known else (),
            **description,
        )
        if not design.dates:
            usual = futures.habit()
            design = replace(
                design, cadence=cadence or usual[0], season_length=season_length or usual[1]
            )
    else:
        units = "mag" if all(data.units == "mag" for data in lens.datasets) else "flux"
        if not result:
            lens = lens.with_prior(prior, separation, predicted=known)
            lens = with_awaited_images(lens) if known else lens
            result = fit(lens, GP.name, options, progress)
        _check_result(result)
        if is_of_transient(result):
            if (seasons, target) != (None, None):
                raise InputError(_ONLY_FOR_QUASARS)
            with serving(progress):
                return supernova_forecast(
                    fitted_lens(lens, result), result, design, units, draws, seed
                )
        futures = FittedFutures(fitted_lens(lens, result), result, draws, seed)

    trials = Trials(futures, progress or (lambda text: None), {})
    after = trials.of(design)
    outlooks = [after(n) for n in range(1 if every_season else design.seasons, design.seasons + 1)]
    found = Forecast(design, outlooks[-1].delays, result, aim)
    reaching = trials.reaching(design, aim) if aim and not found.met_today else []
    tried = sorted(trials.tried.values(), key=lambda outlook: outlook.design.seasons)
    return replace(found, reaching=tuple(reaching), tried=tuple(tried))


def _check_description(is_described: bool, given: Sequence[str]) -> None:
    if unknown := set(given) - set(_DESCRIPTION):
        raise TypeError(f"forecast() got an unexpected keyword argument {min(unknown)!r}")
    if given and not is_described:
        raise InputError(f"the lens's data show its {given[0]}; give data or a description")
    if is_described and "delays" not in given:
        raise InputError(
            "give a lens's light curves, or describe one with --delay DAYS or --positions"
        )


def _check_result(result: Result) -> None:
    if not isinstance(result, Result):
        raise InputError("give one result, as in load_results(path)[0]")
    if result.method != GP.name or not result.samples:
        raise InputError("a forecast needs gp's posterior; leave out the result, to fit it anew")
