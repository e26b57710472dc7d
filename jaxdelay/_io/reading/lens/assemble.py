"""Measurements as lenses: choosing the images, and saying what was left out."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from jaxdelay._data.arrays import MIN_POINTS
from jaxdelay._data.clocks import MAX_GAP
from jaxdelay._data.image_names import lensed_among
from jaxdelay._data.lens import SPARSE, Lens, with_sparse
from jaxdelay._data.sums import images_shown, summed_images
from jaxdelay._errors import InputError
from jaxdelay._io.reading.lens.clocks import clock_of, on_one_clock
from jaxdelay._io.reading.measurements.points import UNKNOWN, Measurements, Points
from jaxdelay._io.reading.names import CONDITIONS, image_name
from jaxdelay._io.reading.table import counted, listed

Levels = Callable[[Measurements], Mapping[str, float] | None]


def assemble(
    items: Sequence[Measurements], images: Sequence[str] | None, levels: Levels = lambda _: None
) -> list[Lens]:
    """A lens per data set. A band with too few points is set aside if its file has another."""
    lenses = []
    curves = {name for item in items for name in _chosen(item, images, 1)}
    for source in dict.fromkeys(item.source for item in items):
        bands = [item for item in items if item.source == source]
        if any(summed_images(name, curves) for name in curves):
            lenses += _with_sums(bands, images, curves)
            continue
        full = [(item, _chosen(item, images, MIN_POINTS)) for item in bands]
        thin = [(item, _chosen(item, images, 1)) for item, names in full if len(names) < 2]
        notes = [f"left out band {item.band}: {SPARSE}" for item, _ in thin]
        full, thin = ([(i, names) for i, names in held if len(names) > 1] for held in (full, thin))
        if not full and _enough_together(thin):
            full, thin, notes = thin, [], []
        if not full:
            _refuse(bands, images)
            continue
        own: list[Lens] = []
        aside = []
        for item, names in full + thin:
            name = f"{item.name} ({item.band})" if len(bands) > 1 else item.name
            item = replace(item, name=name, notes=item.notes + notes)
            if len(own) < len(full):
                own.append(_lens(item, names, levels(item)))
            else:
                with suppress(InputError):
                    aside.append(_lens(item, names, None))
        widest = max(own, key=lambda lens: len(lens.images))
        lenses += [with_sparse(lens, aside) if lens is widest else lens for lens in own]
    return lenses


def _with_sums(
    bands: Sequence[Measurements], images: Sequence[str] | None, curves: Collection[str]
) -> list[Lens]:
    """Beside a sum of the images, even one resolved epoch counts."""
    lenses = []
    for item in bands:
        if len(images_shown(names := _chosen(item, images, 1), curves)) > 1:
            name = f"{item.name} ({item.band})" if len(bands) > 1 else item.name
            lenses.append(_lens(replace(item, name=name), names, None)._with_sums_split(curves))
    return lenses


def _enough_together(bands: Sequence[tuple[Measurements, list[str]]]) -> bool:
    """Whether each image has enough points in all bands, as a supernova seen a few times may."""
    counts: Counter[str] = Counter()
    for item, names in bands:
        counts.update({name: item.images[name].time.size for name in names})
    return min(counts.values(), default=0) >= MIN_POINTS


def _refuse(bands: Sequence[Measurements], images: Sequence[str] | None) -> None:
    """Say why no band is of use, unless --images merely chose from other files."""
    for item in bands:
        if len(_wanted(item, images)) >= 2:
            raise _too_few(item, _wanted(item, images))
    if images is None:
        raise InputError(
            f"{bands[0].source} has no band with two images; give each image in the same band, "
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
            raise InputError(
                f"{label}: no data set has at least {MIN_POINTS} points of image {name} and of "
                "another chosen image; choose others with --images"
            )
    lens = Lens.combine(chosen).select([spelling[name] for name in wanted])
    notes = tuple(
        f"left out {item.name}: it holds fewer than two of the chosen images"
        for item in items
        if len(images_shown(_wanted(item, images), wanted)) < 2
    )
    first, *others = lens.origins
    return replace(lens, origins=(replace(first, notes=first.notes + notes), *others))


def _wanted(item: Measurements, images: Sequence[str] | None) -> list[str]:
    held = sorted(item.images)
    if images is not None:
        return [name for name in map(image_name, images) if name in held]
    return lensed_among(held) or held


def _chosen(item: Measurements, images: Sequence[str] | None, fewest: int) -> list[str]:
    return [name for name in _wanted(item, images) if item.images[name].time.size >= fewest]


def _too_few(item: Measurements, names: Sequence[str]) -> InputError:
    name = min(names, key=lambda name: item.images[name].time.size)
    points = item.images[name]
    return InputError(
        f"{item.source}: image {name} has too few points, {points.time.size}"
        f"{''.join(f' ({note})' for note in points.notes)}; at least {MIN_POINTS} are needed"
    )


def _lens(item: Measurements, names: list[str], levels: Mapping[str, float] | None) -> Lens:
    curves, notes = on_one_clock({name: item.images[name] for name in names})
    item = replace(item, notes=item.notes + notes)
    _check(item, curves)
    telescopes = None
    if any(points.telescope is not None for points in curves.values()):
        telescopes = {
            name: np.full(p.time.size, UNKNOWN) if p.telescope is None else p.telescope
            for name, p in curves.items()
        }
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
    return replace(lens, origins=(origin,))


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
