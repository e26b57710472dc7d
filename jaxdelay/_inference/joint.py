"""Delays for all images that agree with every pair's scan, without a grid in three dimensions."""

import itertools
from collections.abc import Mapping

import numpy as np

from jaxdelay._inference.result import Scan
from jaxdelay._inference.surface import Pair
from jaxdelay._inference.window import Window

_MINIMA_PER_PAIR = 4
_POLISHED = 12


def local_minima(cost: np.ndarray) -> np.ndarray:
    """The indices of a curve's finite local minima, best first."""
    padded = np.pad(cost, 1, constant_values=np.inf)
    minima = np.flatnonzero((cost <= padded[:-2]) & (cost <= padded[2:]) & np.isfinite(cost))
    return minima[np.argsort(cost[minima], kind="stable")]


def scan_minima(scan: Scan) -> np.ndarray:
    """The trial delays at a stored scan's local minima, best first."""
    cost = np.nan_to_num(np.array(scan.cost, float), nan=np.inf)
    return np.array(scan.delay)[local_minima(cost)]


def distinct(points: np.ndarray, separation: float, most: int) -> np.ndarray:
    """The first rows that each differ from all earlier ones by more than `separation`."""
    kept = points[:1]
    for point in points[1:]:
        if len(kept) < most and np.abs(kept - point).max(axis=1).min() > separation:
            kept = np.vstack([kept, point])
    return kept


class PairScans:
    """Each pair's cost on the grid of `window.for_pair`. A pair that no data set holds is flat."""

    def __init__(self, costs: Mapping[Pair, np.ndarray], window: Window) -> None:
        self.costs = {
            pair: c if np.isfinite(c).any() else np.zeros_like(c) for pair, c in costs.items()
        }
        self.window = window
        self.images = max(second for _, second in costs) + 1
        self._grids = {pair: window.for_pair(pair[0]).grid for pair in costs}

    def total(self, arrivals: np.ndarray) -> np.ndarray:
        """The sum over pairs, at the nearest trial delays; infinite outside the window."""
        total = np.zeros(len(arrivals))
        for (i, j), cost in self.costs.items():
            steps = (arrivals[:, j] - arrivals[:, i] - self._grids[i, j][0]) / self.window.step
            index = np.rint(steps).astype(int)
            total += np.where(
                (index >= 0) & (index < cost.size), cost.take(index, mode="clip"), np.inf
            )
        return total

    def best(self, most: int, separation: float) -> np.ndarray:
        """Arrival times of the best few distinct modes, best first."""
        if self.images == 2:
            delays = self.window.grid[local_minima(self.costs[0, 1])[: 20 * most]]
            return distinct(np.stack([0 * delays, delays], axis=1), separation, most)
        candidates = np.vstack([self._along(tree) for tree in self._trees()])
        candidates = candidates[np.argsort(self.total(candidates), kind="stable")]
        polished = np.array([self._descend(x) for x in distinct(candidates, separation, _POLISHED)])
        # Descent can merge modes, so the unpolished ones stay in the running.
        candidates = np.vstack([polished, candidates[: 20 * most]])
        candidates = candidates[np.argsort(self.total(candidates), kind="stable")]
        return distinct(candidates, separation, most).round(10)

    def tightest_tree(self, arrival: np.ndarray) -> dict[Pair, np.ndarray]:
        """The best-measured pairs that link all images, each with the images that it separates
        from image 0. Their delays are as independent as any, and a faint image is a leaf.
        """

        def spread(pair: Pair) -> float:
            cost = self.costs[pair]
            weight = np.exp(-(cost - cost.min()) / 4)
            miss = self._grids[pair] - (arrival[pair[1]] - arrival[pair[0]])
            return float(np.average(miss**2, weights=weight))

        spreads = {pair: spread(pair) for pair in self.costs}
        tree = min(self._trees(), key=lambda tree: sum(np.log1p(spreads[pair]) for pair in tree))
        return dict(zip(tree, self._paths(tree).T != 0, strict=True))

    def _trees(self) -> list[tuple[Pair, ...]]:
        choices = itertools.combinations(self.costs, self.images - 1)
        return [edges for edges in choices if len(set(itertools.chain(*edges))) == self.images]

    def _paths(self, tree: tuple[Pair, ...]) -> np.ndarray:
        """The (image, edge) matrix that turns the tree's delays into arrival times."""
        unit = np.eye(self.images)
        incidence = np.array([unit[j] - unit[i] for i, j in tree])
        return np.pad(np.linalg.inv(incidence[:, 1:]).round(), ((1, 0), (0, 0)))

    def _along(self, tree: tuple[Pair, ...]) -> np.ndarray:
        delays = [self._grids[p][local_minima(self.costs[p])[:_MINIMA_PER_PAIR]] for p in tree]
        arrivals = np.array(list(itertools.product(*delays))) @ self._paths(tree).T
        arrivals[:, 1:] = arrivals[:, 1:].clip(*self.window.grid[[0, -1]])
        return arrivals

    def _descend(self, arrival: np.ndarray) -> np.ndarray:
        """Shift every group of images over the whole window, until no shift helps."""
        groups = [np.array([0, *g]) for g in itertools.product((0, 1), repeat=self.images - 1)][1:]
        cost = self.total(arrival[None])[0]
        while True:
            before = cost
            for group in groups:
                trials = arrival + np.outer(self._grids[0, 1] - arrival[group.argmax()], group)
                costs = self.total(trials)
                if costs.min() < cost:
                    arrival, cost = trials[costs.argmin()], costs.min()
            if not cost < before:
                return arrival
