"""Many lenses, one table."""

import itertools
import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxdelay._data.curves import Units
from jaxdelay._data.exclusions import ExclusionsLike, parse_exclusions
from jaxdelay._data.knowledge import BoundsLike
from jaxdelay._errors import InputError
from jaxdelay._execution.chunks import run_chunks
from jaxdelay._execution.processes import share_of_each, workers_for
from jaxdelay._execution.store import ChunkStore
from jaxdelay._execution.version import code_version
from jaxdelay._inference.gradients.objective import check_smooth
from jaxdelay._inference.measure import Options
from jaxdelay._inference.methods import check_settings, kind_of, named_methods
from jaxdelay._io.many.ids import read_ids
from jaxdelay._io.output import check_outputs, claimed, write_csv
from jaxdelay._io.read import check_reading, source_files
from jaxdelay._io.results import write_result_lines
from jaxdelay._io.survey_table import COLUMNS, Row, by_evidence
from jaxdelay._workflows.choices import idle_options, warn
from jaxdelay._workflows.survey_chunks import Job, Pages, chunk_size, chunked, fit_chunk
from jaxdelay._workflows.survey_inputs import Inputs, Paths, data_files, digest
from jaxdelay._workflows.survey_priors import SurveyPriors

# About how many fits' time a lens's checks take.
_CHECK_FITS = 8
# Each lens's file and record, in the table's order.
Records = Iterator[tuple[str, dict[str, Any]]]


class _Counts(NamedTuple):
    files: int
    failed: int
    delays: int
    reliable: int


class Tally(_Counts):
    """How many files there were, how many lenses had an error, and how many delays were reliable.

    It unpacks as (files, failed, delays, reliable). `lenses` counts the lenses in those files.
    """

    lenses: int


def run_survey(
    paths: Paths,
    out: str | Path,
    method: str = "gp",
    *,
    units: Units | None = None,
    images: Sequence[str] | None = None,
    columns: Mapping[str, str | int] | None = None,
    keep_flagged: bool = False,
    ids: Mapping[str, str] | None = None,
    id_table: str | os.PathLike | None = None,
    prior: BoundsLike | None = None,
    separation: float | None = None,
    priors: str | os.PathLike | None = None,
    settings: Mapping[str, float | str] | None = None,
    client: Any = None,
    progress: Callable[[int, int], object] | None = None,
    results: str | Path | None = None,
    checks: bool = False,
    exclude: ExclusionsLike | None = None,
    positions: str | os.PathLike | None = None,
    unresolved: int | None = None,
    _pages: Pages | None = None,
    _side_tables: Sequence[Path] = (),
    **options: Any,
) -> Tally:
    """Estimate every lens in the files, and write one CSV table. A bad lens becomes a row.

    Finished lenses are kept in the folder `out` + ".chunks" until the table is written, so a
    killed run resumes. A file whose content changed meanwhile is redone.

    Args:
        paths: files of one lens or of many, and folders to search for them.
        method: a method's name, or "all".
        units: with `images`, `columns`, `keep_flagged` and `ids`, as for `read_lens`.
        id_table: the path of a table of more `ids`, with the columns id, lens and image.
        prior: with `separation`, as for `Lens.with_prior`. They apply to every lens.
        priors: the path of a table of each lens's own separation and bounds, which prevail.
        settings: any of `source`, `bandwidth`, `bin_size`, `decorrelation` and `nu`.
        client: a Dask client or scheduler address. Its workers need no access to the files.
        progress: called with the number of lenses done, and their total. A file counts as one
            lens until it is opened.
        results: a JSON file in which to keep each lens's whole result, for `load_results`.
        checks: test each lens's result, which takes some dozens of fits.
        exclude: as for `Lens.without`, wherever it matches a point.
        positions: the path of a table as for `predict`, with a column lens.
        unresolved: as for `read_lens`. The table then lists the likeliest lenses first.
        options: `estimate`'s window, `refine`, `monte_carlo`, `mocks` and `seed`.
    """
    job = Job(named_methods(method), Options(**options), _pages, checks, results is not None)
    excluded = list(map(str, parse_exclusions(exclude)))
    settings = dict(settings or {})
    check_settings(settings)
    if job.options.refine and method != "all":
        check_smooth(kind_of(method))
    known = SurveyPriors(prior, separation, priors, positions)
    side_tables = [Path(path) for path in (id_table, priors, positions) if path is not None]
    side_tables += _side_tables
    if id_table is not None:
        ids = read_ids(id_table) | {str(key): place for key, place in (ids or {}).items()}
    reading: dict[str, Any] = {"units": units, "images": images, "columns": columns}
    reading |= {"keep_flagged": keep_flagged, "ids": ids, "unresolved": unresolved}
    check_reading(**reading)
    files = data_files(paths, Path(out), side_tables)
    sources = [source for file in files for source in source_files(file)]
    check_outputs([out, results], [*side_tables, *sources])
    given = known.has_separations, checks, positions is not None
    for remark in idle_options(job.methods, job.options, settings, *given):
        warn(remark)

    fingerprint = {"version": code_version(), "float64": jax.enable_x64.value, "method": method}
    fingerprint |= reading | settings | asdict(job.options) | known.fingerprint()
    fingerprint |= {"report": True} if _pages else {}
    fingerprint |= {"results": job.whole, "checks": checks, "exclude": excluded}
    with claimed(out), nullcontext() if results is None else claimed(results):
        store = ChunkStore(f"{out}.chunks", fingerprint | {"ids": ids and digest(repr(ids))})
        inputs = Inputs(files, reading, settings, known, excluded)
        homes = _fit_all(inputs, job, store, client, progress or (lambda done, total: None))
        records = partial(_records, inputs, homes, store)
        tally = _write_table(out, inputs, records(), excluded, ranked=bool(unresolved))
        if results is not None:
            lines = (line for _, record in records() for line in record.get("results", ()))
            write_result_lines(results, lines)
        if _pages:
            _pages.write(_saved_pages(records()))
        store.remove()
    return tally


def _fit_all(
    inputs: Inputs, job: Job, store: ChunkStore, client: Any, progress: Callable[[int, int], object]
) -> dict[str, str]:
    """Fit the lenses that are not saved yet. Returns the name of each one's chunk, by its key."""
    homes, finished = {}, {}
    for chunk, records in store.saved():
        for key in filter(inputs.holds, records):
            homes[key] = chunk
            finished[key] = records[key]["lens"]

    def show() -> None:
        progress(len(homes), max(inputs.count, len(homes)))

    members = inputs.members(finished)
    # A table's lenses are counted only once it is open.
    first = list(itertools.islice(members, 1))
    if first:
        show()
    left = inputs.count - len(finished)
    client = workers_for(client, left * (_CHECK_FITS if job.checks else 1))
    job = job._replace(expected=share_of_each(client, left))
    cut = chunked(
        itertools.chain(first, members),
        lambda: chunk_size(inputs.count - len(finished), client, job.checks),
    )
    chunks = ((digest(*chunk), chunk) for chunk in cut)
    for chunk, records in run_chunks(partial(fit_chunk, job), chunks, store=store, client=client):
        homes |= dict.fromkeys(records, chunk)
        show()
    if len(homes) == len(finished):
        show()
    return homes


def _records(inputs: Inputs, homes: Mapping[str, str], store: ChunkStore) -> Records:
    load = lru_cache(maxsize=4)(store.load)
    for file, key in inputs.listed:
        if not (saved := load(homes[key])):
            raise InputError(f"{store.folder} changed during the run; run it again")
        yield file, saved[1][key]


def _saved_pages(records: Records) -> Iterator[dict]:
    """Files of the same content share a record, so a page is named only now."""
    for file, record in records:
        entry, name = json.loads(record["page"]), record["lens"] or str(file)
        yield entry | {"name": name, "page": entry["page"] and entry["page"] | {"name": name}}


def _write_table(
    out: str | Path, inputs: Inputs, records: Records, excluded: Sequence[str], ranked: bool
) -> Tally:
    counts: Counter[str] = Counter()
    matched: set[str] = set()

    def table() -> Iterator[Row]:
        for file, record in records:
            rows = record["rows"]
            matched.update(record.get("excluded", ()))
            counts["failed"] += any(row["status"] != "ok" for row in rows)
            counts["delays"] += sum(row["status"] == "ok" for row in rows)
            counts["reliable"] += sum(row["reliable"] for row in rows)
            yield from ({"file": file, "lens": record["lens"], **row} for row in rows)

    write_csv(out, COLUMNS, by_evidence(table()) if ranked else table())
    for text in excluded:
        if text not in matched:
            warn(f"--exclude {text} matches no point of any lens that could be read")
    tally = Tally(len(inputs.files), counts["failed"], counts["delays"], counts["reliable"])
    tally.lenses = len(inputs.listed)
    return tally
