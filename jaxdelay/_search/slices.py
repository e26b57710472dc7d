"""The cost along lines through a mode. On each, a group of images is shifted against the rest."""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdelay._batching import namespace
from jaxdelay._model.solver import Arrival
from jaxdelay._search import control
from jaxdelay._search.likelihood import IMPOSSIBLE, Fitted, Groups
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.weights import TINY

Table = Float[Any, "line trial"]

# In -2 log likelihood: the ends of an interval above its peak.
INTERVAL_RISE = 10.0
# A mode is followed this many days past the user's bounds, so that they do not pull its value.
_PAST_BOUNDS = 15.0
_CELLS_PER_INTERVAL = 4
_SAME_SHIFT = 1e-6


class Lines(NamedTuple):
    """The tight groups' lines come first. Trials ascend, and padding repeats the last.

    Attributes:
        detached: the fit in which the `moving` images show another source than the rest.
        refitted: whether that has hyperparameters of its own, and not the leader's.
        cost: NaN until the trial is scored.
        mode: the fit that gave the cost, or -1 where nothing overlaps and the images are detached.
    """

    anchor: Arrival
    moving: Groups
    used: Bool[Any, " line"]
    detached: Fitted
    refitted: Bool[Any, " line"]
    shift: Table
    cost: Table
    mode: Int[Any, "line trial"]
    filled: Bool[Any, "line trial"]

    @classmethod
    def through(
        cls, anchor: Arrival, moving: Groups, used: Any, detached: Fitted, refitted: Any, most: int
    ) -> Self:
        """With room for so many trials on each line, and as yet none."""
        xp = namespace(anchor)
        zeros = xp.zeros((len(moving), 1 if xp is np else most))
        return cls(
            anchor, moving, used, detached, refitted, zeros, zeros, zeros.astype(int), zeros > 0
        )

    @property
    def tight(self) -> Bool[np.ndarray, " line"]:
        return np.arange(self.used.size) < self.anchor.size - 1

    @property
    def unscored(self) -> Bool[Any, "line trial"]:
        return self.filled & namespace(self.cost).isnan(self.cost)

    @property
    def trials(self) -> Float[Any, "line*trial image"]:
        return self.arrivals(self.shift).reshape(-1, self.anchor.size)

    def arrivals(self, shifts: Table) -> Float[Any, "line trial image"]:
        return self.anchor + shifts[:, :, None] * self.moving[:, None]

    def shifts_of(self, arrivals: Any) -> Table:
        """On each line, the shifts that come nearest to these arrival times."""
        weights = self.moving / self.moving.sum(axis=1, keepdims=True)
        weights = weights - ~self.moving / (~self.moving).sum(axis=1, keepdims=True)
        return (weights[:, None] * (arrivals - self.anchor)).sum(axis=2)

    def parts(self, pairs: Int[Any, "pair 2"]) -> Bool[Any, "line pair"]:
        return self.used[:, None] & (self.moving[:, pairs[:, 0]] != self.moving[:, pairs[:, 1]])

    def reach(self, prior: DelayPrior) -> Any:
        """Beyond this shift nothing overlaps, and the prior alone shares out the probability."""
        return prior.span + namespace(self.anchor).ptp(self.anchor)

    def ends(self, prior: DelayPrior) -> tuple[Float[Any, "line 1"], Float[Any, "line 1"]]:
        xp = namespace(self.anchor)
        (least, most), (low, high) = (
            prior.room(self.anchor, self.moving, x) for x in (False, True)
        )
        low = xp.maximum(least, low - _PAST_BOUNDS)
        high = xp.minimum(most, high + _PAST_BOUNDS)
        return low[:, None], high[:, None]

    def extended(self, prior: DelayPrior, shifts: Table, wanted: Any) -> Self:
        """With the wanted shifts as trials that are yet to be scored."""
        xp = namespace(self.anchor)
        low, high = self.ends(prior)
        wanted = wanted & self.used[:, None] & (shifts >= low) & (shifts <= high)
        apart = xp.abs(shifts) > self.reach(prior)
        shift = xp.hstack(
            [xp.where(self.filled, self.shift, np.inf), xp.where(wanted, shifts, np.inf)]
        )
        cost = xp.hstack([self.cost, xp.where(apart, self.detached.cost[:, None], np.nan)])
        mode = xp.hstack([self.mode, xp.where(apart, -1, 0)])

        order, filled = _ascending_without_repeats(shift, self.shift.shape[1])
        shift, cost, mode = (xp.take_along_axis(x, order, axis=1) for x in (shift, cost, mode))
        shift, cost = (xp.where(filled[:, :1], x, 0) for x in (shift, cost))
        return self._replace(shift=shift, cost=cost, mode=mode, filled=filled)

    def with_costs(self, cost: Table, mode: Any) -> Self:
        """The padding takes the last trial's."""
        xp = namespace(cost)
        last = xp.minimum(
            np.arange(cost.shape[1]), self.filled.sum(axis=1, keepdims=True) - 1
        ).clip(0)
        cost, mode = (xp.take_along_axis(table, last, axis=1) for table in (cost, mode))
        return self._replace(cost=cost, mode=mode)

    def inside(self, prior: DelayPrior, shifts: Table) -> Any:
        """Marks the shifts within the user's bounds."""
        low, high = prior.room(self.anchor, self.moving)
        return (shifts >= low[:, None]) & (shifts <= high[:, None])

    def posterior_costs(self, prior: DelayPrior, temperature: Any) -> Table:
        """-2 log posterior density at each trial."""
        xp = namespace(self.anchor)
        cost = self.cost / temperature + prior.smooth_cost(self.arrivals(self.shift))
        return xp.where(self.filled & self.inside(prior, self.shift), cost, np.inf)

    def heights(self, prior: DelayPrior, shifts: Table, tempered: Table) -> Table:
        """The posterior density, relative to the highest within the bounds and never above it."""
        xp = namespace(shifts)
        cost = tempered + prior.smooth_cost(self.arrivals(shifts))
        least = xp.where(self.inside(prior, shifts), cost, cost.max(axis=1, keepdims=True))
        return xp.exp(-xp.clip(cost - least.min(axis=1, keepdims=True), 0, 120) / 2)

    def interval_ends(self) -> tuple[Float[Any, "line side"], Any, Any]:
        """On each side of the anchor, where the cost first exceeds its own by `INTERVAL_RISE`.

        With them come which were found, and the fits that serve there.
        """
        xp = namespace(self.anchor)

        def of_line(shift: Any, cost: Any, mode: Any) -> tuple:
            middle, place = xp.abs(shift).argmin(), np.arange(shift.size)
            height = xp.sqrt((cost - cost[middle]).clip(TINY) / INTERVAL_RISE)
            sides = (height > 1) & xp.stack([place < middle, place > middle])
            outer = xp.where(sides, xp.abs(place - middle), shift.size).argmin(axis=1)
            inner = (outer + np.array([1, -1])).clip(0, shift.size - 1)
            found = sides.any(axis=1)
            share = (1 - height[inner]) / xp.where(found, height[outer] - height[inner], 1)
            ends = shift[inner] + share * (shift[outer] - shift[inner])
            return xp.where(found, ends, 0), found, mode[outer].clip(0)

        return control.rows(of_line, self.shift, self.cost, self.mode)

    def sigmas(self, prior: DelayPrior) -> Float[Any, " line"]:
        """Roughly the width of the peak along each line."""
        xp, (ends, found, _) = namespace(self.anchor), self.interval_ends()
        return xp.where(found, xp.abs(ends) / INTERVAL_RISE**0.5, prior.mode_gap).mean(axis=1)


class Cells(NamedTuple):
    """The lines cut finely, with the cost at the middle of each cell. Padding has no width."""

    edges: Float[Any, "line cell+1"]
    cost: Float[Any, "line cell"]
    mode: Int[Any, "line cell"]

    @classmethod
    def of(cls, lines: Lines) -> Self:
        xp = namespace(lines.anchor)
        steps = np.arange(_CELLS_PER_INTERVAL) / _CELLS_PER_INTERVAL
        middles = steps + 0.5 / _CELLS_PER_INTERVAL

        def between(table: Table, shares: np.ndarray) -> Any:
            return (table[:, :-1, None] + xp.diff(table)[:, :, None] * shares).reshape(
                len(table), -1
            )

        mode = xp.where(middles < 0.5, lines.mode[:, :-1, None], lines.mode[:, 1:, None])
        edges = xp.hstack([between(lines.shift, steps), lines.shift[:, -1:]])
        return cls(
            edges, between(lines.cost.clip(max=IMPOSSIBLE), middles), mode.reshape(len(mode), -1)
        )

    @property
    def middles(self) -> Any:
        return (self.edges[:, :-1] + self.edges[:, 1:]) / 2

    @property
    def widths(self) -> Any:
        return (self.edges[:, 1:] - self.edges[:, :-1]).clip(0)


def quantiles_of(edges: Table, mass: Table, shares: Any) -> Table:
    """On each line, the shifts with these shares of its cells' mass below them."""
    xp = namespace(mass)
    below = xp.hstack([0 * mass[:, :1], mass.cumsum(axis=1)])
    return control.rows(xp.interp, shares * below[:, -1:], below, edges)


def _ascending_without_repeats(shift: Table, room: int) -> tuple[Any, Any]:
    """The places of the finite shifts, and which are not padding. Of equals, the first stays."""
    xp = namespace(shift)
    order = xp.argsort(shift, axis=1, stable=True)
    ascending = xp.take_along_axis(shift, order, axis=1)
    differs = xp.isfinite(ascending) & (xp.diff(ascending, axis=1, prepend=-np.inf) > _SAME_SHIFT)
    count = differs.sum(axis=1, keepdims=True)
    place = np.arange(max(int(count.max()), 2) if xp is np else room)
    kept = control.rows(xp.searchsorted, differs.cumsum(axis=1), xp.minimum(place + 1, count))
    return xp.take_along_axis(order, kept, axis=1), place < count
