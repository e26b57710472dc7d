"""Everything on a lens's page, as plain data that JSON or pickle can carry."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import PurePath
from typing import Any

from jaxdelay import __version__
from jaxdelay import _wording as wording
from jaxdelay._data.lens import Lens
from jaxdelay._inference.blends import blend_remarks
from jaxdelay._inference.formatting import (
    days,
    delay_rows,
    magnification_rows,
    pair_name,
)
from jaxdelay._inference.result import Result, is_of_transient, leading_result
from jaxdelay._plots.dates import Calendar, observed_times
from jaxdelay._plots.shown import by_wavelength, dataset_label
from jaxdelay._report.checks import check_content, standing
from jaxdelay._report.curves import alignments, curves_content
from jaxdelay._report.forests import methods_charts
from jaxdelay._report.nights import nights_content
from jaxdelay._report.paper import latex_table, methods_paragraph
from jaxdelay._report.posterior import corner_chart, pair_chart
from jaxdelay._report.sums import sums_chart

Content = dict[str, Any]
_MOST_ALIGNMENTS, _MOST_LIGHT_ALIGNMENTS = 7, 4


def page_content(lens: Lens, results: Sequence[Result], name: str | None, light: bool) -> Content:
    """A light page has fewer rival alignments, and no influence, which is slow."""
    result = leading_result(results)
    found = alignments(result, _MOST_LIGHT_ALIGNMENTS if light else _MOST_ALIGNMENTS)
    main = wording.main_pairs(result)
    return {
        "name": name or _name(lens),
        "method": result.method,
        "images": list(result.images),
        **_verdict(result),
        "rows": _rows(result),
        "supernova": is_of_transient(result),
        "ratios": magnification_rows(result.magnifications),
        "systematics": wording.systematics_in_words(result),
        "latex": latex_table(result),
        "paragraph": methods_paragraph(lens, result),
        "sums": sums_chart(lens, result),
        "curves": curves_content(lens, result, found),
        "prior": result.prior and result.prior.description,
        "has_posterior": result.covariance is not None,
        "pairs": [
            {
                "name": pair_name(pair),
                "delay": days(pair.delay, pair.sigma),
                "reliable": pair.reliable,
                "folded": pair not in main,
                "details": [*wording.support(result, pair), *wording.further_details(result, pair)],
                "chart": pair_chart(result, pair, found),
            }
            for pair in result.delays
        ],
        "corner": corner_chart(result),
        "has_samples": bool(result.samples),
        "checks": [
            check_content(result, check) for check in result.checks if check.name != "unchecked"
        ],
        "unchecked": wording.sentence(wording.unchecked_in_words(result)),
        "methods": methods_charts(result, results),
        "nights": [] if light else nights_content(lens, result),
        "datasets": [_dataset(lens, result, index) for index in by_wavelength(lens)],
        "record": _record(result),
    }


def _name(lens: Lens) -> str:
    """The file's name if the data sets share one, or else theirs."""
    files = {path for origin in lens.origins for path in origin.checksums}
    labels = [dataset_label(lens, index) for index in by_wavelength(lens)]
    if len(labels) > 1 and len(files) == 1:
        return PurePath(files.pop()).name
    return wording.listed(labels) if len(labels) <= 2 else f"{labels[0]} and {len(labels) - 1} more"


def _rows(result: Result) -> list[Content]:
    """Those of the table of delays, with the reliable ones first."""
    both = zip(result.delays, delay_rows(result.delays, result.systematics), strict=True)
    rows = [
        {"cells": cells, "sure": pair.reliable} | standing(result, pair) for pair, cells in both
    ]
    return sorted(rows, key=lambda row: not row["sure"])


def _verdict(result: Result) -> Content:
    reliable = [pair.reliable for pair in result.delays]
    failed = [check.title for check in result.checks if check.passed is False]
    blends = blend_remarks(result.images, result.prior.prediction if result.prior else None)
    cautions = [wording.prior_decided(result), *(f"{remark}." for remark in blends)]
    if is_of_transient(result):
        cautions[:0] = wording.AS_A_SUPERNOVA, wording.lensing_in_words(result)
    if result.covariance is None:
        cautions.append(wording.blind_in_words(result.method))
    clean = all(reliable) and not (failed or blends) and result.covariance is not None
    return {
        "verdict": wording.verdict(result),
        "state": "good" if clean else "mixed" if any(reliable) else "bad",
        "candidates": [list(line) for line in wording.doubtful_candidates(result)],
        "spread": wording.sentence(wording.SPREAD) * wording.errors_span_rivals(result),
        "warnings": [list(line) for line in wording.warnings(result) if line[1] not in blends],
        "advice": [list(line) for line in wording.advice(result)],
        "cautions": [text for text in cautions if text],
    }


def _dataset(lens: Lens, result: Result, index: int) -> Content:
    origin, record = lens.origins[index], result.datasets[index]
    calendar, time = Calendar.of(origin), observed_times(lens, index)
    facts = [
        wording.dataset_summary(lens, index),
        f"from {calendar.night(time.min())} to {calendar.night(time.max())}",
    ]
    if origin.band:
        wavelength = f" at {origin.wavelength:g} nm" if origin.wavelength else ""
        facts.append(f"band {origin.band}{wavelength}")
    # The reader's notes name the columns of a file.
    if origin.covariates and not origin.checksums:
        facts.append(f"observing conditions: {', '.join(origin.covariates)}")
    if outliers := len(record.settings.get("outliers", ())):
        facts.append(f"{wording.counted(outliers, 'outlier')} given less weight")
    return {
        "name": origin.name,
        "facts": facts,
        "notes": list(origin.notes),
        "checksums": dict(record.checksums),
        "settings": _settings(record.settings),
    }


def _settings(settings: dict[str, Any]) -> dict[str, str]:
    flat = {name: value for name, value in settings.items() if name != "hyperparameters"}
    flat |= settings.get("hyperparameters", {})
    return {name: text for name, value in flat.items() if (text := wording.setting_in_words(value))}


def _record(result: Result) -> dict[str, str]:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy"))
    python = platform.python_version()
    return {
        "Method": result.method,
        "Delays searched": wording.window_in_words(result),
        **({"Prior": result.prior.description} if result.prior else {}),
        **({"Errors widened by": f"{result.inflation:.2f}"} if result.inflation else {}),
        "Seed": str(result.seed),
        "Measured with": f"jaxdelay {result.version}",
        "Page made with": f"jaxdelay {__version__}, {libraries}, Python {python}",
    }
