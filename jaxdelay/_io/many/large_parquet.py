"""A Parquet table of any length, as a small table for each key."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxdelay._errors import InputError, import_extra
from jaxdelay._io.many.spill import Spill
from jaxdelay._io.reading.cells.arrow import longest_column, unnested
from jaxdelay._io.reading.cells.formats import file_table
from jaxdelay._io.reading.table import Column, Table, check_size, clean

MAX_PARQUET_ROWS = 100_000_000
MAX_PARQUET_CELLS = 2_000_000_000
_HELD_BYTES = 100_000_000
_BATCH_CELLS = 1_000_000
_HEAD_ROWS = 1000


@dataclass(frozen=True)
class LargeParquet:
    """`head` holds the first rows. `schema` is the file's, unnested and without categories."""

    path: str
    head: Table
    schema: Any

    @classmethod
    def open(cls, path: str) -> "LargeParquet | None":
        """None if the file has no rows."""
        arrow = import_extra("pyarrow", "parquet")
        with _opened(path) as file:
            check_size(path, 1, len(file.schema_arrow))
            for batch in file.iter_batches(max(_HEAD_ROWS // _depth(file), 10)):
                head = unnested(arrow.Table.from_batches([batch]), path)
                fields = [
                    field.with_type(field.type.value_type)
                    if arrow.types.is_dictionary(field.type)
                    else field
                    for field in head.schema
                ]
                return cls(
                    path, _read(head[:_HEAD_ROWS], path), arrow.schema(fields, head.schema.metadata)
                )
        return None

    def check_length(self) -> None:
        with _opened(self.path) as file:
            rows, columns = longest_column(file.metadata), len(self.schema)
        if rows > MAX_PARQUET_ROWS or rows * columns > MAX_PARQUET_CELLS:
            raise InputError(
                f"{self.path} has {rows:,} rows of {columns} columns, over the limit of "
                f"{MAX_PARQUET_ROWS:,} rows or {MAX_PARQUET_CELLS:,} cells; split it by lens"
            )

    def sorted_by(self, column: Column, wanted: Callable[[str], bool]) -> Spill:
        """The rows whose cell in `column` is wanted, under that cell as text."""
        titles = {clean(name): name for name in self.schema.names}
        name = titles.get(column.name) or self.schema.names[column.number - 1]
        spill, first = Spill(self.path), 1
        with _opened(self.path) as file:
            for block in self._blocks(file):
                keys = block[name].cast("string").fill_null("").combine_chunks().dictionary_encode()
                codes = keys.indices.to_numpy()
                order, counts = np.argsort(codes, kind="stable"), np.bincount(codes)
                (rows,) = block.take(order).combine_chunks().to_batches()
                for key, end, count in zip(
                    keys.dictionary.to_pylist(), counts.cumsum(), counts, strict=True
                ):
                    if wanted(key):
                        own = slice(end - count, end)
                        spill.add(key, first + order[own], rows[own].serialize().to_pybytes())
                first += len(block)
        return spill

    def table(self, spill: Spill, keys: Sequence[str]) -> Table:
        """The rows of these keys."""
        import pyarrow as arrow

        check_size(self.path, sum(spill.rows[key] for key in keys), len(self.schema))
        numbers, pieces = zip(*spill.pieces(keys), strict=True)
        batches = [arrow.ipc.read_record_batch(arrow.py_buffer(p), self.schema) for p in pieces]
        table = _read(arrow.Table.from_batches(batches).combine_chunks(), self.path)
        return replace(table, rows=np.concatenate(numbers).tolist())

    def _blocks(self, file: Any) -> Iterator[Any]:
        import pyarrow as arrow

        held, size = [], 0
        rows = max(_BATCH_CELLS // (len(self.schema) * _depth(file)), 1)
        for batch in file.iter_batches(rows, use_threads=False):
            held.append(unnested(arrow.Table.from_batches([batch]), self.path).cast(self.schema))
            size += held[-1].nbytes
            if size > _HELD_BYTES:
                yield arrow.concat_tables(held)
                held, size = [], 0
        if held:
            yield arrow.concat_tables(held)


def _depth(file: Any) -> int:
    """How many measurements a row holds on average."""
    return max(longest_column(file.metadata) // max(file.metadata.num_rows, 1), 1)


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    import pyarrow as arrow
    from pyarrow import parquet

    try:
        # By default a whole row group would be loaded at once, and it may be the whole table.
        with parquet.ParquetFile(path, buffer_size=1 << 18, pre_buffer=False) as file:
            yield file
    except (arrow.ArrowException, OSError) as error:
        raise InputError(
            f"{path} cannot be read as Parquet ({clean(str(error))[:150]}); export it again"
        ) from error


def _read(rows: Any, path: str) -> Table:
    """By way of a small file, so that its units and other metadata are read as in any other."""
    import pyarrow as arrow
    from pyarrow import parquet

    sink = arrow.BufferOutputStream()
    parquet.write_table(rows, sink, compression="none", write_statistics=False)
    return file_table(sink.getvalue().to_pybytes(), path)
