"""A lens with the likelihood that was chosen for it, which turns a fit into what results store."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxdelay._data.lens import Lens
from jaxdelay._model.curves import image_sizes
from jaxdelay._model.model import FittedSource
from jaxdelay._model.record import stored_extras, stored_settings, transient_settings
from jaxdelay._model.solver import Arrivals
from jaxdelay._model.transient import least_dust_variance, shows_dust
from jaxdelay._search.choose import slow_hints
from jaxdelay._search.choose.progress import Progress, progress_of
from jaxdelay._search.choose.selection import Selection
from jaxdelay._search.likelihood import Fitted, Likelihood, Pair
from jaxdelay._search.optimiser import TOLERANCE
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.quasar import QuasarLikelihood, Source, SourceFit
from jaxdelay._search.stages import Explored, explore
from jaxdelay._search.transient import TransientLikelihood


class LogRatios(NamedTuple):
    """Logarithms of flux ratios, and their variance when the arrival times are given.

    The kinds are without dust, and as observed. If `dust_removed` is false, they are the same.
    """

    value: Float[np.ndarray, "draw kind image"]
    variance: Float[np.ndarray, "kind image"]
    dust_removed: bool


@dataclass(frozen=True)
class Chosen(abc.ABC):
    """`groups` number the data sets of each source, in the order that the likelihood has them."""

    lens: Lens
    likelihood: Likelihood
    groups: tuple[tuple[int, ...], ...]

    @property
    def columns(self) -> np.ndarray:
        """Where the likelihood has each of the lens's data sets."""
        return np.argsort(np.concatenate(self.groups))

    @abc.abstractmethod
    def scan(
        self, fitted: Fitted, pair: Pair, delays: np.ndarray
    ) -> Float[np.ndarray, "trial set"]:
        """As the likelihood's `pair_costs`, but under a fit's hyperparameters."""

    @abc.abstractmethod
    def settings(self, fitted: Fitted, rows: np.ndarray) -> list[dict[str, Any]]:
        """What a result stores for each data set, with the images in the order `rows`."""

    def magnifications(self, fitted: Fitted, draws: Arrivals, first: int) -> LogRatios | None:
        """Against the image `first`, at each draw of the posterior, if the model has any."""
        return None

    def reported(self, leader: Fitted, arrival: np.ndarray, is_reliable: bool) -> Fitted:
        """The fit that stands for these arrival times."""
        return leader

    def lensing_evidence(self, of_pairs: np.ndarray) -> float | None:
        """The log Bayes factor against a single supernova, if no point is of one image."""
        return None

    def progress(self, fitted: Fitted) -> list[Progress]:
        """Of each image of a supernova."""
        return []

    def in_haste(self) -> Self:
        return replace(self, likelihood=replace(self.likelihood, hasty=True))  # type: ignore[type-var]

    def larger(self, prior: DelayPrior, explored: Explored) -> Self | None:
        """The model to search instead, if the first two stages showed this one to be too small."""
        return None

    def explored(self, prior: DelayPrior) -> tuple[Self, Explored]:
        """The model that it ends with, and the search's first two stages."""
        first = explore(self.likelihood, prior)
        if larger := self.larger(prior, first):
            return larger, explore(larger.likelihood, prior)
        return self, first


@dataclass(frozen=True)
class ChosenQuasar(Chosen):
    likelihood: QuasarLikelihood
    selections: tuple[Selection, ...]

    @classmethod
    def of(cls, lens: Lens, selections: Sequence[Selection]) -> Self:
        sources, weighed = zip(*((each.source, each.weighed) for each in selections), strict=True)
        groups = tuple(each.members for each in selections)
        return cls(lens, QuasarLikelihood(sources, weighed), groups, tuple(selections))

    @np.errstate(all="ignore")
    def larger(self, prior: DelayPrior, explored: Explored) -> Self | None:
        leader, lines = explored.modes.leader, explored.lines
        if self.likelihood.hasty or not slow_hints.links(leader, lines).any():
            return None
        at_zero = slow_hints.all_near_zero(prior, leader, lines)
        return self.with_hinted_errors(explored.likelihood, leader, at_zero)

    @np.errstate(all="ignore")
    def with_hinted_errors(self, weighed: Any, fitted: Fitted, at_zero: bool) -> Self | None:
        """With a slow shared error for each source whose fit hints at one, if any does."""

        def revised(selection: Selection, source: Source, fit: SourceFit) -> Selection:
            model, p, noise, _ = source.fitted(fit, selection.members)
            is_hinted = not model.points.waves and (
                (at_zero and slow_hints.may_be_the_source(model, p))
                or slow_hints.shows_in_residuals(model, p, noise, fitted.arrival)
            )
            return selection.with_slow_error() if is_hinted else selection

        found = tuple(map(revised, self.selections, weighed.sources, fitted.hyperparameters))
        return None if found == self.selections else self.of(self.lens, found)

    def fitted_sources(self, fitted: Fitted) -> list[FittedSource]:
        both = zip(self.likelihood.each(fitted), self.groups, strict=True)
        return [source.fitted(fit, members) for (source, fit), members in both]

    def scan(self, fitted: Fitted, pair: Pair, delays: np.ndarray) -> np.ndarray:
        every, both = np.ones(delays.size, bool), self.likelihood.each(fitted)
        return np.hstack([x.scan(x.values(fit), np.array(pair), delays, every) for x, fit in both])

    def settings(self, fitted: Fitted, rows: np.ndarray) -> list[dict[str, Any]]:
        every = [
            stored_settings(self.lens, source, fitted.arrival, chosen.patterns, band, rows)
            | stored_extras(self.lens, chosen.extras)
            for source, chosen in zip(self.fitted_sources(fitted), self.selections, strict=True)
            for band in range(len(source.members))
        ]
        return [every[column] for column in self.columns]


@dataclass(frozen=True)
class ChosenTransient(Chosen):
    likelihood: TransientLikelihood
    beyond_one: float = 0.0

    @np.errstate(all="ignore")
    def reported(self, leader: Fitted, arrival: np.ndarray, is_reliable: bool) -> Fitted:
        """An unsettled delay may lie far from the leader, where another shape suits."""
        return leader if is_reliable else self.likelihood.refit(arrival, leader, TOLERANCE)

    def lensing_evidence(self, of_pairs: np.ndarray) -> float | None:
        if self.likelihood.model.points.resolved.any():
            return None
        return float(of_pairs.min() + self.beyond_one)

    def progress(self, fitted: Fitted) -> list[Progress]:
        return progress_of(self.likelihood.model, fitted.hyperparameters)

    def fitted_sources(self, fitted: Fitted) -> list[FittedSource]:
        model = self.likelihood.model
        vector = fitted.hyperparameters.follow(model, fitted.arrival[None])
        return [FittedSource(model, model.coordinates.values(vector), None, self.groups[0])]

    def scan(self, fitted: Fitted, pair: Pair, delays: np.ndarray) -> np.ndarray:
        change = delays - (fitted.arrival[pair[1]] - fitted.arrival[pair[0]])
        arrivals = fitted.arrival + np.outer(change, np.arange(fitted.arrival.size) == pair[1])
        return self.likelihood.costs_by_band(fitted.hyperparameters, arrivals)

    def settings(self, fitted: Fitted, rows: np.ndarray) -> list[dict[str, Any]]:
        """The date of the mean is that in the user's first image."""
        (source,) = self.fitted_sources(fitted)
        source = source._replace(
            p=source.p | {"onset": source.p["onset"] + fitted.arrival[rows[0]]}
        )
        return [transient_settings(self.lens, source, band, rows) for band in self.columns]

    def magnifications(self, fitted: Fitted, draws: Arrivals, first: int) -> LogRatios:
        model, fit = self.likelihood.model, fitted.hyperparameters
        dust_removed = bool(shows_dust(model.points))

        def log_ratios(vectors: np.ndarray) -> np.ndarray:
            p = model.coordinates.values(vectors)
            observed = np.log(image_sizes(model, p)).mean(axis=1)
            both = np.stack([np.log(p["response"]) if dust_removed else observed, observed], axis=1)
            return both - both[..., first, None]

        # They are linear in the coordinates.
        slopes = log_ratios(np.eye(fit.vector.size)) - log_ratios(0 * fit.vector)
        variance = np.einsum("aki,ab,bki->ki", slopes, fit.covariance, slopes)
        if dust_removed and model.coordinates.places("chromatic").size:
            variance[0] = np.maximum(variance[0], least_dust_variance(model.points))
        return LogRatios(log_ratios(fit.follow(model, draws)), variance, dust_removed)
