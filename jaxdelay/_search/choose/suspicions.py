"""Signs in the curves of an error that the images share, which would mimic a delay of zero."""

from collections.abc import Sequence

import numpy as np

from jaxdelay._data.curves import on_host
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._data.seasons import holds
from jaxdelay._data.sums import has_sums, resolved
from jaxdelay._data.zero_points import common_steps
from jaxdelay._search.pairs import pairs_of
from jaxdelay._search.verdict import Suspicions

# Independent noise cannot leave two images closer than this share of their noise.
_IDENTICAL = 0.1


@np.errstate(all="ignore")
def suspicions_of(lens: Lens) -> Suspicions:
    datasets = [relative_magnitudes(on_host(data).packed()) for data in lens.datasets]
    identical = [_are_identical(lens, pair) for pair in pairs_of(len(lens.images)).tolist()]
    steps = not has_sums(datasets) and any(map(common_steps, datasets))
    return Suspicions(np.array(steps), np.array(identical))


def _are_identical(lens: Lens, pair: Sequence[int]) -> bool:
    for data in lens.datasets:
        if holds(data, pair):
            time, value, error, mask = (
                np.asarray(x)[list(pair)]
                for x in (data.time, data.value, data.error, resolved(data))
            )
            _, one, other = np.intersect1d(time[0, mask[0]], time[1, mask[1]], return_indices=True)
            if 2 * one.size > mask.sum(axis=1).min() > 2:
                first, second = value[0, mask[0]][one], value[1, mask[1]][other]
                if data.units == "flux":
                    first = first * (first @ second) / (first @ first)
                # Error bars may be far too large, which the scatter from night to night shows.
                noise = min(np.median(error[1, mask[1]]), np.std(np.diff(second)))
                if np.std(second - first) < _IDENTICAL * noise:
                    return True
    return False
