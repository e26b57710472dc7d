"""The rows of one lens, and the image of each row, in a table that names objects."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from string import ascii_uppercase

import numpy as np

from jaxdelay._data.arrays import MIN_POINTS
from jaxdelay._data.lens import MAX_IMAGES
from jaxdelay._io.reading.cells.values import labels, lenient_numbers, lens_names
from jaxdelay._io.reading.names import image_name
from jaxdelay._io.reading.options import Options
from jaxdelay._io.reading.roles.choices import option_name
from jaxdelay._io.reading.roles.labels import Labels
from jaxdelay._io.reading.roles.layout import Layout
from jaxdelay._io.reading.table import Column, Table, counted, listed, quoted

ROUNDED = re.compile(r"\d[.,]?\d*[eE]\+?[12]\d")
_SAY_WHICH = "say which image each is, as in --id {0}=A, or --id {0}=LENS/A for several lenses"
# In arcseconds. The widest cluster lenses span a third of this.
_MOST_SEPARATION = 120


def one_lens(table: Table, keys: Labels, options: Options) -> tuple[Table, str]:
    """The rows of the chosen lens or of the only one, and its name if the table gives it."""
    names = _lens_of_rows(table, keys, options)
    if names is None:
        return table, ""
    held = [name for name in np.unique(names).tolist() if name]
    wanted = options.lens
    if wanted is None and len(held) > 1:
        subject, otherwise = "--id", ""
        if (column := lens_column(keys, options)) and not any(x for x, _ in options.ids.values()):
            subject, name = str(column), option_name(column)
            otherwise = f". If they are instruments, use --column telescope={name}"
            if not (keys.wide or keys.image or keys.id):
                otherwise = f". If they are images, use --column image={name}"
        raise table.error(
            f"{subject} names several objects ({listed(held)}); choose a lens with --lens NAME, "
            f"or fit them all with jaxdelay batch{otherwise}"
        )
    if wanted is not None:
        folded = [name for name in held if name.casefold() == wanted.casefold()]
        if not folded:
            raise table.error(
                f"there is no lens {quoted(wanted)}; give --lens one of {listed(held) or 'none'}"
            )
        name = wanted if wanted in folded else folded[0]
        if len(held) > 1:
            nameless = np.sum(names == "") if not options.ids else 0
            notes = [f"dropped {counted(nameless, 'row')} with no lens"] if nameless else []
            rows = np.flatnonzero(names == name)
            return replace(table.take(rows), notes=table.notes + notes), name
    return table, held[0] if held else ""


def images_of_rows(
    table: Table, layout: Layout, options: Options, days: np.ndarray, bands: np.ndarray
) -> tuple[np.ndarray | None, list[str]]:
    """Each row's image, or "" to drop it, and notes. None if the rows do not say."""
    keys = layout.labels
    column = keys.id or (keys.image if options.ids else None)
    if options.ids and column:
        return _as_mapped(table, column, options)
    notes = ["found no column of ids, so --id is not used"] if options.ids else []
    if keys.image is None:
        return _as_images(table, layout, keys.id, days, bands) if keys.id else (None, notes)
    distinct, places = np.unique(labels(keys.image), return_inverse=True)
    images = np.array([image_name(label) for label in distinct], str)[places]
    if keys.id:
        # An image may have several ids in turn, but only a column of lenses can vouch for that.
        in_turn = keys.lens or (layout.survey and layout.survey.ids_by_field)
        _check_one_object_each(table, keys.id, images, days if in_turn else 0 * days, bands)
    if (nameless := np.sum(images == "")) == len(table):
        return None, notes
    return images, notes + [f"dropped {counted(nameless, 'row')} with no image"] * bool(nameless)


def lens_column(keys: Labels, options: Options) -> Column | None:
    """To a survey, an unresolved lens is one object."""
    return keys.lens or (keys.id if options.unresolved and not options.ids else None)


def _lens_of_rows(table: Table, keys: Labels, options: Options) -> np.ndarray | None:
    named = lens_column(keys, options)
    names = None if named is None else _ids(table, named, lens_names)
    column = keys.id or keys.image
    if column is None or not any(lens for lens, _ in options.ids.values()):
        return names
    distinct, places = np.unique(_ids(table, column), return_inverse=True)
    return np.array([options.ids.get(key, ("", ""))[0] for key in distinct], str)[places]


def _ids(table: Table, column: Column, read: Callable[[Column], np.ndarray] = labels) -> np.ndarray:
    ids = read(column)
    if rounded := list(filter(ROUNDED.fullmatch, np.unique(ids).tolist())):
        raise table.error(
            f"{column} holds ids that were rounded, such as {rounded[0]}, so objects may have "
            "merged; export the table again, with the ids as text or 64-bit integers"
        )
    return ids


def _as_mapped(table: Table, column: Column, options: Options) -> tuple[np.ndarray, list[str]]:
    distinct, places = np.unique(_ids(table, column), return_inverse=True)
    others = [key or "blank" for key in distinct.tolist() if key not in options.ids]
    if len(others) == distinct.size:
        raise table.error(f"--id names nothing in {column}; give ids from {listed(others)}")
    images = np.array([options.ids.get(key, ("", ""))[1] for key in distinct], str)[places]
    dropped = f"dropped {counted(np.sum(images == ''), 'row')} of ids that --id does not name"
    return images, [f"{dropped}: {listed(others)}"] if others else []


def _as_images(
    table: Table, layout: Layout, column: Column, days: np.ndarray, bands: np.ndarray
) -> tuple[np.ndarray | None, list[str]]:
    """Each object as an image, if the rows leave no doubt that they are those of one lens."""
    ids = _ids(table, column)
    distinct, counts = np.unique(ids, return_counts=True)
    held = [str(key) for key, n in zip(distinct, counts, strict=True) if key and n >= MIN_POINTS]
    held.sort(key=lambda key: (len(key), key) if key.isdigit() else (0, key))
    _check_not_merged(table, column, ids, held, days, bands)
    if distinct.size < 2 or not held:
        return None, []
    subject = f"{column} names {counted(len(held), 'object')} ({listed(held)})"
    remedy = _SAY_WHICH.format(held[0])
    if len(held) > 3 * MAX_IMAGES:
        raise table.error(f"{subject}, but a lens has at most {MAX_IMAGES} images; {remedy}")
    rows = [ids == key for key in held]
    if _separation(table, layout, rows) > _MOST_SEPARATION:
        raise table.error(f"{subject}, which lie too far apart to be one lens; {remedy}")
    together = _groups([set(np.round(days[own], 3).tolist()) for own in rows])
    in_bands = _groups([set(bands[own].tolist()) for own in rows])
    never_together = together == len(held)
    by_field = layout.survey is not None and layout.survey.ids_by_field
    if never_together and (by_field or in_bands == len(held)) and distinct.size == len(held):
        return None, [f"{subject}, which share no exposure, so took them for one image"]
    if in_bands > 1 or (together > 1 and (by_field or not never_together)):
        raise table.error(f"{subject}, which were not all observed together; {remedy}")
    if len(held) > MAX_IMAGES:
        raise table.error(f"{subject}, but a lens has at most {MAX_IMAGES} images; {remedy}")
    images = np.select(rows, list(ascii_uppercase[: len(held)]), "")
    pairs = [f"{key} as {image}" for key, image in zip(held, ascii_uppercase, strict=False)]
    notes = [f"took the objects of {column} as images: {listed(pairs)} (change with --id)"]
    if few := np.sum(images == ""):
        notes.append(f"dropped {counted(few, 'row')} of objects with too few points")
    return images, notes


def _groups(sets: list[set]) -> int:
    """How many groups the sets make, if those that overlap are joined."""
    group = list(range(len(sets)))
    for first, second in combinations(range(len(sets)), 2):
        if not sets[first].isdisjoint(sets[second]):
            group = [group[first] if label == group[second] else label for label in group]
    return len(set(group))


def _separation(table: Table, layout: Layout, rows: list[np.ndarray]) -> float:
    """The greatest distance between the objects in arcseconds, or 0 if it is not given."""
    if layout.position[0] is None or layout.position[1] is None:
        return 0.0
    ra, dec = (np.radians(lenient_numbers(table, c)) for c in layout.position if c)
    points = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    centres = [np.median(points[:, own], axis=1) for own in rows]
    chords = [np.linalg.norm(a - b) for a, b in combinations(centres, 2)]
    return float(np.degrees(np.nan_to_num(chords)).max(initial=0) * 3600)


def _check_not_merged(
    table: Table,
    column: Column,
    ids: np.ndarray,
    held: list[str],
    days: np.ndarray,
    bands: np.ndarray,
) -> None:
    """A spreadsheet keeps 15 digits, and writes zeros for the rest."""
    if not all(key.isdigit() and len(key) > 16 and not key[15:].strip("0") for key in held):
        return
    if held and len(set(zip(ids.tolist(), days, bands.tolist(), strict=True))) < 0.8 * len(table):
        raise table.error(
            f"{column} holds ids that were rounded, such as {held[0]}, so objects have merged; "
            "export the table again, with the ids as text or 64-bit integers"
        )


def _check_one_object_each(
    table: Table, column: Column, images: np.ndarray, days: np.ndarray, bands: np.ndarray
) -> None:
    """Refuse an image that has several ids on the same days in a band."""
    ids = labels(column)
    if np.all(ids == ids[0]):
        return
    exposures = list(
        zip(images.tolist(), np.nan_to_num(days).tolist(), bands.tolist(), strict=True)
    )
    if len(set(zip(ids.tolist(), exposures, strict=True))) > 1.2 * len(set(exposures)):
        raise table.error(
            f"{column} names several objects for one image ({listed(np.unique(ids).tolist())}); "
            f"{_SAY_WHICH.format(ids[0])}, or use --column id=none if they are all of one lens"
        )
