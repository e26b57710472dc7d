"""The one result type. Delays are days, and positive when the second image lags the first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from jaxdelay._data.knowledge import Bound
from jaxdelay._errors import InputError
from jaxdelay._inference.export import checked_systematics, lenstronomy_arguments
from jaxdelay._inference.formatting import html_table
from jaxdelay._inference.ties import best_trial
from jaxdelay._inference.window import Window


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
class Prior:
    """What was assumed of the delays before the light curves were fitted.

    Attributes:
        kind: "population" for the delays that known lenses have, or "flat".
        median: of the days between one image's arrival and the next.
        separation: the image separation that scaled it, in arcseconds.
        bounds: those that the user gave.
        description: the same in words.
    """

    kind: Literal["population", "flat"]
    median: float | None = None
    separation: float | None = None
    bounds: tuple[Bound, ...] = ()
    description: str = ""


@dataclass(frozen=True)
class CheckEntry:
    """One number of a check: the days that `second` lags `first`, or without them a statistic."""

    label: str
    first: str | None = None
    second: str | None = None
    value: float | None = None
    sigma: float | None = None
    reliable: bool | None = None


@dataclass(frozen=True)
class Check:
    """One test of whether a result can be trusted.

    Attributes:
        name: a key for programs, where `title` is for readers.
        passed: None if the check does not apply to these data.
        summary: what was found, in words.
        advice: what to do if it failed.
        p_value: the chance of a disagreement this large if nothing is wrong.
        culprit: the season, telescope or band that disagrees.
    """

    name: str
    title: str
    passed: bool | None
    summary: str
    advice: str = ""
    p_value: float | None = None
    culprit: str | None = None
    entries: tuple[CheckEntry, ...] = ()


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
        prior: what was assumed of the delays.
        samples: equally weighted posterior draws of the later images' delays behind the first.
        checks: the tests of the result, if they were asked for.
        systematics: days of added error by image. `sigma` and `covariance` do not include them.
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
    prior: Prior | None = None
    samples: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    checks: tuple[Check, ...] = field(default=(), repr=False)
    systematics: dict[str, float] = field(default_factory=dict)

    def pair(self, first: str, second: str) -> Delay:
        """The delay of `second` behind `first`, with the images in either order."""
        for delay in self.delays:
            if (delay.first, delay.second) == (first, second):
                return delay
            if (delay.second, delay.first) == (first, second):
                return mirrored_delay(delay)
        raise InputError(f"there is no pair {first}, {second}; use two of {', '.join(self.images)}")

    def with_systematics(self, days: Mapping[str, float]) -> Self:
        """The result with an independent error on each image's arrival time.

        The microlensing time delay is such an error. It is shown apart from the measurement's own,
        and enters the covariance that `to_lenstronomy` exports.

        Args:
            days: one standard deviation by image, as in `{"A": 0.5}`. They replace earlier ones.
        """
        return replace(self, systematics=checked_systematics(days, self.images))

    def to_lenstronomy(
        self,
        images: list[str] | None = None,
        *,
        force: bool = False,
        masked: Sequence[str] = (),
    ) -> dict:
        """Keyword arguments for lenstronomy's time-delay likelihood, and the images' labels.

        An image whose delay is not reliable keeps its place, and is masked out of the likelihood.

        Args:
            images: all of the lens model's images, in its order. Delays are behind the first.
            force: use delays that are not reliable.
            masked: more images to mask, such as one that has no light curve.

        Returns:
            `images`, `time_delays_measured`, and their covariance as `time_delays_uncertainties`,
            with any systematic errors. If an image is masked, `time_delay_measurement_bool_list`.
        """
        return lenstronomy_arguments(self, self.images if images is None else images, force, masked)

    def _repr_html_(self) -> str:
        return html_table(self)


def leading_result(results: Sequence[Result]) -> Result:
    """The one to show first: gp's, else nwe-ml's, else the first."""
    return next((r for name in ("gp", "nwe-ml") for r in results if r.method == name), results[0])


def arrival_times(result: Result) -> np.ndarray:
    """Every image's delay behind the first, with 0 where there is none."""
    later = result.delays[: len(result.images) - 1]
    return np.array([0, *(pair.delay or 0 for pair in later)], float)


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
