"""`jaxdelay batch`."""

from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxdelay._cli import options as shared
from jaxdelay._errors import InputError

if TYPE_CHECKING:
    from jaxdelay._workflows.survey_chunks import Pages


def batch(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="FILE_OR_DIR...", help="Files of one lens or many, or folders."),
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The CSV table. A killed run to it is resumed.")
    ],
    results: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep each lens's whole result, as JSON.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write an index, and a web page per lens.")
    ] = None,
    scheduler: shared.Scheduler = None,
    method: shared.Method = shared.MethodName.gp,
    source: shared.Source = shared.SourceName.auto,
    template: shared.Template = None,
    no_microlensing: shared.NoMicrolensing = False,
    min_delay: shared.MinDelay = None,
    max_delay: shared.MaxDelay = None,
    step: shared.Step = None,
    prior: shared.Prior = None,
    separation: shared.Separation = None,
    priors: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table of each lens's separation and bounds.",
            rich_help_panel="Search",
        ),
    ] = None,
    positions: shared.Positions = None,
    refine: shared.Refine = False,
    refine_also: shared.RefineAlso = None,
    units: shared.Units = None,
    images: shared.Images = None,
    unresolved: shared.Unresolved = None,
    column: shared.Columns = None,
    keep_flagged: shared.KeepFlagged = False,
    exclude: shared.Exclude = None,
    ids: shared.Ids = None,
    id_table: shared.IdTable = None,
    checks: shared.Checks = False,
    monte_carlo: shared.MonteCarlo = 0,
    mocks: shared.Mocks = 0,
    seed: shared.Seed = 0,
    bandwidth: shared.Bandwidth = None,
    bin_size: shared.BinSize = None,
    decorrelation: shared.Decorrelation = None,
    nu: shared.Nu = None,
) -> None:
    """Measure many lenses into one table. A bad lens becomes a row with its error."""
    from rich.console import Console

    from jaxdelay._cli.progress import progress_bar
    from jaxdelay._cli.terminal import say
    from jaxdelay._execution.processes import EVERY_CORE
    from jaxdelay._io.output import claimed
    from jaxdelay._io.reading.table import counted
    from jaxdelay._io.survey_table import first_error
    from jaxdelay._workflows.survey import run_survey

    settings = shared.settings(
        source,
        no_microlensing,
        template,
        bandwidth=bandwidth,
        bin_size=bin_size,
        decorrelation=decorrelation,
        nu=nu,
    )
    pages = _pages(report, out, results) if report else None
    with claimed(report) if report else nullcontext(), progress_bar("lenses") as progress:
        tally = run_survey(
            paths,
            out,
            method.value,
            **shared.reading(units, images, column, keep_flagged, ids),
            id_table=id_table,
            unresolved=unresolved,
            _side_tables=[template] if template else [],
            prior=prior,
            separation=separation,
            priors=priors,
            positions=positions,
            settings=settings,
            client=EVERY_CORE if scheduler is None else scheduler,
            progress=progress,
            results=results,
            checks=checks,
            exclude=exclude,
            _pages=pages,
            min_delay=min_delay,
            max_delay=max_delay,
            step=step,
            refine=shared.refined(refine, refine_also),
            monte_carlo=monte_carlo,
            mocks=mocks,
            seed=seed,
        )
    if not tally.delays:
        reason = first_error(out)
        raise InputError(
            f"no file gave a delay; the status column of {out} says why, as in: {reason}"
        )
    failures = f"; {tally.failed} had an error, given under status" if tally.failed else ""
    inputs = counted(tally.files, "file")
    if tally.lenses != tally.files:
        inputs = f"{tally.lenses} lenses in {inputs}"
    counts = f"{counted(tally.delays, 'delay')}, {tally.reliable} of them reliable, from {inputs}"
    say(Console(), f"Wrote {out}: {counts}{failures}")
    for path in filter(None, (results, report and report / "index.html")):
        say(Console(), f"Wrote {path}")


def _pages(folder: Path, *outputs: Path | None) -> "Pages":
    from jaxdelay._report import survey
    from jaxdelay._workflows.survey_chunks import Pages

    taken = folder.resolve(), (folder / "index.html").resolve()
    if any(path and path.resolve() in taken for path in outputs):
        raise InputError("two outputs have the same name; give each its own")
    survey.check_report_folder(folder)
    write = partial(survey.write_survey_report, folder)
    return Pages(survey.survey_page, survey.failed_page, write)
