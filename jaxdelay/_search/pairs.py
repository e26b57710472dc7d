"""Each pair of images alone, over every delay that the data could show, as a guide to the modes."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdelay._batching import namespace
from jaxdelay._model.solver import Arrival, Arrivals
from jaxdelay._search import control
from jaxdelay._search.likelihood import IMPOSSIBLE, Groups, Likelihood
from jaxdelay._search.prior import DelayPrior

# Delays that the scans put this far behind are not fitted, and a line skips most of them.
UNPROMISING = 60.0
# Few lenses have a longer delay, though most trials of a long campaign are longer.
_LONG_DAYS = 150.0
_LONG_STRIDE = 6
_MOST_CANDIDATES = 5
# How many sets of arrival times stay in the running as the images are attached.
_BEAM = 8
# A scan's trend is its mean over this many trials either way.
_TREND_TRIALS = 20


class _Beam(NamedTuple):
    """The best ways to place the images that are `placed`. The others wait at image 0."""

    arrivals: Arrivals
    cost: Float[Any, " trial"]
    placed: Bool[Any, " image"]


class Guide(NamedTuple):
    """Pairs are in the order of `np.triu_indices`.

    Attributes:
        by_set: each data set's cost, which is infinite if it lacks the pair.
        cost: their sum above its least, scaled so that each image counts once over all its pairs.
        used: false for trials that only repeat the last.
        allowed: marks those within the user's bounds.
    """

    delays: Float[Any, "pair trial"]
    by_set: Float[Any, "pair trial set"]
    cost: Float[Any, "pair trial"]
    used: Bool[Any, "pair trial"]
    allowed: Bool[Any, "pair trial"]

    @classmethod
    def scanned(cls, likelihood: Likelihood, prior: DelayPrior) -> Self:
        delays, used = prior.trials()
        # A double is scanned in full once it has been fitted.
        is_fine = (prior.images == 2) & (prior.step_at(prior.high) < prior.mode_gap / 4)
        wanted = used & (~is_fine | (np.arange(used.shape[1]) % 2 == 0))
        pairs = pairs_of(prior.images)
        by_set = control.each(lambda x: _scan(likelihood, *x), (pairs, delays, wanted))

        total = _over_sets(by_set)
        cost = (total - total.min(axis=1, keepdims=True)) * 2 / prior.images
        low, high = prior.limits(pairs.T)
        allowed = used & (delays >= low[:, None]) & (delays <= high[:, None])
        return cls(delays, by_set, cost / likelihood.least_allowance, used, allowed)

    def total(self, arrivals: Float[Any, "... image"], counted: Any = True) -> Any:
        """The sum over the pairs that are `counted`."""
        xp = namespace(arrivals)
        each = control.rows(xp.interp, lags_of(arrivals), self.delays, self.cost)
        return (counted * xp.moveaxis(each, 0, -1)).sum(axis=-1)

    def widths(self, arrival: Arrival) -> Float[Any, " pair"]:
        """How far each pair's own scan would place it from these arrival times."""
        xp = namespace(arrival)
        cost = xp.where(self.allowed, self.cost, IMPOSSIBLE)
        weight = xp.exp((cost.min(axis=1, keepdims=True) - cost) / 4)
        miss = xp.abs(self.delays - lags_of(arrival)[:, None])
        return (weight * xp.log1p(miss)).sum(axis=1) / weight.sum(axis=1)

    def tight_groups(self, arrival: Arrival) -> Groups:
        """Shifts of these groups reach any arrival times, and are nearly independent."""
        return tightest_tree(self.widths(arrival), arrival.size)[1].T != 0

    def without_trends(self) -> Self:
        """Scans that underrate the microlensing pay for every point that overlaps."""
        xp, width = namespace(self.cost), 2 * _TREND_TRIALS + 1
        padded = xp.pad(self.cost, ((0, 0), (_TREND_TRIALS + 1, _TREND_TRIALS)), mode="edge")
        sums = padded.cumsum(axis=1)
        cost = self.cost - (sums[:, width:] - sums[:, :-width]) / width
        # Trials that repeat the last must keep its cost.
        return self._replace(cost=xp.take_along_axis(cost, self.used.cumsum(axis=1) - 1, axis=1))

    def candidates(self, prior: DelayPrior) -> tuple[Arrivals, Bool[Any, " candidate"]]:
        """The arrival times that deserve a fit, and which rows hold one.

        They are the best few by the scans, and the best by the scans without their trends.
        """
        xp, most = namespace(self.cost), min(prior.images + 1, _MOST_CANDIDATES)
        readings = xp.stack([self.cost, self.without_trends().cost])
        beams, costs = control.rows(lambda x: self._replace(cost=x).attached(prior), readings)
        arrivals = xp.vstack([beams[0, :most], beams[1, :1]])
        promising = xp.append(costs[0, :most] <= costs[0, 0] + UNPROMISING, True)
        rank = xp.where(promising, np.arange(most + 1.0), np.inf)
        chosen, found = distinct(arrivals, rank, prior.mode_gap, most + 1)
        return arrivals[chosen], found

    def attached(self, prior: DelayPrior) -> tuple[Arrivals, Float[Any, " trial"]]:
        """The best distinct arrival times by the scans, best first, and their costs.

        Each image in turn is tried at every delay, for each of the best few ways to place those
        before it. Then each is tried again, against all the others.
        """
        xp, number = namespace(self.cost), np.arange(prior.images)
        only_one = xp.where(np.arange(_BEAM) == 0, 0, np.inf)
        start = _Beam(xp.zeros((_BEAM, prior.images)), only_one, xp.asarray(number == 0))
        turns = np.r_[number[1:], number] if prior.images > 2 else number[1:]
        last = control.fold(partial(self._with_image, prior), start, turns)
        return last.arrivals - last.arrivals[:, :1], last.cost

    def _with_image(self, prior: DelayPrior, beam: _Beam, image: Any) -> _Beam:
        xp, (first, second) = namespace(self.cost), pairs_of(prior.images).T
        alive, arrivals = control.kept(beam.cost < np.inf, beam.arrivals)
        moving = np.arange(prior.images) == image
        others, placed = beam.placed & ~moving, beam.placed | moving

        # Its trial delays are those against the image that it matches best.
        links = (moving[first] & others[second]) | (moving[second] & others[first])
        depth = self.cost.min(axis=1) - self.cost.mean(axis=1, where=self.used)
        pair = xp.where(links, depth, np.inf).argmin()
        i, j = control.take((first, second), pair)
        partner, sign = control.select(j == image, (i, 1), (j, -1))
        times = arrivals[:, partner, None] + sign * self.delays[pair]
        times = xp.hstack([times, arrivals[:, image, None]])
        earliest = xp.where(others, arrivals - prior.longest[image], -np.inf).max(axis=1)
        latest = xp.where(others, arrivals + prior.longest[:, image], np.inf).min(axis=1)
        times = times.clip(earliest[:, None], latest[:, None])

        trials = xp.where(moving, times[:, :, None], arrivals[:, None])
        cost = self.total(trials, placed[first] & placed[second]) + prior.smooth_cost(trials)
        # The last trial is where the image was, if it had been placed.
        stays = xp.broadcast_to(beam.placed[image], (len(cost), 1))
        is_minimum = local_minima(xp.where(self.used[pair], cost[:, :-1], np.inf))
        marked = (xp.hstack([is_minimum, stays]) & alive[:, None]).ravel()
        every = trials.reshape(-1, prior.images), cost.ravel()
        marked, (trials, cost) = control.kept(marked, every)
        chosen, found = distinct(trials, xp.where(marked, cost, np.inf), prior.mode_gap, _BEAM)
        return _Beam(trials[chosen], xp.where(found, cost[chosen], np.inf), placed)


def _scan(
    likelihood: Likelihood, pair: Int[Any, " 2"], delays: Any, wanted: Bool[Any, " trial"]
) -> Float[Any, "trial set"]:
    """Long delays are first tried sparsely. That suffices if a short one beats them all."""
    xp, is_long = namespace(delays), abs(delays) > _LONG_DAYS
    is_end = (delays == delays[0]) | (delays == delays[-1])
    first = wanted & (~is_long | is_end | (wanted.cumsum() % _LONG_STRIDE == 0))

    def step(state: tuple) -> tuple:
        known, trials, is_first = state
        found = likelihood.pair_costs(pair, delays, trials)
        found = control.select(is_long | is_first, found, known)
        total = _over_sets(found)
        is_settled = xp.where(is_long, total, np.inf).min() > total.min() + UNPROMISING
        return found, wanted & is_long & is_first & ~is_settled, False

    start = xp.zeros((delays.size, likelihood.data_sets)), first, True
    return control.while_loop(lambda state: state[1].any(), step, start)[0]


def _over_sets(by_set: Float[Any, "... trial set"]) -> Float[Any, "... trial"]:
    xp = namespace(by_set)
    holds_pair = xp.isfinite(by_set).any(axis=-2, keepdims=True)
    return xp.where(holds_pair, by_set.clip(max=IMPOSSIBLE), 0).sum(axis=-1)


def pairs_of(images: int) -> Int[np.ndarray, "pair 2"]:
    return np.array([(i, j) for i in range(images) for j in range(i + 1, images)])


def lags_of(arrivals: Float[Any, "... image"]) -> Float[Any, "pair ..."]:
    """Each pair's delay, along a first axis."""
    first, second = pairs_of(arrivals.shape[-1]).T
    by_image = namespace(arrivals).moveaxis(arrivals, -1, 0)
    return by_image[second] - by_image[first]


def local_minima(cost: Float[Any, "row trial"]) -> Bool[Any, "row trial"]:
    """Of a run of equal costs, the last is marked."""
    xp = namespace(cost)
    edge = xp.full((len(cost), 1), np.inf)
    return (cost <= xp.hstack([edge, cost[:, :-1]])) & (cost < xp.hstack([cost[:, 1:], edge]))


def same_mode(arrivals: Any, arrival: Any, gap: Any) -> Any:
    return namespace(arrivals).ptp(arrivals - arrival, axis=-1) < gap


def distinct(arrivals: Arrivals, cost: Any, gap: Any, most: int) -> tuple[Any, Any]:
    """The rows of the cheapest modes, best first, and which of them were found."""
    xp = namespace(cost)

    def add(state: tuple) -> tuple:
        cost, chosen, count = state
        best = cost.argmin()
        cost = xp.where(same_mode(arrivals, arrivals[best], gap), np.inf, cost)
        return control.put(cost, best, np.inf), control.put(chosen, count, best), count + 1

    def has_more(state: tuple) -> Any:
        return (state[2] < most) & (state[0].min() < np.inf)

    _, chosen, count = control.while_loop(has_more, add, (cost, xp.zeros(most, int), 0))
    return chosen, xp.arange(most) < count


def tightest_tree(
    widths: Float[Any, " pair"], images: int
) -> tuple[Int[Any, " branch"], Float[Any, "image branch"]]:
    """The best-measured pairs that link all images, by Prim's method. A faint image is a leaf.

    With them comes the matrix that turns their delays into arrival times.
    """
    xp, (first, second) = namespace(widths), pairs_of(images).T

    def grow(state: tuple, branch: Any) -> tuple:
        reached, tree, paths = state
        pair = xp.where(reached[first] != reached[second], xp.nan_to_num(widths), np.inf).argmin()
        i, j = control.take((first, second), pair)
        old, new, sign = control.select(reached[i], (i, j, 1), (j, i, -1))
        path = control.put(paths[old], branch, sign)
        return (
            control.put(reached, new, True),
            control.put(tree, branch, pair),
            control.put(paths, new, path),
        )

    start = xp.arange(images) == 0, xp.zeros(images - 1, int), xp.zeros((images, images - 1))
    return control.fold(grow, start, np.arange(images - 1))[1:]
