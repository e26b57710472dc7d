"""The prior of the delays: the lens population or a flat window, and the user's bounds."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdelay._batching import namespace
from jaxdelay._data.knowledge import MAX_DELAY, Bound
from jaxdelay._errors import InputError
from jaxdelay._estimators.delay_model import Arrival, Arrivals, Pair
from jaxdelay._inference.result import Prior
from jaxdelay._inference.window import Window

# An isothermal lens with images θ arcseconds apart spreads them over 49 θ² days times their
# asymmetry, at a usual time-delay distance of 3,500 Mpc. That is about 0.3 for a double. It is half
# as much with more images, whose source lies nearer the axis, and whose gaps share the spread.
_MEDIAN_GAP_AT_ONE_ARCSECOND = {2: 15.0, 3: 4.0}
_SUM_OF_MEDIAN_GAPS = 6.0
# Monitored lenses are about this wide. More than four images usually need a group or a cluster.
_USUAL_SEPARATION = {2: 1.7, 3: 2.0, 4: 2.1}
_SEPARATION_OF_A_GROUP = 4.0
# The chance of a gap of over t days falls as this power of t. The gaps of a quad differ more,
# since images that nearly merge arrive almost together. A known separation narrows both.
_TAIL_POWER_OF_A_DOUBLE = 2.0
_TAIL_POWER = 1.3
_NARROWING_BY_SEPARATION = 1.5
# Without a window, trial delays are this far apart near 0, and further by this share of the delay.
_FINEST_STEP = 1.5
_STEP_GROWTH = 0.015
_STEPS_IN_SPAN = 100
# Where a pair's density is tabulated, in units of the gaps' scale.
_LAGS = np.geomspace(1e-4, 1e6, 200)


def population_cost(arrivals: Any, power: float, scale: float) -> Any:
    """-2 log density but for a constant, of NumPy's or JAX's arrival times along the last axis.

    Any order of arrival is as likely, and the gaps between arrivals have Lomax densities.
    """
    xp = namespace(arrivals)
    gaps = xp.diff(xp.sort(arrivals, axis=-1), axis=-1)
    return 2 * (power + 1) * xp.log1p(gaps / scale).sum(axis=-1)


class DelayPrior:
    """A density over the arrival times of `images`.

    Args:
        window: bounds the delays behind the image `reference` if it is `explicit`. Otherwise it
            spans the data, and the prior goes on beyond it.
        uniform: whether trial delays are the window's, and not spaced more widely when long.

    Attributes:
        longest: entry (i, j) is the most by which image j may lag image i, with the user's bounds.
        flat: whether the density is flat within those. If not, it is `population_cost` with this
            prior's `power` and `scale`.
    """

    def __init__(
        self,
        images: Sequence[str],
        reference: str,
        window: Window,
        explicit: bool,
        uniform: bool,
        bounds: Sequence[Bound] = (),
        separation: float | None = None,
    ) -> None:
        self.images, self.window, self.explicit = len(images), window, explicit
        self.bounds, self.separation = tuple(bounds), separation
        self.reference, self._uniform = images.index(reference), uniform
        self.flat = explicit and separation is None
        longest = np.full((self.images, self.images), 2 * MAX_DELAY if explicit else MAX_DELAY)
        if explicit:
            longest[self.reference] = window.max_delay
            longest[:, self.reference] = -window.min_delay
        self._hard = _implied(longest)
        for bound in bounds:
            (low, high), i, j = bound.ends, images.index(bound.first), images.index(bound.second)
            longest[i, j], longest[j, i] = min(longest[i, j], high), min(longest[j, i], -low)
        self.longest = _implied(longest)
        if ((self.longest + self.longest.T)[~np.eye(self.images, dtype=bool)] <= 0).any():
            raise InputError(
                f"the priors {', '.join(map(str, bounds))} leave no delay in the window from "
                f"{window.min_delay:g} to {window.max_delay:g} d; widen one of them"
            )
        self.power = _TAIL_POWER_OF_A_DOUBLE if self.images == 2 else _TAIL_POWER
        self.power *= _NARROWING_BY_SEPARATION if separation else 1
        arcseconds = separation or _USUAL_SEPARATION.get(self.images, _SEPARATION_OF_A_GROUP)
        gap = _MEDIAN_GAP_AT_ONE_ARCSECOND.get(self.images, _SUM_OF_MEDIAN_GAPS / (self.images - 1))
        self.median = gap * arcseconds**2
        self.scale = self.median / (2 ** (1 / self.power) - 1)

    def cost(self, arrivals: Arrivals, bounded: bool = True) -> np.ndarray:
        """-2 log density, but for a constant. The user's bounds count only if `bounded`."""
        longest = (self.longest if bounded else self._hard) + 1e-9
        # NumPy is slow to reduce along a short last axis.
        by_image = np.ascontiguousarray(arrivals.T)
        allowed = (by_image - by_image[:, None] <= longest[:, :, None]).all(axis=(0, 1))
        cost = 0.0 if self.flat else population_cost(arrivals, self.power, self.scale)
        return np.where(allowed, cost, np.inf)

    def limits(self, pair: Pair, bounded: bool = True) -> tuple[float, float]:
        longest = self.longest if bounded else self._hard
        return -longest[pair[::-1]], longest[pair]

    def room(self, arrival: Arrival, moving: np.ndarray, bounded: bool) -> tuple[float, float]:
        """How far back and forward the `moving` images may be shifted."""
        slack = (self.longest if bounded else self._hard) - (arrival - arrival[:, None])
        return -slack[np.ix_(moving, ~moving)].min(), slack[np.ix_(~moving, moving)].min()

    def centre(self) -> Arrival:
        """Arrival times that the prior allows, however narrow it is."""
        corners = np.vstack([self.longest, -self.longest.T])
        return (corners - corners[:, :1]).mean(axis=0)

    def trials(self, pair: Pair) -> np.ndarray:
        """The delays at which to scan a pair."""
        if self.explicit and self.reference in pair:
            return self.window.grid if pair[0] == self.reference else -self.window.grid[::-1]
        if self._uniform:
            return self.window.for_pair(int(self.explicit)).grid
        span = self.window.max_delay
        finest = min(_FINEST_STEP, span / _STEPS_IN_SPAN)
        count = math.ceil(math.log1p(span * _STEP_GROWTH / finest) / _STEP_GROWTH)
        delays = np.expm1(_STEP_GROWTH * np.arange(1, count + 1)) * finest / _STEP_GROWTH
        delays = np.minimum(delays, span).round(4)
        return np.r_[-delays[::-1], 0, delays]

    def pair_density(self, pair: Pair, delays: np.ndarray) -> np.ndarray:
        """Of one pair's delay, but for a constant and for the bounds on other images."""
        low, high = self.limits(pair)
        inside = (delays >= low) & (delays <= high)
        if self.flat:
            return inside * 1.0
        lags = np.abs(delays) / self.scale
        return inside * _between(lags, _lag_density(self.images, self.power))

    def record(self) -> Prior:
        if self.flat:
            words = f"flat from {self.window.min_delay:g} to {self.window.max_delay:g} d"
        else:
            words = "that of the lens population"
            words += f" at a separation of {self.separation:g}″" if self.separation else ""
            words += ", within the window, with" if self.explicit else ", with a heavy tail and"
            words += f" a median of {self.median:.0f} d"
            words += " between one image's arrival and the next" * (self.images > 2)
        if self.bounds:
            words += f", bounded by {', '.join(map(str, self.bounds))}"
        kind, median = ("flat", None) if self.flat else ("population", self.median)
        return Prior(kind, median, self.separation, self.bounds, words)  # type: ignore[arg-type]


@functools.cache
def _lag_density(images: int, power: float) -> np.ndarray:
    """Two images are one or more gaps apart, so the gaps' densities are convolved."""
    gap = power * (1 + _LAGS) ** (-power - 1)
    # The integrand peaks where either part of the lag is short, so the nodes crowd at both ends.
    edges = 1 / (1 + np.exp(np.linspace(16, -16, 161)))
    first = _LAGS[:, None] * (edges[:-1] + edges[1:]) / 2
    weights = _between(first, gap) * _LAGS[:, None] * np.diff(edges)
    gaps, density = gap, np.zeros(_LAGS.size)
    for pairs_so_far_apart in range(images - 1, 0, -1):
        density += pairs_so_far_apart * gaps
        gaps = np.sum(weights * _between(_LAGS[:, None] - first, gaps), axis=1)
    return density


def _between(lags: np.ndarray, table: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(np.log(np.maximum(lags, _LAGS[0])), np.log(_LAGS), np.log(table)))


def _implied(longest: np.ndarray) -> np.ndarray:
    """Greatest lags tightened through every other image, by Floyd and Warshall's method."""
    longest = np.where(np.eye(len(longest), dtype=bool), 0, longest)
    for via in range(len(longest)):
        longest = np.minimum(longest, longest[:, via, None] + longest[via])
    return longest
