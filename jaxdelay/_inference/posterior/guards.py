"""Guards against a delay of zero, which any error that the images share will mimic."""

import numpy as np

from jaxdelay._calls import Fit
from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._data.seasons import holds
from jaxdelay._data.zero_points import common_steps
from jaxdelay._estimators.delay_model import Pair
from jaxdelay._inference.posterior.line import Line

_STRETCHES = 8
_SUSPECT_STRETCHES = 3
_RIVAL_DAYS = 10.0
# Independent noise cannot leave two images closer than this share of their errors.
_IDENTICAL = 0.1
FEW_NIGHTS = "a delay near 0 rests on a few stretches of nights; check them for shared errors"
STEPS = "the images take steps together, which mimic a delay of 0; label the telescopes"
SAME_NUMBERS = "the two images hold the same numbers; check the columns"


def doubt_of_zero(lens: Lens, line: Line, sigma: float) -> Fit[str | None]:
    """Why the delay near 0 at this line's anchor may be an error that the images share."""
    if any(common_steps(_magnitudes(data)) for data in lens.datasets):
        return STEPS
    return FEW_NIGHTS if (yield from _rests_on_few(line, sigma)) else None


def are_identical(lens: Lens, pair: Pair) -> bool:
    for data in lens.datasets:
        if holds(data, pair):
            time, value, error, mask = (
                np.asarray(x)[list(pair)] for x in (data.time, data.value, data.error, data.mask)
            )
            _, one, other = np.intersect1d(time[0, mask[0]], time[1, mask[1]], return_indices=True)
            if 2 * one.size > mask.sum(axis=1).min() > 2:
                first, second = value[0, mask[0]][one], value[1, mask[1]][other]
                if data.units == "flux":
                    first = first * (first @ second) / (first @ first)
                if np.std(second - first) < _IDENTICAL * np.median(error[1, mask[1]]):
                    return True
    return False


def _magnitudes(data: DataSet) -> DataSet:
    return relative_magnitudes(on_host(data).packed())


def _rests_on_few(line: Line, sigma: float) -> Fit[bool]:
    """Whether a distant delay on either side would beat the best, but for a few stretches."""
    distance, ranks = max(_RIVAL_DAYS, 8 * sigma), line.ranks
    near = (line.shifts > line.overlapping[0]) & (line.shifts < line.overlapping[1])
    sides = near & (line.shifts < -distance), near & (line.shifts > distance)
    rivals = [line.shifts[side][ranks[side].argmin()] for side in sides if side.any()]
    surface = line.surface
    probes = line.arrivals(np.array([0, *rivals]))
    time, costs = yield from surface.model.point_costs(surface.leader, probes)
    stretch = np.searchsorted(np.quantile(time, np.arange(1, _STRETCHES) / _STRETCHES), time)
    losses = (costs[1:] - costs[0]) @ (stretch[:, None] == np.arange(_STRETCHES))
    return bool((np.sort(losses)[:, :-_SUSPECT_STRETCHES].sum(axis=1) < 0).any())
