"""Futures of a fitted lens: its light curves continued by draws from the posterior."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.clocks import axis_zero
from jaxdelay._data.lens import Lens
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.model_start import delay_spread, source_starts
from jaxdelay._inference.result import Result, arrival_times
from jaxdelay._model import solver
from jaxdelay._model.choices import AUTO
from jaxdelay._model.solver import Arrival, Arrivals
from jaxdelay._search import rules
from jaxdelay._search.doubts import IN_THE_POSTERIOR, named, sentences
from jaxdelay._workflows.forecast.design import Campaign, Design, Plan
from jaxdelay._workflows.forecast.drawing import (
    ALIKE,
    Continued,
    continued,
    hyperparameters,
    spread_through,
)
from jaxdelay._workflows.forecast.outlook import Expected
from jaxdelay._workflows.forecast.updating import Costs, find_peak, update

# From halves of real campaigns, whose later seasons bring errors that the earlier ones did not.
_UNSETTLED_WIDENING = 1.15, 1.6
# Of the logarithm of the error, once the new points far outnumber the old.
_SCATTER = 0.26


class FittedFutures:
    """Each of the `draws` has its own delays, hyperparameters, source, microlensing and noise."""

    def __init__(self, lens: Lens, result: Result, draws: int, seed: int) -> None:
        self._result, self._draws, self._seed = result, draws, seed
        self._starts = source_starts(lens, result, AUTO, AUTO, False)
        self._pairs = list(itertools.combinations(range(len(lens.images)), 2))
        origins = [lens.origins[start.fitted.members[0]] for start in self._starts]
        self._zeros = [axis_zero(origin.epoch, origin.clock)[0] for origin in origins]
        times = [start.fitted.model.points.time for start in self._starts]
        self._ends = np.cumsum([0, *map(len, times)])
        self._campaign = Campaign(np.concatenate(list(map(np.add, times, self._zeros))))
        self._temperature = (result.inflation or 1) ** 2
        self._factors = self._calibration()
        samples = np.pad(result.samples, ((0, 0), (1, 0)))
        self._truths = samples[spread_through(samples, -(-draws // ALIKE))]
        arrival, generator = arrival_times(result), np.random.default_rng(seed)
        self._vectors = [
            hyperparameters(start, arrival, len(self._truths), generator) for start in self._starts
        ]

    def habit(self) -> tuple[float, float]:
        return self._campaign.habit()

    def simulate(self, design: Design) -> Callable[[int], tuple[Expected, ...]]:
        plan = self._campaign.plan(design)
        drawn = together(partial(self._drawn, plan, design), range(len(self._truths)))
        futures = list(itertools.chain(*drawn))[: self._draws]

        def after(seasons: int) -> tuple[Expected, ...]:
            found = together(partial(self._judged, seasons=seasons), *zip(*futures, strict=True))
            new = np.sum(plan.season <= seasons)
            expected = partial(self._expected, _SCATTER * (new / (new + self._ends[-1])) ** 0.5)
            return tuple(map(expected, self._result.delays, zip(*found, strict=True)))

        return after

    def _calibration(self) -> np.ndarray:
        """Each pair's reported error over its peak's width, which holds any shared noise."""
        result, fits = self._result, [start.fitted for start in self._starts]
        past = [Continued(fit.model, fit.p, np.zeros(len(fit.model.points))) for fit in fits]
        peak = find_peak(self._costs(past, 0), arrival_times(result), delay_spread(result))
        both = zip(result.delays, map(peak.sigma, self._pairs), strict=True)
        return np.array([_widening(pair, own) for pair, own in both])

    def _drawn(
        self, plan: Plan, design: Design, number: int
    ) -> list[tuple[Arrival, Sequence[Continued]]]:
        generator, arrival = np.random.default_rng([self._seed, 1, number]), self._truths[number]
        sources = []
        for k, model in enumerate(start.fitted.model for start in self._starts):
            own = (self._ends[k] <= plan.like) & (plan.like < self._ends[k + 1])
            like, time, season = (each[own] for each in plan)
            planned = Plan(like - self._ends[k], time - self._zeros[k], season)
            p = model.coordinates.values(self._vectors[k][number])
            sources.append(continued(model, p, arrival, planned, design.noise_factor, generator))
        return [(arrival, future) for future in zip(*sources, strict=True)]

    def _costs(self, future: Sequence[Continued], seasons: int, pair: Sequence[int] = ()) -> Costs:
        """Of the points up to that season, and of a `pair` of images alone if one is given."""

        def costs(arrivals: Arrivals) -> np.ndarray:
            total = np.zeros(len(arrivals))
            for model, p, season in future:
                shown = np.isin(model.points.image, pair) | (not pair)
                if len(points := model.points.take(shown & (season <= seasons))):
                    total += solver.costs(model.on(points), p, arrivals)
            return total / self._temperature

        return costs

    def _judged(
        self, truth: Arrival, future: Sequence[Continued], seasons: int
    ) -> list[tuple[float, float, bool]]:
        """For each pair: the true delay, the error, and whether it is reliable."""
        growth = sum(np.sum(each.season <= seasons) for each in future) / self._ends[-1]
        guess = delay_spread(self._result) / growth**0.5
        peak = find_peak(self._costs(future, seasons), truth, guess)
        linked, errors = np.eye(len(truth), dtype=bool), []
        for pair, now in zip(self._pairs, self._result.delays, strict=True):
            settled, error = True, peak.sigma(pair)
            if named(now.doubts) & IN_THE_POSTERIOR:
                before, after = (self._costs(future, count, pair) for count in (0, seasons))
                settled, error = update(now, pair, peak, before, after)
            linked[pair] = linked[pair[::-1]] = settled
            errors.append(error)
        # Two images that are each tied to a third are tied to each other.
        linked, outcomes = np.linalg.matrix_power(linked, len(truth)), []
        for (i, j), error, factor in zip(self._pairs, errors, self._factors, strict=True):
            sigma = factor * (peak.sigma((i, j)) if linked[i, j] else error)
            narrow = rules.is_narrow(truth[j] - truth[i], sigma)
            outcomes.append((truth[j] - truth[i], sigma, linked[i, j] and narrow))
        return outcomes

    def _expected(self, scatter: float, now: Delay, futures: Sequence[tuple]) -> Expected:
        expected = Expected.of(now.first, now.second, futures, scatter)
        if now.reliable:
            return expected
        doubts = sentences(named(now.doubts) & ~IN_THE_POSTERIOR)
        chance = expected.chance if named(now.doubts) & IN_THE_POSTERIOR else None
        return replace(expected, chance=chance, doubts=doubts)


def _widening(pair: Delay, width: float) -> float:
    if pair.reliable:
        return (pair.sigma or 0) / width
    # The main mode of an unsettled delay may hold more than this one peak.
    return float(np.clip(pair.modes[0].sigma / width, *_UNSETTLED_WIDENING))
