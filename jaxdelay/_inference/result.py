"""The one result type. Delays are days, and positive when the second image lags the first."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from jaxdelay._errors import InputError
from jaxdelay._inference.window import Window


@dataclass(frozen=True)
class Scan:
    """The cost at each trial delay: lower is better, and None where the method has none."""

    delay: tuple[float, ...] = field(repr=False)
    cost: tuple[float | None, ...] = field(repr=False)

    @property
    def best(self) -> float | None:
        """The trial delay of least cost."""
        cost = np.array(self.cost, float)
        return None if np.isnan(cost).all() else self.delay[int(np.nanargmin(cost))]


@dataclass(frozen=True)
class Mode:
    """One peak of the posterior, and the share of the probability in it."""

    delay: float
    sigma: float
    weight: float


@dataclass(frozen=True)
class Density:
    """The posterior as a histogram, in probability per day."""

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


@dataclass(frozen=True)
class DataSetRecord:
    """A data set as it was fitted.

    Attributes:
        checksums: the SHA-256 of each file read, by path.
        points: how many each image has.
        settings: the estimator's. For `gp` they are the fitted hyperparameters.
    """

    name: str
    checksums: dict[str, str]
    units: str
    points: tuple[int, ...]
    settings: dict[str, Any] = field(repr=False)


@dataclass(frozen=True)
class Result:
    """One method's delays for one lens.

    Attributes:
        delays: one for each pair of images.
        covariance: in days², of the later images' delays behind the first, if there is a posterior.
        inflation: the factor by which the errors were widened beyond the model's own.
        version: that of jaxdelay.
    """

    method: str
    images: tuple[str, ...]
    delays: tuple[Delay, ...]
    window: Window
    datasets: tuple[DataSetRecord, ...] = field(repr=False)
    seed: int = 0
    covariance: tuple[tuple[float, ...], ...] | None = None
    inflation: float | None = None
    version: str = ""

    def pair(self, first: str, second: str) -> Delay:
        """The delay of `second` behind `first`, with the images in either order."""
        for delay in self.delays:
            if (delay.first, delay.second) == (first, second):
                return delay
            if (delay.second, delay.first) == (first, second):
                return _reversed(delay)
        raise InputError(f"there is no pair {first}, {second}; use two of {', '.join(self.images)}")

    def to_lenstronomy(self, images: list[str] | None = None, *, force: bool = False) -> dict:
        """Keyword arguments for lenstronomy's time-delay likelihood, and the images' labels.

        Args:
            images: in the order of the lens model's images. Delays are behind the first.
            force: export delays that are not reliable.

        Returns:
            `images`, `time_delays_measured`, and their covariance as `time_delays_uncertainties`.
        """
        if self.covariance is None:
            raise InputError(f"{self.method} gives no covariance to export; use gp or nwe-ml")
        first, *others = order = list(self.images if images is None else images)
        if not others or len(set(order)) < len(order):
            raise InputError(f"give two or more different images from {', '.join(self.images)}")
        pairs = [self.pair(first, other) for other in others]
        for pair in pairs:
            if not (pair.reliable or force):
                raise InputError(
                    f"the delay {pair.first}-{pair.second} is not reliable ({pair.warnings[0]}); "
                    "to use it anyway, call to_lenstronomy(force=True) on the result in Python"
                )
        unit = np.eye(len(self.images))[[self.images.index(image) for image in order], 1:]
        change = unit[1:] - unit[0]
        return {
            "images": order,
            "time_delays_measured": np.array([pair.delay for pair in pairs]),
            "time_delays_uncertainties": change @ np.array(self.covariance) @ change.T,
        }


def arrival_times(result: Result) -> np.ndarray:
    """Every image's delay behind the first, with 0 where there is none."""
    later = result.delays[: len(result.images) - 1]
    return np.array([0, *(pair.delay or 0 for pair in later)], float)


def _reversed(pair: Delay) -> Delay:
    def mirrored(values: Any) -> Any:
        return values and tuple(-value for value in reversed(values))

    def negated(part: Any, name: str) -> Any:
        return part and replace(part, **{name: -getattr(part, name)})

    scan, *own = (Scan(mirrored(s.delay), s.cost[::-1]) for s in (pair.scan, *pair.dataset_scans))
    density = pair.posterior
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
        posterior=density and Density(mirrored(density.edges), density.density[::-1]),
        refinement=negated(pair.refinement, "delay"),
        monte_carlo=negated(pair.monte_carlo, "mean"),
        mocks=negated(pair.mocks, "bias"),
    )
