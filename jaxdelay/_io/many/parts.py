"""The lenses in a file, which may hold one or thousands."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any, NamedTuple

from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._io.many.tables import Opened, open_table
from jaxdelay._io.read import is_description, measured, read_lens
from jaxdelay._io.reading.lens.assemble import assemble, joined
from jaxdelay._io.reading.options import Options, check_reading
from jaxdelay._io.reading.table import Table, counted


class Part(NamedTuple):
    """`read` raises `InputError` if this lens is bad."""

    name: str
    read: Callable[[], Lens]


def lenses_in(path: str, reading: Mapping[str, Any]) -> list[Part]:
    """At least one part, in the order of their names. `reading` is as for `read_lens`."""
    stem = PurePath(re.sub(r"(?i)\.gz$", "", path)).stem
    if is_description(path):
        return [Part(stem, partial(read_lens, path, **reading))]
    options = check_reading(**reading)
    try:
        opened = open_table(path, options)
        tables, nameless = opened.by_lens(options)
    except InputError as error:
        return [Part(stem, partial(_refuse, str(error)))]

    def read(name: str) -> Lens:
        return _lens([(opened, tables[name]())], replace(options, lens=name or None))

    parts = [Part(name or stem, partial(read, name)) for name in sorted(tables, key=_in_order)]
    if nameless:
        problem = f"{path}: no lens is named in {counted(nameless, 'row')}, so they are not used"
        parts.append(Part("", partial(_refuse, problem)))
    return parts


def read_one_lens(paths: Sequence[str], **reading: Any) -> Lens:
    """As `read_lens`, which is tried first, but also from tables too large to be read whole."""
    try:
        return read_lens(*paths, **reading)
    except InputError:
        options = check_reading(**reading)
        repeated = len(set(map(os.path.realpath, paths))) < len(paths)
        if repeated or any(is_description(p) or not os.path.isfile(p) for p in paths):  # noqa: PTH113
            raise
        files = [open_table(path, options) for path in paths]
        if not any(file.large for file in files):
            raise
    return _lens([(file, file.of_one_lens(options)) for file in files], options)


def _lens(tables: Sequence[tuple[Opened, Table]], options: Options) -> Lens:
    """The steps of `read_lens` that follow the reading of cells."""
    held = [replace(table, checksums=file.checksums) for file, table in tables]
    items = measured(held, options)
    return joined(assemble(items, options.images), items, options.images)


def _refuse(problem: str) -> Lens:
    raise InputError(problem)


def _in_order(name: str) -> tuple[str, str]:
    """So that J2 comes before J10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
