"""`jaxdelay estimate`."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdelay._cli import options as shared
from jaxdelay._errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

    from jaxdelay._data.lens import Lens
    from jaxdelay._inference.measure import Options
    from jaxdelay._inference.result import Result


def _output(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar="FILE", rich_help_panel="Output")


def estimate(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Data sets of one lens, or its TOML description."),
    ],
    method: shared.Method = shared.MethodName.gp,
    source: shared.Source = shared.SourceName.auto,
    template: shared.Template = None,
    no_microlensing: shared.NoMicrolensing = False,
    min_delay: shared.MinDelay = None,
    max_delay: shared.MaxDelay = None,
    step: shared.Step = None,
    prior: shared.Prior = None,
    separation: shared.Separation = None,
    positions: shared.Positions = None,
    predicted: shared.Predicted = None,
    trust_scale: shared.TrustScale = False,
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
    lens_name: shared.LensName = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print only JSON.", rich_help_panel="Output")
    ] = False,
    out: Annotated[Path | None, _output("Save the results as JSON.")] = None,
    plot: Annotated[Path | None, _output("Draw the fit, as PNG, PDF or SVG.")] = None,
    influence: Annotated[Path | None, _output("Draw which nights decide the delay.")] = None,
    curves: Annotated[
        Path | None, _output("Save the fitted curves, as ECSV, FITS and more.")
    ] = None,
    lenstronomy: Annotated[Path | None, _output("Save delays and covariance for it.")] = None,
    report: Annotated[Path | None, _output("Write a web page to explore, with checks.")] = None,
    checks: shared.Checks = False,
    systematic: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A=DAYS",
            help="Add an error to an image's arrival time. Repeatable.",
            rich_help_panel="Errors",
        ),
    ] = None,
    monte_carlo: shared.MonteCarlo = 0,
    mocks: shared.Mocks = 0,
    seed: shared.Seed = 0,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Fit the mocks on Dask.", rich_help_panel="Errors"),
    ] = None,
    bandwidth: shared.Bandwidth = None,
    bin_size: shared.BinSize = None,
    decorrelation: shared.Decorrelation = None,
    nu: shared.Nu = None,
) -> None:
    """Measure the delays of one lens. A delay is positive when the second image lags the first."""
    from rich.console import Console

    import jaxdelay
    from jaxdelay._cli.progress import fit_progress
    from jaxdelay._cli.terminal import describe_lens, print_results, say
    from jaxdelay._data.sums import has_sums
    from jaxdelay._inference.export import checked_systematics
    from jaxdelay._inference.measure import Options, options_for
    from jaxdelay._inference.methods import (
        check_errors,
        fitted_lens,
        kind_of,
        named_methods,
        with_recognised_source,
        with_settings,
    )
    from jaxdelay._inference.result import leading_result
    from jaxdelay._io.many.parts import read_one_lens
    from jaxdelay._io.results import to_json
    from jaxdelay._model.choices import is_transient
    from jaxdelay._workflows.choices import check_prior, idle_options
    from jaxdelay._workflows.estimate import with_checks

    refined = shared.refined(refine, refine_also)
    options = Options(min_delay, max_delay, step, refined, monte_carlo, mocks, seed)
    settings = shared.settings(
        source,
        no_microlensing,
        template,
        bandwidth=bandwidth,
        bin_size=bin_size,
        decorrelation=decorrelation,
        nu=nu,
    )
    inputs = [*files, *(str(path) for path in (id_table, positions, predicted, template) if path)]
    _check_outputs(inputs, method.value, out, plot, influence, lenstronomy, report, curves)
    systematics, checks = shared.systematics(systematic), checks or bool(report)
    check_prior(prior, separation)
    if scheduler and not mocks:
        raise InputError("--scheduler fits mocks; add --mocks N, or use it with batch")
    reading = shared.reading(units, images, column, keep_flagged, ids, id_table)
    lens = read_one_lens(files, lens=lens_name, unresolved=unresolved, **reading).without(exclude)
    known = shared.known(positions, predicted, trust_scale, lens_name or Path(files[0]).stem)
    lens = with_settings(lens, settings).with_prior(prior, separation, predicted=known)
    checked_systematics(systematics, lens.images)
    if lenstronomy:
        check_errors(lens, "--lenstronomy")
    if curves:
        check_errors(lens, "--curves")

    console, results = Console(stderr=as_json), []
    names, remarks = named_methods(method.value), []
    if len(names) > 1 and has_sums(lens.datasets) and is_transient(with_recognised_source(lens)[0]):
        names, remarks = ["gp"], ["Only gp fits a sum of images, so the other methods were skipped"]
    if len(names) > 1:
        if not all(data.has_errors for data in lens.datasets):
            skipped = [name for name in names if kind_of(name).needs_errors]
            names = [name for name in names if name not in skipped]
            remarks.append(f"Skipped, as they need an error column: {', '.join(skipped)}")
        if refined:
            steps = ", ".join(name for name in names if not kind_of(name).smooth)
            remarks.append(f"These cannot be refined, as their costs change in steps: {steps}")
    remarks += idle_options(
        names, options, settings, separation is not None, checks, bool(lens.prediction)
    )
    for name in names:
        own = options_for(name, options) if len(names) > 1 else options
        result = _fit(lens, name, own, out, scheduler).with_systematics(systematics)
        results.append(replace(result, lens=lens_name))
    if checks:
        place = results.index(leading_result(results))
        with fit_progress("checking") as show:
            results[place] = with_checks(lens, names[place], results[place], show)

    describe_lens(console, fitted_lens(lens, leading_result(results)))
    for remark in remarks:
        say(console, remark, "yellow")
    if as_json:
        sys.stdout.write(to_json(results))
    else:
        print_results(console, results)
    leading = [result for result in results if kind_of(result.method).smooth][-1:]

    def write_report(path: Path) -> None:
        with fit_progress("drawing the report"):
            jaxdelay.write_report(lens, results, path, name=lens_name)

    for path, write in (
        (out, lambda path: jaxdelay.save_results(results, path)),
        (plot, lambda path: jaxdelay.plot(lens, results, path)),
        (influence, lambda path: jaxdelay.plot_influence(lens, leading[0], path)),
        (report, write_report),
        (curves, lambda path: _write_curves(lens, leading_result(results), path)),
        (lenstronomy, lambda path: _export(console, leading[0], path)),
    ):
        if path:
            write(path)
            say(console, f"Wrote {path}")


def _fit(
    lens: "Lens", method: str, options: "Options", out: Path | None, scheduler: str | None
) -> "Result":
    from jaxdelay._cli.progress import fit_progress, progress_bar
    from jaxdelay._execution.processes import EVERY_CORE
    from jaxdelay._inference.methods import estimators_for
    from jaxdelay._workflows.estimate import fit
    from jaxdelay._workflows.mocks import with_mocks

    with fit_progress(f"fitting {method}") as show:
        result = fit(lens, method, options, show)
    if not options.mocks:
        return result
    with progress_bar("mocks") as progress:
        estimators, checkpoint = estimators_for(method, lens), out and f"{out}.chunks"
        client = scheduler or EVERY_CORE
        return with_mocks(lens, estimators, options, result, checkpoint, client, progress)


def _check_outputs(files: list[str], method: str, *outputs: Path | None) -> None:
    """Refuse, before any work, whatever could not be written after it."""
    from jaxdelay._inference.gradients.objective import check_smooth
    from jaxdelay._inference.methods import kind_of
    from jaxdelay._io.output import check_outputs
    from jaxdelay._io.read import source_files
    from jaxdelay._workflows.choices import posterior_methods

    _, plot, influence, lenstronomy, report, curves = outputs
    check_outputs(outputs, [source for file in files for source in source_files(file)])
    for path in filter(None, (plot, influence)):
        from jaxdelay._plots.saving import check_figure_path

        check_figure_path(path)
    if report:
        from jaxdelay._report.public import check_report_path

        check_report_path(report)
    if curves:
        from jaxdelay._io.tables import table_format

        table_format(curves)
        if method not in ("gp", "all"):
            raise InputError(f"--curves writes gp's fit, not that of {method}; use --method gp")
    if influence and method != "all":
        check_smooth(kind_of(method))
    if lenstronomy and method not in (*posterior_methods(), "all"):
        others = " or ".join(posterior_methods())
        raise InputError(f"{method} gives no covariance for --lenstronomy; use {others}")


def _write_curves(lens: "Lens", result: "Result", path: Path) -> None:
    from jaxdelay._inference.fit_table import fit_table
    from jaxdelay._io.tables import write_table

    write_table(fit_table(lens, result), path)


def _export(console: "Console", result: "Result", path: Path) -> None:
    from jaxdelay._cli.terminal import say
    from jaxdelay._inference.export import MASK
    from jaxdelay._io.output import write_text

    content = {"format": 1, **result.to_lenstronomy()}
    write_text(path, json.dumps(content, default=lambda array: array.tolist(), indent=1) + "\n")
    if MASK in content:
        used = zip(content["images"][1:], content[MASK][0], strict=True)
        masked = ", ".join(image for image, kept in used if not kept)
        say(console, f"Masked as not reliable: {masked}. Give lenstronomy {MASK} too.", "yellow")
