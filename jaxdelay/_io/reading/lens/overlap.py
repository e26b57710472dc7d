"""Measurements that more than one file holds, as when one release contains an earlier one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxdelay._data.arrays import MIN_POINTS
from jaxdelay._io.reading.measurements.points import Measurements, Points
from jaxdelay._io.reading.measurements.repeats import SAME_TIME


def without_overlap(items: Sequence[Measurements]) -> list[Measurements]:
    """Each data set without the points of a larger one. Those with none to add are left out."""
    sizes = [sum(points.time.size for points in item.images.values()) for item in items]
    kept: dict[int, Measurements] = {}
    for place in sorted(range(len(items)), key=lambda place: -sizes[place]):
        item = items[place]
        for number, other in kept.items():
            in_one_band = item.band == other.band or not (item.band and other.band)
            if other.source == item.source or not in_one_band:
                continue
            copies = {
                image: _copies(points, other.images[image])
                for image, points in item.images.items()
                if image in other.images
            }
            if sum(found.sum() for found in copies.values()) < MIN_POINTS:
                continue
            reason = f"that {other.name} holds too"
            left = {
                name: item.images[name].without(found, reason) for name, found in copies.items()
            }
            item = replace(item, images=item.images | left)
            if sum(points.time.size >= MIN_POINTS for points in item.images.values()) < 2:
                note = f"left out {item.name}: it repeats these measurements"
                checksums = other.checksums | item.checksums
                kept[number] = replace(other, notes=[*other.notes, note], checksums=checksums)
                break
        else:
            kept[place] = item
    return [kept[place] for place in sorted(kept)]


def _copies(points: Points, others: Points) -> np.ndarray:
    """Which points have the time, the value and the error of one of the others."""
    shift = 0.0
    if points.zero is not None and others.zero is not None:
        shift = points.zero - others.zero
    found = np.zeros(points.time.size, bool)
    starts = np.searchsorted(others.time, points.time + shift - SAME_TIME)
    ends = np.searchsorted(others.time, points.time + shift + SAME_TIME)
    for step in range(min(np.max(ends - starts, initial=0), 12)):
        index = np.minimum(starts + step, others.time.size - 1)
        same = (starts + step < ends) & np.isclose(points.value, others.value[index], 1e-7, 0)
        if points.error is not None and others.error is not None:
            same &= np.isclose(points.error, others.error[index], 1e-6, 0)
        found |= same
    # Rounded values of distinct exposures agree now and then, but not in most shared epochs.
    return found & (2 * found.sum() > np.sum(ends > starts))
