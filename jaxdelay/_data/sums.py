"""Points that are sums of images, as a survey sees a lensed supernova.

Each image of a sum holds a copy of its points, and `DataSet.sums` says which copies are one point.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np

from jaxdelay._data.arrays import MIN_POINTS
from jaxdelay._data.constants import SAME_EXPOSURE
from jaxdelay._data.curves import DataSet, bucket, on_host
from jaxdelay._data.image_names import blend_parts
from jaxdelay._data.origin import Origin
from jaxdelay._errors import InputError

MOST_UNRESOLVED = 4
# The dense solver's time grows as the cube of the points.
MOST_POINTS = 1500
# A supernova hardly changes within this many days, so such points of a sum are averaged.
_NIGHT = 0.5


class _Curve(NamedTuple):
    time: np.ndarray
    value: np.ndarray
    error: np.ndarray
    telescope: np.ndarray
    sums: np.ndarray

    def take(self, chosen: Any) -> "_Curve":
        return _Curve(*(column[chosen] for column in self))


def name_of_sum(images: Any) -> str:
    """For `--unresolved`, as in A+B."""
    if not (isinstance(images, int | np.integer) and 2 <= images <= MOST_UNRESOLVED):
        raise InputError(
            f"--unresolved is {images}; give the number of images, from 2 to {MOST_UNRESOLVED}"
        )
    return "+".join(ascii_uppercase[:images])


def summed_images(curve: str, curves: Collection[str]) -> list[str]:
    """Its parts, if it is a sum that stands alone or beside one of them. Otherwise none."""
    parts = blend_parts(curve)
    return parts if set(curves) == {curve} or set(parts) & set(curves) else []


def images_shown(curves: Sequence[str], among: Collection[str]) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(x for curve in curves for x in summed_images(curve, among) or [curve])
    )


def split(
    data: DataSet, origin: Origin, curves: Sequence[str], among: Collection[str]
) -> tuple[DataSet, Origin]:
    """With a row for each of the `images_shown`. A sum counts as a telescope of its own."""
    held = {name: _curve(on_host(data), row) for row, name in enumerate(curves)}
    sums = {name: parts for name in curves if (parts := summed_images(name, among))}
    rows = {x: [held[x]] if x in held else [] for x in images_shown(curves, among)}
    names, notes, last = list(origin.telescopes or [""]), [], max(map(_last_sum, held.values()))
    for name, parts in sums.items():
        measured = _beside_parts(held[name], [held.get(part) for part in parts])
        curve = _by_night(measured)
        if curve.time.size < measured.time.size:
            notes.append(f"averaged {measured.time.size} points of {name} by night")
        if len(held) > 1 and curve.time.size:
            curve = curve._replace(telescope=curve.telescope + len(names))
            names += [f"{own} {name}".strip() for own in origin.telescopes or [""]]
        curve = curve._replace(sums=last + 1 + np.arange(curve.time.size))
        last += curve.time.size
        for part in parts:
            pedestal = origin.pedestals.get(part, 0) - origin.pedestals.get(name, 0)
            rows[part].append(curve._replace(value=curve.value + pedestal))
    table, mask = _padded(list(rows.values()))
    used = np.unique(table.telescope[mask])
    table = table._replace(telescope=used.searchsorted(table.telescope * mask))
    changes: dict[str, Any] = table._asdict() | {"mask": mask, "sums": table.sums if last else None}
    data = replace(data, **changes, telescopes=used.size, level=None, covariates=None)
    named = tuple(names[k] for k in used) if used.size > 1 or origin.telescopes else ()
    origin = replace(origin, telescopes=named, covariates=(), notes=(*origin.notes, *notes))
    return data.packed(), origin


def _curve(data: DataSet, row: int) -> _Curve:
    columns = data.time, data.value, data.error, data.telescope, numbers_of(data)
    return _Curve(*(np.asarray(column)[row, np.asarray(data.mask)[row]] for column in columns))


def _last_sum(curve: _Curve) -> int:
    return curve.sums.max(initial=0)


def _beside_parts(curve: _Curve, parts: Sequence[_Curve | None]) -> _Curve:
    """Where every part was measured too, the sum is made of them, and would count twice."""
    is_known = np.ones(curve.time.size, bool)
    for part in parts:
        own = np.sort(part.time[part.sums == 0]) if part else np.zeros(0)
        before, after = (np.searchsorted(own, curve.time + x * SAME_EXPOSURE) for x in (-1, 1))
        is_known &= after > before
    return curve.take(~is_known)


def _by_night(curve: _Curve) -> _Curve:
    """Weighted means, for each telescope."""
    if not curve.time.size:
        return curve
    curve = curve.take(np.lexsort((curve.time, curve.telescope)))
    is_first = np.diff(curve.time, prepend=-np.inf) > _NIGHT
    is_first |= np.diff(curve.telescope, prepend=-1) > 0
    # From space, observing never stops for the day.
    since = curve.time - curve.time[is_first][is_first.cumsum() - 1]
    starts = np.flatnonzero(is_first | (np.diff(since // _NIGHT, prepend=0) > 0))
    weight = (curve.error / np.median(curve.error)) ** -2.0
    total = np.add.reduceat(weight, starts)
    time, value = (np.add.reduceat(weight * x, starts) / total for x in curve[:2])
    error = np.median(curve.error) * total**-0.5
    return curve.take(starts)._replace(time=time, value=value, error=error)


def _padded(rows: Sequence[Sequence[_Curve]]) -> tuple[_Curve, np.ndarray]:
    curves = [_Curve(*map(np.concatenate, zip(*row, strict=True))) for row in rows]
    curves = [curve.take(curve.time.argsort(stable=True)) for curve in curves]
    counts = np.array([curve.time.size for curve in curves])
    size = bucket(counts.max())
    columns = (
        np.stack([np.pad(x, (0, size - x.size)) for x in column])
        for column in zip(*curves, strict=True)
    )
    return _Curve(*columns), np.arange(size) < counts[:, None]


def numbers_of(data: DataSet) -> np.ndarray:
    """`sums`, with 0 for padding and for data that have none."""
    return np.asarray(data.mask) * np.asarray(0 if data.sums is None else data.sums)


def has_sums(datasets: Sequence[DataSet]) -> bool:
    return any(data.sums is not None and numbers_of(data).any() for data in datasets)


def resolved(data: DataSet) -> np.ndarray:
    """Marks the points that are of one image."""
    return np.asarray(data.mask) & (numbers_of(data) == 0)


def in_whole_sums(data: DataSet, kept: Any) -> np.ndarray:
    """The `kept` points, but for the sums that would lose one of their images."""
    if data.sums is None:
        return kept
    numbers = numbers_of(data)
    return kept & ~((numbers > 0) & np.isin(numbers, numbers[~kept]))


def counted_once(data: DataSet) -> np.ndarray:
    """Marks every point, and of a sum the first copy."""
    numbers, marks = numbers_of(data), resolved(data)
    distinct, first = np.unique(numbers, return_index=True)
    marks.flat[first[distinct > 0]] = True
    return marks


def counts_of_sums(data: DataSet, images: Sequence[str]) -> Counter[str]:
    """How many points each sum has, by its name."""
    parts = defaultdict(list)
    for image, numbers in zip(images, numbers_of(data), strict=True):
        for number in numbers[numbers > 0]:
            parts[number].append(image)
    return Counter("+".join(names) for names in parts.values())


def interchangeable(datasets: Sequence[DataSet]) -> list[list[int]]:
    """The groups of images that no point tells apart."""
    numbers = np.hstack([np.sort(numbers_of(data), axis=1) for data in datasets])
    alone = np.hstack([resolved(data) for data in datasets]).any(axis=1)
    groups: dict[bytes, list[int]] = {}
    for image in np.flatnonzero(~alone).tolist():
        groups.setdefault(numbers[image].tobytes(), []).append(image)
    return [group for group in groups.values() if len(group) > 1]


def check_size(datasets: Sequence[DataSet]) -> None:
    count = sum(counted_once(data).sum() for data in datasets)
    if count < MIN_POINTS:
        raise InputError(f"there are too few points, {count}; at least {MIN_POINTS} are needed")
    if count > MOST_POINTS:
        raise InputError(
            f"there are {count} points, even with each night's averaged, but sums of images are "
            f"fitted to at most {MOST_POINTS}; leave out those far from the supernova with "
            "--exclude FIRST..LAST"
        )
