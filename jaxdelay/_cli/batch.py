"""`jaxdelay batch`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxdelay._cli import options as shared
from jaxdelay._errors import InputError


def batch(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="FILE_OR_DIR...", help="One file per lens, or folders of them."),
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The CSV table. A killed run to it is resumed.")
    ],
    scheduler: shared.Scheduler = None,
    method: shared.Method = shared.MethodName.gp,
    min_delay: shared.MinDelay = None,
    max_delay: shared.MaxDelay = None,
    step: shared.Step = None,
    prior: shared.Prior = None,
    separation: shared.Separation = None,
    refine: shared.Refine = False,
    refine_also: shared.RefineAlso = None,
    units: shared.Units = None,
    images: shared.Images = None,
    column: shared.Columns = None,
    monte_carlo: shared.MonteCarlo = 0,
    mocks: shared.Mocks = 0,
    seed: shared.Seed = 0,
    bandwidth: shared.Bandwidth = None,
    bin_size: shared.BinSize = None,
    decorrelation: shared.Decorrelation = None,
    nu: shared.Nu = None,
) -> None:
    """Measure many lenses into one table. A bad file becomes a row with its error."""
    from rich.console import Console

    from jaxdelay._cli.progress import progress_bar
    from jaxdelay._cli.terminal import say
    from jaxdelay._workflows.survey import run_survey

    settings = shared.settings(
        bandwidth=bandwidth, bin_size=bin_size, decorrelation=decorrelation, nu=nu
    )
    with progress_bar("files") as progress:
        tally = run_survey(
            paths,
            out,
            method.value,
            **shared.reading(units, images, column),
            prior=prior,
            separation=separation,
            settings=settings,
            client=scheduler,
            progress=progress,
            min_delay=min_delay,
            max_delay=max_delay,
            step=step,
            refine=shared.refined(refine, refine_also),
            monte_carlo=monte_carlo,
            mocks=mocks,
            seed=seed,
        )
    if not tally.delays:
        raise InputError(f"no file gave a delay; the status column of {out} says why")
    failures = f"; {tally.failed} had an error, given under status" if tally.failed else ""
    counts = f"{tally.delays} delays, {tally.reliable} of them reliable, from {tally.files} files"
    say(Console(), f"Wrote {out}: {counts}{failures}")
