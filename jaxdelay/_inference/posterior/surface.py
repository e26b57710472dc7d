"""The cost of any arrival times, where each mode has its own hyperparameters."""

import functools
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import together
from jaxdelay._estimators.delay_model import Arrival, Arrivals, DelayModel, Fitted
from jaxdelay._inference.posterior.prior import DelayPrior

# Modes lie at least this many days apart, or this share of a very short campaign.
_MODE_SEPARATION = 5.0
_SEPARATION_IN_SPANS = 1 / 40
# A fit this far behind the best, in tempered -2 log probability, has no weight.
NEGLIGIBLE = 24.0


class Scored(NamedTuple):
    """Each data set's cost, as (set, trial), and which of the surface's fits gave it."""

    costs: np.ndarray
    fit: np.ndarray


class Surface:
    """A trial is scored under the leading fit and under the nearest fit, and takes the better.

    Attributes:
        span: the lag in days beyond which two images cannot overlap.
        separation: arrival times that differ by fewer days belong to one mode.
        temperature: divides every cost, to allow for what the model misses.
        corrections_dominate: whether the model's quick costs are a poor guide to its peak.
    """

    def __init__(self, model: DelayModel, prior: DelayPrior, span: float) -> None:
        self.model, self.prior, self.span = model, prior, span
        self.separation = min(_MODE_SEPARATION, _SEPARATION_IN_SPANS * span)
        self.temperature = model.least_allowance
        self.corrections_dominate = False
        self.fits: list[Fitted] = []
        self._prior_cost = functools.cache(lambda *arrival: prior.cost(np.array([arrival]))[0])

    def posterior_cost(self, fit: Fitted) -> float:
        """-2 log posterior density, which is infinite for detached images."""
        return fit.cost / self.temperature + self._prior_cost(*fit.arrival)

    @property
    def leader(self) -> Fitted:
        return min(self.fits, key=self.posterior_cost)

    def contenders(self, margin: float = NEGLIGIBLE) -> list[Fitted]:
        """The fits within this posterior cost of the leader, best first."""
        fits = sorted(self.fits, key=self.posterior_cost)
        limit = self.posterior_cost(fits[0]) + margin
        return [fit for fit in fits if self.posterior_cost(fit) < limit]

    @property
    def needs_corrections(self) -> bool:
        return any(map(self.model.needs_corrections, self.contenders()))

    def is_fitted(self, arrival: Arrival, posterior_cost: float) -> bool:
        """Whether this peak's mode has a fit, and one that is not far down its side."""
        near = [fit for fit in self.fits if np.ptp(arrival - fit.arrival) < self.separation]
        return any(self.posterior_cost(fit) < posterior_cost + NEGLIGIBLE / 4 for fit in near)

    def nearest(self, arrival: Arrival) -> Fitted:
        return min(self.contenders(), key=lambda fit: np.ptp(arrival - fit.arrival))

    def costs(self, arrivals: Arrivals, only: Fitted | None = None) -> Scored:
        """With `only`, the trials that another fit serves cost infinity."""
        leader = self.leader
        limit = leader.cost + NEGLIGIBLE * self.temperature
        useful = [k for k, fit in enumerate(self.fits) if not fit.cost > limit]
        if not self.model.fits_hyperparameters:
            useful = [k for k in useful if self.fits[k] is leader]
        distances = [self._distance(arrivals, self.fits[k].arrival) for k in useful]
        nearest = np.take(useful, np.argmin(distances, axis=0))
        served = {k: (nearest == k) | (self.fits[k] is leader) for k in useful}
        served = {
            k: trials
            for k, trials in served.items()
            if trials.any() and (only is None or self.fits[k] is only)
        }
        parts = together(
            lambda k, trials: self.model.costs(self.fits[k], arrivals[trials]),
            *zip(*served.items(), strict=True),
        )
        costs = np.full((len(parts[0]) if parts else 1, len(arrivals)), np.inf)
        winner = np.zeros(len(arrivals), int)
        for (k, trials), part in zip(served.items(), parts, strict=True):
            better = part.sum(axis=0) < costs[:, trials].sum(axis=0)
            places = np.flatnonzero(trials)[better]
            costs[:, places], winner[places] = part[:, better], k
        return Scored(costs, winner)

    def corrections(self, arrivals: Arrivals, fits: np.ndarray) -> np.ndarray:
        """The model's slow correction of each trial, under the fit that gave its cost."""
        used = np.unique(fits)
        parts = together(lambda k: self.model.corrections(self.fits[k], arrivals[fits == k]), used)
        corrections = np.empty(len(arrivals))
        corrections[np.argsort(fits, kind="stable")] = np.concatenate(parts)
        return corrections

    def _distance(self, arrivals: Arrivals, arrival: Arrival) -> np.ndarray:
        """Long lags are alike, and those past the span are the same whatever their sign."""

        def warped(arrivals: np.ndarray) -> np.ndarray:
            lags = arrivals[..., None, :] - arrivals[..., :, None]
            return np.arcsinh(lags.clip(-self.span, self.span) / self.separation)

        trial, fitted = warped(arrivals), warped(arrival)
        detached = np.abs(arrival - arrival[:, None]) >= self.span
        miss = np.where(detached, np.abs(trial) - np.abs(fitted), trial - fitted)
        return np.sum(miss**2, axis=(1, 2))
