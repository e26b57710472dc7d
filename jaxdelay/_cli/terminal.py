"""Lenses and results in words, for a terminal."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from jaxdelay._data.lens import Lens
from jaxdelay._errors import printable
from jaxdelay._inference.result import Delay, Result
from jaxdelay._wording import days, lag_in_words

_UNITS = {"mag": "magnitudes", "flux": "fluxes"}


def say(console: Console, line: str, style: str = "") -> None:
    """Print a line that may hold users' text, which is never taken for markup."""
    console.print(Text(printable(line), style), soft_wrap=True)


def describe_lens(console: Console, lens: Lens) -> None:
    for data, origin in zip(lens.datasets, lens.origins, strict=True):
        counts = {i: n for i, n in zip(lens.images, np.sum(data.mask, axis=1), strict=True) if n}
        epochs = (
            "/".join(map(str, counts.values()))
            if np.ptp([*counts.values()])
            else max(counts.values())
        )
        span = np.ptp(np.asarray(data.time)[np.asarray(data.mask)])
        line = (
            f"images {', '.join(counts)}; {epochs} epochs over {span:.0f} d; {_UNITS[data.units]}"
        )
        if len(origin.telescopes) > 1:
            line += f"; telescopes {', '.join(origin.telescopes)}"
        say(console, f"Read {origin.name}: {line}")
        for note in origin.notes:
            say(console, f"  {note}", "yellow")


def print_results(console: Console, results: Sequence[Result]) -> None:
    for window in {(r.window.min_delay, r.window.max_delay): r.window for r in results}.values():
        source = ", chosen from the data" if window.chosen else ""
        say(console, f"Searched {window.min_delay:g} to {window.max_delay:g} d{source}")
    table = Table(
        "method",
        "pair",
        Column("delay (d)", justify="right", no_wrap=True),
        "in words",
        "reliable",
        box=box.SIMPLE_HEAD,
        collapse_padding=True,
    )
    for result in results:
        for pair in result.delays:
            name = f"{pair.first}-{pair.second}"
            cells = result.method, name, days(pair.delay, pair.sigma), lag_in_words(pair)
            verdict = Text("yes", "green") if pair.reliable else Text("no", "bold red")
            table.add_row(*(Text(printable(cell)) for cell in cells), verdict)
    console.print(table)
    for result in results:
        for pair in result.delays:
            label = f"{result.method} {pair.first}-{pair.second}"
            for detail in _details(result, pair):
                say(console, f"{label}: {detail}")
            for warning in pair.warnings:
                say(console, f"{label}: warning: {warning}", "yellow")
    if plain := [result.method for result in results if result.covariance is None]:
        caution = "Blind to microlensing, and checked only for the window's edge and for overlap"
        say(console, f"{caution}: {', '.join(plain)}. Prefer gp for a delay to publish.", "dim")


def _details(result: Result, pair: Delay) -> Iterator[str]:
    def rounded(value: float | None) -> str:
        return days(value, pair.sigma).partition(" ")[0]

    if pair.interval95 and pair.evidence is not None and math.isfinite(pair.evidence):
        low, high = map(rounded, pair.interval95)
        support = f"overlap {pair.overlap:.0%}; log evidence {pair.evidence:.1f}"
        yield f"95% in {low} to {high}; {support}"
    if rivals := [mode for mode in pair.modes[1:] if mode.weight >= 0.005]:
        modes = [pair.modes[0], *rivals]
        yield "modes at " + ", ".join(f"{mode.delay:.1f} ({mode.weight:.0%})" for mode in modes)
    if len(result.datasets) > 1 and result.covariance is None:
        alone = zip(result.datasets, pair.dataset_scans, strict=True)
        yield "each set alone gives " + ", ".join(days(scan.best) for _, scan in alone)
    if refined := pair.refinement:
        state = "converged" if refined.converged else "not converged"
        curvature = "none" if refined.curvature is None else f"{refined.curvature:.4g} per d²"
        yield f"refined to {refined.delay:.3f} ({state}); curvature {curvature}"
        for record, settings in zip(result.datasets, refined.settings, strict=False):
            for name, value in settings.items():
                yield f"refined {name} of {record.name}: {np.round(value, 4)}"
    if draws := pair.monte_carlo:
        yield f"{draws.draws} Monte Carlo draws give {days(draws.mean, draws.std)} (noise alone)"
    if mocks := pair.mocks:
        yield (
            f"{mocks.count} mocks give a bias of {mocks.bias:+.2f} and a scatter of "
            f"{mocks.scatter:.2f}; {mocks.reliable} were reliable"
        )
