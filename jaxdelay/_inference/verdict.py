"""When a delay is not reliable, and why, in words."""

from collections.abc import Sequence

import numpy as np

from jaxdelay._data.curves import DataSet
from jaxdelay._inference.result import Mode
from jaxdelay._inference.samples import Samples
from jaxdelay._inference.surface import Pair, holds
from jaxdelay._inference.window import Window

MIN_MODE_WEIGHT = 0.95
# A delay that is wrong by far does far more harm, so it must be much less likely.
MAX_DISTANT_WEIGHT = 0.005
_DISTANT_DAYS = 15.0
_DISTANT_SIGMAS = 6.0
MIN_EVIDENCE = 3.0
MIN_OVERLAP = 0.2
# A posterior already accounts for a small overlap, short of nearly none.
MIN_POSTERIOR_OVERLAP = 0.03
# An error is too wide if it exceeds both.
MAX_SIGMA_DAYS = 2.0
MAX_SIGMA_SHARE = 0.1
MIN_EFFECTIVE_SAMPLES = 20
# A gap longer than both is between seasons.
_SEASON_GAP_DAYS = 30.0
_SEASON_GAP_CADENCES = 4.0
FEW_NIGHTS = "a delay near 0 rests on a few stretches of nights; check them for shared errors"


def overlap(datasets: Sequence[DataSet], pair: Pair, delay: float) -> float:
    """The share of the two images' points that fall within the other's seasons once shifted."""
    covered = []
    for data in datasets:
        if holds(data, pair):
            first, second = (np.asarray(data.time[i])[np.asarray(data.mask[i])] for i in pair)
            covered += [in_seasons(first, second - delay), in_seasons(second - delay, first)]
    return float(np.concatenate(covered).mean()) if covered else 0.0


def in_seasons(time: np.ndarray, other: np.ndarray) -> np.ndarray:
    gaps = np.diff(other)
    cadence = np.median(gaps[gaps >= min(0.25, gaps.max())])
    longest = max(_SEASON_GAP_DAYS, _SEASON_GAP_CADENCES * cadence)
    short = np.r_[False, gaps <= longest, False]
    return short[np.searchsorted(other, time)] | short[np.searchsorted(other, time, "right")]


def overlap_warnings(share: float, least: float) -> list[str]:
    if share >= least:
        return []
    return [f"the shifted curves barely overlap: {share:.0%} of the points share a season"]


def edge_warnings(delay: float, margin: float, window: Window) -> list[str]:
    if window.min_delay + margin < delay < window.grid[-1] - margin:
        return []
    return ["the best delay lies at the edge of the window; widen it"]


def is_settled(samples: Samples, main: Mode) -> bool:
    """Whether no other delay competes with the main mode."""
    distant = np.abs(samples.delay - main.delay) > max(_DISTANT_DAYS, _DISTANT_SIGMAS * main.sigma)
    return main.weight >= MIN_MODE_WEIGHT and samples.weight[distant].sum() <= MAX_DISTANT_WEIGHT


def posterior_warnings(main: Mode, settled: bool, evidence: float, effective: float) -> list[str]:
    warnings = []
    if not evidence >= MIN_EVIDENCE:
        warnings.append(
            f"the curves could be unrelated: the log evidence for a delay is {evidence:.1f}, "
            f"below {MIN_EVIDENCE:g}"
        )
    if not settled:
        warnings.append(f"other delays compete: they hold {1 - main.weight:.1%} of the probability")
    if main.sigma > max(MAX_SIGMA_DAYS, MAX_SIGMA_SHARE * abs(main.delay)):
        warnings.append(
            f"the error is too wide: over both {MAX_SIGMA_DAYS:g} d and {MAX_SIGMA_SHARE:.0%} "
            "of the delay"
        )
    if effective < MIN_EFFECTIVE_SAMPLES:
        warnings.append("the joint posterior is too irregular to sample; fit fewer images")
    return warnings
