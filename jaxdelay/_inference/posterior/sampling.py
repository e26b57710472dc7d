"""Weighted draws of all the arrival times together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import Fit
from jaxdelay._estimators.delay_model import Arrivals
from jaxdelay._inference.posterior.line import Line

_DRAWS = 576
# Where every line holds one peak and no tail, fewer serve as well.
_DRAWS_OF_ONE_PEAK = 288
_DRAWS_OF_A_RIVAL = 144
# The proposal is an even mixture of each line at these multiples of its variance.
_WIDENINGS = (1.5, 4.0)
_HALTON_BASES = (2, 3, 5)
# The prior odds that an image's light curve says nothing about its delay, whatever its error bars.
_ODDS_UNRELATED = 0.02
_UNRELATED_DRAWS = 240


class Draws(NamedTuple):
    """Under a flat prior, the weight of each row of `arrivals` is exp(`log_weights`)."""

    arrivals: Arrivals
    log_weights: np.ndarray


class Evidence(NamedTuple):
    """The log Bayes factor of a delay between the `moving` images and the rest, against none."""

    moving: np.ndarray
    log_factor: float


def _chance_unrelated(log_factor: float) -> float:
    return float(np.exp(-np.logaddexp(0, log_factor - np.log(_ODDS_UNRELATED))))


def equal_draws(arrivals: Arrivals, weights: np.ndarray, count: int) -> Arrivals:
    """By systematic resampling."""
    places = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
    return arrivals[np.minimum(places, len(arrivals) - 1)]


def with_unrelated(draws: Draws, lines: Sequence[Line]) -> tuple[Draws, list[Evidence]]:
    """Curves that do not show one source leave their delay to the prior, and add draws from it."""
    prior = lines[0].surface.prior
    evidence = [Evidence(line.moving, line.log_evidence()) for line in lines]
    for line, (_, log_factor) in zip(lines, evidence, strict=True):
        if _chance_unrelated(log_factor) < 1e-5:
            continue
        log_posterior = draws.log_weights - prior.cost(draws.arrivals) / 2
        log_total = np.logaddexp.reduce(log_posterior)
        added = equal_draws(draws.arrivals, np.exp(log_posterior - log_total), _UNRELATED_DRAWS)
        offsets = added - line.anchor
        own = offsets[:, line.moving].mean(axis=1) - offsets[:, ~line.moving].mean(axis=1)
        added = added + np.outer(line.prior_quantiles(_UNRELATED_DRAWS) - own, line.moving)
        added = added[np.isfinite(prior.cost(added))]
        log_each = log_total + np.log(_ODDS_UNRELATED / _UNRELATED_DRAWS) - log_factor
        log_weights = np.r_[draws.log_weights, log_each + prior.cost(added) / 2]
        draws = Draws(np.vstack([draws.arrivals, added]), log_weights)
    return draws, evidence


def draw(bases: Sequence[Sequence[Line]]) -> Fit[Draws]:
    """Each basis is a set of lines through one mode that together reach any arrival times."""
    surface = bases[0][0].surface
    if len(bases[0]) == 1:
        edges, middles, costs = bases[0][0].fine()
        log_widths = np.log(np.maximum(np.diff(edges), 1e-12))
        return Draws(bases[0][0].arrivals(middles), log_widths - costs / (2 * surface.temperature))

    simple = len(bases) == 1 and not any(line.leaves_its_peak for line in bases[0])
    counts = [_DRAWS_OF_ONE_PEAK if simple else _DRAWS] + [_DRAWS_OF_A_RIVAL] * (len(bases) - 1)
    proposals = [_Proposal(basis) for basis in bases]
    parts = [proposal.draw(count) for proposal, count in zip(proposals, counts, strict=True)]
    arrivals, corrections = (np.concatenate(each) for each in zip(*parts, strict=True))
    arrivals, corrections = np.vstack([arrivals, bases[0][0].anchor]), np.append(corrections, 0)
    allowed = np.isfinite(surface.prior.cost(arrivals, bounded=False))
    arrivals, corrections = arrivals[allowed], corrections[allowed]
    density = sum(
        count * each.density(arrivals) for each, count in zip(proposals, counts, strict=True)
    )
    costs = (yield from surface.costs(arrivals)).costs.sum(axis=0) + corrections
    log_likelihood = -np.minimum(costs, 1e100) / (2 * surface.temperature)
    return Draws(arrivals, log_likelihood - np.log(np.maximum(density, 1e-300)))


class _Proposal:
    """Independent shifts along each line."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self.lines, self.anchor = lines, lines[0].anchor
        self.directions = np.array([line.moving for line in lines], float)
        self.edges = [line.cells(1)[0] for line in lines]
        self.masses = [np.mean([line.cells(w)[1] for w in _WIDENINGS], axis=0) for line in lines]

    def draw(self, count: int) -> tuple[Arrivals, np.ndarray]:
        """Quasi-random arrival times, and the lines' summed corrections there."""
        shifts = [
            np.interp(_halton(count, base), np.r_[0, np.cumsum(mass)], edges)
            for edges, mass, base in zip(self.edges, self.masses, _HALTON_BASES, strict=False)
        ]
        corrections = [line.correction(x) for line, x in zip(self.lines, shifts, strict=True)]
        return self.anchor + np.transpose(shifts) @ self.directions, np.sum(corrections, axis=0)

    def density(self, arrivals: Arrivals) -> np.ndarray:
        shifts = np.linalg.solve(self.directions[:, 1:].T, (arrivals - self.anchor)[:, 1:].T)
        density = np.ones(len(arrivals))
        for edges, mass, shift in zip(self.edges, self.masses, shifts, strict=True):
            heights = np.pad(mass / np.maximum(np.diff(edges), 1e-12), 1)
            near = np.clip(shift, edges[0] + 1e-10, edges[-1] - 1e-10)
            density *= heights[np.searchsorted(edges, near)] * (np.abs(near - shift) < 1e-6)
        return density


def _halton(count: int, base: int) -> np.ndarray:
    powers = base ** np.arange(12)
    return (np.arange(1, count + 1)[:, None] // powers % base) @ (1 / (base * powers))
