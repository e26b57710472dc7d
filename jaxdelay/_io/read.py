"""Files and tables to a lens."""

import hashlib
import os
import sys
from collections.abc import Mapping, Sequence, Sized
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxdelay._data.curves import DataSet, Units
from jaxdelay._data.lens import Lens
from jaxdelay._data.prediction import Prediction
from jaxdelay._data.simulated import as_lens
from jaxdelay._errors import InputError
from jaxdelay._io.positions import known_arrivals, predict
from jaxdelay._io.reading.cells.arrow import arrow_table
from jaxdelay._io.reading.cells.cds import readme_of
from jaxdelay._io.reading.cells.choosing import holds_curves
from jaxdelay._io.reading.cells.decode import read_bytes
from jaxdelay._io.reading.cells.formats import file_table, reading_as
from jaxdelay._io.reading.cells.frames import astropy_table, pandas_table
from jaxdelay._io.reading.lens.assemble import assemble, joined, titled
from jaxdelay._io.reading.lens.overlap import without_overlap
from jaxdelay._io.reading.lens.supernovae import data_sets
from jaxdelay._io.reading.measurements.points import Measurements
from jaxdelay._io.reading.options import Options, check_reading
from jaxdelay._io.reading.table import Table

if TYPE_CHECKING:
    from jaxdelay._io.reading.lens.description import Description

# A folder's TOML files are not among them: their data files would be counted twice. Nor are its
# JSON files, which are more often results.
DATA_SUFFIXES = frozenset(
    {".csv", ".tsv", ".txt", ".dat", ".rdb", ".tab", ".tbl", ".lc", ".ecsv", ".mrt", ".cds"}
    | {".fits", ".fit", ".fts", ".vot", ".votable", ".xml", ".parquet", ".pq"}
    | {".db", ".sqlite", ".sqlite3", ".xlsx", ".h5", ".hdf5", ".list"}
)


def read_lens(
    *sources: Any,
    units: Units | None = None,
    images: Sequence[str] | None = None,
    columns: Mapping[str, str | int] | None = None,
    keep_flagged: bool = False,
    lens: str | None = None,
    ids: Mapping[str, str] | None = None,
    unresolved: int | None = None,
) -> Lens:
    """Read the light curves of one lens.

    Args:
        sources: paths of data files or of TOML descriptions, tables of Astropy, pandas, polars or
            Arrow, lenses, or what `simulate_lens` returns. Each is a data set, or one per band.
            Files of one image are merged.
        units: "mag" or "flux". By default what the header declares, or else magnitudes. Of a
            table with both, a supernova's fluxes are read, and a quasar's magnitudes.
        images: the images to use, in order. By default A to H, or S1 to SX.
        columns: a column's name or number (from 1) for a role, such as time, image, value,
            error, band, telescope, lens, id, flag or seeing, or for an image as in A, A_err and
            A_time. The name "none" turns a role off.
        keep_flagged: keep the rows that a column of quality flags marks as bad.
        lens: the one to read, from a table of several.
        ids: the image of each object id, as "A", or its lens and image, as "J1004/A". Several
            ids may be one image. Rows with other ids are dropped.
        unresolved: a supernova's one curve is the sum of so many images, from 2 to 4. They are
            named A, B and so on in order of arrival. Rows of an image "A+B" need no such option.

    Raises:
        InputError: with the file, the line and the remedy.
    """
    options = check_reading(units, images, columns, keep_flagged, lens, ids, unresolved)
    if not sources:
        raise InputError("there is nothing to read; give at least one file or table")
    paths = [os.path.realpath(s) for s in sources if isinstance(s, str | os.PathLike)]
    if repeated := [path for path in paths if paths.count(path) > 1]:
        raise InputError(
            f"{Path(repeated[0]).name} is given twice, and would count twice; give it once"
        )
    lenses: list[Lens] = []
    held: list[Measurements] = []
    numbered = [
        (n, as_lens(s, f"data set {n}") if isinstance(s, DataSet) else s)
        for n, s in enumerate(sources, 1)
    ]
    for whole, run in groupby(numbered, lambda pair: _is_whole_lens(pair[1])):
        if whole:
            lenses += [s if isinstance(s, Lens) else _described(s, options) for _, s in run]
        else:
            items = measured([_table(s, f"table {n}") for n, s in run], options)
            held += items
            lenses += assemble(items, options.images)
    if lens is not None and held and not any(item.lens for item in held):
        raise InputError(
            f"{held[0].source} has no column of lenses for --lens to choose from; name it with "
            "--column lens=NAME, or give each id a lens with --id ID=LENS/IMAGE"
        )
    return joined(lenses, held, options.images)


def source_files(path: str | Path) -> list[Path]:
    """The file itself, the files that a description names, and the CDS ReadMe of any of them."""
    files = [Path(path)]
    if is_description(path):
        with suppress(ValueError):
            description = _description(path)
            files += [file for entry in description.datasets for file in entry.paths(path)]
            files += description.side_files(path)
    return files + list(dict.fromkeys(filter(None, map(readme_of, files))))


def measured(tables: Sequence[Table], options: Options) -> list[Measurements]:
    """The data sets of tables that are given together."""
    return titled(without_overlap(data_sets(tables, options)))


def _table(source: Any, label: str = "") -> Table:
    """`label` names a source that has no path."""
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        content, readme = read_bytes(path), readme_of(path)
        checksums = {path: hashlib.sha256(content).hexdigest()}
        checksums |= _checksum(readme) if readme else {}
        return replace(file_table(content, path), checksums=checksums)
    if _is_instance(source, "astropy.table", "Table"):
        return astropy_table(source, label)
    if _is_instance(source, "pandas", "DataFrame") and not _is_nested(source):
        return pandas_table(source, label)
    if _is_instance(source, "polars", "LazyFrame"):
        source = source.collect()
    if hasattr(source, "__arrow_c_stream__"):
        with reading_as("an Arrow table", label):
            return arrow_table(source, label)
    raise InputError(
        f"cannot read a {type(source).__name__}; give paths, or tables of Astropy, pandas, polars "
        "or Arrow, as separate arguments, or arrays to Lens.from_arrays"
    )


def _is_nested(frame: Any) -> bool:
    """Whether a pandas frame keeps its light curves inside its cells."""
    cells = {str(name): cell for name, column in frame.head(1).items() for cell in column}
    plain = [
        name for name, c in cells.items() if isinstance(c, str | bytes) or not isinstance(c, Sized)
    ]
    return len(plain) < len(cells) and not holds_curves(plain)


def _checksum(path: str | Path) -> dict[str, str]:
    return {os.fspath(path): hashlib.sha256(read_bytes(os.fspath(path))).hexdigest()}


def _is_instance(source: object, module: str, name: str) -> bool:
    """Without importing the module: nobody holds its tables unless it is loaded."""
    return isinstance(source, getattr(sys.modules.get(module), name, ()))


def _is_whole_lens(source: object) -> bool:
    return isinstance(source, Lens) or is_description(source)


def is_description(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".toml"


def _description(path: str | Path) -> "Description":
    # Pydantic is slow to import, and plain data files do not need it.
    from jaxdelay._io.config import read_config
    from jaxdelay._io.reading.lens.description import Description

    return read_config(path, Description)


def _prediction(description: "Description", path: Path) -> Prediction | None:
    given, own = (
        path.parent / x if isinstance(x, str) else x
        for x in (description.positions, description.predicted)
    )
    redshifts = {"z_lens": description.z_lens, "z_source": description.z_source}
    return known_arrivals(predict(given, lens=path.stem, **redshifts) if given else None, own)


def _described(path: str | Path, options: Options) -> Lens:
    description = _description(path)
    checksum = _checksum(path)
    held: list[Measurements] = []
    for entry in description.datasets:
        own = entry.options(description, options)
        items = data_sets(list(map(_table, entry.existing_paths(path))), own)
        items = titled(entry.chosen(items, description))
        held += [replace(item, checksums=checksum | item.checksums) for item in items]
    lenses = assemble(held, own.images)
    lens = replace(joined(lenses, held, own.images), window=description.window())
    try:
        lens = lens.with_prior(predicted=_prediction(description, Path(path)))
        return description.applied(lens, [name for item in held for name in item.images])
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
