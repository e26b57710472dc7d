"""Consistent delays for all images, from the scans of their pairs."""

from collections.abc import Callable, Mapping

import numpy as np

from jaxdelay._inference.delay import Scan
from jaxdelay._model.solver import Arrival, Arrivals
from jaxdelay._search.likelihood import Groups, Pair

_MINIMA_PER_PAIR = 6
_COMBINATIONS_PER_TREE = 400

# Pairs that link all the images, with none to spare.
Tree = tuple[Pair, ...]


def local_minima(cost: np.ndarray) -> np.ndarray:
    """Their indices, best first."""
    padded = np.pad(cost, 1, constant_values=np.inf)
    minima = np.flatnonzero((cost <= padded[:-2]) & (cost <= padded[2:]) & np.isfinite(cost))
    return minima[np.argsort(cost[minima], kind="stable")]


def scan_minima(scan: Scan) -> np.ndarray:
    """The trial delays at a stored scan's local minima, best first."""
    cost = np.nan_to_num(np.array(scan.cost, float), nan=np.inf)
    return np.array(scan.delay)[local_minima(cost)]


def distinct(points: np.ndarray, separation: float, most: int) -> np.ndarray:
    """The first rows that each differ from all earlier ones by more than `separation`."""
    kept: list[np.ndarray] = []
    while len(points) and len(kept) < most:
        kept.append(points[0])
        points = points[np.abs(points - points[0]).max(axis=1) > separation]
    return np.reshape(kept, (-1, points.shape[1]))


def tree_paths(tree: Tree) -> np.ndarray:
    """The (image, pair) matrix that turns a tree's delays into arrival times."""
    unit = np.eye(len(tree) + 1)
    incidence = np.array([unit[j] - unit[i] for i, j in tree])
    return np.vstack([np.zeros(len(tree)), np.linalg.inv(incidence[:, 1:]).round()])


def tightest_tree(widths: Mapping[Pair, float]) -> Tree:
    """The best-measured pairs that link all images, by Prim's method. A faint image is a leaf."""
    reached, tree = {0}, []
    while leaving := [pair for pair in widths if len(reached.intersection(pair)) == 1]:
        tree.append(min(leaving, key=widths.__getitem__))
        reached.update(tree[-1])
    return tuple(sorted(tree))


def tree_groups(tree: Tree) -> Groups:
    """For each pair of the tree, the images that it parts from image 0."""
    return tree_paths(tree).T != 0


def single_images(images: int) -> Groups:
    """Each image against the rest. Moving image 0 is the same as moving all the others."""
    alone = np.eye(images, dtype=bool)
    return alone != alone[:, :1]


def without_repeats(groups: Groups) -> Groups:
    return groups[np.sort(np.unique(groups, axis=0, return_index=True)[1])]


class PairScans:
    """Each pair's cost at its trial delays. A pair that no data set holds is flat.

    Args:
        penalty: the added cost of arrival times, infinite where they are not allowed.
        allowed: for each pair, marks the trial delays that the penalty can allow.
    """

    def __init__(
        self,
        delays: Mapping[Pair, np.ndarray],
        costs: Mapping[Pair, np.ndarray],
        penalty: Callable[[Arrivals], np.ndarray],
        allowed: Mapping[Pair, np.ndarray] | None = None,
    ) -> None:
        self.delays, self.penalty = delays, penalty
        self.costs = {
            pair: np.minimum(cost, 1e100) if np.isfinite(cost).any() else np.zeros_like(cost)
            for pair, cost in costs.items()
        }
        self.images = max(second for _, second in costs) + 1
        self._allowed = allowed or {pair: np.ones(len(delays[pair]), bool) for pair in costs}

    def total(self, arrivals: Arrivals) -> np.ndarray:
        """The sum over pairs, and the penalty."""
        return self.penalty(arrivals) + sum(
            np.interp(arrivals[:, j] - arrivals[:, i], self.delays[i, j], cost)
            for (i, j), cost in self.costs.items()
        )

    def best(self, most: int, separation: float, polished: int = 12) -> Arrivals:
        """Arrival times of the best few distinct modes, after a descent from `polished` starts."""
        if self.images == 2:
            arrivals = np.outer(self.delays[0, 1], [0, 1])
            return distinct(arrivals[local_minima(self.total(arrivals))], separation, most)
        peaks = {pair: self._peaks(pair, separation) for pair in self.costs}
        proposed = [_combinations(peaks, tree) @ tree_paths(tree).T for tree in self._trees()]
        candidates = self._best_first(np.vstack(proposed))
        descended = [self._descend(x) for x in distinct(candidates, separation, polished)]
        # Descent can merge modes, so the unpolished ones stay in the running.
        candidates = self._best_first(np.vstack([*descended, candidates[: 20 * most]]))
        candidates = candidates[np.isfinite(self.penalty(candidates))]
        return distinct(candidates, separation, most).round(10)

    def widths(self, arrival: Arrival) -> dict[Pair, float]:
        """How far each pair's own scan would place it from these arrival times."""
        widths = {}
        for (i, j), cost in self.costs.items():
            delays, allowed = self.delays[i, j], self._allowed[i, j]
            weight = np.exp(-(cost[allowed] - cost[allowed].min()) / 4)
            miss = np.abs(delays[allowed] - (arrival[j] - arrival[i]))
            widths[i, j] = float(np.expm1(np.average(np.log1p(miss), weights=weight)))
        return widths

    def _trees(self) -> list[Tree]:
        """Each image linked to all the others, and the tree of the deepest minima."""
        stars = [tuple(pair for pair in self.costs if hub in pair) for hub in range(self.images)]
        depths = {pair: cost.min() - np.median(cost) for pair, cost in self.costs.items()}
        return list(dict.fromkeys([*stars, tightest_tree(depths)]))

    def _peaks(self, pair: Pair, separation: float) -> np.ndarray:
        """A pair's best delays, and its best short one, as a flat scan has no telling peak."""
        delays, allowed = self.delays[pair], self._allowed[pair]
        minima = delays[local_minima(np.where(allowed, self.costs[pair], np.inf))]
        best = distinct(minima[:, None], separation, _MINIMA_PER_PAIR)[:, 0]
        return np.insert(best, 1, minima[np.abs(minima).argmin()])

    def _best_first(self, arrivals: Arrivals) -> Arrivals:
        return arrivals[np.argsort(self.total(arrivals), kind="stable")]

    def _descend(self, arrival: Arrival) -> Arrival:
        """Shift each image and each tight group over all its trial delays, until no shift helps."""
        cost = self.total(arrival[None])[0]
        while True:
            before = cost
            tight = tree_groups(tightest_tree(self.widths(arrival)))
            for group in without_repeats(np.vstack([single_images(self.images), tight])):
                image = int(group.argmax())
                trials = arrival + np.outer(self.delays[0, image] - arrival[image], group)
                costs = self.total(trials)
                if costs.min() < cost:
                    arrival, cost = trials[costs.argmin()], costs.min()
            if not cost < before - 1e-6:
                return arrival


def _combinations(peaks: Mapping[Pair, np.ndarray], tree: Tree) -> np.ndarray:
    """Rows of one peak from each pair of the tree: those that stray least from the best peaks."""
    chosen = np.zeros((1, 0), int)
    for pair in tree:
        count = peaks[pair].size
        chosen = np.column_stack(
            [chosen.repeat(count, axis=0), np.tile(np.arange(count), len(chosen))]
        )
        chosen = chosen[np.argsort(chosen.sum(axis=1), kind="stable")[:_COMBINATIONS_PER_TREE]]
    return np.column_stack([peaks[pair][chosen[:, k]] for k, pair in enumerate(tree)])
