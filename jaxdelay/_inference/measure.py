"""One method on one lens: the search, then whatever else was asked for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from jaxdelay import __version__
from jaxdelay._calls import announce, attempt_together, serving
from jaxdelay._data.arrays import as_rows
from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._data.prediction import Prediction
from jaxdelay._data.seasons import holds
from jaxdelay._errors import InputError
from jaxdelay._estimators import GP, Estimator
from jaxdelay._inference.blends import blend_gaps, blend_matters, blend_remarks
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.gradients.objective import check_smooth
from jaxdelay._inference.grid_search import bounds_of, on_grid, search_grid
from jaxdelay._inference.joint import scan_minima
from jaxdelay._inference.methods import (
    Method,
    check_errors,
    estimators_for,
    for_source,
    kind_of,
    with_choices,
    with_recognised_source,
)
from jaxdelay._inference.mixture import fit_mixture
from jaxdelay._inference.monte_carlo import monte_carlo
from jaxdelay._inference.ownership import outline
from jaxdelay._inference.posterior.alike import searched_alike
from jaxdelay._inference.posterior.prediction_remarks import disagreement
from jaxdelay._inference.posterior.problem import Problem
from jaxdelay._inference.posterior.solve import solve
from jaxdelay._inference.remarks import BLIND, EITHER_SOURCE, calibration_remarks
from jaxdelay._inference.result import DataSetRecord, Result
from jaxdelay._inference.solution import Solution, with_doubts
from jaxdelay._inference.window import Window, check_window, choose_window, requested
from jaxdelay._model.choices import AUTO, is_transient
from jaxdelay._search.doubts import Doubt, named
from jaxdelay._search.likelihood import Pair

MAX_DRAWS = 100_000
_ONLY_FOR_QUASARS = (
    "the source is a supernova, and --refine and --monte-carlo are for quasars; leave them out, "
    "use --mocks, or give --source quasar"
)


@dataclass(frozen=True)
class Options:
    """The arguments of `estimate` that apply to any lens."""

    min_delay: float | None = None
    max_delay: float | None = None
    step: float | None = None
    refine: bool | Sequence[str] = False
    monte_carlo: int = 0
    mocks: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        check_window(self.min_delay, self.max_delay, self.step)
        for name, count in (("--monte-carlo", self.monte_carlo), ("--mocks", self.mocks)):
            if not isinstance(count, Integral) or count == 1 or not 0 <= count <= MAX_DRAWS:
                raise InputError(f"{name} is {count}; give a whole number from 2 to {MAX_DRAWS}")
        if not isinstance(self.seed, Integral) or not 0 <= self.seed < 2**32:
            raise InputError(f"--seed is {self.seed}; give a whole number from 0 to {2**32 - 1}")
        for extra in self.also_refined:
            if extra not in ("offsets", "bandwidth"):
                raise InputError(f"{extra!r} cannot be refined; choose offsets or bandwidth")

    @property
    def also_refined(self) -> tuple[str, ...]:
        if isinstance(self.refine, str):
            return (self.refine,)
        return tuple(self.refine) if isinstance(self.refine, Sequence) else ()


def options_for(method: str, options: Options) -> Options:
    """The options for one of several methods: those that cannot be refined are not."""
    return options if kind_of(method).smooth else replace(options, refine=False)


class Task(NamedTuple):
    """A lens that is ready for its method. Only a method with a posterior has a `problem`.

    It is `misfitted` if it is a supernova under a method for quasars, and `is_close` if it might be
    either kind of source.
    """

    lens: Lens
    estimators: list[Estimator]
    window: Window
    problem: Problem | None
    misfitted: bool
    is_close: bool


def measure(lens: Lens, method: Method, options: Options, whole: bool = True) -> Result:
    """Everything in a result but the mocks, and but its `likelihood` unless it is `whole`."""
    with serving():
        return _result(_task(lens, method, options), options, whole)


def measure_all(
    lenses: Iterable[Lens], method: Method, options: Options, whole: bool, expected: int
) -> list[Result | Exception]:
    """Each lens's result, or what stopped it. `expected` is as for `searched_alike`."""
    tasks: list[Any] = attempt_together(lambda lens: _task(lens, method, options), lenses)
    posed = [k for k, task in enumerate(tasks) if isinstance(task, Task) and task.problem]
    searched = searched_alike([tasks[k].problem for k in posed], expected)
    for number, problem in zip(posed, searched, strict=True):
        tasks[number] = tasks[number]._replace(problem=problem)

    def finished(task: Task | Exception) -> Result | Exception:
        return _result(task, options, whole) if isinstance(task, Task) else task

    return attempt_together(finished, tasks)


def _task(lens: Lens, method: Method, options: Options) -> Task:
    lens, is_close = with_recognised_source(lens)
    first, count = estimators_for(method, lens)[0], len(lens.datasets)
    misfitted = is_transient(lens) and not isinstance(first, GP)
    lens = for_source(with_choices(lens, "quasar", AUTO) if misfitted else lens)
    transient = is_transient(lens)
    estimators = estimators_for(first if transient or len(lens.datasets) != count else method, lens)
    if transient and (options.refine or options.monte_carlo):
        raise InputError(_ONLY_FOR_QUASARS)
    if options.monte_carlo:
        check_errors(lens, "--monte-carlo")
    if options.mocks:
        check_errors(lens, "--mocks")
    if options.refine:
        check_smooth(first)
    low, high, step = requested(lens, options.min_delay, options.max_delay, options.step)
    window = choose_window(lens, low, high, step, zooms=first._has_posterior())
    problem = None
    if first._has_posterior():
        explicit = low is not None or high is not None
        problem = Problem.of(lens, estimators, window, explicit, explicit or bool(step))
    return Task(lens, estimators, window, problem, misfitted, is_close)


def _result(task: Task, options: Options, whole: bool) -> Result:
    lens, estimators, window, problem, misfitted, is_close = task
    solution = solve(problem) if problem else search_grid(lens, estimators, window)
    delays = solution.delays
    if options.refine or options.monte_carlo:
        estimators = [
            estimator._restored(settings, data) if estimator._fits_settings else estimator
            for estimator, settings, data in zip(
                estimators, solution.settings, lens.datasets, strict=True
            )
        ]
    if options.refine:
        announce("refining")
        delays = _refined(solution, lens, estimators, window, options.also_refined)
    if options.monte_carlo:
        announce("drawing Monte Carlo copies")
        for pair, delay in delays.items():
            alone = _pair_alone(lens, estimators, pair)
            low, high = bounds_of(lens, window).limits(pair)
            trials = np.array([x for x in delay.scan.delay if low <= x <= high])
            delays[pair] = _with_monte_carlo(delay, *alone, trials, window.step, options)
    if misfitted:
        delays = {
            x: with_doubts(d, named(d.doubts) | Doubt.NOT_A_QUASAR) for x, d in delays.items()
        }
    remarks = [*calibration_remarks(solution.settings)] if problem else [BLIND]
    remarks += [EITHER_SOURCE] * is_close
    known = lens.prediction if solution.prior and solution.prior.kind == "predicted" else None
    if known and (conflict := disagreement(known, list(delays.values()))):
        # Its gaps within blends are then no guide either.
        known, remarks = None, remarks + conflict
    records = tuple(
        DataSetRecord(
            origin.name,
            origin.checksums,
            data.units,
            tuple(np.sum(data.mask, axis=1).tolist()),
            settings,
            outline(data),
        )
        for data, origin, settings in zip(
            lens.datasets, lens.origins, solution.settings, strict=True
        )
    )
    return Result(
        estimators[0].name,
        lens.images,
        tuple(_with_remarks(pair, remarks, known) for pair in delays.values()),
        window,
        records,
        int(options.seed),
        None if solution.covariance is None else as_rows(solution.covariance),
        solution.inflation,
        __version__,
        solution.prior,
        () if solution.samples is None else as_rows(solution.samples[:, 1:].round(3)),
        excluded=lens.excluded,
        likelihood=fit_mixture(solution.draws) if whole and solution.draws else None,
        source="supernova" if is_transient(lens) else "quasar",
        magnifications=solution.magnifications,
        lensing_evidence=solution.lensing_evidence,
    )


def _with_remarks(pair: Delay, remarks: Sequence[str], known: Prediction | None) -> Delay:
    images = [pair.first, pair.second]
    own = pair.warnings[len(pair.doubts) :]
    if any(blend_matters(pair, gap) for gap in blend_gaps(images, known).values()):
        pair = with_doubts(pair, named(pair.doubts) | Doubt.BLENDED)
    verdict = pair.warnings[: len(pair.doubts)]
    return replace(pair, warnings=(*verdict, *own, *blend_remarks(images, known), *remarks))


def _pair_alone(
    lens: Lens, estimators: Sequence[Estimator], pair: Pair
) -> tuple[list[Estimator], list[DataSet]]:
    held = [
        (e, data) for e, data in zip(estimators, lens.datasets, strict=True) if holds(data, pair)
    ]
    return [e._for_images(pair) for e, _ in held], [data.select(pair) for _, data in held]


def _refined(
    solution: Solution,
    lens: Lens,
    estimators: Sequence[Estimator],
    window: Window,
    extras: Sequence[str],
) -> dict[Pair, Delay]:
    # Optax is slow to import, and a plain estimate does not need it.
    from jaxdelay._inference.gradients.refine import refine

    refinements, arrival = {}, None
    if solution.starts is not None:
        refinements = refine(estimators, lens.datasets, solution.starts, window, extras)
        arrival = np.array([0, *(refinements[0, j].delay for j in range(1, len(lens.images)))])
    else:
        for pair, delay in solution.delays.items():
            if (minima := scan_minima(delay.scan)).size:
                starts, alone = np.outer(minima, [0, 1]), _pair_alone(lens, estimators, pair)
                refinements[pair] = (refine(*alone, starts, window, extras))[0, 1]
    delays = dict(solution.delays)
    for pair, refinement in refinements.items():
        delays[pair] = replace(delays[pair], refinement=refinement)
        # A posterior's mean is the better estimate, so one optimum does not replace it.
        if solution.covariance is None:
            moved = replace(delays[pair], delay=refinement.delay)
            delays[pair] = on_grid(moved, pair, lens, window, arrival)
    return delays


def _with_monte_carlo(
    delay: Delay,
    estimators: Sequence[Estimator],
    datasets: Sequence[DataSet],
    grid: np.ndarray,
    step: float,
    options: Options,
) -> Delay:
    if not (datasets and grid.size):
        return delay
    spread = monte_carlo(estimators, datasets, grid, options.monte_carlo, options.seed)
    if spread is None or delay.sigma is not None:
        return replace(delay, monte_carlo=spread)
    # Draws that all land on one trial delay show the grid's limit, not an error of zero.
    sigma = max(spread.std, step / 12**0.5)
    return replace(delay, monte_carlo=spread, sigma=sigma, sigma_kind="monte-carlo")
