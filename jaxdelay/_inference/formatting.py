"""Delays as text, the same in terminals, plots, pages and notebooks."""

import math
from collections.abc import Mapping, Sequence
from html import escape

from jaxdelay._errors import printable
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.magnification import Magnification


def rounded(value: float, sigma: float | None) -> str:
    """A number with the decimals that give its error two figures."""
    if not sigma or not math.isfinite(sigma):
        return f"{round(value, 3) + 0:g}"
    digits = min(max(1 - math.floor(math.log10(sigma)), 0), 4)
    return f"{round(value, digits) + 0:.{digits}f}"


def days(value: float | None, sigma: float | None = None) -> str:
    """A delay, rounded to its error if it has one."""
    if value is None:
        return "none"
    return rounded(value, sigma) + ("" if sigma is None else f" ± {rounded(sigma, sigma)}")


def pair_name(pair: Delay) -> str:
    return f"{pair.first}-{pair.second}"


def lag_in_words(pair: Delay) -> str:
    if pair.delay is None:
        return "no estimate"
    if pair.delay == 0:
        return f"{pair.first} and {pair.second} vary together"
    later, earlier = (pair.second, pair.first) if pair.delay > 0 else (pair.first, pair.second)
    return f"{later} lags {earlier}"


def systematic_error(systematics: Mapping[str, float], pair: Delay) -> float:
    """In days. The two images' errors are independent."""
    return math.hypot(*(systematics.get(image, 0) for image in (pair.first, pair.second)))


def systematic_in_words(error: float, pair: Delay) -> str:
    """With the delay's decimals, or with more if it would be rounded away."""
    own = f"{float(rounded(error, error)):g}"
    return max(
        rounded(error, pair.sigma or error), own, key=lambda text: len(text.partition(".")[2])
    )


def delay_rows(delays: Sequence[Delay], systematics: Mapping[str, float]) -> list[dict[str, str]]:
    """The table of delays, by heading. A column that would be empty is left out."""
    rows = []
    for pair in delays:
        row = {"pair": pair_name(pair), "delay (d)": days(pair.delay, pair.sigma)}
        if any(each.model_spread is not None for each in delays):
            spread = pair.model_spread
            row["model spread (d)"] = "" if spread is None else rounded(spread, pair.sigma)
        if systematics:
            error = systematic_error(systematics, pair)
            row["systematic (d)"] = f"± {systematic_in_words(error, pair)}"
        if any(each.interval95 for each in delays):
            ends = (rounded(end, pair.sigma) for end in pair.interval95 or ())
            row["95% interval (d)"] = " to ".join(ends)
        row["in words"] = lag_in_words(pair)
        row["reliable"] = "yes" if pair.reliable else "no"
        rows.append(row)
    return rows


def magnification_rows(magnifications: Sequence[Magnification]) -> list[dict[str, str]]:
    """The table of a supernova's ratios, by heading."""
    rows = []
    for each in magnifications:
        row = {"images": f"{each.second} / {each.first}"}
        if each.dust_removed:
            row["magnification, without dust"] = days(each.ratio, each.sigma)
        row["flux ratio, as observed"] = days(each.observed, each.observed_sigma)
        rows.append(row | {"reliable": "yes" if each.reliable else "no"})
    return rows


def html_table(caption: str, delays: Sequence[Delay], systematics: Mapping[str, float]) -> str:
    rows = delay_rows(delays, systematics)
    if any(pair.warnings for pair in delays):
        for row, pair in zip(rows, delays, strict=True):
            row["warnings"] = "; ".join(pair.warnings)
    return html_rows(caption, rows)


def html_rows(caption: str, rows: Sequence[Mapping[str, str]]) -> str:
    head = _html_row("th", list(rows[0]))
    body = "".join(_html_row("td", list(row.values())) for row in rows)
    # These classes keep a notebook from typesetting a name between dollar signs.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption>{escape(printable(caption))}</caption>"
        f"<thead>{head}</thead><tbody>{body}</tbody></table>"
    )


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(printable(c))}</{tag}>" for c in cells) + "</tr>"
