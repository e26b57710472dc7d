"""`jaxdelay experiment`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdelay._cli.options import Scheduler, UnitsName

if TYPE_CHECKING:
    from rich.table import Table

    from jaxdelay.experiments import ExperimentResult

_LEGEND = (
    "The columns from σ on are of the reliable delays. σ and σ/Δt are medians. If the errors are "
    "right, χ² is near 1, and 68% and 95% of the delays lie within 1σ and 1.96σ of the truth."
)
_OF_ESTIMATES = {"n": ("n", "d"), "mae": ("MAE", ".2f")}
_OF_ERROR_BARS = {
    "reliable": ("reliable", ".0%"),
    "median_sigma": ("σ", ".2f"),
    "precision": ("σ/Δt", ".1%"),
    "chi2": ("χ²", ".2f"),
    "coverage_68": ("68%", ".0%"),
    "coverage_95": ("95%", ".0%"),
}


def experiment(
    config: Annotated[
        str,
        typer.Argument(
            help="A TOML file, or one of quick, rubin_cadences, cs_optical, cs_radio, rs_optical "
            "and rs_radio."
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="For tables and figures. A run in it is resumed.")
    ],
    template: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Real light curves to imitate. Default: simulated ones."),
    ] = None,
    units: Annotated[
        UnitsName | None, typer.Option(help="Of the template. Default: its header's, or mag.")
    ] = None,
    memory: Annotated[
        float, typer.Option(metavar="MB", help="For the work arrays on each device.")
    ] = 500,
    scheduler: Scheduler = None,
) -> None:
    """Compare methods or observing campaigns on many simulated data sets."""
    import numpy as np
    from rich.console import Console

    from jaxdelay._cli.progress import progress_bar
    from jaxdelay._cli.terminal import say
    from jaxdelay._plots.experiment import save_experiment_figures
    from jaxdelay.experiments import run_experiment

    with progress_bar("data sets") as show:
        result = run_experiment(
            config,
            out,
            template=template,
            units=None if units is None else units.value,
            memory=memory,
            client=scheduler,
            progress=show,
        )
    save_experiment_figures(result, out)
    console = Console()
    if result.template:
        say(console, f"Template: {result.template.description}")
        console.print(_methods_table(result))
    if not result.template or "gp" in result.config.methods:
        console.print(_cells_table(result))
    if "gp" in result.config.methods:
        console.print(_LEGEND, style="dim", highlight=False)
    if np.isnan(result.delays).any():
        console.print("n leaves out data sets in which a method found no delay.")
    say(console, f"Tables and figures are in {out}")


def _methods_table(result: "ExperimentResult") -> "Table":
    from rich import box
    from rich.table import Column, Table

    config = result.config
    trials = f"trials from {config.min_delay:g} to {config.max_delay:g} d"
    headers = ("n", "mean", "σ", "MAE", "CI range", "95% CI")
    table = Table(
        "method",
        *(Column(header, justify="right") for header in headers),
        title=f"True delay {config.delay:g} d, {trials}",
        box=box.SIMPLE_HEAD,
        collapse_padding=True,
    )
    for row in result.summary:
        table.add_row(*_cells(row))
    table.add_row(*_cells(result.blind_guess), style="dim")
    return table


def _cells_table(result: "ExperimentResult") -> "Table":
    """Of a campaign, or of `gp` alone in the paper's settings."""
    from rich import box
    from rich.table import Column, Table

    from jaxdelay.experiments._config import varying_columns

    config = result.config
    methods = config.methods if config.campaign else ("gp",)
    keys = varying_columns(config)
    numbers = _OF_ESTIMATES | (_OF_ERROR_BARS if "gp" in methods else {})
    table = Table(
        Column(", ".join(keys) or "cell", overflow="fold"),
        Column("method", no_wrap=True),
        *(Column(header, justify="right", no_wrap=True) for header, _ in numbers.values()),
        title=f"{config.sets_per_cell} data sets in each cell; MAE and σ in days",
        box=box.SIMPLE_HEAD,
        collapse_padding=True,
        pad_edge=False,
    )
    for row in (result.cells if keys else []) + result.summary:
        if row["method"] in methods:
            cell = ", ".join(_shown(row[key], "g") for key in keys if key in row) or "all"
            figures = (_shown(row[key], form) for key, (_, form) in numbers.items())
            table.add_row(cell, row["method"], *figures)
    return table


def _shown(value: str | float, form: str) -> str:
    return value if isinstance(value, str) else "-" if math.isnan(value) else format(value, form)


def _cells(row: dict[str, Any]) -> list[str]:
    keys = ("mean", "std", "mae", "ci_range", "ci_low", "ci_high")
    *numbers, low, high = (_shown(row[key], ".2f") for key in keys)
    return [row["method"], str(row["n"]), *numbers, "-" if low == "-" else f"{low} to {high}"]
