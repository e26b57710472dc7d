"""`jaxdelay experiment`."""

import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdelay._errors import printable

if TYPE_CHECKING:
    from rich.table import Table

    from jaxdelay.experiments import ExperimentResult


class TemplateUnits(StrEnum):
    mag = "mag"
    flux = "flux"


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
        TemplateUnits | None, typer.Option(help="Of the template. Default: its header's, or mag.")
    ] = None,
    memory: Annotated[
        float, typer.Option(metavar="MB", help="For the work arrays on each device.")
    ] = 500,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster.")
    ] = None,
) -> None:
    """Compare the methods on many simulated data sets, as the paper does."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress
    from rich.text import Text

    from jaxdelay._plots.experiment import save_experiment_figures
    from jaxdelay.experiments import run_experiment

    errors = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Data sets", total=None)
        logged_tenth = -1

        def show(done: int, total: int) -> None:
            nonlocal logged_tenth
            bar.update(task, completed=done, total=total)
            # A log file gets a line for each tenth in place of the bar.
            if not errors.is_terminal and 10 * done // total > logged_tenth:
                logged_tenth = 10 * done // total
                errors.print(f"{done} of {total} data sets done", highlight=False)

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
    console.print(Text(printable(f"Template: {result.template.description}")), soft_wrap=True)
    console.print(_table(result))
    if any(row["n"] < result.config.sets for row in result.summary):
        console.print("n leaves out data sets in which a method found no usable pairs of points.")
    console.print(Text(printable(f"Tables and figures are in {out}")), soft_wrap=True)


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
