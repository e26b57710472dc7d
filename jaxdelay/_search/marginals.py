"""The posterior of one pair's delay: its modes, and whether one of them settles it."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from jaxdelay._batching import namespace
from jaxdelay._search import control, rules
from jaxdelay._search.weights import TINY, Weights, sorted_quantiles

# A mode spans this many standard deviations either way, and at least this many days.
MODE_SIGMAS = 4.0
MODE_DAYS = 2.5
ONE_SIGMA = 0.6827
_LEAST_WEIGHT = 1e-3
_MOST_MODES = 5
# Room for the halves of modes that are split.
_MOST_PARTS = 8
_LEAST_DRAWS = 3
# A wide mode is two, if its density falls to this share of the peaks on both sides of a trough.
_TROUGH_DEPTH = 0.5
_LEAST_SPLIT_WEIGHT = 0.1


class Peak(NamedTuple):
    """A mode, whose draws are those marked `inside`. Several may lie along a first axis."""

    delay: Any
    sigma: Any
    weight: Any
    inside: Bool[Any, "... draw"]


class Samples(NamedTuple):
    """Draws of one delay in ascending `order`, with weights that sum to 1."""

    delay: Float[Any, " draw"]
    weight: Weights
    order: Any

    @classmethod
    def of(cls, delay: Float[Any, " draw"], weight: Weights) -> Self:
        # A resampled draw ties with its parent, and rounding must not decide which comes first.
        order = namespace(delay).argsort(delay + 1e-12 * np.arange(delay.size))
        return cls(delay[order], weight[order], order)

    def as_given(self, marks: Bool[Any, "... draw"]) -> Any:
        """From the ascending order to that of the draws."""
        xp = namespace(marks)
        return marks[..., control.put(self.order, self.order, xp.arange(self.order.size))]

    def interval(self, share: float) -> Float[Any, " 2"]:
        return sorted_quantiles(self.delay, self.weight, np.array([1 - share, 1 + share]) / 2)

    def peaks(self) -> tuple[Peak, Bool[Any, " peak"]]:
        """Heaviest first, and which were found. What is spread around a peak is no mode."""
        xp = namespace(self.delay)

        def add(state: tuple) -> tuple:
            inside, free, count = state
            found = self.mode_near(self._heaviest_place(free), free)
            return control.put(inside, count, found), free & ~found, count + 1

        def has_more(state: tuple) -> Any:
            return (state[2] < _MOST_MODES) & ((self.weight * state[1]).sum() > _LEAST_WEIGHT)

        none = xp.zeros((_MOST_PARTS, self.delay.size), bool)
        peaks = self.peak_of(control.while_loop(has_more, add, (none, ~none[0], 0))[0])
        reach = xp.maximum(xp.abs(peaks.delay - peaks.delay[:, None]), peaks.sigma)
        within = reach < peaks.sigma[:, None]
        surrounds = (within & self._is_resolved(peaks)).any(axis=1)
        peaks = self.peak_of(self._split_at_troughs(peaks.inside & ~surrounds[:, None]))
        found = self._is_resolved(peaks) | (np.arange(_MOST_PARTS) == peaks.weight.argmax())
        return control.take((peaks, found), xp.argsort(-peaks.weight * found)[:_MOST_MODES])

    def mode_near(self, centre: Any, free: Any) -> Bool[Any, " draw"]:
        """Widen from `centre` until no more lies within a few deviations."""
        xp = namespace(self.delay)

        def widen(state: tuple) -> tuple:
            inside = state[1]
            # Quantiles keep a long tail from widening the mode without end.
            shares = 0.5 + ONE_SIGMA * np.array([-0.5, 0, 0.5])
            low, middle, high = sorted_quantiles(self.delay, inside * (self.weight + TINY), shares)
            radius = xp.maximum(MODE_SIGMAS * (high - low) / 2, MODE_DAYS)
            return inside, inside | (free & (xp.abs(self.delay - middle) <= radius))

        first = free & False, free & (xp.abs(self.delay - centre) <= MODE_DAYS)
        return control.while_loop(lambda state: (state[0] != state[1]).any(), widen, first)[1]

    def _split_at_troughs(self, inside: Bool[Any, "peak draw"]) -> Any:
        """A narrow mode stays whole, since its error covers any structure within it."""
        xp = namespace(inside)

        def step(state: tuple) -> tuple:
            inside, place = state
            peak = self.peak_of(inside[place])
            spare = inside.any(axis=1).argmin()
            is_wide = ~rules.is_narrow(peak.delay, peak.sigma)
            may_split = is_wide & (peak.weight >= _LEAST_SPLIT_WEIGHT) & ~inside[spare].any()
            trough = control.cond(may_split, partial(self._trough, peak), np.inf)
            later = peak.inside & (self.delay >= trough)
            inside = control.put(inside, place, peak.inside & ~later)
            inside = control.put(inside, spare, inside[spare] | later)
            return inside, xp.where(later.any(), xp.minimum(place, spare), place + 1)

        def has_more(state: tuple) -> Any:
            return (state[0].any(axis=1) & (np.arange(_MOST_PARTS) >= state[1])).any()

        return control.while_loop(has_more, step, (inside, 0))[0]

    def _trough(self, peak: Peak) -> Any:
        """Where the density falls far below that on both sides, or infinity."""
        xp = namespace(self.delay)
        counted, (delay, weight) = control.kept(peak.inside, (self.delay, self.weight))
        places = peak.delay + peak.sigma * np.linspace(-2.5, 2.5, 51)
        apart = (delay - places[:, None]) / (peak.sigma / 6)
        shares = counted * weight * xp.exp(-(apart**2) / 2)
        density = shares.sum(axis=1)
        noise = xp.sqrt((shares**2).sum(axis=1))
        # The sides must stand clear of the trough, whatever the noise of the draws.
        assured = density - noise
        left = xp.maximum.accumulate(assured)
        right = xp.maximum.accumulate(assured[::-1])[::-1]
        sides = xp.minimum(left, right)
        depths = xp.where(sides > _LEAST_SPLIT_WEIGHT * density.max(), density / sides, np.inf)
        return xp.where(depths.min() > _TROUGH_DEPTH, np.inf, places[depths.argmin()])

    def _is_resolved(self, peak: Peak) -> Any:
        """A few heavy draws in a thin tail are no mode."""
        squares = (peak.inside * self.weight**2).sum(axis=-1)
        return (peak.weight > _LEAST_WEIGHT) & (peak.weight**2 > _LEAST_DRAWS * squares)

    def peak_of(self, inside: Any) -> Peak:
        weight = inside * (self.weight + TINY)
        total = weight.sum(axis=-1)
        mean = (weight * self.delay).sum(axis=-1) / total.clip(TINY)
        variance = (weight * (self.delay - mean[..., None]) ** 2).sum(axis=-1) / total.clip(TINY)
        return Peak(mean, variance**0.5, total, inside)

    def _heaviest_place(self, free: Any) -> Any:
        xp, weight = namespace(self.delay), free * self.weight
        below = weight.cumsum() - weight / 2
        upper = xp.interp(self.delay + MODE_DAYS, self.delay, below)
        lower = xp.interp(self.delay - MODE_DAYS, self.delay, below)
        return self.delay[xp.where(weight > 0, upper - lower, -1).argmax()]


class Marginal(NamedTuple):
    """One pair's posterior. It is `settled` if no other delay competes with its `main` peak.

    `width` is that of its central 68%, and the peaks' marks are in the order of the draws.
    Under a prediction, `own_sigma` is the main peak's without that.
    """

    peaks: Peak
    found: Bool[Any, " peak"]
    main: Peak
    settled: Any
    width: Any
    own_sigma: Any

    @classmethod
    def of(cls, delay: Float[Any, " draw"], weight: Weights) -> Self:
        xp, samples = namespace(delay), Samples.of(delay, weight)
        peaks, found = samples.peaks()
        peaks = peaks._replace(inside=samples.as_given(peaks.inside))
        main = control.take(peaks, 0)
        distant = weight * (xp.abs(delay - main.delay) > rules.distant_from(main.sigma))
        settled = rules.is_settled(main.weight, distant.sum())
        width = xp.ptp(samples.interval(ONE_SIGMA))
        return cls(peaks, found, main, settled, width, 0 * width)

    @property
    def resolved(self) -> Any:
        """False if the curves leave it wide, however narrow a prediction makes it."""
        return rules.is_narrow(self.main.delay, self.own_sigma)

    @property
    def narrow(self) -> Any:
        return self.resolved & rules.is_narrow(self.main.delay, self.main.sigma)

    @property
    def measured(self) -> Any:
        return self.settled & self.narrow
