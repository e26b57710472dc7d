"""Stage 3: the posterior of all the arrival times together, as weighted draws.

A double's draws are the cells of its one line. More images get `batches` of draws, for as long as
too few of those carry the weight. In the same rounds, the model's slow correction is computed at
more nodes, for as long as the earlier ones fail to foresee it.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdelay._batching import namespace
from jaxdelay._model.solver import Arrivals
from jaxdelay._search import control
from jaxdelay._search.batches import Sampler
from jaxdelay._search.corrections import Corrections
from jaxdelay._search.likelihood import IMPOSSIBLE, Likelihood
from jaxdelay._search.modes import NEGLIGIBLE, Modes
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.slices import Cells, Lines, Table, quantiles_of
from jaxdelay._search.weights import (
    NOTHING,
    TINY,
    Draws,
    Weights,
    effective_size,
    log_sum,
    normalised,
    resampled,
)

# A steep correction spends half a dozen on leading the draws back to the peak.
_MOST_ROUNDS = 16
# The prior odds that an image's light curve says nothing about its delay, whatever its error bars.
_LOG_ODDS_UNRELATED = np.log(0.02)
_LOG_NEGLIGIBLE_ODDS = np.log(1e-5)
_UNRELATED_DRAWS = 240
# Of the prior's mass in a cell that is not allowed. It is finite for a line that has no other.
_LOG_FORBIDDEN = -1e4


class Posterior(NamedTuple):
    """Draws with their `log_weights` under a flat prior, and `weights` under ours, which sum to 1.

    `evidence` is the log Bayes factor of a delay anywhere on each line, against detached images.
    """

    arrival: Arrivals
    log_weights: Weights
    weights: Weights
    effective_draws: Any
    evidence: Float[Any, " line"]


class _Round(NamedTuple):
    """A double has no `sampler`."""

    sampler: Sampler | None
    draws: Draws
    corrections: Corrections
    number: Any


def draw(
    likelihood: Likelihood, prior: DelayPrior, modes: Modes, lines: Lines, temperature: Any
) -> tuple[Draws, Corrections]:
    each_needs = control.rows(likelihood.needs_corrections, modes.fits)
    needs_corrections = (each_needs & modes.contenders(NEGLIGIBLE)).any()

    def step(state: _Round) -> _Round:
        sampler, draws, corrections, number = state
        if sampler is not None:
            more = partial(sampler.with_more_draws, likelihood, prior, modes, draws)
            sampler, draws = control.cond(sampler.has_plans, more, (sampler, draws))
        refined = partial(
            corrections.refined, likelihood, prior.unpredicted, modes.fits, draws, temperature
        )
        corrections = control.cond(needs_corrections, refined, corrections)
        if sampler is not None:
            log_weights = _log_weights(draws, corrections, temperature)
            every = [_under_prior(each, draws.arrival, log_weights) for each in prior.sampled]
            fewest = namespace(every).array(list(map(effective_size, every))).argmin()
            sampler = sampler.planning(draws, control.take(control.stack(every), fewest))
        return _Round(sampler, draws, corrections, number + 1)

    def unfinished(state: _Round) -> Any:
        has_plans = state.sampler is not None and state.sampler.has_plans
        return (has_plans | ~state.corrections.is_settled) & (state.number < _MOST_ROUNDS)

    if prior.images == 2:
        sampler, draws = None, cells_of(lines)
    else:
        sampler, draws = Sampler.along(prior, modes, lines, temperature)
    corrections = Corrections.none(prior, lines, _MOST_ROUNDS)
    first = _Round(sampler, draws, corrections._replace(is_settled=~needs_corrections), 0)
    last = control.while_loop(unfinished, step, first)
    return last.draws, last.corrections


def cells_of(lines: Lines) -> Draws:
    """A double's draws."""
    xp, cells = namespace(lines.anchor), Cells.of(lines)
    log_volume = xp.where(cells.widths > 0, xp.log(cells.widths.clip(TINY)), NOTHING)
    return Draws(lines.arrivals(cells.middles)[0], log_volume[0], cells.cost[0], cells.mode[0])


def posterior(
    prior: DelayPrior,
    lines: Lines,
    draws: Draws,
    corrections: Corrections,
    temperature: Any,
    mimicked: Any,
) -> Posterior:
    """On a line that is marked `mimicked`, the odds are even that the curves say nothing."""
    log_weights = _log_weights(draws, corrections, temperature)
    effective = effective_size(_under_prior(prior, draws.arrival, log_weights))

    corrected = lines.cost + corrections.at(lines.trials).reshape(lines.cost.shape)
    cells = Cells.of(lines._replace(cost=corrected))
    log_mass = _log_prior_mass(prior, lines, cells)
    gain = (lines.detached.cost[:, None] - cells.cost) / (2 * temperature)
    evidence = log_sum(log_mass + (log_mass > _LOG_FORBIDDEN / 2) * gain)

    shares = (np.arange(_UNRELATED_DRAWS) + 0.5) / _UNRELATED_DRAWS
    from_prior = quantiles_of(cells.edges, namespace(log_mass).exp(log_mass), shares)
    log_odds = _LOG_ODDS_UNRELATED - evidence
    log_odds = namespace(log_odds).where(mimicked, log_odds.clip(0), log_odds)
    drawn = draws.arrival, log_weights
    arrivals, log_weights = _with_unrelated(prior, lines, drawn, from_prior, log_odds)
    weights = _under_prior(prior, arrivals, log_weights)
    # A double's cells are exact, however few carry the weight.
    effective = effective if prior.images > 2 else np.inf
    # No draw can be trusted if its correction is a guess.
    effective = namespace(weights).where(corrections.is_settled, effective, 0)
    return Posterior(arrivals, log_weights, weights, effective, evidence)


def _log_weights(draws: Draws, corrections: Corrections, temperature: Any) -> Weights:
    """Under a flat prior."""
    return draws.log_volume - (draws.cost + corrections.at(draws.arrival)) / (2 * temperature)


def _under_prior(prior: DelayPrior, arrivals: Arrivals, log_weights: Weights) -> Weights:
    return normalised(log_weights - prior.cost(arrivals) / 2)


def _log_prior_mass(prior: DelayPrior, lines: Lines, cells: Cells) -> Table:
    """In each cell, as a share of its line's."""
    xp = namespace(lines.anchor)
    allowed = lines.inside(prior, cells.middles) & (cells.widths > 0)
    cost = prior.smooth_cost(lines.arrivals(cells.middles))
    log_mass = xp.where(allowed, xp.log(cells.widths.clip(TINY)) - cost / 2, _LOG_FORBIDDEN)
    return log_mass - log_sum(log_mass)[:, None]


def _with_unrelated(
    prior: DelayPrior, lines: Lines, drawn: tuple, from_prior: Table, log_odds: Any
) -> tuple[Arrivals, Weights]:
    """Curves that do not show one source leave their delay to the prior, and add draws from it.

    `log_odds` are those of that on each line, and `from_prior` are shifts along it.
    """
    xp = namespace(lines.anchor)
    is_weak = lines.used & (log_odds > _LOG_NEGLIGIBLE_ODDS)
    is_weak, weak = control.kept(is_weak, xp.arange(is_weak.size))

    def added(drawn: tuple, line: Any, places: Any) -> tuple:
        arrivals, log_weights = drawn
        log_posterior = log_weights - prior.cost(arrivals) / 2
        new = arrivals[resampled(normalised(log_posterior), _UNRELATED_DRAWS)]
        new += xp.outer(from_prior[line] - lines.shifts_of(new)[line], lines.moving[line])
        cost = prior.cost(new)
        log_each = log_sum(log_posterior) + log_odds[line] - np.log(_UNRELATED_DRAWS)
        log_new = xp.where(cost < np.inf, log_each + cost.clip(max=IMPOSSIBLE) / 2, NOTHING)
        return control.put(arrivals, places, new), control.put(log_weights, places, log_new)

    def step(drawn: tuple, item: tuple) -> tuple:
        return control.cond(item[0], partial(added, drawn, *item[1:]), drawn)

    count = weak.size * _UNRELATED_DRAWS
    places = len(drawn[0]) + np.arange(count).reshape(weak.size, -1)
    room = xp.tile(lines.anchor, (count, 1)), xp.full(count, NOTHING)
    drawn = control.fold(step, control.concatenate(drawn, room), (is_weak, weak, places))
    filled, (arrivals, log_weights) = control.kept(drawn[1] > NOTHING / 2, drawn)
    return arrivals, xp.where(filled, log_weights, NOTHING)
