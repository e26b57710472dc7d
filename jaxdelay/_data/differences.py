"""Difference fluxes, from which an unknown constant has been subtracted."""

from collections.abc import Sequence

import numpy as np

# The rms of a quasar's variation, as a share of its flux.
USUAL_VARIATION = 0.15
# Below this share the logarithm of a flux is nearly linear, so nothing needs deciding.
_NEARLY_LINEAR = 0.3
_DECISIVE_LOG_LIKELIHOOD = 10.0


def look_like_differences(tables: Sequence[np.ndarray]) -> bool:
    """Whether fluxes cannot be totals. Each table is one image's times, values and errors."""
    for _, values, *errors in tables:
        below_zero = np.sum(values < -3 * errors[0]) if errors else 0
        if values.mean() <= 0 or below_zero > 1 + 0.02 * values.size:
            return True
    for table in tables:
        least = _NEARLY_LINEAR * table[1].mean()
        if table[1].std() < least or _signal(table) < least:
            return False
    # One image alone may have been changed by a microlensing event.
    evidence = [_steps_favour_differences(table) for table in tables]
    return min(evidence) > 0 and sum(evidence) > _DECISIVE_LOG_LIKELIHOOD


def pedestals(
    tables: Sequence[np.ndarray], telescopes: Sequence[np.ndarray], ratios: np.ndarray | None
) -> np.ndarray:
    """What to add to each image's fluxes so that it varies as much as a usual quasar."""
    centred = [table.copy() for table in tables]
    for table, codes in zip(centred, telescopes, strict=True):
        # Each telescope has subtracted its own reference.
        means = np.bincount(codes, table[1]) / np.maximum(np.bincount(codes), 1)
        if np.ptp(table[1] - means[codes]) > 0:
            table[1] -= means[codes]
    signals = np.array([max(_signal(table), table[1].std() / 4) for table in centred])
    if ratios is not None:
        signals = ratios * np.mean(signals / ratios)
    return signals / USUAL_VARIATION - [table[1].mean() for table in tables]


def _signal(table: np.ndarray) -> float:
    """The rms that is not noise. A few outliers count for little."""
    _, values, *errors = table
    clipped = np.clip(values, *np.quantile(values, [0.02, 0.98]))
    noise = np.mean(np.minimum(errors, 3 * np.median(errors)) ** 2) if errors else 0.0
    return float(np.sqrt(max(clipped.var() - noise, 0)))


def _steps_favour_differences(table: np.ndarray) -> float:
    """A log likelihood ratio of two random walks.

    A total flux takes steps in proportion to itself, even when microlensing changes it severalfold.
    A difference flux takes steps as large near zero as anywhere.
    """
    time, values, *errors = table[:, np.argsort(table[0])]
    level = (values[1:] + values[:-1]) / 2
    steps, gaps = np.diff(values), np.diff(time)
    noise = errors[0][1:] ** 2 + errors[0][:-1] ** 2 if errors else np.mean(steps**2) / 100
    rates = np.geomspace(1e-4, 1e2, 40)[:, None] * np.mean(steps**2) / np.mean(gaps)

    def best(scale: np.ndarray | float) -> float:
        variance = noise + rates * gaps * scale
        return -0.5 * np.min(np.sum(steps**2 / variance + np.log(variance), axis=1))

    return best(1.0) - best(level**2 / np.mean(level**2))
