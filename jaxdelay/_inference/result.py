"""The one result type. Delays are days, and positive when the second image lags the first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from jaxdelay._data.knowledge import Bound
from jaxdelay._data.prediction import Prediction
from jaxdelay._errors import InputError
from jaxdelay._inference.delay import Delay, find_pair
from jaxdelay._inference.export import Measured, checked_systematics, lenstronomy_arguments
from jaxdelay._inference.formatting import html_rows, html_table, magnification_rows
from jaxdelay._inference.magnification import Magnification
from jaxdelay._inference.mixture import Mixture
from jaxdelay._inference.window import Window


@dataclass(frozen=True)
class Prior:
    """What was assumed of the delays before the light curves were fitted.

    Attributes:
        kind: "population" for the delays that known lenses have, "predicted", or "flat".
        median: of the days between one image's arrival and the next.
        separation: the image separation that scaled it, in arcseconds.
        bounds: those that the user gave.
        description: the same in words.
        windowed: whether delays outside the result's window were ruled out.
        prediction: from the images' positions, or from the user's lens model.
    """

    kind: Literal["population", "predicted", "flat"]
    median: float | None = None
    separation: float | None = None
    bounds: tuple[Bound, ...] = ()
    description: str = ""
    windowed: bool = False
    prediction: Prediction | None = None


@dataclass(frozen=True)
class CheckEntry:
    """One number of a check: the days that `second` lags `first`, or without them a statistic.

    `dates` are those of a run of seasons, and `reason` says why a refit gave no `value`.
    """

    label: str
    first: str | None = None
    second: str | None = None
    value: float | None = None
    sigma: float | None = None
    reliable: bool | None = None
    dates: str = ""
    reason: str = ""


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
        exclude: what `--exclude` must be told to leave the culprit out.
        pair: the images of the delay that fails it worst, if it tests each delay.
    """

    name: str
    title: str
    passed: bool | None
    summary: str
    advice: str = ""
    p_value: float | None = None
    culprit: str | None = None
    entries: tuple[CheckEntry, ...] = ()
    exclude: str | None = None
    pair: tuple[str, str] | None = None


@dataclass(frozen=True)
class DataSetRecord:
    """A data set as it was fitted.

    Attributes:
        checksums: the SHA-256 of each file read, by path.
        points: how many each image has.
        settings: the estimator's. For `gp` they are the fitted hyperparameters.
        outline: each image's mean time and value in a few stretches, to know the data again by.
    """

    name: str
    checksums: dict[str, str]
    units: str
    points: tuple[int, ...]
    settings: dict[str, Any] = field(repr=False)
    outline: tuple[tuple[float, ...], ...] = field(default=(), repr=False)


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
        lens: its name, in a batch or a table of many.
        excluded: the dates, telescopes and bands that were left out.
        likelihood: the joint modes without the prior, from which `DelayLikelihood` is made.
        source: "supernova" if the curves were fitted as a transient's, and otherwise "quasar".
        magnifications: of a supernova's later images, over that of the first.
        lensing_evidence: for one unresolved curve, the log Bayes factor against a single supernova.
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
    lens: str | None = None
    excluded: tuple[str, ...] = ()
    likelihood: Mixture | None = field(default=None, repr=False)
    source: Literal["quasar", "supernova"] = "quasar"
    magnifications: tuple[Magnification, ...] = ()
    lensing_evidence: float | None = None

    def pair(self, first: str, second: str) -> Delay:
        """The delay of `second` behind `first`, with the images in either order."""
        return find_pair(self.delays, first, second)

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
        shares: Mapping[str, float] | None = None,
    ) -> dict:
        """Keyword arguments for lenstronomy's time-delay likelihood, and the images' labels.

        An image whose delay is not reliable keeps its place, and is masked out of the likelihood.

        Args:
            images: all of the lens model's images, in its order. Delays are behind the first.
            force: use delays that are not reliable.
            masked: more images to mask, such as one that has no light curve.
            shares: the flux of each image that is part of a blend, if `images` names the parts.

        Returns:
            `images`, `time_delays_measured`, and their covariance as `time_delays_uncertainties`,
            with any systematic errors. If an image is masked, `time_delay_measurement_bool_list`.
        """
        order = self.images if images is None else images
        return lenstronomy_arguments(self._measured(), order, force, masked, shares)

    def to_hierarc(
        self,
        images: list[str] | None = None,
        *,
        force: bool = False,
        masked: Sequence[str] = (),
        shares: Mapping[str, float] | None = None,
    ) -> dict:
        """The delays and their covariance, for hierArc's `TDMag` and `TDMagMagnitude` likelihoods.

        The arguments are those of `to_lenstronomy`. hierArc has no mask, so a masked delay has an
        error so wide that it says nothing.

        Returns:
            `time_delay_measured` and `cov_td_measured`.
        """
        exported = self.to_lenstronomy(images, force=force, masked=masked, shares=shares)
        return {
            "time_delay_measured": exported["time_delays_measured"],
            "cov_td_measured": exported["time_delays_uncertainties"],
        }

    def _measured(self) -> Measured:
        if self.covariance is None:
            raise InputError(f"{self.method} gives no covariance to export; use gp or nwe-ml")
        covariance = np.diag([self.systematics.get(image, 0.0) ** 2 for image in self.images])
        covariance[1:, 1:] += np.array(self.covariance)
        is_predicted = bool(self.prior and self.prior.kind == "predicted")
        return Measured(self.images, self.delays, covariance, is_predicted)

    def _repr_html_(self) -> str:
        caption = f"Time delays by {self.method}" + ", as a supernova" * is_of_transient(self)
        if failed := [check.title for check in self.checks if check.passed is False]:
            caption += f". Failed checks: {'; '.join(failed)}"
        table, ratios = html_table(caption, self.delays, self.systematics), self.magnifications
        return table + (html_rows("Ratios", magnification_rows(ratios)) if ratios else "")


def is_of_transient(result: Result) -> bool:
    return result.source == "supernova"


def leading_result(results: Sequence[Result]) -> Result:
    """The one to show first: gp's, else nwe-ml's, else the first."""
    return next((r for name in ("gp", "nwe-ml") for r in results if r.method == name), results[0])


def unchecked_images(result: Result) -> list[str]:
    """Those that the checks leave out: the images without a reliable delay, if others have one."""
    settled = {image for d in result.delays if d.reliable for image in (d.first, d.second)}
    return [image for image in result.images if settled and image not in settled]


def count_of_checks(result: Result) -> int:
    """Whether they applied or not. The entry for an image that was left out is no check."""
    return sum(check.name != "unchecked" for check in result.checks)


def arrival_times(result: Result) -> np.ndarray:
    """Every image's delay behind the first, with 0 where there is none."""
    later = result.delays[: len(result.images) - 1]
    return np.array([0, *(pair.delay or 0 for pair in later)], float)
