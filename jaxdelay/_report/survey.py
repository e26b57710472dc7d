"""The report of many lenses: a sortable index, a light page for each, and one shared script."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxdelay import _wording as wording
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.formatting import days, pair_name
from jaxdelay._inference.result import Result, is_of_transient, leading_result, unchecked_images
from jaxdelay._io.output import check_output, write_text
from jaxdelay._io.survey_table import checks_in_brief
from jaxdelay._plots.shown import results_of
from jaxdelay._report.checks import standing
from jaxdelay._report.content import Content, page_content
from jaxdelay._report.render import check_libraries, page_script, render

_SIGNATURE = b'<meta name="generator" content="jaxdelay">'
_BACK_TO_INDEX = b'<a href="../index.html">'
_PAGES = "lenses"
_SCRIPT = "jaxdelay.js"


def survey_page(lens: Lens, results: Result | Sequence[Result], name: str) -> Content:
    """One lens's part of the report, as plain data. It fits nothing, and needs no extra."""
    every = results_of(lens, results)
    entry = {"name": name, "rows": _index_rows(leading_result(every))}
    try:
        return entry | {"page": page_content(lens, every, name, light=True), "problem": ""}
    # A page that cannot be drawn must not cost the survey its delays.
    except Exception as error:
        return entry | {"page": None, "problem": f"no page: {error}"}


def failed_page(name: str, problem: str) -> Content:
    """What stands in the index for a lens that gave no result."""
    return {"name": name, "rows": [], "page": None, "problem": problem}


def check_report_folder(folder: str | Path) -> None:
    """Refuse, before the fits, a report that could not be written after them."""
    folder = Path(folder)
    if any(path.exists() and not path.is_dir() for path in (folder, folder / _PAGES)):
        raise InputError(f"{folder} cannot hold a report, as a file is in the way; name a folder")
    if not folder.parent.is_dir():
        raise InputError(f"{folder}: the folder {folder.parent} does not exist; create it first")
    index = folder / "index.html"
    if index.exists() and not _holds(index, _SIGNATURE):
        raise InputError(f"{index} exists and is not a jaxdelay report; choose another folder")
    for path in (folder, folder / _PAGES, folder / _PAGES / _SCRIPT, index):
        if path.parent.is_dir() and not path.is_dir():
            check_output(path)
    check_libraries()


def write_survey_report(folder: str | Path, entries: Iterable[Content]) -> Path:
    """Write the pages as they come, and then the index, whose path is returned.

    The pages of an earlier survey are removed once the index no longer links to them.
    """
    check_report_folder(folder)
    pages = Path(folder) / _PAGES
    try:
        pages.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create {pages}: {error.strerror}") from error
    write_text(pages / _SCRIPT, page_script())
    listed: list[Content] = []
    for number, entry in enumerate(entries, 1):
        link = None
        if entry["page"]:
            # The number keeps apart names that differ only in what a file name cannot hold.
            stem = re.sub(r"[^A-Za-z0-9]+", "-", entry["name"])[-60:].strip("-")
            link = f"{_PAGES}/{number}-{stem}.html"
            text = render("lens.html", page=entry["page"], script=None, in_survey=True)
            write_text(Path(folder) / link, text)
        listed.append({key: entry[key] for key in ("name", "rows", "problem")} | {"link": link})
    index = Path(folder) / "index.html"
    rows = [row for entry in listed for row in entry["rows"]]
    methods = {row["method"]: row["blind"] for row in rows}
    blind = ", ".join(method for method, is_blind in methods.items() if is_blind)
    about = {"methods": list(methods), "caution": blind and wording.blind_in_words(blind)}
    write_text(index, render("index.html", lenses=listed, counts=_counts(listed), **about))
    linked = {Path(folder) / entry["link"] for entry in listed if entry["link"]}
    for page in set(pages.glob("[0-9]*-*.html")) - linked:
        if _holds(page, _SIGNATURE, _BACK_TO_INDEX):
            with suppress(OSError):
                page.unlink()
    return index


def _holds(path: Path, *marks: bytes) -> bool:
    """Whether a file starts as one of our pages does."""
    try:
        with path.open("rb") as file:
            head = file.read(20_000)
        return all(mark in head for mark in marks)
    except OSError:
        return False


def _counts(listed: Sequence[Content]) -> dict[str, int]:
    measured = [[row["reliable"] for row in entry["rows"]] for entry in listed if entry["rows"]]
    settled = sum(map(all, measured))
    unsettled = sum(not any(reliable) for reliable in measured)
    return {
        "with every delay reliable": settled,
        "with some": len(measured) - settled - unsettled,
        "with none": unsettled,
        "without a result": len(listed) - len(measured),
    }


def _index_rows(result: Result) -> list[dict[str, Any]]:
    return [
        {
            "method": result.method,
            "blind": result.covariance is None,
            "pair": pair_name(pair),
            "text": days(pair.delay, pair.sigma),
            "delay": _finite(pair.delay),
            "precision": _finite(
                abs(pair.sigma / pair.delay) if pair.sigma and pair.delay else None
            ),
            "source": result.source,
            "reliable": bool(pair.reliable),
            "standing": standing(result, pair),
            "weight": _finite(pair.modes[0].weight) if pair.modes else None,
            "evidence": _finite(pair.evidence),
            "overlap": None if is_of_transient(result) else _finite(pair.overlap),
            "remarks": "; ".join(pair.warnings),
            "checks": _checks(result, pair),
            "failed": any(check.passed is False for check in result.checks),
        }
        for pair in result.delays
    ]


def _checks(result: Result, pair: Delay) -> dict[str, str]:
    """A failure is red on the pair that it names or, if it names none, on all."""
    words = checks_in_brief(result, pair)
    applied = [check for check in result.checks if check.passed is not None]
    if not applied or {pair.first, pair.second} & set(unchecked_images(result)):
        return {"words": words, "tone": ""}
    if failed := [check for check in applied if not check.passed]:
        named = [check.pair for check in failed if check.pair]
        if not named or (pair.first, pair.second) in named:
            return {"words": words, "tone": "bad"}
        worst = ", ".join(dict.fromkeys(map("-".join, named)))
        return {"words": f"{words}, at {worst}", "tone": "mixed"}
    if not pair.reliable:
        return {"words": "not confirmed", "tone": ""}
    return {"words": words, "tone": "good"}


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
