"""Joining files that each hold one image."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from string import ascii_uppercase

from jaxdelay._data.image_names import blend_parts, lensed_among
from jaxdelay._data.sums import images_shown, name_of_sum, summed_images
from jaxdelay._errors import InputError, OneCurve
from jaxdelay._io.reading.lens.file_names import FileName, file_names, image_in_file_name
from jaxdelay._io.reading.measurements.points import Measurements
from jaxdelay._io.reading.names import image_name
from jaxdelay._io.reading.table import listed


def merge_images(
    items: Sequence[Measurements], bands_in_names: bool = True, unresolved: int | None = None
) -> list[Measurements]:
    """Files of one image become a data set per band and per name, such as Q2237 in Q2237_A."""
    order = [item.source for item in items]
    if unresolved:
        items = _as_sums(items, unresolved, file_names(list(dict.fromkeys(order)), bands_in_names))
    curves = {curve for item in items for curve in item.images}
    several = {item.source for item in items if len(images_shown([*item.images], curves)) > 1}
    names = file_names([s for s in dict.fromkeys(order) if s not in several], bands_in_names)
    names |= file_names(sorted(several), bands_in_names, whole_lenses=True)
    items = [replace(item, band=item.band or names[item.source].band) for item in items]
    singles = _named([item for item in items if item.source not in several], names)
    groups: dict[tuple[object, ...], list[Measurements]] = {}
    for item in singles:
        name = names[item.source]
        groups.setdefault((item.band, name.folder, _set_name(name)), []).append(item)
    # Files whose names have nothing in common belong together if they would be left alone.
    for key in [key for key, group in groups.items() if len(group) == 1]:
        groups.setdefault(key[:1], []).extend(groups.pop(key))
    _check_some_band_has_two(singles, list(groups.values()))
    merged = [_merged(group) for group in groups.values()]
    whole = [item for item in items if item.source in several]
    return _with_families(sorted(whole + merged, key=lambda item: order.index(item.source)), names)


def _as_sums(
    items: Sequence[Measurements], count: int, names: dict[str, FileName]
) -> list[Measurements]:
    """A file's only curve is the sum of so many images, unless files hold one image each."""
    held: dict[str, set[str]] = {}
    for item in items:
        held.setdefault(item.source, set()).update(item.images)
    only_curve = {
        source: min(curves) or image_in_file_name(names[source].rest)[0]
        for source, curves in held.items()
        if len(curves) == 1
    }
    of_files = lensed_among(name for name in only_curve.values() if not blend_parts(name))
    lone = {source for source, name in only_curve.items() if name not in of_files}
    others = {curve for source in held.keys() - lone for curve in held[source]}
    images = sorted(images_shown([*others - {""}, *of_files], others))
    if not (lone or any(summed_images(curve, others) for curve in others)):
        raise InputError(
            f"{items[0].source} holds images {listed(images)}, but --unresolved is for one curve "
            "that is their sum; leave it out"
        )
    if len(images) > 1 and len(images) != count:
        raise InputError(f"--unresolved is {count}, but the images are {listed(images)}")
    name = "+".join(images) if len(images) > 1 else name_of_sum(count)
    return [
        replace(item, images={name: next(iter(item.images.values()))})
        if item.source in lone
        else item
        for item in items
    ]


def _set_name(name: FileName) -> str:
    return image_in_file_name(name.rest)[1]


def _named(items: list[Measurements], names: dict[str, FileName]) -> list[Measurements]:
    sources = list(dict.fromkeys(item.source for item in items))
    if len(sources) == 1:
        about_ids = "".join(f" ({note})" for note in items[0].about_images)
        raise OneCurve(
            f"{sources[0]} holds one image{about_ids}, but a delay needs two: one curve of a "
            "quasar cannot show it, even if that is the sum of the images. For a supernova's "
            "sum, give --unresolved 2. If there are more curves, give one file per image together, "
            "or name them as in --column A=2 --column B=3 or --column image=NAME"
            + (", or the images with --id ID=IMAGE" if about_ids else "")
        )
    rests = [names[item.source].rest for item in items]
    images = [
        next(iter(item.images)) or image_in_file_name(rest)[0]
        for item, rest in zip(items, rests, strict=True)
    ]
    if not any(images):
        images = _images_in_paths([PurePath(item.source) for item in items])
    letters = {} if any(images) else _letters(sources, names)
    named = []
    for item, rest, name in zip(items, rests, images, strict=True):
        image = name or letters.get(item.source) or image_name(rest)
        notes = item.notes if name else [*item.notes, f"took {item.name} as image {image}"]
        named.append(replace(item, images={image: next(iter(item.images.values()))}, notes=notes))
    return named


def _letters(sources: list[str], names: dict[str, FileName]) -> dict[str, str]:
    """Images in the order given. Files whose names differ only in the band are one image."""
    keys = [(names[source].folder, names[source].rest) for source in sources]
    if len(set(keys)) < len(keys) and not any(names[source].band for source in sources):
        return dict(zip(sources, ascii_uppercase, strict=False))
    distinct = list(dict.fromkeys(keys))
    words = [(str(folder), *re.split(r"[\W_]+", rest)) for folder, rest in distinct]
    # As in s1_blue, s1_red, s2_blue and s2_red, where either word could be the image.
    if sum(1 < len(set(place)) <= len(words) / 2 for place in zip(*words, strict=False)) > 1:
        raise InputError(
            f"{', '.join(sources)}: the names do not say which files are images and which are "
            "bands or telescopes; name them as in lens_A_blue.dat and lens_B_blue.dat"
        )
    letters = dict(zip(distinct, ascii_uppercase, strict=False))
    return {source: letters.get(key, "") for source, key in zip(sources, keys, strict=True)}


def _check_some_band_has_two(singles: list[Measurements], groups: list[list[Measurements]]) -> None:
    if singles and all(len(group) < 2 for group in groups):
        files = ", ".join(dict.fromkeys(item.source for item in singles))
        if len({image for item in singles for image in item.images}) == 1:
            raise InputError(
                f"{files}: two files hold the same image, in different bands, and none holds "
                "another; add the other images, as in r_A.dat and r_B.dat"
            )


def _with_families(items: list[Measurements], names: dict[str, FileName]) -> list[Measurements]:
    """Files named as the bands of one set share the zero of their times, if these overlap."""
    sets: dict[str, list[int]] = {}
    for place, item in enumerate(items):
        name = names[item.source]
        if name.band and not item.family and all(p.time.size for p in item.images.values()):
            sets.setdefault(f"{name.folder}/{_set_name(name)}", []).append(place)
    for family, places in sets.items():
        times = [points.time for place in places for points in items[place].images.values()]
        if len(places) > 1 and max(t.min() for t in times) < min(t.max() for t in times):
            for place in places:
                items[place] = replace(items[place], family=family)
    return items


def _images_in_paths(paths: list[PurePath]) -> list[str]:
    """A and B for "lens.A" and "lens.B", or for "A/lens.dat" and "B/lens.dat"."""
    for parts in ([path.suffix[1:] for path in paths], [path.parent.name for path in paths]):
        names = list(map(image_name, parts))
        if len(set(names)) > 1 and lensed_among(names) == sorted(set(names)):
            return names
    return [""] * len(paths)


def _merged(group: list[Measurements]) -> Measurements:
    first = group[0]
    images = {image: points for item in group for image, points in item.images.items()}
    files = ", ".join(item.source for item in group)
    if len(images) < len(group):
        raise InputError(
            f"{files}: two files hold the same image; name the files of each data set alike, "
            "as in r_A.dat and r_B.dat"
        )
    if len({item.units for item in group}) > 1:
        raise InputError(f"{files}: some are magnitudes and some fluxes; convert, or use --units")
    notes = list(dict.fromkeys(note for item in group for note in item.notes))
    return replace(
        first,
        name=" + ".join(sorted(item.name for item in group)),
        images=images,
        notes=notes,
        has_fluxes_too=any(item.has_fluxes_too for item in group),
        differences=max((i.differences for i in group if i.differences is not None), default=None),
        checksums={path: sha for item in group for path, sha in item.checksums.items()},
    )
