"""A file's rows, grouped by lens: in memory if the table is small, and on disk if it is not."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from jaxdelay._errors import InputError, TooLarge
from jaxdelay._io.many.large_parquet import LargeParquet
from jaxdelay._io.many.large_text import LargeText
from jaxdelay._io.reading.cells.cds import readme_of
from jaxdelay._io.reading.cells.decode import read_bytes
from jaxdelay._io.reading.cells.formats import file_table
from jaxdelay._io.reading.cells.hdf5 import HDF5_MARK
from jaxdelay._io.reading.cells.values import labels, lens_names
from jaxdelay._io.reading.measurements.objects import lens_column
from jaxdelay._io.reading.options import Options
from jaxdelay._io.reading.roles.labels import find_labels
from jaxdelay._io.reading.roles.meanings import find_meanings
from jaxdelay._io.reading.table import Column, Table, listed, quoted

# How to get each lens's rows, by its name. The name is "" if the file gives none.
Tables = dict[str, Callable[[], Table]]


@dataclass(frozen=True)
class Key:
    """The column that tells a table's lenses apart, by their names or by their objects' ids."""

    column: Column
    is_id: bool

    def lenses(self, cells: Sequence[str] | np.ndarray, options: Options) -> list[str | None]:
        """Each cell's lens. None is that of a row that belongs to none."""
        names = (labels if self.is_id else lens_names)(Column(0, "", cells)).tolist()
        if self.is_id:
            return [options.ids[name][0] if name in options.ids else None for name in names]
        return [name or None for name in names]


@dataclass(frozen=True)
class Opened:
    """`table` holds every row, or only the first ones if there is a `large` file behind it."""

    table: Table
    key: Key | None
    checksums: dict[str, str]
    large: LargeText | LargeParquet | None = None

    def by_lens(self, options: Options) -> tuple[Tables, int]:
        """Every lens's rows, and how many rows lack the name of a lens."""
        if self.large:
            tables, nameless = self._on_disk(options, lambda lens: True)
        elif self.key:
            tables, nameless = self._in_memory(options)
        else:
            return {"": lambda: self.table}, 0
        self._check_one_header(tables)
        if not tables and self.large:
            raise self._no_lens(options, [])
        if not tables:
            return {"": lambda: self.table}, 0
        return tables, 0 if self.key and self.key.is_id else nameless

    def of_one_lens(self, options: Options) -> Table:
        """A table that holds the rows of `options.lens`, or of the only lens that ids name."""
        if not (self.large and self.key):
            return self.table
        wanted = options.lens
        if wanted is None:
            names = {lens for lens, _ in options.ids.values()}
            if not self.key.is_id or len(names) > 1:
                raise self._no_lens(options, self.key.lenses(self.key.column.cells, options))
            (wanted,) = names
        seen = set()

        def is_wanted(lens: str) -> bool:
            seen.add(lens)
            return lens.casefold() == wanted.casefold()

        tables, _ = self._on_disk(options, is_wanted)
        self._check_one_header(seen)
        if not tables:
            raise self._no_lens(options, seen)
        return next(iter(tables.values()))()

    def _in_memory(self, options: Options) -> tuple[Tables, int]:
        assert self.key
        rows = defaultdict(list)
        for row, lens in enumerate(self.key.lenses(self.key.column.cells, options)):
            rows[lens].append(row)
        return {
            lens: partial(self.table.take, np.array(own))
            for lens, own in rows.items()
            if lens is not None
        }, len(rows[None])

    def _on_disk(self, options: Options, wanted: Callable[[str], bool]) -> tuple[Tables, int]:
        key, large = self.key, self.large
        assert key and large

        @cache
        def is_kept(cell: str) -> bool:
            (lens,) = key.lenses([cell], options)
            return not key.is_id if lens is None else wanted(lens)

        spill = large.sorted_by(key.column, is_kept)
        cells = defaultdict(list)
        for cell, lens in zip(spill.rows, key.lenses(list(spill.rows), options), strict=True):
            cells[lens].append(cell)
        return {
            lens: partial(large.table, spill, own)
            for lens, own in cells.items()
            if lens is not None
        }, sum(spill.rows[cell] for cell in cells[None])

    def _check_one_header(self, lenses: Iterable[str]) -> None:
        """Files joined end to end may differ in their columns, and a title then names a lens."""
        titles = {column.name.casefold() for column in self.table.columns if len(column.name) > 2}
        if any(lens.casefold() in titles for lens in lenses):
            raise InputError(
                f"{self.table.source}: a second header names other columns than the first; "
                "save each table as its own file"
            )

    def _no_lens(self, options: Options, seen: Iterable[str | None]) -> InputError:
        source, names = self.table.source, listed(sorted(set(filter(None, seen))))
        if options.lens is not None and names:
            lens = quoted(options.lens)
            return InputError(f"{source}: there is no lens {lens}; give --lens one of {names}")
        if names:
            return InputError(
                f"{source} holds many lenses, such as {names}; choose one with --lens NAME, "
                "or fit them all with jaxdelay batch"
            )
        assert self.key
        return InputError(
            f"{source}: no lens was chosen or found in {self.key.column}; "
            "check the ids and --lens, or name the column with --column lens=NAME"
        )


def open_table(path: str, options: Options) -> Opened:
    """A table that cannot be read whole, by its size or a bad line, is read lens by lens."""
    try:
        content = read_bytes(path)
        table = file_table(content, path)
    except InputError as error:
        large = _large(path)
        if large is None:
            raise _with_hint(error, "save it as CSV or Parquet") from error
        key = _key_from_head(large.head, options)
        if key is None:
            remedy = "name their column with --column lens=NAME, or list their objects with --ids"
            raise _with_hint(error, remedy) from error
        large.check_length()
        return Opened(large.head, key, _checksums(path), large)
    checksums = {path: hashlib.sha256(content).hexdigest()} | _checksums(readme_of(path))
    return Opened(table, _key(table, options), checksums)


def _large(path: str) -> LargeText | LargeParquet | None:
    # A pipe cannot be read twice.
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):  # noqa: PTH113 (it never raises)
        return None
    with Path(path).open("rb") as file:
        start = file.read(len(HDF5_MARK))
    if start == HDF5_MARK:
        return None
    return (LargeParquet if start.startswith(b"PAR1") else LargeText).open(path)


def _key(table: Table, options: Options) -> Key | None:
    found = find_labels(table, find_meanings(table, options.columns, options.units))
    ids = found.id or found.image
    if ids and options.ids and (not found.lens or any(lens for lens, _ in options.ids.values())):
        return Key(ids, is_id=True)
    column = lens_column(found, options)
    return Key(column, is_id=False) if column else None


def _key_from_head(head: Table, options: Options) -> Key | None:
    """Names of lenses are known by repeating, which they need not do in a table's first rows."""
    rows = np.arange(len(head))
    twice, titles_alone = head.take(np.tile(rows, 2)), head.take(rows[:0])
    key = _key(twice, options) or _key(titles_alone, options)
    return key and Key(head.columns[key.column.number - 1], key.is_id)


def _with_hint(error: InputError, remedy: str) -> InputError:
    too_large = isinstance(error, TooLarge)
    return InputError(f"{error}. If it holds many lenses, {remedy}" if too_large else str(error))


def _checksums(path: str | Path | None) -> dict[str, str]:
    if path is None:
        return {}
    with Path(path).open("rb") as file:
        return {os.fspath(path): hashlib.file_digest(file, "sha256").hexdigest()}
