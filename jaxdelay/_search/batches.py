"""Draws of three or more images' arrival times, by adaptive multiple importance sampling.

The first batches follow the lines and the rivals, and later ones are fitted to the draws so far.
Every draw is weighed against the mixture of all the proposals used, so that a poor one wastes
time but biases nothing.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool

from jaxdelay._batching import namespace
from jaxdelay._model.solver import Arrivals
from jaxdelay._search import control
from jaxdelay._search.likelihood import IMPOSSIBLE, Likelihood
from jaxdelay._search.modes import NEGLIGIBLE, Modes, best_costs
from jaxdelay._search.pairs import distinct, same_mode
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.proposals import BELL, SHARES, Proposal, even_scores
from jaxdelay._search.slices import Cells, Lines, Table, quantiles_of
from jaxdelay._search.weights import NOTHING, TINY, Draws, Weights, effective_size

_BATCH = 96
_BATCHES_IN_A_ROUND = 3
_MOST_BATCHES = 39
# Sampling ends with this many effective draws, or more beyond a quad.
_ENOUGH = 115
# Along a line, draws come from an even mixture of its posterior at these multiples of the variance.
_WIDENINGS = (1.5, 4.0)
_RIVALS = 2


class Batches(NamedTuple):
    """A proposal for each batch of draws, and which of them count."""

    proposals: Proposal
    used: Bool[Any, " batch"]

    def in_room_for(self, most: int) -> Self:
        used, proposals = control.kept(self.used, self.proposals, most)
        return type(self)(proposals, used)

    def density(self, arrivals: Arrivals) -> Any:
        def add(total: Any, batch: Batches) -> Any:
            return control.cond(
                batch.used, lambda: total + batch.proposals.density(arrivals), total
            )

        return control.fold(add, namespace(arrivals).zeros(len(arrivals)), self)


class Sampler(NamedTuple):
    """`homes` are the first proposals about the leader, and about the rivals on no line."""

    homes: Batches
    planned: Batches
    drawn: Batches

    @classmethod
    def along(
        cls, prior: DelayPrior, modes: Modes, lines: Lines, temperature: Any
    ) -> tuple[Self, Draws]:
        """With its first batches planned, and with room for the draws."""
        xp = namespace(lines.anchor)
        knots = _knots(prior, lines, temperature)
        delays = prior.images - 1
        tight = Proposal(lines.anchor, 1.0 * lines.moving[:delays], knots[:delays])
        alone = xp.eye(prior.images, dtype=bool)[1:]
        own_line = (lines.moving == alone[:, None]).all(axis=2).argmax(axis=1)
        singles = Proposal(lines.anchor, 1.0 * alone, knots[own_line])
        centres, found = _rivals(prior, modes, lines)
        bell = 2 * temperature**0.5 * lines.sigmas(prior)[:delays, None] * BELL.copy()
        rivals = [Proposal(centre, tight.axes, bell) for centre in centres]

        # Tails and rivals need more draws than one peak does.
        far, always = _reach_far(prior.unpredicted, lines, temperature), xp.array(True)
        first = [
            Batches(tight, always),
            Batches(tight, far.any() | found.any()),
        ] * _BATCHES_IN_A_ROUND
        of_rivals = list(map(Batches, rivals, found))
        planned = control.stack([*first, Batches(singles, far[delays:].any()), *of_rivals])
        drawn = planned._replace(used=planned.used & False).in_room_for(_MOST_BATCHES)
        zeros = xp.zeros(drawn.used.size * _BATCH)
        draws = Draws(lines.anchor + zeros[:, None], zeros, zeros, zeros.astype(int))
        return cls(control.stack([first[0], *of_rivals]), planned, drawn), draws

    @property
    def has_plans(self) -> Any:
        return self.planned.used.any()

    def with_more_draws(
        self, likelihood: Likelihood, prior: DelayPrior, modes: Modes, draws: Draws
    ) -> tuple[Self, Draws]:
        xp, images = namespace(draws.cost), prior.images
        drawn = control.concatenate(self.drawn, self.planned).in_room_for(_MOST_BATCHES)
        scores = even_scores(_MOST_BATCHES * _BATCH, images - 1).reshape(_MOST_BATCHES, _BATCH, -1)
        arrivals = control.rows(Proposal.draw, drawn.proposals, scores[: drawn.used.size])
        # However narrow the bounds are, they allow the leading mode.
        arrivals = control.put(arrivals.reshape(-1, images), 0, modes.leader.arrival)

        place = np.arange(len(arrivals))
        possible = drawn.used[place // _BATCH] & (prior.cost(arrivals, bounded=False) < np.inf)
        is_new = place >= self.drawn.used.sum() * _BATCH
        new = best_costs(likelihood, prior, modes, arrivals, possible & is_new)
        old = control.take((draws.cost, draws.mode), place.clip(max=draws.cost.size - 1))
        cost, mode = control.select(is_new, new, old)

        log_volume = xp.where(possible, -xp.log(drawn.density(arrivals).clip(TINY)), NOTHING)
        arrivals = xp.where(possible[:, None], arrivals, arrivals[0])
        draws = Draws(arrivals, log_volume, cost.clip(max=IMPOSSIBLE), mode)
        return self._replace(drawn=drawn), draws

    def planning(self, draws: Draws, weights: Weights) -> Self:
        """With more batches planned about the home of the heaviest draw, if they are needed."""
        xp, images = namespace(weights), draws.arrival.shape[1]

        def adapted() -> Batches:
            distance = xp.abs(draws.arrival - self.homes.proposals.centre[:, None]).sum(axis=2)
            homes = xp.where(self.homes.used[:, None], distance, np.inf).argmin(axis=0)
            home = homes[weights.argmax()]
            at_home = (homes == home) & (draws.log_volume > NOTHING)
            first = control.take(self.homes.proposals, home)
            proposals = first.adapted(draws.arrival, at_home * (weights + TINY))
            more = Batches(proposals, xp.ones(_BATCHES_IN_A_ROUND, bool))
            return more.in_room_for(self.planned.used.size)

        too_few = effective_size(weights) < _ENOUGH * max(images / 4, 1)
        has_room = self.drawn.used.sum() + _BATCHES_IN_A_ROUND <= _MOST_BATCHES
        none = self.planned._replace(used=self.planned.used & False)
        return self._replace(planned=control.cond(too_few & has_room, adapted, none))


def _knots(prior: DelayPrior, lines: Lines, temperature: Any) -> Table:
    """The quantiles of each line's widened posterior."""
    cells = Cells.of(lines)

    def shares(widening: float, prior: DelayPrior) -> Table:
        tempered = cells.cost / (temperature * widening)
        mass = cells.widths * lines.heights(prior, cells.middles, tempered)
        return mass / (mass.sum(axis=1, keepdims=True) + TINY)

    every = (shares(widening, each) for widening in _WIDENINGS for each in prior.sampled)
    return quantiles_of(cells.edges, sum(every), SHARES.copy())


def _reach_far(prior: DelayPrior, lines: Lines, temperature: Any) -> Bool[Any, " line"]:
    """Whether a shift of more than a few days has any weight."""
    costs = lines.posterior_costs(prior, temperature)
    weighty = costs < costs.min(axis=1, keepdims=True) + NEGLIGIBLE
    return (weighty & (abs(lines.shift) > 2 * prior.mode_gap)).any(axis=1)


def _rivals(prior: DelayPrior, modes: Modes, lines: Lines) -> tuple[Arrivals, Any]:
    """The best that lie on no line, and which rows hold one."""
    arrivals = modes.fits.arrival
    nearest = lines.arrivals(lines.shifts_of(arrivals))
    on_a_line = same_mode(nearest, arrivals, prior.mode_gap).any(axis=0)
    off_lines = modes.contenders(NEGLIGIBLE / 2) & ~on_a_line
    cost = namespace(arrivals).where(off_lines, modes.posterior, np.inf)
    chosen, found = distinct(arrivals, cost, prior.mode_gap, _RIVALS)
    return arrivals[chosen], found
