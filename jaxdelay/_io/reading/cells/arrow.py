"""A table from Parquet or from Arrow's memory, whose rows may each hold a whole light curve."""

import io
from typing import Any

from jaxdelay._errors import InputError, import_extra
from jaxdelay._io.reading.cells.choosing import holds_curves
from jaxdelay._io.reading.cells.frames import astropy_table, pandas_table
from jaxdelay._io.reading.names import meaning_of
from jaxdelay._io.reading.table import Table, check_size, quoted


def parquet_table(content: bytes, source: str) -> Table:
    file = _library("pyarrow.parquet", source).ParquetFile(io.BytesIO(content))
    check_size(source, longest_column(file.metadata), len(file.schema_arrow))
    table = unnested(file.read(), source)
    # Only a table that was flat already keeps its metadata.
    if b"table_meta_yaml" in (table.schema.metadata or {}):
        from astropy.table import Table as AstropyTable

        return astropy_table(AstropyTable.read(io.BytesIO(content), format="parquet"), source)
    return arrow_table(table, source)


def longest_column(metadata: Any) -> int:
    """The rows of a Parquet file, once each cell of a list has its own."""
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    columns = range(metadata.num_columns)
    return max((sum(group.column(n).num_values for group in groups) for n in columns), default=0)


def arrow_table(data: Any, source: str) -> Table:
    """`data` is anything that exports an Arrow stream, such as a polars data frame."""
    table = unnested(_library("pyarrow", source).table(data), source)
    units = {
        field.name: (field.metadata or {}).get(b"unit", b"").decode() for field in table.schema
    }
    return pandas_table(table.to_pandas(integer_object_nulls=True), source, units)


def unnested(table: Any, source: str) -> Any:
    """A row for each measurement, with the labels of its object."""
    import pyarrow as arrow
    from pyarrow import compute

    plain = [field.name for field in table.schema if not arrow.types.is_nested(field.type)]
    if len(plain) == table.num_columns or holds_curves(plain):
        return table
    # Of Rubin's two nested tables, the forced one has every visit.
    lists = max(_nested(table).items(), key=lambda n: (holds_curves(n[1]), "orced" in n[0]))[1]
    if not lists:
        return table
    lengths = {name: compute.list_value_length(cells).fill_null(0) for name, cells in lists.items()}
    lead = max(lists, key=lambda name: meaning_of(name).role == "time")
    rows = compute.list_parent_indices(lists[lead])
    columns = {
        name: _takeable(table[name]).take(rows)
        for name in plain
        if not _is_summary(name, arrow.types.is_floating(table[name].type))
    }
    for name, cells in lists.items():
        if lengths[name].equals(lengths[lead]):
            columns[name] = cells.flatten()
        elif meaning_of(name).role:
            raise InputError(
                f"{source}: the lists of {quoted(name)} and {quoted(lead)} differ in length; "
                "give each measurement a cell in both"
            )
        else:
            columns[name] = arrow.nulls(len(rows), cells.type.value_type)
    return arrow.table(columns)


def _nested(table: Any) -> dict[str, dict[str, Any]]:
    """The columns of lists in each nested table. Those that stand alone are under ""."""
    import pyarrow as arrow

    def is_list(array: Any) -> bool:
        return arrow.types.is_nested(array.type) and hasattr(array.type, "value_type")

    def fields(array: Any) -> dict[str, Any]:
        return dict(zip((field.name for field in array.type), array.flatten(), strict=True))

    nested: dict[str, dict[str, Any]] = {"": {}}
    for name, column in zip(table.column_names, table.columns, strict=True):
        array = column.combine_chunks()
        if arrow.types.is_struct(array.type):
            nested[name] = {
                title: cells for title, cells in fields(array).items() if is_list(cells)
            }
        elif is_list(array) and arrow.types.is_struct(array.type.value_type):
            ends = [0, *array.value_lengths().fill_null(0).to_numpy().cumsum()]
            held = fields(array.flatten()).items()
            nested[name] = {
                title: arrow.ListArray.from_arrays(ends, cells) for title, cells in held
            }
        elif is_list(array):
            nested[""][name] = array
    return nested


def _takeable(column: Any) -> Any:
    """Arrow cannot pick rows from polars's strings."""
    return column.cast("large_string") if str(column.type) == "string_view" else column


def _is_summary(name: str, is_float: bool) -> bool:
    """Whether an object's column is the likes of a mean magnitude, and no label or position."""
    return is_float and meaning_of(name).role in ("", "time", "value", "error")


def _library(module: str, source: str) -> Any:
    try:
        import_extra("pandas", "parquet")
        return import_extra(module, "parquet")
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
