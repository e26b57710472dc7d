"""One method on one lens: the search, then whatever else was asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from jaxdelay import __version__
from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._estimators import GP, Estimator
from jaxdelay._inference.calls import Fit
from jaxdelay._inference.gp_surface import GPSurface
from jaxdelay._inference.gradients.objective import check_smooth
from jaxdelay._inference.joint import scan_minima
from jaxdelay._inference.methods import (
    Method,
    check_errors,
    estimators_for,
    for_images,
    kind_of,
)
from jaxdelay._inference.monte_carlo import monte_carlo
from jaxdelay._inference.result import DataSetRecord, Delay, Result
from jaxdelay._inference.search import Found, on_grid, search
from jaxdelay._inference.surface import Pair, PosteriorSurface, Surface, holds
from jaxdelay._inference.window import Window, check_window, choose_window

MAX_DRAWS = 100_000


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


def measure(lens: Lens, method: Method, options: Options) -> Fit[Result]:
    """Everything in a result but the mocks."""
    estimators = estimators_for(method, lens)
    first = estimators[0]
    if options.monte_carlo:
        check_errors(lens, "--monte-carlo")
    if options.mocks:
        check_errors(lens, "--mocks")
    if options.refine:
        check_smooth(first)
    kind = PosteriorSurface if hasattr(first, "point_costs") else Surface
    kind = GPSurface if isinstance(first, GP) else kind
    window = choose_window(
        lens, options.min_delay, options.max_delay, options.step, zooms=kind is not Surface
    )
    reach = window.joint_reach(len(lens.images)) if first.joint else window.reach
    surface = kind(estimators, lens.datasets, reach)
    found = yield from search(surface, lens.images, window)
    delays = found.delays
    if options.refine:
        delays = yield from _refined(found, surface, window, options.also_refined)
    if options.monte_carlo:
        for pair in delays:
            delays[pair] = yield from _with_monte_carlo(
                delays[pair], pair, surface, window, options
            )
    records = tuple(
        DataSetRecord(
            origin.name,
            origin.checksums,
            data.units,
            tuple(np.sum(data.mask, axis=1).tolist()),
            surface.settings(index),
        )
        for index, (data, origin) in enumerate(zip(lens.datasets, lens.origins, strict=True))
    )
    return Result(
        first.name,
        lens.images,
        tuple(delays.values()),
        window,
        records,
        int(options.seed),
        None if found.covariance is None else tuple(map(tuple, found.covariance.tolist())),
        found.inflation,
        __version__,
    )


def _pair_alone(surface: Surface, pair: Pair) -> tuple[list[Estimator], list[DataSet]]:
    both = zip(surface.estimators, surface.datasets, strict=True)
    held = [(estimator, data) for estimator, data in both if holds(data, pair)]
    return [for_images(e, pair) for e, _ in held], [data.select(pair) for _, data in held]


def _refined(
    found: Found, surface: Surface, window: Window, extras: Sequence[str]
) -> Fit[dict[Pair, Delay]]:
    # Optax is slow to import, and a plain estimate does not need it.
    from jaxdelay._inference.gradients.refine import refine

    refinements, arrival = {}, None
    if found.starts is not None:
        refinements = yield from refine(
            surface.estimators, surface.datasets, found.starts, window, extras
        )
        arrival = np.array([0, *(refinements[0, j].delay for j in range(1, surface.images))])
    else:
        for pair, delay in found.delays.items():
            if (minima := scan_minima(delay.scan)).size:
                starts = np.stack([0 * minima, minima], axis=1)
                alone = yield from refine(*_pair_alone(surface, pair), starts, window, extras)
                refinements[pair] = alone[0, 1]
    delays = dict(found.delays)
    for pair, refinement in refinements.items():
        delays[pair] = replace(delays[pair], refinement=refinement)
        # A posterior's mean averages over models, so one model's optimum does not replace it.
        if found.covariance is None:
            moved = replace(delays[pair], delay=refinement.delay)
            delays[pair] = on_grid(moved, pair, surface, window, arrival)
    return delays


def _with_monte_carlo(
    delay: Delay, pair: Pair, surface: Surface, window: Window, options: Options
) -> Fit[Delay]:
    estimators, datasets = _pair_alone(surface, pair)
    if not datasets:
        return delay
    own = window.for_pair(pair[0]) if estimators[0].joint else window
    spread = yield from monte_carlo(estimators, datasets, own, options.monte_carlo, options.seed)
    if spread is None or delay.sigma is not None:
        return replace(delay, monte_carlo=spread)
    # Draws that all land on one trial delay show the grid's limit, not an error of zero.
    sigma = max(spread.std, window.step / 12**0.5)
    return replace(delay, monte_carlo=spread, sigma=sigma, sigma_kind="monte-carlo")
