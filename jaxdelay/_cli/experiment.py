"""`jaxdelay experiment`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdelay._cli.options import Scheduler, UnitsName

if TYPE_CHECKING:
    from rich.table import Table

    from jaxdelay.experiments import ExperimentResult


def experiment(
    config: Annotated[
        str,
        typer.Argument(
            help="A TOML file, or one of quick, cs_optical, cs_radio, rs_optical and rs_radio."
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
    """Compare the methods on many simulated data sets, as the paper does."""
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
    say(console, f"Template: {result.template.description}")
    console.print(_table(result))
    if any(row["n"] < result.config.sets for row in result.summary):
        console.print("n leaves out data sets in which a method found no usable pairs of points.")
    say(console, f"Tables and figures are in {out}")


def _table(result: "ExperimentResult") -> "Table":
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


def _cells(row: dict[str, Any]) -> list[str]:
    keys = ("mean", "std", "mae", "ci_range", "ci_low", "ci_high")
    *numbers, low, high = ("-" if math.isnan(row[key]) else f"{row[key]:.2f}" for key in keys)
    return [row["method"], str(row["n"]), *numbers, "-" if low == "-" else f"{low} to {high}"]
