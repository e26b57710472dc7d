"""Joining files that each hold one image."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from string import ascii_uppercase

from jaxdelay._errors import InputError
from jaxdelay._io.reading.measurements import Measurements
from jaxdelay._io.reading.names import image_in_file_name, image_name


def merge_images(items: Sequence[Measurements]) -> list[Measurements]:
    """Files of one image become a data set per band and per name, such as Q2237 in Q2237_A."""
    several = {item.source for item in items if len(item.images) > 1}
    singles = _named([item for item in items if item.source not in several])
    groups: dict[tuple[object, ...], list[Measurements]] = {}
    for item in singles:
        path = PurePath(item.source)
        groups.setdefault((item.band, path.parent, _stem(item)), []).append(item)
    # Files whose names have nothing in common belong together if they would be left alone.
    for key in [key for key, group in groups.items() if len(group) == 1]:
        groups.setdefault(key[:1], []).extend(groups.pop(key))
    merged = [_merged(group) for group in groups.values()]
    order = [item.source for item in items]
    whole = [item for item in items if item.source in several]
    return sorted(whole + merged, key=lambda item: order.index(item.source))


def _stem(item: Measurements) -> str:
    return image_in_file_name(PurePath(item.name.removesuffix(".gz")).stem)[1]


def _named(items: list[Measurements]) -> list[Measurements]:
    stems = {item.source: PurePath(item.name.removesuffix(".gz")).stem for item in items}
    if len(stems) == 1:
        raise InputError(
            f"{items[0].source} holds one image, but a delay needs two; give one file per image "
            "together, or name the columns as in --column A=2 --column B=3 or --column image=NAME"
        )
    names = [next(iter(i.images)) or image_in_file_name(stems[i.source])[0] for i in items]
    if not any(names):
        names = _images_in_paths([PurePath(item.source) for item in items])
    letters = {} if any(names) else dict(zip(stems, ascii_uppercase, strict=False))
    named = []
    for item, name in zip(items, names, strict=True):
        image = name or letters.get(item.source) or image_name(stems[item.source])
        notes = item.notes if name else [*item.notes, f"took {item.name} as image {image}"]
        named.append(replace(item, images={image: next(iter(item.images.values()))}, notes=notes))
    return named


def _images_in_paths(paths: list[PurePath]) -> list[str]:
    """A and B for "lens.A" and "lens.B", or for "A/lens.dat" and "B/lens.dat"."""
    for parts in ([path.suffix[1:] for path in paths], [path.parent.name for path in paths]):
        names = list(map(image_name, parts))
        if len(set(names)) > 1 and set(names) <= set("ABCD"):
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
        checksums={path: sha for item in group for path, sha in item.checksums.items()},
    )
