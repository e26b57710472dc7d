"""Two cameras without labels that take turns, so that all images jump between two zero points."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from jaxdelay._data.constants import SAME_EXPOSURE
from jaxdelay._data.curves import DataSet

_FEWEST_EXPOSURES = 30
# Fewer changes of camera are found as steps.
_FEWEST_TURNS = 6
# Of two images' changes from one exposure to the next. A lesser one leaves nothing to look for.
_LEAST_CORRELATION = 0.5
# Two levels must shrink those changes by this factor. They shrink Gaussian noise's by about 1.9.
_LEAST_SHRINKING = 2.4
# The sizes that are tried, as quantiles of the changes.
_QUANTILES = np.array([0.55, 0.7, 0.8, 0.88, 0.94, 0.97])


def unlabelled_cameras(data: DataSet) -> Iterator[tuple[int, float, Bool[np.ndarray, "image n"]]]:
    """For NumPy data in magnitudes: a telescope, its jump, and the fainter camera's points."""
    for telescope in range(data.telescopes):
        taken = np.asarray(data.mask & (data.telescope == telescope))
        times = np.sort(np.asarray(data.time)[taken])
        epochs = times[np.diff(times, prepend=-np.inf) > SAME_EXPOSURE]
        if epochs.size < _FEWEST_EXPOSURES:
            continue
        exposure = np.searchsorted(epochs, data.time, side="right").clip(1) - 1
        place = np.nonzero(taken)[0], exposure[taken]
        values, weights = np.zeros((2, data.images, epochs.size))
        values[place], weights[place] = data.value[taken], data.error[taken] ** -2.0
        if found := _two_levels(epochs, values, weights):
            yield telescope, found[0], taken & found[1][exposure]


def _two_levels(
    epochs: np.ndarray, values: Float[np.ndarray, "image epoch"], weights: np.ndarray
) -> tuple[float, np.ndarray] | None:
    weights = np.minimum(weights[:, 1:], weights[:, :-1])
    changes, total = np.diff(values) * (weights > 0), weights.sum(axis=0)
    common = (weights * changes).sum(axis=0) / np.maximum(total, 1e-300)
    # The source has longer to change across a gap.
    gaps = np.diff(epochs)
    trust = (total > 0) * np.minimum(np.median(gaps) / gaps, 1)
    products = (trust * changes) @ (trust * changes).T
    sizes = products.diagonal() ** 0.5
    if not np.triu(products > _LEAST_CORRELATION * np.outer(sizes, sizes), 1).any():
        return None
    jumps = np.quantile(np.abs(common), _QUANTILES)
    left, states = _best_turns(common, trust, jumps)
    jump, fainter = jumps[left.argmin()], states[:, left.argmin()]
    is_clear = _LEAST_SHRINKING * left.min() < trust @ np.abs(common)
    return (float(jump), fainter) if is_clear and np.diff(fainter).sum() >= _FEWEST_TURNS else None


def _best_turns(
    changes: np.ndarray, trust: np.ndarray, jumps: np.ndarray
) -> tuple[Float[np.ndarray, " jump"], Bool[np.ndarray, "epoch jump"]]:
    """Viterbi's path for each size of jump, and the sum of the changes that it leaves."""
    turns = np.array([[0, 1], [-1, 0]])[:, :, None] * jumps
    cost, came_from = np.zeros((2, jumps.size)), []
    for step in trust[:, None, None, None] * np.abs(changes[:, None, None, None] - turns):
        paths = cost[:, None] + step
        came_from.append(paths.argmin(axis=0))
        cost = paths.min(axis=0)
    states = [cost.argmin(axis=0)]
    for earlier in reversed(came_from):
        states.append(earlier[states[-1], np.arange(jumps.size)])
    return cost.min(axis=0), np.array(states[::-1], bool)
