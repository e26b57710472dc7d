"""The checks of a result: their words and their tables."""

from typing import Any

from jaxdelay import _wording as wording
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.formatting import days
from jaxdelay._inference.result import Check, Result
from jaxdelay._report.forests import forest_charts


def check_content(result: Result, check: Check) -> dict[str, Any]:
    statistics = [entry for entry in check.entries if not (entry.first and entry.second)]
    # Bonferroni's bound stops at 1, which would read as perfect agreement.
    has_p_value = check.p_value is not None and check.p_value < 0.995
    return {
        "title": check.title,
        "state": wording.check_state(check),
        "summary": wording.sentence(check.summary),
        "advice": wording.sentence(check.advice) if check.passed is False else "",
        "p_value": f"{check.p_value:.2g}" if has_p_value else None,
        "culprit": check.culprit,
        "charts": forest_charts(result, check.entries, check.culprit),
        "statistics": [
            {
                "label": e.label + (e.dates and f" ({e.dates})"),
                "value": days(e.value, e.sigma),
                "flagged": e.reliable is False,
            }
            for e in statistics
        ],
    }


def standing(result: Result, pair: Delay) -> dict[str, str]:
    """The words and the tone of the badge that says whether a delay can be used."""
    failed = [check for check in result.checks if check.passed is False]
    if not pair.reliable:
        return {"words": "no", "tone": "bad"}
    if any(check.pair == (pair.first, pair.second) or len(result.delays) == 1 for check in failed):
        return {"words": "check failed", "tone": "bad"}
    if failed or pair.warnings or result.covariance is None:
        return {"words": "with caution", "tone": "mixed"}
    return {"words": "yes", "tone": "good"}
