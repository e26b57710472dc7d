"""Ignored columns that sort the points into groups at different levels.

From one point to the next a quasar changes little. So a column that explains much of these steps
matters, whether its groups alternate or follow one another.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from jaxdelay._data.arrays import MAX_TELESCOPES
from jaxdelay._io.reading.cells.values import distinct_labels, labels
from jaxdelay._io.reading.measurements.points import Points
from jaxdelay._io.reading.roles.choices import option_name
from jaxdelay._io.reading.roles.layout import Layout

# The fall in chi-squared that earns a warning is the first, plus the second for each offset.
_LEAST_GAIN, _GAIN_PER_OFFSET = 30.0, 5.0
# In days. Over a longer gap, a quasar may have changed by as much as it ever does.
_MEMORY = 100.0


@dataclass(frozen=True)
class Steps:
    """The changes between consecutive points of one image, band and telescope."""

    before: np.ndarray
    after: np.ndarray
    change: np.ndarray
    days: np.ndarray
    noise: np.ndarray
    variance: float


def _steps(points: Points) -> Steps:
    rows, time, value, error = points.rows, points.time, points.value, points.error
    telescope = np.zeros(rows.size) if points.telescope is None else points.telescope
    order = np.argsort(telescope, kind="stable")
    same = telescope[order[1:]] == telescope[order[:-1]]
    first, second = order[:-1][same], order[1:][same]
    noise = np.zeros(first.size) if error is None else error[first] ** 2 + error[second] ** 2
    change, days = value[second] - value[first], time[second] - time[first]
    return Steps(rows[first], rows[second], change, days, noise, float(value.var()))


def split_warnings(layout: Layout, images: Iterable[Points]) -> list[str]:
    few = [column for column in layout.ignored if distinct_labels(column, MAX_TELESCOPES)]
    columns = [column for column in few if len(set(column.cells)) > 1]
    curves = [_steps(points) for points in images if columns and points.rows.size]
    warnings = []
    for column in columns:
        group = np.unique(labels(column, fold_case=True), return_inverse=True)[1]
        gain, offsets = np.sum([(0, 0)] + [_gain(steps, group) for steps in curves], axis=0)
        if gain > _LEAST_GAIN + _GAIN_PER_OFFSET * offsets:
            name = option_name(column)
            together = ",".join([*map(option_name, layout.telescopes), name])
            warnings.append(
                f"warning: the ignored {column} splits the residuals into groups, which can give "
                f"a false delay; use --column telescope={together} if it labels instruments or "
                f"reductions, or else give {name} its role of band, lens or flag"
            )
    return warnings


def _gain(steps: Steps, group: np.ndarray) -> tuple[float, int]:
    """The fall in chi-squared when each group gets an offset, and the number of offsets."""
    one_hot = np.eye(group.max() + 1)
    design = one_hot[group[steps.after]] - one_hot[group[steps.before]]
    if not design.any() or not steps.variance:
        return 0.0, 0
    variance = np.full(steps.change.size, steps.variance)
    for _ in range(2):
        scaled, change = design / np.sqrt(variance)[:, None], steps.change / np.sqrt(variance)
        offsets, _, rank, _ = np.linalg.lstsq(scaled, change, rcond=1e-9)
        left = steps.change - design @ offsets
        fitted, residuals = scaled @ offsets, change - scaled @ offsets
        variance = _step_variance(steps, left)
    freedom = steps.change.size - rank
    if freedom < 10:
        return 0.0, 0
    return float(fitted @ fitted / max(residuals @ residuals / freedom, 1)), int(rank)


def _step_variance(steps: Steps, left: np.ndarray) -> np.ndarray:
    """Noise, plus a random walk that accounts for the rest, plus a slow drift."""
    rate = max(np.mean(left**2 - steps.noise), 0) / max(np.mean(steps.days), 1e-3)
    drift = 2 * steps.variance * np.minimum(steps.days / _MEMORY, 1) ** 2
    return steps.noise + np.median(left**2) / 4 + rate * steps.days + drift + 1e-9 * steps.variance
