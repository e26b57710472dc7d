"""A lens's points divided by season, by telescope and by band."""

import shlex
from typing import Any, NamedTuple

import numpy as np

from jaxdelay._data.clocks import calendar_date
from jaxdelay._data.exclusions import Named, are_dated, axis_times, dataset_names, parse_exclusions
from jaxdelay._data.lens import Lens
from jaxdelay._data.seasons import yearly_seasons
from jaxdelay._model.choices import is_transient

# For each packed data set, an array of shape (image, point).
Masks = list[Any]
_MOST_RUNS = 5
_LEAST_POINTS = 8


class Part(NamedTuple):
    """`exclude` is what leaves it out. A season has `dates`, and `when` to follow its name."""

    name: str
    masks: Masks
    exclude: str | None = None
    dates: str = ""
    when: str = ""

    @property
    def option(self) -> str:
        """As it is typed in a shell."""
        return f"--exclude {shlex.quote(self.exclude or '')}"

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
        early, late = np.array_split(_pooled_times(lens), 2)
        later = _between(lens, "the second half", late[0], last)
        return [_between(lens, "the first half", first, early[-1]), later]
    parts = []
    for run in np.array_split(np.arange(len(ends)), min(count, len(ends))):
        name = f"season {run[0] + 1}" if run.size == 1 else f"seasons {run[0] + 1}-{run[-1] + 1}"
        parts.append(_between(lens, name, ends[run[0], 0], ends[run[-1], 1]))
    return parts


def telescopes(lens: Lens) -> list[Part]:
    """A telescope is one part, whichever data sets it appears in."""
    names = dict.fromkeys(name for origin in lens.origins for name in origin.telescopes if name)
    parts = [_named(lens, "telescope", Named("telescope", name)) for name in names]
    return [part for part in parts if part.size]


def bands(lens: Lens) -> list[Part]:
    """Each data set, in order of wavelength, and named by its band if that tells it apart."""
    names = [origin.band or "" for origin in lens.origins]
    if all(names) and len(set(names)) == len(names):
        parts = [_named(lens, "band", Named("band", name)) for name in names]
    else:
        parts = [_named(lens, "data set", Named("dataset", n)) for n in dataset_names(lens.origins)]
    order = sorted(range(len(parts)), key=lambda index: lens.origins[index].wavelength or 0)
    return [parts[index] for index in order]


def only(lens: Lens, masks: Masks) -> Lens | None:
    """The lens with only the marked points, and the images that keep enough. None if too few."""
    counts = [mask.sum(axis=1, keepdims=True) for mask in masks]
    # A transient's bands may each have only a few.
    counts = [sum(counts)] * len(masks) if is_transient(lens) else counts
    return lens._only([mask & (n >= _LEAST_POINTS) for mask, n in zip(masks, counts, strict=True)])


def _named(lens: Lens, noun: str, named: Named) -> Part:
    return Part(f"{noun} {named.name}", named.marks(lens.datasets, lens.origins), str(named))


def _pooled_times(lens: Lens) -> np.ndarray:
    both = zip(axis_times(lens.datasets, lens.origins), lens.datasets, strict=True)
    return np.unique(np.concatenate([time[data.mask] for time, data in both]))


def _seasons(lens: Lens) -> np.ndarray:
    return yearly_seasons(_pooled_times(lens))


def _between(lens: Lens, name: str, first: float, last: float) -> Part:
    """The points from one observed time to another, with the roundest dates that pick just them."""
    both = zip(axis_times(lens.datasets, lens.origins), lens.datasets, strict=True)
    masks = [data.mask & (time >= first) & (time <= last) for time, data in both]
    ranges = [
        f"{np.floor(first * 10**k) / 10**k:.{k}f}..{np.ceil(last * 10**k) / 10**k:.{k}f}"
        for k in range(7)
    ]
    days = ranges[0].replace("..", " to ")
    dates, when = f"days {days}", f" (days {days})"
    if are_dated(lens.origins):
        ranges.insert(0, f"{calendar_date(first)}..{calendar_date(last)}")
        dates = ranges[0].replace("..", " to ")
        when = f" ({dates}, MJD {days})"
    for exclusion in parse_exclusions(ranges):
        if all(map(np.array_equal, exclusion.marks(lens.datasets, lens.origins), masks)):
            break
    return Part(name, masks, str(exclusion), dates, when)
