"""What a search hands on, whether it has a posterior or only a grid."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxdelay._estimators.delay_model import Arrivals, Pair
from jaxdelay._inference.delay import Delay, Scan
from jaxdelay._inference.magnification import Magnification
from jaxdelay._inference.mixture import WeightedDelays
from jaxdelay._inference.result import Prior

# How many of the best arrival times are kept, from which to refine.
STARTS = 3
AT_EDGE = "the best delay lies at the edge of the window; widen it"
AT_BOUND = "the best delay lies at or beyond a bound of --prior; check that bound"


class Solution(NamedTuple):
    """`settings` holds each data set's, and `starts` the best arrival times of a joint fit."""

    delays: dict[Pair, Delay]
    settings: list[dict[str, Any]]
    starts: Arrivals | None = None
    covariance: np.ndarray | None = None
    inflation: float | None = None
    prior: Prior | None = None
    samples: Arrivals | None = None
    draws: WeightedDelays | None = None
    magnifications: tuple[Magnification, ...] = ()


def scanned_delay(
    labels: Sequence[str], delays: np.ndarray, total: np.ndarray, each: np.ndarray
) -> Delay:
    """A pair with its scans, and as yet no estimate."""
    trials = tuple(delays.tolist())
    scan, *own = (
        Scan(trials, tuple(x if math.isfinite(x) else None for x in cost.tolist()))
        for cost in (total, *each)
    )
    return Delay(labels[0], labels[1], None, None, False, (), scan, tuple(own), 0)


def overlap_warnings(share: float, least: float) -> list[str]:
    if share >= least:
        return []
    return [f"the shifted curves barely overlap: {share:.0%} of the points share a season"]
