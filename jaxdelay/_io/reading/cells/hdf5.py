"""A table from an HDF5 file, as Astropy writes it."""

import io
from typing import Any

from jaxdelay._errors import InputError, import_extra
from jaxdelay._io.reading.cells.choosing import light_curves
from jaxdelay._io.reading.cells.frames import astropy_table
from jaxdelay._io.reading.table import Table, check_size

HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def hdf5_table(content: bytes, source: str) -> Table:
    from astropy.table import Table as AstropyTable

    try:
        h5py = import_extra("h5py", "hdf5")
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    found: dict[str, Any] = {}

    def visit(path: str, item: Any) -> None:
        is_table = isinstance(item, h5py.Dataset) and item.dtype.names and item.ndim == 1
        # Other files are not read on this one's word.
        if is_table and not (item.external or item.is_virtual):
            found[path] = item

    def read(index: int) -> Table:
        path, item = list(found.items())[index]
        check_size(source, len(item), len(item.dtype.names))
        return astropy_table(AstropyTable.read(file, path=path, format="hdf5"), source)

    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(visit)
        if not found:
            raise InputError(
                f"{source} holds no table of named columns; save it with Astropy, or as CSV"
            )
        titles = [(path.rpartition("/")[2], item.dtype.names) for path, item in found.items()]
        return light_curves(titles, read, source)
