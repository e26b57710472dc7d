"""A survey's lenses cut into chunks, and the work on one chunk, which may run on a Dask worker."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from jaxdelay._calls import FAILURES, attempt_together
from jaxdelay._cores import usable_cores
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._inference.measure import Options, measure_all, options_for
from jaxdelay._inference.methods import estimators_for, fitted_lens
from jaxdelay._inference.posterior.alike import SIDE_BY_SIDE, on_accelerator
from jaxdelay._inference.result import Check, Result, leading_result
from jaxdelay._io.results import result_line
from jaxdelay._io.survey_table import Row, failure_row, result_rows
from jaxdelay._workflows.checks.suite import all_checks, checked
from jaxdelay._workflows.mocks import with_mocks

# Cores idle at the end of each chunk, but progress is shown and saved only there.
LENSES_PER_DEVICE = 16
_LENSES_ON_AN_ACCELERATOR = 4 * SIDE_BY_SIDE
_MOST_POINTS = 1_000_000
_CHUNKS_ON_A_CLUSTER = 64
# Each method's result, or the error that stopped it, by the method's name.
Outcomes = dict[str, Result | Exception]


class Pages(NamedTuple):
    """How a report is made. `of_lens` and `of_failure` run on the workers, and give plain data."""

    of_lens: Callable[[Lens, Sequence[Result], str], dict[str, Any]]
    of_failure: Callable[[str, str], dict[str, Any]]
    write: Callable[[Iterable[dict[str, Any]]], object]


class Job(NamedTuple):
    """If `whole`, each lens's results are kept beside its rows.

    `expected` is the number of lenses that each process will fit, or 0 if that is not known.
    """

    methods: list[str]
    options: Options
    pages: Pages | None = None
    checks: bool = False
    whole: bool = False
    expected: int = 0


class Member(NamedTuple):
    """One lens of a survey, or the reason why it could not be read."""

    name: str
    lens: Lens | InputError


def chunk_size(lenses: int, client: Any, checks: bool) -> int:
    """Even a small survey is cut, so that it shows progress and gives each worker a share."""
    if checks:
        # A lens's checks are dozens of fits, which fill the cores by themselves.
        return 1
    if on_accelerator():
        return _LENSES_ON_AN_ACCELERATOR
    if client is not None:
        return min(math.ceil(lenses / _CHUNKS_ON_A_CLUSTER), LENSES_PER_DEVICE)
    cores = usable_cores()
    return min(max(math.ceil(lenses / 2), 4 * cores), LENSES_PER_DEVICE * cores)


def chunked(
    members: Iterable[tuple[str, Member]], size: Callable[[], int]
) -> Iterator[dict[str, Member]]:
    """Runs of `size()` members of any shapes, or of fewer if they are very long."""
    chunk, points = {}, 0
    for key, member in members:
        chunk[key] = member
        if isinstance(member.lens, Lens):
            points += sum(data.time.size for data in member.lens.datasets)
        if len(chunk) >= size() or points > _MOST_POINTS:
            yield chunk
            chunk, points = {}, 0
    if chunk:
        yield chunk


def fit_chunk(job: Job, members: Mapping[str, Member]) -> dict[str, dict[str, Any]]:
    """Each member's record, by its key."""
    lenses = {key: lens for key, (_, lens) in members.items() if isinstance(lens, Lens)}
    outcomes: dict[str, Outcomes] = {key: {} for key in members}
    for method in job.methods:
        options = options_for(method, job.options)
        results = measure_all(lenses.values(), method, options, job.whole, job.expected)
        for (key, lens), result in zip(lenses.items(), results, strict=True):
            if options.mocks and not isinstance(result, Exception):
                try:
                    result = with_mocks(lens, estimators_for(method, lens), options, result)
                except FAILURES as error:
                    result = error
            if isinstance(result, Result):
                result = replace(result, lens=members[key].name or None)
            outcomes[key][method] = result
    if job.checks:
        _check(lenses, outcomes)
    records = {key: _record(member, outcomes[key], job.whole) for key, member in members.items()}
    if job.pages:
        for key, record in records.items():
            record["page"] = _page(job.pages, members[key], outcomes[key], record["rows"][0])
    return records


def _results(outcomes: Outcomes) -> list[Result]:
    return [outcome for outcome in outcomes.values() if isinstance(outcome, Result)]


def _as_fitted(lens: Lens, outcomes: Outcomes) -> Lens:
    results = _results(outcomes)
    return fitted_lens(lens, leading_result(results)) if results else lens


def _check(lenses: Mapping[str, Lens], outcomes: Mapping[str, Outcomes]) -> None:
    """Add the checks to each lens's leading result. If they break, it keeps its delays."""
    leading = {key: leading_result(own) for key in lenses if (own := _results(outcomes[key]))}

    def checks(lens: Lens, result: Result) -> list[Check]:
        return all_checks(lens, estimators_for(result.method, lens), result)

    every = attempt_together(checks, map(lenses.get, leading), leading.values())
    for (key, result), found in zip(leading.items(), every, strict=True):
        if isinstance(found, Exception):
            found = [Check("checks", "Checks", None, f"they could not be run: {found}")]
        outcomes[key][result.method] = checked(result, found)


def _page(pages: Pages, member: Member, outcomes: Outcomes, first_row: Row) -> str:
    """As text, which is small in memory and keeps its order of keys when it is saved."""
    results = _results(outcomes)
    if results and isinstance(member.lens, Lens):
        return json.dumps(pages.of_lens(_as_fitted(member.lens, outcomes), results, member.name))
    return json.dumps(pages.of_failure(member.name, first_row["status"]))


def _record(member: Member, outcomes: Outcomes, whole: bool) -> dict[str, Any]:
    """All that is kept of a finished lens, as JSON. Its curves end here."""
    if not isinstance(member.lens, Lens):
        return {"lens": member.name, "rows": [failure_row(member.lens)]}
    origins = _as_fitted(member.lens, outcomes).origins
    notes = dict.fromkeys(note for origin in origins for note in origin.notes)
    rows = []
    for method, outcome in outcomes.items():
        if isinstance(outcome, Exception):
            rows.append(failure_row(outcome, method))
        else:
            rows += result_rows(outcome, "; ".join(notes))
    lines = [result_line(result) for result in _results(outcomes) if whole]
    return {"lens": member.name, "rows": rows, "results": lines, "excluded": member.lens.excluded}
