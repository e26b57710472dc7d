"""The Gaussian process's cost, averaged over the models learned for each data set."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxdelay._data.curves import DataSet
from jaxdelay._estimators import Estimator
from jaxdelay._estimators.gp.likelihood import Observations, Trials, run_filter
from jaxdelay._estimators.gp.parameters import GPParameters
from jaxdelay._estimators.gp.priors import Source
from jaxdelay._inference.calls import Fit, evaluate
from jaxdelay._inference.gp_learning import NEAR_DAYS, Learner
from jaxdelay._inference.surface import Pair, PosteriorSurface, holds

# How far behind the best, in -2 log evidence, the fit at a rival delay is still evaluated.
_RIVAL_MARGIN = 25.0
# Trials this far behind under the leading model have no weight under any.
_TRIAL_MARGIN = 40.0


class GPSurface(PosteriorSurface):
    least_temperature = 1.0

    def __init__(
        self, estimators: Sequence[Estimator], datasets: Sequence[DataSet], reach: float
    ) -> None:
        super().__init__(estimators, datasets, reach)
        self.learners: list[Learner] = []

    def pair_costs(self, pair: Pair, delays: np.ndarray) -> Fit[np.ndarray]:
        for data in self.datasets[len(self.learners) :]:
            self.learners.append(Learner(data))
            yield from self.learners[-1].start()
        costs = np.full((len(self.datasets), delays.size), np.inf)
        arrivals = np.stack([0 * delays, delays], axis=1)
        for index, learner in enumerate(self.learners):
            if holds(learner.seen.data, pair):
                parameters = [learner.members[0].parameters.select(pair)]
                costs[index] = yield from _costs(learner.seen.select(pair), parameters, 0, arrivals)
        return costs

    def settings(self, index: int) -> dict[str, Any]:
        correlation = self.learners[index].correlation + np.eye(self.images)
        return super().settings(index) | {"correlation": correlation.tolist()}

    def shortlist(self, starts: np.ndarray) -> Fit[np.ndarray]:
        starts, fitted = np.resize(starts, (len(Source), self.images)), []
        for learner in self.learners:
            fitted.append((yield from learner.fit_leader(starts)))
        scores = np.sum([[member.score for member in members] for members in fitted], axis=0)
        best = scores.argmin()
        rivals = (scores < scores[best] + _RIVAL_MARGIN) & (starts != starts[best]).any(axis=1)
        for learner, members in zip(self.learners, fitted, strict=True):
            learner.members = [members[best]]
            learner.rivals = [members[rival] for rival in np.flatnonzero(rivals)]
        return starts[best]

    def adapt(self, arrival: np.ndarray) -> Fit[None]:
        for index, learner in enumerate(self.learners):
            yield from learner.adapt(arrival)
            self.estimators[index] = learner.smooth
        self.least_temperature = float(np.mean([each.overconfidence for each in self.learners]))
        self.flawed = any(learner.flawed for learner in self.learners)

    def costs(self, arrivals: np.ndarray) -> Fit[np.ndarray]:
        costs = np.empty((len(self.learners), len(arrivals)))
        for index, learner in enumerate(self.learners):
            leader = learner.members[0]
            cost = yield from _costs(learner.seen, [leader.parameters], 0, arrivals)
            costs[index] = cost + leader.penalty
        contending = costs.sum(axis=0) < costs.sum(axis=0).min() + _TRIAL_MARGIN
        for index, learner in enumerate(self.learners):
            others = learner.members[1:]
            near = [np.abs(arrivals - m.arrival).max(axis=1) < NEAR_DAYS for m in others]
            if others and (wanted := np.array(near) | contending).any():
                member, trial = np.nonzero(wanted)
                parameters = [other.parameters for other in others]
                cost = yield from _costs(learner.seen, parameters, member, arrivals[trial])
                table = np.full(wanted.shape, np.inf)
                table[member, trial] = cost + np.array([m.penalty for m in others])[member]
                costs[index] = _mixture(np.vstack([costs[index], table]))
        return costs

    def block_costs(self, index: int, arrivals: np.ndarray, blocks: np.ndarray) -> Fit[np.ndarray]:
        learner = self.learners[index]
        trial, block = np.indices((len(arrivals), blocks.max() + 1))
        leader, only = [learner.members[0].parameters], (blocks, block.ravel())
        costs = yield from _costs(learner.seen, leader, 0, arrivals[trial.ravel()], only=only)
        return costs.reshape(trial.shape)

    def unrelated_cost(self, arrival: np.ndarray, apart: np.ndarray) -> Fit[float]:
        # Unrelated images cannot tell the two microlensing models apart, so each fit counts twice.
        scores = [np.array([m.score for m in 2 * learner.unrelated]) for learner in self.learners]
        cost = sum(map(_mixture, scores))
        # Those fits may have missed an optimum that the later ones found.
        split = 0.0
        for learner in self.learners:
            members = learner.members
            parameters, each = [m.parameters for m in members], np.arange(len(members))
            arrivals = np.tile(arrival, (len(members), 1))
            costs = yield from _costs(learner.seen, parameters, each, arrivals, apart=apart)
            split += float(_mixture(costs + [member.penalty for member in members]))
        return min(float(cost), split)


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
    blocks, block = only or (np.zeros(seen.data.time.shape), zeros)
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *parameters)
    lanes = jax.tree.map(lambda leaf: leaf[zeros + member], stacked)
    trials = Trials._make([lanes, arrivals, np.zeros(arrivals.shape, np.int32) + apart])
    shared = seen, blocks.astype(np.int32)
    costs = yield from evaluate(_lane_costs, shared, (trials, block.astype(np.int32)))
    return np.nan_to_num(costs, nan=np.inf, posinf=np.inf)


def _lane_costs(seen: Observations, blocks: Array, lanes: tuple[Trials, Array]) -> Array:
    trials, block = lanes
    filtered = run_filter(seen, trials)
    return jnp.sum(jnp.where(blocks.ravel()[filtered.point] == block, filtered.costs, 0), axis=0)
