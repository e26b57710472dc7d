"""What the Gaussian process learns about one data set: outliers, shared errors and models."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxdelay._data.curves import DataSet
from jaxdelay._estimators import GP
from jaxdelay._estimators.gp.fitting import Problems, fit
from jaxdelay._estimators.gp.likelihood import Observations
from jaxdelay._estimators.gp.parameters import GPParameters
from jaxdelay._estimators.gp.priors import (
    FAST_MICROLENSING,
    SLOW_MICROLENSING,
    Coordinates,
    Models,
    Source,
)
from jaxdelay._estimators.gp.residuals import Residuals
from jaxdelay._inference.calls import Call, Fit
from jaxdelay._inference.shared_errors import correlation, matrix_power, shared_error

NEAR_DAYS = 6.0
# How far behind the best, in -2 log evidence, a model still counts.
_MODEL_MARGIN = 20.0
_MISJUDGED_ERRORS = 1.3
_MANY_OUTLIERS = 0.01


class Member(NamedTuple):
    """One fitted model. `score` is -2 log evidence at the `arrival` times of its fit."""

    source: int
    arrival: np.ndarray
    vector: np.ndarray
    parameters: GPParameters
    penalty: float
    score: float


class Learner:
    """`members` are the models to average, best first, and `seen` the data that they describe."""

    seen: Observations
    unrelated: list[Member]
    members: list[Member]
    # The best model whose cost is smooth.
    smooth: GP

    def __init__(self, data: DataSet) -> None:
        self._data = data
        self.rivals: list[Member] = []
        self.correlation = np.zeros((data.images, data.images))
        self._shared = np.zeros(data.time.shape)
        # Removing shared errors quietens fast noise, and with it the fitted error bars. The slow
        # noise that moves a delay stays, so the likelihood is too narrow by this factor.
        self.overconfidence = 1.0

    @property
    def flawed(self) -> bool:
        """Whether errors are shared or misjudged, or outliers commoner than chance."""
        mask = np.asarray(self.seen.data.mask)
        scale = np.median((self._own.sigma / self.seen.data.error)[mask])
        outliers = np.mean(self.seen.outlier_variance[mask] > 0)
        misjudged = abs(np.log(scale)) > np.log(_MISJUDGED_ERRORS)
        return bool(self.correlation.any() or misjudged or outliers > _MANY_OUTLIERS)

    def start(self) -> Fit[None]:
        """Learn what can be learned without assuming a delay."""
        self.seen = yield Call(_observations, (self._data,))
        problems = Problems.unrelated(Coordinates.of(self._data))
        self.unrelated, self._own = yield from self._solve(self.seen, problems)
        self.seen = self._raw = replace(self.seen, outlier_variance=self._own.outlier_variance)
        self.correlation = correlation(self.seen.data, self._own)
        if self.correlation.any():
            yield from self._remove_shared_errors(self.correlation != 0)
        self.members = [min(self.unrelated, key=lambda member: member.score)]

    def fit_leader(self, arrivals: np.ndarray) -> Fit[list[Member]]:
        """The leading model, refitted at each of three arrival times."""
        problems = _problems([self.members[0]] * len(arrivals), FAST_MICROLENSING, arrivals)
        return (yield from self._solve(self.seen, problems))[0]

    def adapt(self, arrival: np.ndarray) -> Fit[None]:
        """Fit every model at these arrival times."""
        leader, arrivals = self.members[0], np.tile(arrival, (len(Source), 1))
        if self.correlation.any():
            yield from self._confirm_shared_errors(
                _problems([leader] * 3, FAST_MICROLENSING, arrivals)
            )
        with_source = Coordinates.of(self._data).with_source
        starts = [
            leader
            if own.source == leader.source
            else own._replace(vector=with_source(leader.vector, own.vector))
            for own in self.unrelated
        ]
        fast, _ = yield from self._solve(self.seen, _problems(starts, FAST_MICROLENSING, arrivals))
        slow, _ = yield from self._solve(self.seen, _problems(fast, SLOW_MICROLENSING, arrivals))
        ranked = sorted(fast + slow, key=lambda member: member.score)
        smooth = next(member for member in ranked if member.source != Source.DAMPED_RANDOM_WALK)
        self.smooth = GP(smooth.parameters, self.seen.outlier_variance, self._shared)
        if np.abs(leader.arrival - arrival).max() > NEAR_DAYS:
            self.rivals.append(leader)
        self.members = _weighted(ranked) + self.rivals

    def _remove_shared_errors(self, wholly_shared: np.ndarray) -> Fit[None]:
        """The noise is known only roughly, so a second pass removes what the first left."""
        problems = Problems.unrelated(Coordinates.of(self._data))._replace(
            start=np.array([member.vector for member in self.unrelated], float),
            seek_outliers=np.array(False),
        )
        whitening, remaining = np.eye(self._data.images), self.correlation
        for _ in range(2):
            whitening = matrix_power(remaining, -0.5) @ whitening
            self._shared = shared_error(self._raw.data, self._own, whitening)
            self.seen = self._raw.without(self._shared)
            self.unrelated, found = yield from self._solve(self.seen, problems)
            quietened = (self._own.sigma / found.sigma)[np.asarray(self.seen.data.mask)]
            self.overconfidence = max(float(np.median(quietened)) ** 2, 1.0)
            remaining = correlation(self.seen.data, found, sigmas=1) * wholly_shared
            if not remaining.any():
                break

    def _confirm_shared_errors(self, problems: Problems) -> Fit[None]:
        """Images with a short delay also share the source's flicker, which is no error."""
        _, found = yield from self._solve(self._raw, problems)
        joint = correlation(self._raw.data, found, sigmas=2)
        mistaken = joint * self.correlation < 0.5 * self.correlation**2
        if mistaken.any():
            self.correlation = np.where(
                mistaken, joint * (joint * self.correlation > 0), self.correlation
            )
            yield from self._remove_shared_errors((self.correlation != 0) & ~mistaken)

    def _solve(self, seen: Observations, problems: Problems) -> Fit[tuple[list[Member], Residuals]]:
        fits, found = yield Call(fit, (seen, problems))
        scores = np.nan_to_num(fits.cost.astype(float) + fits.penalty, nan=np.inf)
        members = [
            Member(
                int(problems.models.source[k]),
                np.asarray(problems.arrival)[k],
                fits.vector[k],
                jax.tree.map(lambda leaf, k=k: leaf[k], fits.parameters),
                float(fits.penalty[k]),
                float(score),
            )
            for k, score in enumerate(scores)
        ]
        return members, found


def _observations(data: DataSet) -> Observations:
    return Observations.of(data)


def _problems(starts: Sequence[Member], microlensing: float, arrivals: np.ndarray) -> Problems:
    models = Models(np.array([m.source for m in starts]), np.full(len(starts), microlensing))
    vectors = np.array([member.vector for member in starts], float)
    vectors[:, Coordinates.MICROLENSING_TIME] = np.log(microlensing)
    return Problems(models, vectors, arrivals, np.zeros(arrivals.shape, int), np.array(False))


def _weighted(ranked: Sequence[Member]) -> list[Member]:
    """The models that count, with penalties that give each its weight.

    No model is true, so evidence overstates which is better, and its differences are halved.
    Models that differ only in microlensing and fit alike would give the same curve twice.
    """
    kept: list[Member] = []
    for member in ranked:
        behind = member.score - ranked[0].score
        twins = [k for k, other in enumerate(kept) if other.source == member.source]
        if twins and _alike(kept[twins[0]], member):
            twin = kept[twins[0]]
            share = np.exp((twin.score - member.score) / 4)
            kept[twins[0]] = twin._replace(penalty=twin.penalty - 2 * np.log1p(share))
        elif not kept or behind < _MODEL_MARGIN:
            kept.append(member._replace(penalty=member.penalty - np.nan_to_num(behind) / 2))
    return kept


def _alike(one: Member, other: Member) -> bool:
    return abs((one.score - one.penalty) - (other.score - other.penalty)) < 1
