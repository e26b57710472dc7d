"""Many lenses, one table."""

import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxdelay import __version__
from jaxdelay._data.curves import Units
from jaxdelay._data.knowledge import BoundsLike, split_bounds
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._execution.chunks import run_chunks
from jaxdelay._execution.store import ChunkStore
from jaxdelay._execution.together import FAILURES, run_together
from jaxdelay._inference.gradients.objective import check_smooth
from jaxdelay._inference.measure import Options, measure, options_for
from jaxdelay._inference.methods import (
    check_settings,
    estimators_for,
    kind_of,
    named_methods,
    with_settings,
)
from jaxdelay._io.output import check_output, write_csv
from jaxdelay._io.read import DATA_SUFFIXES, check_reading, read_lens, source_files
from jaxdelay._io.survey_table import COLUMNS, Row, failure_row, is_survey_table, result_rows
from jaxdelay._workflows.choices import check_prior
from jaxdelay._workflows.mocks import with_mocks

_LENSES_PER_CHUNK = 64
# Lenses wait for others of their shape, but no more than this many points wait in all.
_WAITING_POINTS = 500_000
Paths = str | os.PathLike | Iterable[str | os.PathLike]


class Tally(NamedTuple):
    """How many files there were and how many had an error; how many delays, and reliable ones."""

    files: int
    failed: int
    delays: int
    reliable: int


def run_survey(
    paths: Paths,
    out: str | Path,
    method: str = "gp",
    *,
    units: Units | None = None,
    images: Sequence[str] | None = None,
    columns: Mapping[str, str | int] | None = None,
    prior: BoundsLike | None = None,
    separation: float | None = None,
    settings: Mapping[str, float | str] | None = None,
    client: Any = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Tally:
    """Estimate each file as one lens, and write one CSV table. A bad file becomes a row.

    Finished lenses are kept in the folder `out` + ".chunks" until the table is written, so a
    killed run resumes. A file whose content changed meanwhile is redone.

    Args:
        paths: files, and folders to search for data files.
        method: a method's name, or "all".
        units: with `images` and `columns`, as for `read_lens`.
        prior: with `separation`, as for `Lens.with_prior`. They apply to every lens.
        settings: any of `bandwidth`, `bin_size`, `decorrelation` and `nu`.
        client: a Dask client or scheduler address. Its workers need no access to the files.
        progress: called with the number of files done, and their total.
        options: `estimate`'s window, `refine`, `monte_carlo`, `mocks` and `seed`.
    """
    job = _Job(named_methods(method), Options(**options), dict(settings or {}), prior, separation)
    check_prior(prior, separation)
    check_settings(job.settings)
    if job.options.refine and method != "all":
        check_smooth(kind_of(method))
    reading: dict[str, Any] = {"units": units, "images": images, "columns": columns}
    check_reading(**reading)
    files = _data_files(paths, Path(out))
    check_output(out, (source for file in files for source in source_files(file)))
    fingerprint = {"version": __version__, "float64": jax.enable_x64.value, "method": method}
    fingerprint |= {"prior": prior and repr(split_bounds(prior)), "separation": separation}
    store = ChunkStore(f"{out}.chunks", fingerprint | reading | job.settings | asdict(job.options))

    keys = {file: _content_key(file) for file in files}
    wanted = set(keys.values())
    homes = {key: name for name, rows in store.saved() for key in rows if key in wanted}
    chunks = _chunks((file for file in files if keys[file] not in homes), keys, reading, job)
    if progress:
        progress(len(homes), len(files))
    for name, rows in run_chunks(partial(_fit_chunk, job), chunks, store=store, client=client):
        homes |= dict.fromkeys(rows, name)
        if progress:
            progress(len(homes), len(files))

    counts: Counter[str] = Counter()
    load = lru_cache(maxsize=32)(store.load)

    def table() -> Iterator[Row]:
        for file in files:
            if not (saved := load(homes[keys[file]])):
                raise InputError(f"{store.folder} changed during the run; run it again")
            rows = saved[1][keys[file]]
            counts["failed"] += any(row["status"] != "ok" for row in rows)
            counts["delays"] += sum(row["status"] == "ok" for row in rows)
            counts["reliable"] += sum(row["reliable"] for row in rows)
            yield from ({"file": file, **row} for row in rows)

    write_csv(out, COLUMNS, table())
    store.remove()
    return Tally(len(files), counts["failed"], counts["delays"], counts["reliable"])


class _Job(NamedTuple):
    methods: list[str]
    options: Options
    settings: dict[str, float | str]
    prior: BoundsLike | None
    separation: float | None


def _data_files(paths: Paths, out: Path) -> list[str]:
    files: list[str] = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on unusable names)
            files.append(os.fspath(path))
            continue
        for file in sorted(Path(path).rglob("*")):
            hidden = any(part.startswith(".") for part in file.relative_to(path).parts)
            data = Path(file.name.lower().removesuffix(".gz")).suffix in DATA_SUFFIXES
            earlier = file.name == out.name and is_survey_table(file)
            if data and file.is_file() and not (hidden or earlier):
                files.append(str(file))
    if not files:
        raise InputError(f"no data files were found; they end in {' '.join(sorted(DATA_SUFFIXES))}")
    return list(dict.fromkeys(files))


def _content_key(file: str) -> str:
    digest = hashlib.sha256(os.fsencode(file))
    for source in source_files(file):
        try:
            if source.is_file():
                with source.open("rb") as stream:
                    digest.update(hashlib.file_digest(stream, "sha256").digest())
        except (OSError, ValueError):
            digest.update(b"unreadable")
    return digest.hexdigest()[:32]


def _chunks(
    files: Iterable[str], keys: Mapping[str, str], reading: Mapping[str, Any], job: _Job
) -> Iterator[tuple[str, dict[str, Lens | InputError]]]:
    """Chunks of lenses of one shape, each named after its members' contents."""
    groups: dict[tuple, dict[str, Lens | InputError]] = defaultdict(dict)

    def points(shapes: tuple) -> int:
        return len(groups[shapes]) * sum(images * size for images, size in shapes)

    def released(shapes: tuple) -> tuple[str, dict[str, Lens | InputError]]:
        members = groups.pop(shapes)
        return hashlib.sha256("".join(members).encode()).hexdigest(), members

    for file in files:
        try:
            lens = with_settings(read_lens(file, **reading), job.settings)
            lens = lens.with_prior(job.prior, job.separation)
            shapes = tuple(data.time.shape for data in lens.datasets)
            groups[shapes][keys[file]] = lens
        except InputError as error:
            shapes = ()
            groups[shapes][keys[file]] = InputError(str(error))
        if len(groups[shapes]) == _LENSES_PER_CHUNK:
            yield released(shapes)
        while sum(map(points, groups)) > _WAITING_POINTS:
            yield released(max(groups, key=points))
    yield from map(released, list(groups))


def _fit_chunk(job: _Job, members: Mapping[str, Lens | InputError]) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {key: [] for key in members}
    lenses = {}
    for key, member in members.items():
        if isinstance(member, InputError):
            rows[key].append(failure_row(member))
        else:
            lenses[key] = member
    for method in job.methods:
        options = options_for(method, job.options)
        results = run_together([measure(lens, method, options) for lens in lenses.values()])
        for (key, lens), result in zip(lenses.items(), results, strict=True):
            if options.mocks and not isinstance(result, Exception):
                try:
                    result = with_mocks(lens, estimators_for(method, lens), options, result)
                except FAILURES as error:
                    result = error
            if isinstance(result, Exception):
                rows[key].append(failure_row(result, method))
                continue
            notes = "; ".join(note for origin in lens.origins for note in origin.notes)
            rows[key] += result_rows(result, notes)
    return rows
