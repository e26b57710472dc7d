"""The zero of a data set's times: the same for its images, and named so that bands can share it."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import replace

from jaxdelay._data.clocks import MJD_OFFSET, clock_at
from jaxdelay._io.reading.measurements.points import Measurements, Points
from jaxdelay._io.reading.measurements.times import USUAL_MJD


def on_one_clock(curves: dict[str, Points]) -> tuple[dict[str, Points], list[str]]:
    """The curves with a common zero of time, and what to say about it."""
    zeros = {name: p.zero for name, p in curves.items() if p.zero is not None}
    if len(zeros) < len(curves):
        if len(_time_systems(curves)) < 2:
            return curves, []
        names = sorted({p.time_name.upper() for p in curves.values() if p.time_name})
        return curves, [f"took the times {' and '.join(names)} to have the same zero"]
    if len(set(zeros.values())) == 1:
        return curves, []
    shifted = {
        name: replace(p, time=p.time + (zeros[name] - MJD_OFFSET), zero=MJD_OFFSET)
        for name, p in curves.items()
    }
    return shifted, ["the images use different time systems, so converted all to MJD"]


def clock_of(item: Measurements, curves: Mapping[str, Points]) -> str | None:
    """`curves` are on one clock already."""
    zeros = [points.zero for points in curves.values() if points.zero is not None]
    if zeros:
        return clock_at(zeros[0])
    # These might be JD-2400000, but half a day is less than the lag between two bands.
    if all(USUAL_MJD[0] < p.time[0] and p.time[-1] < USUAL_MJD[1] for p in curves.values()):
        return "MJD"
    if not item.family:
        return None
    words = " ".join([item.family, *sorted(_time_systems(curves))])
    return f"own {hashlib.sha256(words.encode(errors='replace')).hexdigest()[:12]}"


def _time_systems(curves: Mapping[str, Points]) -> set[str]:
    """The names of the time columns. An image's letter or number does not make another."""
    names = {points.time_name.upper() for points in curves.values() if points.time_name}
    return {re.sub(r"[_. ][A-D\d]$|(?<!\d)\d$", "", name) for name in names}
