"""Files and tables to a lens."""

import hashlib
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxdelay._data.curves import Units
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._io.reading.cells.cds import readme_of
from jaxdelay._io.reading.cells.decode import read_bytes
from jaxdelay._io.reading.cells.formats import file_table
from jaxdelay._io.reading.cells.frames import astropy_table, pandas_table
from jaxdelay._io.reading.lens.assemble import assemble, joined
from jaxdelay._io.reading.lens.merge import merge_images
from jaxdelay._io.reading.lens.overlap import without_overlap
from jaxdelay._io.reading.measurements.measure import measure
from jaxdelay._io.reading.measurements.points import Measurements
from jaxdelay._io.reading.options import Options, id_places, image_list
from jaxdelay._io.reading.table import clean

if TYPE_CHECKING:
    from jaxdelay._io.reading.lens.description import Description

# A folder's TOML files are not among them: their data files would be counted twice.
DATA_SUFFIXES = frozenset(
    {".csv", ".tsv", ".txt", ".dat", ".rdb", ".tab", ".tbl", ".lc", ".ecsv", ".mrt", ".cds"}
    | {".fits", ".fit", ".fts", ".vot", ".votable", ".xml", ".parquet", ".pq"}
    | {".db", ".sqlite", ".sqlite3", ".xlsx"}
)


def read_lens(
    *sources: Any,
    units: Units | None = None,
    images: Sequence[str] | None = None,
    columns: Mapping[str, str | int] | None = None,
    keep_flagged: bool = False,
    lens: str | None = None,
    ids: Mapping[str, str] | None = None,
) -> Lens:
    """Read the light curves of one lens.

    Args:
        sources: paths of data files or of TOML descriptions, Astropy tables, pandas data frames
            or lenses. Each is a data set, or one per band. Files of one image each are merged.
        units: "mag" or "flux". By default what the header declares, or else magnitudes.
        images: the images to use, in order. By default A to D, sorted.
        columns: a column's name or number (from 1) for a role, such as time, image, value,
            error, band, telescope, lens, id, flag or seeing, or for an image as in A, A_err and
            A_time. The name "none" turns a role off.
        keep_flagged: keep the rows that a column of quality flags marks as bad.
        lens: the one to read, from a table of several.
        ids: the image of each object id, as "A", or its lens and image, as "J1004/A". Several
            ids may be one image. Rows with other ids are dropped.

    Raises:
        InputError: with the file, the line and the remedy.
    """
    check_reading(units, images, columns, keep_flagged, lens, ids)
    if not sources:
        raise InputError("there is nothing to read; give at least one file or table")
    paths = [os.path.realpath(s) for s in sources if isinstance(s, str | os.PathLike)]
    if repeated := [path for path in paths if paths.count(path) > 1]:
        raise InputError(
            f"{Path(repeated[0]).name} is given twice, and would count twice; give it once"
        )
    name = None if lens is None else clean(str(lens))
    options = Options(units, image_list(images), columns or {}, keep_flagged, name, id_places(ids))
    lenses: list[Lens] = []
    held: list[Measurements] = []
    for whole, run in groupby(enumerate(sources, 1), lambda pair: _is_whole_lens(pair[1])):
        if whole:
            lenses += [s if isinstance(s, Lens) else _described(s, options) for _, s in run]
        else:
            items = without_overlap(_data_sets({f"table {n}": s for n, s in run}, options))
            held += items
            lenses += assemble(items, options.images)
    if lens is not None and held and not any(item.lens for item in held):
        raise InputError(
            f"{held[0].source} has no column of lenses for --lens to choose from; name it with "
            "--column lens=NAME, or give each id a lens with --id ID=LENS/IMAGE"
        )
    return joined(lenses, held, options.images)


def check_reading(
    units: str | None,
    images: Sequence[str] | None,
    columns: Any,
    keep_flagged: bool = False,
    lens: str | None = None,
    ids: Mapping[str, str] | None = None,
) -> None:
    """Refuse options that would be wrong for any file."""
    if units not in (None, "mag", "flux"):
        raise InputError(f"--units is {units!r}; use mag or flux")
    if not isinstance(columns, Mapping | None):
        raise InputError("columns must map roles to names, as in {'time': 'MJD'}")
    if keep_flagged not in (True, False):
        raise InputError(f"keep_flagged is {keep_flagged!r}; give True or False")
    if lens is not None and not str(lens).strip():
        raise InputError("--lens is empty; give the name of a lens")
    image_list(images)
    id_places(ids)


def source_files(path: str | Path) -> list[Path]:
    """The file itself, the files that a description names, and the CDS ReadMe of any of them."""
    files = [Path(path)]
    if _is_description(path):
        with suppress(ValueError):
            files += [file for entry in _description(path).datasets for file in entry.paths(path)]
    return files + list(dict.fromkeys(filter(None, map(readme_of, files))))


def _data_sets(sources: Mapping[str, Any], options: Options) -> list[Measurements]:
    """`sources` are by the label that each gets if it has no path."""
    items = [item for label, s in sources.items() for item in _measurements(s, options, label)]
    return merge_images(
        items, bands_in_names=str(options.columns.get("band", "")).lower() != "none"
    )


def _measurements(source: Any, options: Options, label: str) -> list[Measurements]:
    checksums = {}
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        content = read_bytes(path)
        checksums[path] = hashlib.sha256(content).hexdigest()
        if readme := readme_of(path):
            checksums |= _checksum(readme)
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
    return [replace(item, checksums=checksums) for item in measure(table, options)]


def _checksum(path: str | Path) -> dict[str, str]:
    return {os.fspath(path): hashlib.sha256(read_bytes(os.fspath(path))).hexdigest()}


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
    from jaxdelay._io.reading.lens.description import Description

    return read_config(path, Description)


def _described(path: str | Path, options: Options) -> Lens:
    description = _description(path)
    checksum = _checksum(path)
    lenses = []
    held: list[Measurements] = []
    for entry in description.datasets:
        own = entry.options(description, options)
        files = {str(place): file for place, file in enumerate(entry.existing_paths(path))}
        items = entry.chosen(_data_sets(files, own))
        items = [replace(item, checksums=checksum | item.checksums) for item in items]
        held += items
        for lens in assemble(items, own.images, entry.levels):
            origin = lens.origins[0]
            origin = replace(
                origin,
                settings=description.settings() | entry.settings(),
                wavelength=entry.wavelength or origin.wavelength,
                clock=entry.clock or origin.clock,
            )
            lenses.append(replace(lens, origins=(origin,)))
    lens = replace(joined(lenses, held, own.images), window=description.window())
    try:
        return description.with_prior(lens, [name for item in held for name in item.images])
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
