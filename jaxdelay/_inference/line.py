"""The cost along one line: a group of images shifted together against the rest."""

import numpy as np

from jaxdelay._inference.calls import Fit
from jaxdelay._inference.samples import Samples
from jaxdelay._inference.surface import PosteriorSurface
from jaxdelay._inference.window import Window

_ZOOM_TRIALS = 32
_CELLS_PER_INTERVAL = 4


class Line:
    """Costs at uneven `shifts` of the `moving` images away from the `anchor`'s arrival times."""

    def __init__(
        self, surface: PosteriorSurface, anchor: np.ndarray, moving: np.ndarray, window: Window
    ) -> None:
        self.surface, self.anchor, self.moving = surface, anchor, moving
        self.low = window.min_delay - anchor[moving].min()
        self.high = window.max_delay - anchor[moving].max()
        self.shifts, self.costs = np.empty(0), np.empty(0)

    def arrivals(self, shifts: np.ndarray) -> np.ndarray:
        return self.anchor + np.outer(np.clip(shifts, self.low, self.high), self.moving)

    @property
    def best(self) -> np.ndarray:
        return self.arrivals(self.shifts[self.costs.argmin()])[0]

    def add(self, shifts: np.ndarray) -> Fit[np.ndarray]:
        """Evaluate these shifts too, and return each data set's costs there."""
        costs = yield from self.surface.costs(self.arrivals(shifts))
        shifts = np.r_[self.shifts, np.clip(shifts, self.low, self.high)]
        self.shifts, kept = np.unique(shifts, return_index=True)
        self.costs = np.r_[self.costs, np.minimum(costs.sum(axis=0), 1e100)][kept]
        return costs

    def zoom(self, temperature: float) -> Fit[None]:
        """Add trials wherever the posterior, somewhat widened, may hold mass."""
        if self.shifts.size > 1:
            height = np.exp(-(self.costs - self.costs.min()) / (6 * temperature))
            mass = np.cumsum(np.r_[0, np.diff(self.shifts) * np.maximum(height[:-1], height[1:])])
            wanted = (np.arange(_ZOOM_TRIALS) + 0.5) / _ZOOM_TRIALS * mass[-1]
            yield from self.add(np.interp(wanted, mass, self.shifts))

    def cells(self, temperature: float) -> tuple[np.ndarray, np.ndarray]:
        """The edges of fine cells, and each one's posterior mass relative to the peak's height."""
        nodes = np.arange(self.shifts.size)
        places = np.linspace(0, nodes[-1], max(nodes[-1], 1) * _CELLS_PER_INTERVAL + 1)
        edges = np.interp(places, nodes, self.shifts)
        cost = np.interp((places[:-1] + places[1:]) / 2, nodes, self.costs - self.costs.min())
        height = np.exp(-np.minimum(cost / (2 * temperature), 600))
        return edges, np.maximum(np.diff(edges), 1e-12) * height

    def samples(self, temperature: float) -> Samples:
        edges, mass = self.cells(temperature)
        return Samples((edges[:-1] + edges[1:]) / 2, mass / mass.sum())

    def log_evidence(self, unrelated_cost: float, temperature: float) -> float:
        """The log Bayes factor of a delay anywhere on the line, against unrelated curves."""
        share = self.cells(temperature)[1].sum() / max(self.high - self.low, 1e-9)
        return float(np.log(share) + (unrelated_cost - self.costs.min()) / (2 * temperature))
