"""The table that a survey writes: a row for each pair of images, or for each failure."""

import csv
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxdelay._inference.delay import Delay
from jaxdelay._inference.result import Result, count_of_checks, unchecked_images

FORMAT = 1
COLUMNS = (
    *("file", "first", "second", "delay", "sigma", "reliable", "status", "method", "warnings"),
    *("low68", "high68", "low95", "high95", "mode_weight", "evidence", "overlap"),
    *("min_delay", "max_delay", "refined", "mock_bias", "mock_scatter", "notes", "format"),
    *("lens", "checks", "source", "magnification", "magnification_sigma", "doubts"),
    *("model_spread", "lensing_evidence"),
)
Row = dict[str, Any]


def result_rows(result: Result, notes: str) -> list[Row]:
    rows, ratios = [], {(each.first, each.second): each for each in result.magnifications}
    for pair in result.delays:
        intervals = (*(pair.interval68 or ()), *(pair.interval95 or ()))
        ratio = ratios.get((pair.first, pair.second))
        rows.append(
            {
                **{name: getattr(pair, name) for name in COLUMNS if hasattr(pair, name)},
                **dict(zip(("low68", "high68", "low95", "high95"), intervals, strict=False)),
                "status": "ok" if pair.delay is not None else f"error: {pair.warnings[0]}",
                "method": result.method,
                "warnings": "; ".join(pair.warnings),
                "doubts": " ".join(pair.doubts),
                "mode_weight": pair.modes[0].weight if pair.modes else None,
                "min_delay": result.window.min_delay,
                "max_delay": result.window.max_delay,
                "refined": pair.refinement and pair.refinement.delay,
                "mock_bias": pair.mocks and pair.mocks.bias,
                "mock_scatter": pair.mocks and pair.mocks.scatter,
                "notes": notes,
                "source": result.source,
                "lensing_evidence": result.lensing_evidence,
                "magnification": ratio and ratio.ratio,
                "magnification_sigma": ratio and ratio.sigma,
                "checks": checks_in_brief(result, pair),
                "format": FORMAT,
            }
        )
    return rows


def by_evidence(rows: Iterable[Row]) -> list[Row]:
    """The likeliest lenses first. One whose images were resolved is certain, and a failure last."""

    def evidence(row: Row) -> float:
        if row["status"] != "ok":
            return -math.inf
        return math.inf if row["lensing_evidence"] is None else row["lensing_evidence"]

    return sorted(rows, key=evidence, reverse=True)


def checks_in_brief(result: Result, pair: Delay) -> str:
    """Nothing if no checks were asked for."""
    if not result.checks:
        return ""
    applied = [check for check in result.checks if check.passed is not None]
    if not applied or {pair.first, pair.second} & set(unchecked_images(result)):
        return "not checked"
    failed = [
        check.title + (f" ({check.culprit})" if check.culprit else "")
        for check in applied
        if not check.passed
    ]
    if failed:
        return f"failed: {'; '.join(failed)}"
    every = count_of_checks(result)
    others = f"; {every - len(applied)} did not apply" * (every > len(applied))
    return f"passed {len(applied)} of {every}{others}"


def failure_row(error: Exception, method: str | None = None) -> Row:
    return {"reliable": False, "status": f"error: {error}", "method": method, "format": FORMAT}


def first_error(path: Path) -> str:
    """The status of the first row of a table in which every row failed."""
    with path.open(encoding="utf-8", newline="") as file:
        return next(csv.DictReader(file))["status"].removeprefix("error: ")


def is_survey_table(path: Path) -> bool:
    """Whether an earlier survey wrote this file, which a new one may then replace."""
    try:
        with path.open("rb") as file:
            return file.read(100).startswith(",".join(COLUMNS[:7]).encode())
    except OSError:
        return False
