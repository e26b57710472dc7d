"""How the observations cover the source: their cadence, and where the images overlap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxdelay._batching import median_where, namespace
from jaxdelay._data.constants import SAME_EXPOSURE
from jaxdelay._data.seasons import SEASON_GAP_CADENCES, SEASON_GAP_DAYS
from jaxdelay._model.solver import Arrival
from jaxdelay._search import control
from jaxdelay._search.likelihood import Observed

_BETWEEN_NIGHTS = 2.0
_NEVER = 1e30


def exposure_gap(time: Float[Any, " point"], real: Bool[Any, " point"]) -> Any:
    """The median time between exposures, or 0 if there is only one."""
    return median_where(*_gaps(time, real), 0.0)


def cadence(sources: Sequence[Observed], images: int) -> Any:
    """The usual gap between an image's exposures. Bands of one source fill each other's gaps."""
    xp = namespace(sources)
    every = [_gaps(x.time, _by_image(x, images)) for x in sources]
    gaps, counted = control.concatenate(
        *((gaps.ravel(), counted.ravel()) for gaps, counted in every)
    )
    # With many exposures in a night, most of the time still passes between nights.
    of_nights = xp.sort(xp.where(counted, xp.minimum(gaps, _BETWEEN_NIGHTS), 0))
    elapsed = of_nights.cumsum()
    usual = of_nights[xp.argmax(elapsed >= elapsed[-1] / 2)]
    return xp.maximum(median_where(gaps, counted, _BETWEEN_NIGHTS), usual)


def overlap(sources: Sequence[Observed], arrival: Arrival) -> Float[Any, "image image"]:
    """For each pair, the share of both images' points that fall in the other's seasons."""
    xp, covered, points = namespace(arrival), 0, 0
    for source in sources:
        shown = _by_image(source, arrival.size)
        emitted = source.time - arrival[source.image]
        longest = xp.maximum(SEASON_GAP_DAYS, SEASON_GAP_CADENCES * cadence([source], arrival.size))

        def in_seasons(own: Any, emitted: Any = emitted, longest: Any = longest) -> Any:
            times = xp.pad(
                xp.sort(xp.where(own, emitted, _NEVER)), 1, constant_values=(-_NEVER, _NEVER)
            )
            before = times[xp.searchsorted(times, emitted, side="right") - 1]
            return times[xp.searchsorted(times, emitted)] - before <= longest

        inside = (control.rows(in_seasons, shown)[:, None] & shown).sum(axis=2)
        count = shown.sum(axis=1)
        covered += inside + inside.T
        points += (count + count[:, None]) * xp.outer(count > 0, count > 0)
    return covered / xp.maximum(points, 1)


def _by_image(source: Observed, images: int) -> Bool[Any, "image point"]:
    return source.real & (source.image == np.arange(images)[:, None])


def _gaps(time: Any, counted: Any) -> tuple[Any, Any]:
    """Between successive times along the last axis, and which of them part two exposures."""
    xp = namespace((time, counted))
    gaps = xp.diff(xp.sort(xp.where(counted, time, _NEVER), axis=-1), axis=-1, append=_NEVER)
    return gaps, (gaps > SAME_EXPOSURE) & (gaps < _NEVER / 2)
