"""What is known of one pair of images. A delay is positive when the second lags the first."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from jaxdelay._errors import InputError
from jaxdelay._inference.ties import best_trial


@dataclass(frozen=True)
class Scan:
    """The cost at each trial delay: lower is better, and None where the method has none."""

    delay: tuple[float, ...] = field(repr=False)
    cost: tuple[float | None, ...] = field(repr=False)

    @property
    def best(self) -> float | None:
        """The trial delay of least cost, or the middle of a tie. None if the costs prefer none."""
        best = best_trial(np.array(self.delay), np.array(self.cost, float))
        return None if np.isnan(best) else best


@dataclass(frozen=True)
class Mode:
    """One peak of the posterior, and the share of the probability in it.

    `arrival` is every image's delay behind the lens's first image at this peak, if it is known.
    """

    delay: float
    sigma: float
    weight: float
    arrival: tuple[float, ...] = ()


@dataclass(frozen=True)
class Density:
    """A posterior or a prior as a histogram, in probability per day."""

    edges: tuple[float, ...] = field(repr=False)
    density: tuple[float, ...] = field(repr=False)


@dataclass(frozen=True)
class Refinement:
    """The optimum found by gradient, the cost there and on the grid, and the cost's curvature.

    `curvature` is per day², with a quad's other delays re-optimised. `evaluations` counts the
    costs computed for all starts. `settings` holds what else was refined, per data set.
    """

    delay: float
    cost: float
    grid_cost: float
    curvature: float | None
    converged: bool
    evaluations: int
    settings: tuple[dict[str, Any], ...] = ()


@dataclass(frozen=True)
class MonteCarlo:
    """The delays of `draws` copies of the data with added noise. They measure noise alone."""

    draws: int
    mean: float
    std: float


@dataclass(frozen=True)
class Mocks:
    """Mean and standard deviation of estimate minus truth, over `count` simulations of the data.

    `reliable` of them were called reliable.
    """

    count: int
    bias: float
    scatter: float
    reliable: int


@dataclass(frozen=True)
class Delay:
    """How many days image `second` lags image `first`.

    Attributes:
        delay: None if no trial delay has a cost.
        sigma: its standard error, of the kind `sigma_kind`, or None if none was computed.
        reliable: false if the data do not settle the delay; `warnings` says why.
        scan: the cost over all data sets; `dataset_scans` holds each one's own.
        overlap: the share of points that fall within the other image's seasons once shifted.
        interval68: the central credible interval, as is `interval95`.
        modes: the posterior's peaks, heaviest first.
        evidence: the natural log of the Bayes factor against unrelated curves.
        prior: the prior's density, as `posterior` is the posterior's.
        prior_decided: true if another mode would lead under a flat prior.
        advice: what would settle the delay.
        no_overlap: the probability of the delays at which the curves do not overlap.
        doubts: the name of each `Doubt` that makes it unreliable, such as "rivals".
        model_spread: with checks, the root mean square by which other models move the delay.
    """

    first: str
    second: str
    delay: float | None
    sigma: float | None
    reliable: bool
    warnings: tuple[str, ...]
    scan: Scan = field(repr=False)
    dataset_scans: tuple[Scan, ...] = field(repr=False)
    overlap: float
    sigma_kind: Literal["posterior", "monte-carlo"] | None = None
    interval68: tuple[float, float] | None = None
    interval95: tuple[float, float] | None = None
    modes: tuple[Mode, ...] = ()
    evidence: float | None = None
    posterior: Density | None = field(default=None, repr=False)
    refinement: Refinement | None = None
    monte_carlo: MonteCarlo | None = None
    mocks: Mocks | None = None
    prior: Density | None = field(default=None, repr=False)
    prior_decided: bool = False
    advice: tuple[str, ...] = ()
    no_overlap: float | None = None
    doubts: tuple[str, ...] = ()
    model_spread: float | None = None


def mirrored_delay(pair: Delay) -> Delay:
    def mirrored(values: Any) -> Any:
        return values and tuple(-value for value in reversed(values))

    def negated(part: Any, name: str) -> Any:
        return part and replace(part, **{name: -getattr(part, name)})

    def flipped(density: Density | None) -> Density | None:
        return density and Density(mirrored(density.edges), density.density[::-1])

    scan, *own = (Scan(mirrored(s.delay), s.cost[::-1]) for s in (pair.scan, *pair.dataset_scans))
    return replace(
        pair,
        first=pair.second,
        second=pair.first,
        delay=pair.delay and -pair.delay,
        scan=scan,
        dataset_scans=tuple(own),
        interval68=mirrored(pair.interval68),
        interval95=mirrored(pair.interval95),
        modes=tuple(negated(mode, "delay") for mode in pair.modes),
        posterior=flipped(pair.posterior),
        prior=flipped(pair.prior),
        refinement=negated(pair.refinement, "delay"),
        monte_carlo=negated(pair.monte_carlo, "mean"),
        mocks=negated(pair.mocks, "bias"),
    )


def find_pair(delays: Sequence[Delay], first: str, second: str) -> Delay:
    """The delay of `second` behind `first`, with the images in either order."""
    for delay in delays:
        if (delay.first, delay.second) == (first, second):
            return delay
        if (delay.second, delay.first) == (first, second):
            return mirrored_delay(delay)
    images = dict.fromkeys(image for delay in delays for image in (delay.first, delay.second))
    raise InputError(f"there is no pair {first}, {second}; use two of {', '.join(images)}")
