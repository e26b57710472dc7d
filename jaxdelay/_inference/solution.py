"""What a search hands on, whether it has a posterior or only a grid."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxdelay._inference.delay import Delay, Scan
from jaxdelay._inference.magnification import Magnification
from jaxdelay._inference.mixture import WeightedDelays
from jaxdelay._inference.result import Prior
from jaxdelay._model.solver import Arrivals
from jaxdelay._search.doubts import Doubt, names, sentences
from jaxdelay._search.likelihood import Pair

# How many of the best arrival times are kept, from which to refine.
STARTS = 3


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
    lensing_evidence: float | None = None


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


def with_doubts(delay: Delay, doubts: Doubt) -> Delay:
    """With the verdict, in codes and in words."""
    numbers = {"overlap": delay.overlap, "evidence": delay.evidence or 0}
    numbers["rivals"] = 1 - delay.modes[0].weight if delay.modes else 0
    warnings = sentences(doubts, **numbers)
    return replace(delay, reliable=not doubts, doubts=names(doubts), warnings=warnings)
