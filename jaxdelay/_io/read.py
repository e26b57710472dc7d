"""Files and tables to a lens."""

import hashlib
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxdelay._data.curves import Units
from jaxdelay._data.lens import MAX_IMAGES, Lens
from jaxdelay._errors import InputError
from jaxdelay._io.reading.assemble import assemble, joined
from jaxdelay._io.reading.choices import ColumnNames
from jaxdelay._io.reading.decode import read_bytes
from jaxdelay._io.reading.formats import file_table
from jaxdelay._io.reading.frames import astropy_table, pandas_table
from jaxdelay._io.reading.measurements import Measurements, measure
from jaxdelay._io.reading.merge import merge_images
from jaxdelay._io.reading.names import image_name
from jaxdelay._io.reading.table import listed

if TYPE_CHECKING:
    from jaxdelay._io.reading.description import Description

# A folder's TOML files are not among them: their data files would be counted twice.
DATA_SUFFIXES = frozenset(
    {".csv", ".tsv", ".txt", ".dat", ".rdb", ".tab", ".tbl", ".lc", ".ecsv", ".mrt", ".cds"}
    | {".fits", ".fit", ".fts", ".vot", ".votable", ".xml", ".parquet", ".pq"}
)


@dataclass(frozen=True)
class _Options:
    units: Units | None
    images: Sequence[str] | None
    columns: ColumnNames


def read_lens(
    *sources: Any,
    units: Units | None = None,
    images: Sequence[str] | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> Lens:
    """Read the light curves of one lens.

    Args:
        sources: paths of data files or of TOML descriptions, Astropy tables, pandas data frames
            or lenses. Each is a data set, or one per band. Files of one image each are merged.
        units: "mag" or "flux". By default what the header declares, or else magnitudes.
        images: the images to use, in order. By default A to D, sorted.
        columns: a column's name or number (from 1) for any of the roles time, image, value,
            error, band and telescope, or for an image as in A, A_err and A_time.

    Raises:
        InputError: with the file, the line and the remedy.
    """
    check_reading(units, images, columns)
    if not sources:
        raise InputError("there is nothing to read; give at least one file or table")
    paths = [os.path.realpath(s) for s in sources if isinstance(s, str | os.PathLike)]
    if repeated := [path for path in paths if paths.count(path) > 1]:
        raise InputError(
            f"{Path(repeated[0]).name} is given twice, and would count twice; give it once"
        )
    options = _Options(units, _image_list(images), columns or {})
    lenses: list[Lens] = []
    held: list[Measurements] = []
    for whole, run in groupby(enumerate(sources, 1), lambda pair: _is_whole_lens(pair[1])):
        if whole:
            lenses += [s if isinstance(s, Lens) else _described(s, options) for _, s in run]
        else:
            items = merge_images(
                [item for n, source in run for item in _measurements(source, options, f"table {n}")]
            )
            held += items
            lenses += assemble(items, options.images)
    return joined(lenses, held, options.images)


def check_reading(units: str | None, images: Sequence[str] | None, columns: Any) -> None:
    """Refuse options that would be wrong for any file."""
    if units not in (None, "mag", "flux"):
        raise InputError(f"--units is {units!r}; use mag or flux")
    if not isinstance(columns, Mapping | None):
        raise InputError("columns must map roles to names, as in {'time': 'MJD'}")
    _image_list(images)


def source_files(path: str | Path) -> list[Path]:
    """The file itself and, for a description that can be read, the files it names."""
    files = [Path(path)]
    if _is_description(path):
        with suppress(ValueError):
            files += [file for entry in _description(path).datasets for file in entry.paths(path)]
    return files


def _image_list(images: Sequence[str] | None) -> list[str] | None:
    if images is None:
        return None
    parts = images.split(",") if isinstance(images, str) else images
    names = [str(part).strip() for part in parts]
    if not 2 <= len(set(map(image_name, names))) == len(names) <= MAX_IMAGES:
        raise InputError(
            f"--images is {listed(names) or 'empty'}; give 2 to {MAX_IMAGES} different images, "
            "as in A,B"
        )
    return names


def _measurements(source: Any, options: _Options, label: str = "") -> list[Measurements]:
    checksums = {}
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        content = read_bytes(path)
        checksums[path] = hashlib.sha256(content).hexdigest()
        table = file_table(content, path)
    elif _is_instance(source, "astropy.table", "Table"):
        table = astropy_table(source, label)
    elif _is_instance(source, "pandas", "DataFrame"):
        table = pandas_table(source, label)
    else:
        raise InputError(
            f"cannot read a {type(source).__name__}; give paths, Astropy tables or pandas data "
            "frames as separate arguments, or arrays to Lens.from_arrays"
        )
    items = measure(table, options.columns, options.units)
    return [replace(item, checksums=checksums) for item in items]


def _is_instance(source: object, module: str, name: str) -> bool:
    """Without importing the module: nobody holds its tables unless it is loaded."""
    return isinstance(source, getattr(sys.modules.get(module), name, ()))


def _is_whole_lens(source: object) -> bool:
    return isinstance(source, Lens) or _is_description(source)


def _is_description(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".toml"


def _description(path: str | Path) -> "Description":
    # Pydantic is slow to import, and plain data files do not need it.
    from jaxdelay._io.config import read_config
    from jaxdelay._io.reading.description import Description

    return read_config(path, Description)


def _described(path: str | Path, options: _Options) -> Lens:
    description = _description(path)
    checksum = {os.fspath(path): hashlib.sha256(read_bytes(os.fspath(path))).hexdigest()}
    images = options.images or _image_list(description.images)
    lenses = []
    held: list[Measurements] = []
    for entry in description.datasets:
        own = _Options(options.units or entry.units, images, {**entry.columns, **options.columns})
        files = entry.existing_paths(path)
        items = merge_images([item for file in files for item in _measurements(file, own)])
        items = [
            replace(item, name=entry.name or item.name, checksums=checksum | item.checksums)
            for item in items
        ]
        held += items
        settings = description.settings() | entry.settings()
        for lens in assemble(items, images, entry.levels):
            lenses.append(replace(lens, origins=(replace(lens.origins[0], settings=settings),)))
    return replace(joined(lenses, held, images), window=description.window())
