"""Delays in words, the same in tables and plots."""

import math

from jaxdelay._inference.result import Delay


def days(value: float | None, sigma: float | None = None) -> str:
    """A delay, rounded to its error if it has one."""
    if value is None:
        return "none"
    if not sigma:
        text = f"{round(value, 3) + 0:g}"
        return text if sigma is None else f"{text} ± 0"
    digits = min(max(1 - math.floor(math.log10(sigma)), 0), 4)
    return f"{round(value, digits) + 0:.{digits}f} ± {sigma:.{digits}f}"


def lag_in_words(pair: Delay) -> str:
    if pair.delay is None:
        return "no estimate"
    if pair.delay == 0:
        return f"{pair.first} and {pair.second} vary together"
    later, earlier = (pair.second, pair.first) if pair.delay > 0 else (pair.first, pair.second)
    return f"{later} lags {earlier}"
