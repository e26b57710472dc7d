"""Lenses and results in words, for a terminal."""

from collections.abc import Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from jaxdelay import _wording as wording
from jaxdelay._data.lens import Lens
from jaxdelay._data.prediction import PredictedDelay, Prediction
from jaxdelay._errors import printable
from jaxdelay._inference.formatting import delay_rows, magnification_rows, pair_name, rounded
from jaxdelay._inference.result import Result, is_of_transient, leading_result

_CHECK_STYLES = {True: "", False: "bold red", None: "dim"}


def say(console: Console, line: str, style: str = "") -> None:
    """Print a line that may hold users' text, which is never taken for markup."""
    console.print(Text(printable(line), style), soft_wrap=True)


def describe_lens(console: Console, lens: Lens) -> None:
    for index, origin in enumerate(lens.origins):
        say(console, f"Read {origin.name}: {wording.dataset_summary(lens, index)}")
        for note in origin.notes:
            say(console, f"  {note}", "yellow")


def print_results(console: Console, results: Sequence[Result]) -> None:
    leading = leading_result(results)
    if is_of_transient(leading):
        say(console, f"{wording.AS_A_SUPERNOVA} For a quasar, give --source quasar.", "bold")
    if words := wording.lensing_in_words(leading):
        say(console, words, "bold")
    _print_doubts(console, leading, named=len(results) > 1)
    for window in dict.fromkeys(map(wording.window_in_words, results)):
        say(console, f"Searched {window}")
    for prior in dict.fromkeys(result.prior.description for result in results if result.prior):
        say(console, f"Prior: {prior}")
    console.print(_table(results))
    if rows := magnification_rows(leading.magnifications):
        table = Table(*rows[0], box=box.SIMPLE_HEAD, collapse_padding=True)
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row.values()))
        console.print(table)
    for result in results:
        _print_details(console, result, with_candidates=result is not leading)
    for result in results:
        _print_checks(console, result)
    if plain := [result.method for result in results if result.covariance is None]:
        say(console, wording.blind_in_words(", ".join(plain)), "dim")


def print_prediction(
    console: Console, found: Prediction, pairs: Mapping[tuple[str, str], PredictedDelay]
) -> None:
    say(console, f"Separation: {found.separation:.2f}″")
    for note in found.notes:
        say(console, wording.sentence(note), "yellow")
    if not pairs:
        return
    say(console, f"Order of arrival: {', '.join(found.order)}")
    headings = "delay (d)", "68% interval", "95% interval", "chance of this order"
    columns = (Column(heading, justify="right") for heading in headings)
    table = Table("pair", *columns, box=box.SIMPLE_HEAD)
    for (first, second), pair in pairs.items():
        error = (pair.interval68[1] - pair.interval68[0]) / 2
        spans = (" to ".join(rounded(x, error) for x in ends) for ends in pair[1:3])
        chance = wording.percent(max(pair.chance, 1 - pair.chance))
        table.add_row(
            Text(printable(f"{first}-{second}")), rounded(pair.delay, error), *spans, chance
        )
    console.print(table)
    say(console, "A delay is positive when the second image lags the first.", "dim")


def _print_doubts(console: Console, result: Result, named: bool) -> None:
    """Ahead of the table, whose numbers would otherwise be read as measurements."""
    doubtful = [pair for pair in result.delays if not pair.reliable]
    if not doubtful and all(check.passed is not False for check in result.checks):
        return
    console.print()
    say(console, (f"{result.method}: " if named else "") + wording.verdict(result), "bold red")
    for name, candidates in wording.doubtful_candidates(result):
        say(console, f"  Candidates for {name}: {candidates}")
    if wording.errors_span_rivals(result):
        say(console, f"  {wording.SPREAD}.", "dim")
    console.print()


def _table(results: Sequence[Result]) -> Table:
    systematic = ["systematic (d)"] if any(result.systematics for result in results) else []
    spread = any(x.model_spread is not None for result in results for x in result.delays)
    numbers = ["delay (d)", *["model spread (d)"] * spread, *systematic]
    table = Table(
        "method",
        "pair",
        *(Column(heading, justify="right", no_wrap=True) for heading in numbers),
        "in words",
        "reliable",
        box=box.SIMPLE_HEAD,
        collapse_padding=True,
    )
    for result in results:
        rows = delay_rows(result.delays, result.systematics)
        for pair, row in zip(result.delays, rows, strict=True):
            cells = [result.method, *(row.get(key, "") for key in ("pair", *numbers, "in words"))]
            verdict = Text(row["reliable"], "green" if pair.reliable else "bold red")
            table.add_row(*(Text(printable(cell)) for cell in cells), verdict)
    return table


def _print_details(console: Console, result: Result, with_candidates: bool) -> None:
    for pair in result.delays:
        label = f"{result.method} {pair_name(pair)}"
        # Of a quad's unsettled pairs, the candidates and the warnings say enough.
        if pair.interval95 and (pair.reliable or len(result.delays) == 1):
            parts = f"95% in {wording.interval_in_words(pair)}", *wording.support(result, pair)
            say(console, f"{label}: {'; '.join(parts)}")
        if len(wording.candidates(pair)) > 1 and (with_candidates or pair.reliable):
            say(console, f"{label}: modes at {wording.candidates_in_words(pair)}")
        for detail in wording.further_details(result, pair):
            say(console, f"{label}: {detail}")
    for pairs, warning in wording.warnings(result):
        say(console, f"{result.method} {pairs}: warning: {warning}", "yellow")
    if decided := wording.prior_decided(result):
        say(console, f"{result.method}: {decided}", "yellow")
    for pairs, advice in wording.advice(result):
        say(console, f"To settle {pairs}: {advice}", "cyan")
    if result.systematics:
        errors = wording.systematics_in_words(result)
        say(console, f"{result.method}: systematic errors, not in the ± or intervals: {errors}")


def _print_checks(console: Console, result: Result) -> None:
    if result.checks:
        console.print()
        say(console, f"Checks of {result.method}", "bold")
    for check in result.checks:
        words = " ".join(map(wording.sentence, (check.title, check.summary)))
        say(console, f"  {wording.check_state(check)}: {words}", _CHECK_STYLES[check.passed])
        if check.passed is False and check.advice:
            say(console, f"    What to do: {check.advice}", "cyan")
