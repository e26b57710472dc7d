"""Measurements as lenses: choosing the images, and saying what was left out."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxdelay._data.arrays import MIN_POINTS
from jaxdelay._data.clocks import MAX_GAP
from jaxdelay._data.image_names import lensed_among
from jaxdelay._data.lens import SPARSE, Lens, with_sparse
from jaxdelay._data.sums import images_shown, summed_images
from jaxdelay._data.transients import quick_look
from jaxdelay._errors import InputError
from jaxdelay._io.reading.lens.clocks import clock_of, on_one_clock
from jaxdelay._io.reading.measurements.points import UNKNOWN, Measurements, Points
from jaxdelay._io.reading.names import CONDITIONS, image_name
from jaxdelay._io.reading.table import counted, listed

# A data set, and the images of it that are used.
Band = tuple[Measurements, list[str]]
_ONE_IMAGE = "it holds fewer than two of the chosen images"


def titled(items: Sequence[Measurements]) -> list[Measurements]:
    """With its band in the name of each, where a file has several."""
    bands = Counter(item.source for item in items)
    return [
        replace(item, name=f"{item.name} ({item.band})") if bands[item.source] > 1 else item
        for item in items
    ]


def assemble(items: Sequence[Measurements], images: Sequence[str] | None) -> list[Lens]:
    """A lens per data set. One with too few points is set aside, if there is a fuller one."""
    every = [(item, _chosen(item, images, 1)) for item in items]
    curves = {name for _, names in every for name in names}
    if any(summed_images(name, curves) for name in curves):
        return _with_sums(every, curves)
    full = _of_two([(item, _chosen(item, images, MIN_POINTS)) for item in items])
    enough = _enough_together(_of_two(every))
    whole = _of_two([(item, [n for n in names if n in enough]) for item, names in every])
    if not (full or whole):
        _refuse(items, images)
        return []
    lenses = _lenses(full or whole, every)
    # A supernova can use an image's few points in one band, beside those in its others.
    absent = enough - {name for _, names in full for name in names}
    wider = [(item, names) for item, names in whole if absent & set(names) or _has(full, item)]
    if full and _count(wider) > _count(full):
        with suppress(InputError):
            if quick_look(Lens.combine(lenses)).is_transient:
                return _lenses(wider, every)
    return lenses


def _of_two(bands: Sequence[Band]) -> list[Band]:
    return [(item, names) for item, names in bands if len(names) > 1]


def _has(bands: Sequence[Band], item: Measurements) -> bool:
    return any(other is item for other, _ in bands)


def _count(bands: Sequence[Band]) -> int:
    return sum(len(names) for _, names in bands)


def _lenses(used: Sequence[Band], every: Sequence[Band]) -> list[Lens]:
    """Those of the `used` bands. The others are set aside for a supernova, if they can be."""
    aside, notes = [], []
    one_file = len({item.source for item, _ in every}) == 1
    for item, names in every:
        if _has(used, item):
            continue
        label = f"band {item.band}" if item.band and one_file else item.name
        try:
            if len(names) > 1:
                aside.append(_lens(replace(item, levels=None), names))
                notes.append(f"left out {label}: {SPARSE}")
            else:
                notes.append(f"left out {label}: {_ONE_IMAGE}")
        except InputError as problem:
            notes.append(f"left out {label}: {problem}")
    lenses = [_lens(replace(item, notes=item.notes + notes), names) for item, names in used]
    for band in aside:
        shared = [len({*lens.images} & {*band.images}) for lens in lenses]
        place = shared.index(max(shared))
        lenses[place] = with_sparse(lenses[place], [band])
    return lenses


def _with_sums(bands: Sequence[Band], curves: Collection[str]) -> list[Lens]:
    """Beside a sum of the images, even one resolved epoch counts."""
    used = [(item, names) for item, names in bands if len(images_shown(names, curves)) > 1]
    notes = [f"left out {item.name}: {_ONE_IMAGE}" for item, _ in bands if not _has(used, item)]
    return [
        _lens(replace(item, levels=None, notes=item.notes + notes), names)._with_sums_split(curves)
        for item, names in used
    ]


def _enough_together(bands: Sequence[Band]) -> set[str]:
    """The images with enough points in all bands, as a supernova seen a few times may have."""
    counts: Counter[str] = Counter()
    for item, names in bands:
        counts.update({name: item.images[name].time.size for name in names})
    return {name for name, count in counts.items() if count >= MIN_POINTS}


def _refuse(items: Sequence[Measurements], images: Sequence[str] | None) -> None:
    """Say why the fullest band is of no use, unless --images merely chose from other files."""
    if bands := _of_two([(item, _wanted(item, images)) for item in items]):
        item, names = max(bands, key=lambda band: sum(p.time.size for p in band[0].images.values()))
        raise _too_few(item, min(names, key=lambda name: item.images[name].time.size))
    if images is None:
        raise InputError(
            f"{items[0].source} has no band with two images; give each image in the same band, "
            "or ignore the bands with --column band=none"
        )


def joined(
    lenses: Sequence[Lens], items: Sequence[Measurements], images: Sequence[str] | None
) -> Lens:
    """One lens with `images` in order. `items` are what was read, for messages."""
    if images is None:
        lens = lenses[0] if len(lenses) == 1 else Lens.combine(lenses)
        # A lens or a description given by the user keeps its own order.
        as_given = not items or list(lens.images) == sorted(lens.images)
        return lens if as_given else lens.select(sorted(lens.images))
    spelling = {image_name(name): name for lens in lenses for name in lens.images}
    held = sorted({*spelling, *(name for item in items for name in item.images)})
    wanted = [image_name(name) for name in images]
    wanted = list(images_shown(wanted, wanted))
    label = ", ".join(dict.fromkeys(item.source for item in items)) or "the lens"
    for name in wanted:
        if name not in held:
            raise InputError(
                f"{label}: there is no image {name}; give --images from {listed(held)}"
            )
    kept = [(lens, [name for name in lens.images if image_name(name) in wanted]) for lens in lenses]
    chosen = [lens.select(names) for lens, names in kept if len(names) >= 2]
    used = {image_name(name) for lens in chosen for name in lens.images}
    for name in wanted:
        if name not in used:
            losses = _losses(item.images[name] for item in items if name in item.images)
            raise InputError(
                f"{label}: no data set has at least {MIN_POINTS} points of image {name}{losses} "
                "and of another chosen image; choose others with --images"
            )
    return Lens.combine(chosen).select([spelling[name] for name in wanted])


def _wanted(item: Measurements, images: Sequence[str] | None) -> list[str]:
    held = sorted(item.images)
    if images is not None:
        return [name for name in map(image_name, images) if name in held]
    return lensed_among(held) or held


def _chosen(item: Measurements, images: Sequence[str] | None, fewest: int) -> list[str]:
    return [name for name in _wanted(item, images) if item.images[name].time.size >= fewest]


def _too_few(item: Measurements, name: str) -> InputError:
    points = item.images[name]
    return InputError(
        f"{item.source}: {f'in band {item.band}, ' if item.band else ''}image {name} has too few "
        f"points, {points.time.size}{_losses([points])}; at least {MIN_POINTS} are needed"
    )


def _losses(curves: Iterable[Points]) -> str:
    notes = dict.fromkeys(note for points in curves for note in points.filtered + points.notes)
    return "".join(f" ({note})" for note in notes)


def _instruments(curves: Mapping[str, Points]) -> tuple[dict[str, np.ndarray] | None, list[str]]:
    """The labels of the points that share a zero point, by image, and a note."""
    labels = None
    if any(points.telescope is not None for points in curves.values()):
        labels = {name: _or_unknown(p.telescope, p) for name, p in curves.items()}
    systems = {name: _or_unknown(p.system, p) for name, p in curves.items()}
    distinct = np.unique(np.concatenate(list(systems.values()))).tolist()
    if len(distinct) < 2:
        return labels, []
    if labels:
        systems = {name: labels[name] + " " + own for name, own in systems.items()}
    note = f"gave each system of magnitudes its own zero point: {listed(distinct)}"
    return systems, [f"{note} (change with --column system=none)"]


def _or_unknown(labels: np.ndarray | None, points: Points) -> np.ndarray:
    return np.full(points.time.size, UNKNOWN) if labels is None else labels


def _lens(item: Measurements, names: list[str]) -> Lens:
    curves, notes = on_one_clock({name: item.images[name] for name in names})
    telescopes, about_systems = _instruments(curves)
    item, levels = replace(item, notes=item.notes + notes + about_systems), item.levels
    _check(item, curves)
    if levels is not None and (unknown := [name for name in names if name not in levels]):
        raise InputError(
            f"{item.source}: no offset or ratio is given for image {unknown[0]}; "
            "give one for each image but the first, as in offset = { B = 0.1, C = 0.4 }"
        )
    positive = all(points.value.mean() > 0 for points in curves.values())
    lens = Lens.from_arrays(
        {
            name: (p.time, p.value) if p.error is None else (p.time, p.value, p.error)
            for name, p in curves.items()
        },
        units=item.units,
        telescopes=telescopes,
        levels=None if levels is None else {name: levels[name] for name in names},
        name=item.name,
        covariates=_covariates(curves),
        # Whatever a survey declares, fluxes whose mean is not positive cannot be totals.
        differences=item.differences or (item.differences if positive else None),
        band=item.band if item.band not in ("", UNKNOWN) else None,
        clock=clock_of(item, curves),
        sparse=True,
    )
    origin = lens.origins[0]
    origin = replace(origin, checksums=item.checksums, notes=_notes(item, curves) + origin.notes)
    return replace(lens, origins=(replace(origin, **item.declared),))


def _covariates(curves: Mapping[str, Points]) -> dict[str, dict[str, np.ndarray]]:
    """The observing conditions that vary."""
    found = {}
    for name in CONDITIONS:
        by_image = {
            image: p.conditions[name] for image, p in curves.items() if name in p.conditions
        }
        values = np.concatenate([[], *by_image.values()])
        if np.unique(values[~np.isnan(values)]).size > 1:
            found[name] = by_image
    return found


def _check(item: Measurements, curves: Mapping[str, Points]) -> None:
    for points in curves.values():
        if points.problem:
            raise points.problem
    bare = [name for name, points in curves.items() if points.error is None]
    if 0 < len(bare) < len(curves):
        role = item.error_role.replace("A_", f"{bare[0]}_", 1)
        raise InputError(
            f"{item.source}: image {bare[0]} has no errors, unlike the others; name them with "
            f"--column {role}=NAME, or ignore all errors with "
            "--column error=none"
        )
    gap = max(p.time.min() for p in curves.values()) - min(p.time.max() for p in curves.values())
    if gap > MAX_GAP:
        raise InputError(
            f"{item.name}: the times of the images lie {gap:.0f} days apart; "
            "use one time system, such as MJD, for all of them"
        )


def _notes(item: Measurements, curves: Mapping[str, Points]) -> tuple[str, ...]:
    notes = item.notes + [f"image {name}: {note}" for name, p in curves.items() for note in p.notes]
    others = [
        f"{name} ({counted(item.images[name].time.size, 'point')})"
        for name in sorted(item.images)
        if name not in curves
    ]
    if others:
        notes.append(f"left out {listed(others)}; choose images with --images")
    if any(points.error is None for points in curves.values()):
        notes.append(
            f"found no errors; if there are some, name them with --column {item.error_role}=NAME"
        )
    return tuple(notes)
