"""The Gaussian process's cost: hyperparameters learned along the way, and models averaged."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxdelay._curves import DataSet
from jaxdelay._estimators import GP, Estimator
from jaxdelay._estimators.gp.fitting import Fits, Problems, fit
from jaxdelay._estimators.gp.likelihood import Observations, Trials, run_filter, step_costs
from jaxdelay._estimators.gp.parameters import GPParameters
from jaxdelay._estimators.gp.priors import (
    FAST_MICROLENSING,
    SLOW_MICROLENSING,
    Coordinates,
    Models,
    Source,
)
from jaxdelay._inference.calls import Call, Fit, evaluate
from jaxdelay._inference.surface import Pair, PosteriorSurface, holds

# How far behind the best, in -2 log evidence, a model or a rival delay's fit is still evaluated.
_MODEL_MARGIN = 8.0
_RIVAL_MARGIN = 25.0
# Trials this far behind under the leading model have no weight under any.
_TRIAL_MARGIN = 40.0
_NEAR_DAYS = 6.0


class Member(NamedTuple):
    """One fitted model. `score` is -2 log evidence at the `arrival` times of its fit."""

    source: int
    arrival: np.ndarray
    vector: np.ndarray
    parameters: GPParameters
    penalty: float
    score: float


class GPSurface(PosteriorSurface):
    least_temperature = 1.0

    def __init__(
        self, estimators: Sequence[Estimator], datasets: Sequence[DataSet], reach: float
    ) -> None:
        super().__init__(estimators, datasets, reach)
        # Each list has an entry per data set.
        self._seen: list[Observations] = []
        self._unrelated: list[list[Member]] = []
        self._rivals: list[list[Member]] = []
        self._members: list[list[Member]] = []

    def pair_costs(self, pair: Pair, delays: np.ndarray) -> Fit[np.ndarray]:
        if not self._seen:
            yield from self._start()
        costs = np.full((len(self.datasets), delays.size), np.inf)
        arrivals = np.stack([0 * delays, delays], axis=1)
        for index, seen in enumerate(self._seen):
            if holds(seen.data, pair):
                parameters = [self._members[index][0].parameters.select(pair)]
                costs[index] = yield from _costs(seen.select(pair), parameters, 0, arrivals)
        return costs

    def shortlist(self, starts: np.ndarray) -> Fit[np.ndarray]:
        starts = np.resize(starts, (len(Source), self.images))
        fitted = []
        for index, members in enumerate(self._members):
            leaders = [members[0]] * len(starts)
            fitted.append((yield from self._fit(index, leaders, FAST_MICROLENSING, starts)))
        scores = np.sum([[member.score for member in members] for members in fitted], axis=0)
        best = scores.argmin()
        rivals = np.flatnonzero(
            (scores < scores[best] + _RIVAL_MARGIN) & (starts != starts[best]).any(axis=1)
        )
        self._members = [[members[best]] for members in fitted]
        self._rivals = [[members[rival] for rival in rivals] for members in fitted]
        return starts[best]

    def adapt(self, arrival: np.ndarray) -> Fit[None]:
        arrivals = np.tile(arrival, (len(Source), 1))
        for index, seen in enumerate(self._seen):
            leader = self._members[index][0]
            starts = [
                own._replace(
                    vector=Coordinates.of(seen.data).with_source(leader.vector, own.vector)
                )
                if own.source != leader.source
                else leader
                for own in self._unrelated[index]
            ]
            fast = yield from self._fit(index, starts, FAST_MICROLENSING, arrivals)
            slow = yield from self._fit(index, fast, SLOW_MICROLENSING, arrivals)
            ranked = sorted(fast + slow, key=lambda member: member.score)
            smooth = next(m for m in ranked if m.source != Source.DAMPED_RANDOM_WALK)
            self.estimators[index] = GP(smooth.parameters, seen.outlier_variance)
            if np.abs(leader.arrival - arrival).max() > _NEAR_DAYS:
                self._rivals[index].append(leader)
            kept = [member for member in ranked if member.score < ranked[0].score + _MODEL_MARGIN]
            self._members[index] = (kept or ranked[:1]) + self._rivals[index]

    def costs(self, arrivals: np.ndarray) -> Fit[np.ndarray]:
        leading = []
        for seen, members in zip(self._seen, self._members, strict=True):
            cost = yield from _costs(seen, [members[0].parameters], 0, arrivals)
            leading.append(cost + members[0].penalty)
        costs = np.array(leading)
        contending = costs.sum(axis=0) < costs.sum(axis=0).min() + _TRIAL_MARGIN
        for index, (_, *others) in enumerate(self._members):
            near = [np.abs(arrivals - m.arrival).max(axis=1) < _NEAR_DAYS for m in others]
            if others and (wanted := np.array(near) | contending).any():
                member, trial = np.nonzero(wanted)
                parameters = [other.parameters for other in others]
                cost = yield from _costs(self._seen[index], parameters, member, arrivals[trial])
                table = np.full(wanted.shape, np.inf)
                table[member, trial] = cost + np.array([m.penalty for m in others])[member]
                costs[index] = _mixture(np.vstack([costs[index], table]))
        return costs

    def block_costs(self, index: int, arrivals: np.ndarray, blocks: np.ndarray) -> Fit[np.ndarray]:
        trial, block = np.indices((len(arrivals), blocks.max() + 1))
        leader = [self._members[index][0].parameters]
        only = blocks, block.ravel()
        costs = yield from _costs(self._seen[index], leader, 0, arrivals[trial.ravel()], only=only)
        return costs.reshape(trial.shape)

    def unrelated_cost(self, arrival: np.ndarray, apart: np.ndarray) -> Fit[float]:
        # Unrelated images cannot tell the two microlensing models apart, so each fit counts twice.
        cost = sum(_mixture(np.array([m.score for m in 2 * fits])) for fits in self._unrelated)
        if self.images == 2:
            return float(cost)
        split = 0.0
        for seen, members in zip(self._seen, self._members, strict=True):
            parameters, each = [m.parameters for m in members], np.arange(len(members))
            arrivals = np.tile(arrival, (len(members), 1))
            costs = yield from _costs(seen, parameters, each, arrivals, apart=apart)
            split += _mixture(costs + [member.penalty for member in members])
        return float(min(cost, split))

    def _start(self) -> Fit[None]:
        """Fit each data set without assuming a delay, and find its outliers."""
        for data in self.datasets:
            seen = yield Call(_observations, (data,))
            problems = Problems.unrelated(Coordinates.of(data))
            fits, added = yield Call(fit, (seen, problems))
            members = _members(problems, fits)
            self._seen.append(replace(seen, outlier_variance=added))
            self._unrelated.append(members)
            self._members.append([min(members, key=lambda member: member.score)])

    def _fit(
        self, index: int, starts: Sequence[Member], microlensing: float, arrivals: np.ndarray
    ) -> Fit[list[Member]]:
        models = Models(np.array([m.source for m in starts]), np.full(len(starts), microlensing))
        vectors = np.array([member.vector for member in starts], float)
        vectors[:, Coordinates.MICROLENSING_TIME] = np.log(microlensing)
        problems = Problems(
            models, vectors, arrivals, np.zeros(arrivals.shape, int), np.array(False)
        )
        fits, _ = yield Call(fit, (self._seen[index], problems))
        return _members(problems, fits)


def _members(problems: Problems, fits: Fits) -> list[Member]:
    scores = np.nan_to_num(fits.cost.astype(float) + fits.penalty, nan=np.inf)
    return [
        Member(
            int(problems.models.source[k]),
            problems.arrival[k],
            fits.vector[k],
            jax.tree.map(lambda leaf, k=k: leaf[k], fits.parameters),
            float(fits.penalty[k]),
            float(score),
        )
        for k, score in enumerate(scores)
    ]


def _mixture(costs: np.ndarray) -> np.ndarray:
    """The cost of the sum of the likelihoods along the first axis."""
    return -2 * np.logaddexp.reduce(-costs / 2, axis=0)


def _costs(
    seen: Observations,
    parameters: Sequence[GPParameters],
    member: np.ndarray | int,
    arrivals: np.ndarray,
    apart: np.ndarray | int = 0,
    only: tuple[np.ndarray, np.ndarray] | None = None,
) -> Fit[np.ndarray]:
    """Each trial's cost under `parameters[member]`.

    `only` holds each point's block, and the block whose points each trial counts.
    """
    zeros = np.zeros(len(arrivals), np.int32)
    blocks, block = only or (0 * seen.exposure, zeros)
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *parameters)
    trials = Trials(
        jax.tree.map(lambda leaf: leaf[zeros + member], stacked),
        arrivals,
        np.zeros(arrivals.shape, np.int32) + apart,
    )
    shared = seen, blocks.astype(np.int32)
    costs = yield from evaluate(_lane_costs, shared, (trials, block.astype(np.int32)))
    return np.nan_to_num(costs, nan=np.inf, posinf=np.inf)


def _observations(data: DataSet) -> Observations:
    return Observations.of(data)


def _lane_costs(seen: Observations, blocks: Array, lanes: tuple[Trials, Array]) -> Array:
    trials, block = lanes
    filtered = run_filter(seen, trials)
    costs = step_costs(seen, filtered, trials.parameters.shared)
    return jnp.sum(jnp.where(blocks.ravel()[filtered.point] == block, costs, 0), axis=0)
