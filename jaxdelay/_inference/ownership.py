"""Whether a result is of the lens that comes with it."""

from collections.abc import Sequence

import numpy as np

from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._inference.result import DataSetRecord, Result, arrival_times
from jaxdelay._model import solver
from jaxdelay._model.model import FittedSource

_STRETCHES = 4
# A file that was saved again, or had a point nudged, is the same lens. Mean times may differ by
# these days, and mean values by this many of their errors.
_SAME_DAYS = 0.05
_SAME_SIGMAS = 0.5
# A fit rescales its own lens's errors until this is about 1.
_WORST_MEAN_SQUARE = 2.5


def outline(data: DataSet) -> tuple[tuple[float, ...], ...]:
    """For each image, its stretches' mean times and then their mean values, in any units."""
    return tuple(tuple(means.round(6).ravel().tolist()) for means, _ in _stretches(data))


def check_result(lens: Lens, result: Result) -> None:
    counts = [tuple(np.sum(data.mask, axis=1).tolist()) for data in lens.datasets]
    if lens.images != result.images or counts != [record.points for record in result.datasets]:
        raise _not_its_own(result)
    if not all(map(_has_outline, lens.datasets, result.datasets)):
        raise _not_its_own(result)


def check_stored_fit(result: Result, sources: Sequence[FittedSource]) -> None:
    """A result from before outlines were stored must at least predict the lens's points."""
    for model, p, *_ in [] if result.datasets[0].outline else sources:
        score = solver.against_the_rest(model, p, arrival_times(result)).score
        if np.mean(score**2) > _WORST_MEAN_SQUARE:
            raise _not_its_own(result)


def _has_outline(data: DataSet, record: DataSetRecord) -> bool:
    return all(
        (np.abs(means - np.reshape(stored, (2, -1))) <= tolerance).all()
        for (means, tolerance), stored in zip(_stretches(data), record.outline, strict=False)
    )


def _stretches(data: DataSet) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each image's means, and by how much they may differ."""
    data, found = on_host(data), []
    start = data.time[data.mask].min(initial=np.inf)
    for time, value, error, mask in zip(data.time, data.value, data.error, data.mask, strict=True):
        if not mask.any():
            found.append((np.zeros((2, 0)), np.zeros((2, 0))))
            continue
        stretch = np.arange(mask.sum()) * min(_STRETCHES, mask.sum()) // mask.sum()
        counts = np.bincount(stretch)
        noise = np.median(error[mask]) if data.has_errors else np.inf
        scale = value[mask].std() + 1e-9 * np.abs(value[mask]).max() + 1e-300
        columns = time[mask] - start, (value[mask] - value[mask].mean()) / scale
        means = np.array([np.bincount(stretch, column) / counts for column in columns])
        of_values = _SAME_SIGMAS * np.clip(noise / scale, 0.01, 1) / counts**0.5
        found.append((means, np.array([np.full(counts.size, _SAME_DAYS), of_values])))
    return found


def _not_its_own(result: Result) -> InputError:
    remedy = "lens.without(result.excluded)" if result.excluded else "the lens that was estimated"
    return InputError(f"the result is not from this lens; give {remedy}")
