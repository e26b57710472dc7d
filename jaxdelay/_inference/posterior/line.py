"""The posterior along one line: a group of images shifted together against the rest."""

import numpy as np

from jaxdelay._estimators.delay_model import Arrival, Arrivals, Fitted, Pair
from jaxdelay._inference.posterior.surface import NEGLIGIBLE, Surface

_ZOOM_TRIALS = 24
_CORRECTED_TRIALS = 6
_COARSE_CORRECTION = 1.0
_CELLS_PER_INTERVAL = 4
_TAIL_TRIALS = 12
# A mode is followed this many days past the user's bounds, so that they do not pull its value.
_PAST_BOUNDS = 15.0
# A finite cost that stands in for infinity, so that differences of costs stay numbers.
IMPOSSIBLE = 1e100


class Line:
    """Costs at uneven `shifts` of the `moving` images away from the `anchor`'s arrival times.

    Args:
        detached_cost: the cost if the moving images show another source than the rest.
    """

    def __init__(
        self, surface: Surface, anchor: Arrival, moving: np.ndarray, detached_cost: float
    ) -> None:
        self.surface, self.anchor, self.moving = surface, anchor, moving
        self.detached_cost = detached_cost
        least, most = surface.prior.room(anchor, moving, bounded=False)
        low, high = surface.prior.room(anchor, moving, bounded=True)
        self.low, self.high = max(least, low - _PAST_BOUNDS), min(most, high + _PAST_BOUNDS)
        self.shifts, self._quick, self._fit = np.empty(0), np.empty(0), np.empty(0, int)
        self._corrections: dict[float, float] = {}
        # Beyond the span nothing overlaps, and the prior alone shares out the probability.
        reach = surface.span + np.ptp(anchor)
        tail = np.geomspace(reach, max(-self.low, self.high, reach), _TAIL_TRIALS)
        tail = np.r_[-tail, tail]
        tail = tail[(tail >= self.low - 1e-6) & (tail <= self.high + 1e-6)]
        self._keep(tail, np.full(tail.size, detached_cost), np.full(tail.size, -1))
        self.overlapping = max(self.low, -reach), min(self.high, reach)

    def arrivals(self, shifts: np.ndarray) -> Arrivals:
        return self.anchor + np.outer(shifts, self.moving)

    def shift_of(self, arrivals: np.ndarray) -> np.ndarray:
        """The shift that comes nearest to these arrival times."""
        offsets = arrivals - self.anchor
        return offsets[..., self.moving].mean(axis=-1) - offsets[..., ~self.moving].mean(axis=-1)

    def parts(self, pair: Pair) -> bool:
        return self.moving[pair[0]] != self.moving[pair[1]]

    def correction(self, shifts: np.ndarray) -> np.ndarray:
        nodes = sorted(self._corrections) or [0.0]
        return np.interp(shifts, nodes, [self._corrections.get(node, 0.0) for node in nodes])

    @property
    def costs(self) -> np.ndarray:
        return self._quick + self.correction(self.shifts)

    @property
    def posterior_costs(self) -> np.ndarray:
        """-2 log posterior density at each shift."""
        prior = self.surface.prior.cost(self.arrivals(self.shifts))
        return self.costs / self.surface.temperature + prior

    @property
    def reaches_far(self) -> bool:
        """Whether a shift of more than a few days has any weight."""
        far, costs = np.abs(self.shifts) > 2 * self.surface.separation, self.posterior_costs
        return bool((costs[far] < costs.min() + NEGLIGIBLE).any())

    @property
    def is_coarsely_corrected(self) -> bool:
        """Whether the correction leaps between two of its nodes that have much mass between."""
        nodes = np.array(sorted(self._corrections))
        edges, mass = self.cells(1)
        between = np.diff(np.interp(nodes, edges, np.r_[0, np.cumsum(mass)]))
        return bool((between * np.abs(np.diff(self.correction(nodes))) > _COARSE_CORRECTION).any())

    def add(self, shifts: np.ndarray, only: Fitted | None = None) -> np.ndarray:
        """Evaluate these shifts too, and return each data set's costs there."""
        scored = self.surface.costs(self.arrivals(shifts), only)
        inside = (shifts >= self.low - 1e-9) & (shifts <= self.high + 1e-9)
        self._keep(shifts[inside], scored.costs.sum(axis=0)[inside], scored.fit[inside])
        return scored.costs

    def include(self, fit: Fitted) -> None:
        """Take account of a fit that the surface has gained."""
        evaluated = self.shifts[self._fit >= 0]
        self.add(np.append(evaluated, self.shift_of(fit.arrival)), fit)

    def interval_ends(self, rise: float) -> Arrivals:
        """On each side of the anchor, where the cost first exceeds its own by `rise`."""
        height = np.sqrt(np.maximum(self.costs - np.interp(0, self.shifts, self.costs), 0))
        found = []
        for side in (np.flatnonzero(self.shifts <= 0)[::-1], np.flatnonzero(self.shifts >= 0)):
            above = np.flatnonzero(height[side] > rise**0.5)
            if above.size and above[0]:
                ends = side[above[0] - 1 : above[0] + 1]
                found.append(np.interp(rise**0.5, height[ends], self.shifts[ends]))
        return self.arrivals(np.array(found))

    def zoom(self) -> None:
        """Add trials wherever the posterior, somewhat widened, may hold mass."""
        if self.shifts.size > 1:
            heights = self._heights(self.shifts, self.costs, widening=3)
            mass = np.diff(self.shifts) * np.maximum(heights[:-1], heights[1:])
            # A plateau has no detail to resolve, however much mass it holds.
            mass *= np.minimum(np.abs(np.diff(self.costs)) / 2 + 0.02, 1)
            self.add(_quantiles(self.shifts, mass, _ZOOM_TRIALS))

    def correct(self, widening: float) -> None:
        """Evaluate the model's slow correction at a few shifts, to interpolate between them."""
        edges, mass = self.cells(widening)
        wanted = np.r_[0, _quantiles(edges, mass, _CORRECTED_TRIALS)]
        places = np.unique(np.abs(self.shifts - wanted[:, None]).argmin(axis=1))
        self._corrections |= dict.fromkeys(self.shifts[self._fit < 0].tolist(), 0.0)
        places = places[~np.isin(self.shifts[places], list(self._corrections))]
        if places.size:
            shifts = self.shifts[places]
            found = self.surface.corrections(self.arrivals(shifts), self._fit[places])
            self._corrections |= zip(shifts.tolist(), np.minimum(found, 1e6), strict=True)

    def fine(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The edges of fine cells, their middles, and the cost there."""
        nodes = np.arange(self.shifts.size)
        places = np.linspace(0, nodes[-1], max(nodes[-1], 1) * _CELLS_PER_INTERVAL + 1)
        edges = np.interp(places, nodes, self.shifts)
        middles = (edges[:-1] + edges[1:]) / 2
        return edges, middles, np.interp(middles, self.shifts, self.costs)

    def cells(self, widening: float) -> tuple[np.ndarray, np.ndarray]:
        """The edges of fine cells, and their mass if the variance is multiplied by `widening`."""
        edges, middles, costs = self.fine()
        mass = np.maximum(np.diff(edges), 1e-12) * self._heights(middles, costs, widening)
        return edges, mass / mass.sum()

    def log_evidence(self) -> float:
        """The log Bayes factor of a delay anywhere on the line, against unrelated curves."""
        gain = (self.detached_cost - self.fine()[2]) / (2 * self.surface.temperature)
        return float(np.logaddexp.reduce(self._log_prior_mass() + gain))

    def flat_share_within(self, reach: float) -> float:
        """The share this near the anchor, under a prior that is flat where images can overlap."""
        edges, middles, costs = self.fine()
        mass = np.diff(edges) * np.exp((costs.min() - costs) / (2 * self.surface.temperature))
        mass *= (middles > self.overlapping[0]) & (middles < self.overlapping[1])
        return float(mass[np.abs(middles) < reach].sum() / max(mass.sum(), 1e-300))

    def prior_quantiles(self, count: int) -> np.ndarray:
        return _quantiles(self.fine()[0], np.exp(self._log_prior_mass()), count)

    def _log_prior_mass(self) -> np.ndarray:
        edges, middles, _ = self.fine()
        mass = np.log(np.maximum(np.diff(edges), 1e-12))
        mass -= np.minimum(self.surface.prior.cost(self.arrivals(middles)), 1e4) / 2
        return mass - np.logaddexp.reduce(mass)

    def _heights(self, shifts: np.ndarray, costs: np.ndarray, widening: float) -> np.ndarray:
        """Relative to the highest within the bounds, and never above it."""
        arrivals, prior = self.arrivals(shifts), self.surface.prior
        widened = costs / (self.surface.temperature * widening)
        widened = np.minimum(widened + prior.cost(arrivals, bounded=False), IMPOSSIBLE)
        inside = np.isfinite(prior.cost(arrivals))
        least = widened[inside].min() if inside.any() else widened.min()
        return np.exp(-np.clip(widened - least, 0, 1200) / 2)

    def _keep(self, shifts: np.ndarray, costs: np.ndarray, fits: np.ndarray) -> None:
        """Of costs at one shift, the least stays."""
        shifts, fits = np.r_[self.shifts, shifts.round(9)], np.r_[self._fit, fits]
        costs = np.r_[self._quick, costs]
        order = np.lexsort((costs, shifts))
        order = order[np.isfinite(costs[order]) | ~np.isfinite(costs).any()]
        kept = order[np.unique(shifts[order], return_index=True)[1]]
        self.shifts, self._fit = shifts[kept], fits[kept]
        self._quick = np.minimum(costs[kept], IMPOSSIBLE)


def _quantiles(edges: np.ndarray, mass: np.ndarray, count: int) -> np.ndarray:
    below = np.r_[0, np.cumsum(mass)]
    return np.interp((np.arange(count) + 0.5) / count * below[-1], below, edges)
