"""The rules by which a delay is reliable, as docs/reliability.md states them.

Each is a pure function of numbers or arrays, NumPy's or JAX's, and works under `jax.jit`.
Delays and errors are in days.
"""

from typing import Any

from jaxdelay._batching import namespace

# The log Bayes factor against unrelated curves.
LEAST_EVIDENCE = 2.5
# A second image that comes sooner only mends the shape of the first one's peak.
SHORTEST_IN_A_SUM = 18.0
_DETECTION_SIGMAS = 5.0
LEAST_MODE_WEIGHT = 0.95
# A delay that is wrong by far does far more harm, so it must be much less likely.
MOST_DISTANT_WEIGHT = 0.01
# An error is too wide if it exceeds both.
WIDEST_DAYS = 3.0
WIDEST_SHARE = 0.1
# A posterior already accounts for a small overlap, short of nearly none.
LEAST_OVERLAP = 0.03
LEAST_EFFECTIVE_DRAWS = 15
# However sparse the data are, what is near 0 ends here.
_LONGEST_NEAR_ZERO = 7.0


def has_evidence(log_evidence: Any) -> Any:
    """Whether a delay explains the curves clearly better than none does."""
    return log_evidence >= LEAST_EVIDENCE


def is_within_the_peak(delay: Any) -> Any:
    return abs(delay) < SHORTEST_IN_A_SUM


def is_detected(signal_to_noise: Any) -> Any:
    return signal_to_noise >= _DETECTION_SIGMAS


def is_narrow(delay: Any, sigma: Any) -> Any:
    return (sigma <= WIDEST_DAYS) | (sigma <= WIDEST_SHARE * abs(delay))


def distant_from(sigma: Any) -> Any:
    """How far from a mode of this width another delay counts as distant."""
    return namespace(sigma).maximum(15.0, 6 * sigma)


def is_settled(mode_weight: Any, distant_weight: Any) -> Any:
    """Whether no other delay competes, given the probability in the main mode and far from it."""
    return (mode_weight >= LEAST_MODE_WEIGHT) & (distant_weight <= MOST_DISTANT_WEIGHT)


def is_linked(overlap: Any) -> Any:
    """Whether enough of two images' points show the same stretch of the source."""
    return overlap >= LEAST_OVERLAP


def is_inside(delay: Any, sigma: Any, low: Any, high: Any) -> Any:
    """Whether the delay lies clear of the ends of the searched range."""
    return (low + 2 * sigma < delay) & (delay < high - 2 * sigma)


def is_near_zero(delay: Any, sigma: Any, cadence: Any) -> Any:
    """Whether an error that the images share could mimic this delay.

    A shared step allows any delay within the gap in which it falls.
    """
    within_a_gap = (abs(delay) < cadence) & (abs(delay) < _LONGEST_NEAR_ZERO)
    return within_a_gap | (abs(delay) < 3 * sigma)
