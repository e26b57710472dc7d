"""A lens's points divided by season, by telescope and by band."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._data.seasons import seasons

# For each packed data set, an array of shape (image, point).
Masks = list[Any]
_MOST_RUNS = 5
_LEAST_POINTS = 8


class Part(NamedTuple):
    """`when` gives a season's dates, to follow its name."""

    name: str
    masks: Masks
    when: str = ""

    @property
    def size(self) -> int:
        return int(sum(mask.sum() for mask in self.masks))

    def rest(self, lens: Lens) -> Masks:
        return [data.mask & ~mask for data, mask in zip(lens.datasets, self.masks, strict=True)]


def each_season(lens: Lens) -> list[Part]:
    return [_between(lens, f"season {k}", *ends) for k, ends in enumerate(_seasons(lens), 1)]


def season_runs(lens: Lens, longest_delay: float) -> list[Part]:
    """Runs of seasons that each outlast the delay. A single season is cut in half."""
    ends = _seasons(lens)
    first, last = ends[0, 0], ends[-1, 1]
    count = int(min(_MOST_RUNS, (last - first) / max(2 * longest_delay, 1)))
    if count < 2:
        return []
    if len(ends) == 1:
        middle = float(np.median(_pooled_times(lens)))
        later = _between(lens, "the second half", np.nextafter(middle, np.inf), last)
        return [_between(lens, "the first half", first, middle), later]
    parts = []
    for run in np.array_split(np.arange(len(ends)), min(count, len(ends))):
        name = f"season {run[0] + 1}" if run.size == 1 else f"seasons {run[0] + 1}-{run[-1] + 1}"
        parts.append(_between(lens, name, ends[run[0], 0], ends[run[-1], 1]))
    return parts


def telescopes(lens: Lens) -> list[Part]:
    """A telescope is one part, whichever data sets it appears in."""
    labels = [
        np.array(origin.telescopes or [""])[np.asarray(data.telescope)]
        for data, origin in zip(lens.datasets, lens.origins, strict=True)
    ]
    names = dict.fromkeys(name for origin in lens.origins for name in origin.telescopes if name)
    parts = [
        Part(
            f"telescope {name}",
            [data.mask & (own == name) for data, own in zip(lens.datasets, labels, strict=True)],
        )
        for name in names
    ]
    return [part for part in parts if part.size]


def bands(lens: Lens) -> list[Part]:
    """Each data set, in order of wavelength, and named by its band if that tells it apart."""
    choices = (
        [f"band {origin.band}" if origin.band else "" for origin in lens.origins],
        [f"data set {PurePath(origin.name).name}" for origin in lens.origins],
        [f"data set {number + 1}" for number in range(len(lens.origins))],
    )
    names = next(each for each in choices if all(each) and len(set(each)) == len(each))
    order = sorted(range(len(names)), key=lambda index: lens.origins[index].wavelength or 0)
    return [
        Part(names[index], [data.mask & (k == index) for k, data in enumerate(lens.datasets)])
        for index in order
    ]


def only(lens: Lens, masks: Sequence[np.ndarray]) -> Lens | None:
    """The lens with only the marked points, and the images that keep enough. None if too few."""
    datasets, origins = [], []
    for data, origin, mask in zip(lens.datasets, lens.origins, masks, strict=True):
        kept: Any = mask & (mask.sum(axis=1, keepdims=True) >= _LEAST_POINTS)
        if kept.any(axis=1).sum() < 2:
            continue
        used = np.unique(np.asarray(data.telescope)[kept])
        number: Any = np.searchsorted(used, data.telescope).astype(data.telescope.dtype)
        datasets.append(replace(data, mask=kept, telescope=number, telescopes=used.size).packed())
        names = tuple(origin.telescopes[k] for k in used) if origin.telescopes else ()
        origins.append(replace(origin, telescopes=names))
    if not datasets:
        return None
    held = np.any([data.mask.any(axis=1) for data in datasets], axis=0)
    smaller = replace(lens, datasets=tuple(datasets), origins=tuple(origins))
    return smaller.select([image for image, own in zip(lens.images, held, strict=True) if own])


def _times(lens: Lens) -> list[np.ndarray]:
    both = zip(lens.datasets, lens.origins, strict=True)
    return [np.asarray(data.time) + origin.epoch for data, origin in both]


def _pooled_times(lens: Lens) -> np.ndarray:
    both = zip(_times(lens), lens.datasets, strict=True)
    return np.unique(np.concatenate([time[data.mask] for time, data in both]))


def _seasons(lens: Lens) -> np.ndarray:
    return seasons(_pooled_times(lens))


def _between(lens: Lens, name: str, first: float, last: float) -> Part:
    both = zip(_times(lens), lens.datasets, strict=True)
    masks = [data.mask & (time >= first) & (time <= last) for time, data in both]
    return Part(name, masks, f" (days {first:.0f} to {last:.0f})")
