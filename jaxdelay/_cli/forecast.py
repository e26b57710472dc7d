"""`jaxdelay forecast`."""

import json
import sys
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxdelay._cli import options as shared
from jaxdelay._cli.simulate import MICROLENSING_DAYS, check_description
from jaxdelay._errors import InputError, printable

if TYPE_CHECKING:
    from rich.console import Console

    from jaxdelay._workflows.forecast.outlook import Expected, Forecast, Outlook, Target


def _plan(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="The observing to come")


def _described(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="A lens with no data yet")


def _output(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Output", **more)


def forecast(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="Data sets of one lens, or its TOML description."),
    ] = None,
    seasons: Annotated[int | None, _plan("How many more, at one a year. Default: 1.", "N")] = None,
    cadence: Annotated[float | None, _plan("Days between visits. Default: as before.", "D")] = None,
    season_length: Annotated[float | None, _plan("Days observed in each year.", "D")] = None,
    depth: Annotated[float, _plan("How much deeper; 0.75 halves the error bars.", "MAG")] = 0,
    dates: Annotated[Path | None, _plan("Planned visits, one date on each line.", "FILE")] = None,
    target: Annotated[str | None, _plan("Find what reaches it: 2% or 0.5d.", "ERROR")] = None,
    delay: Annotated[list[float] | None, _described("Of B behind A. Repeatable.", "D")] = None,
    noise: Annotated[float | None, _described("The error bar. Default: 0.01.", "MAG")] = None,
    amplitude: Annotated[float | None, _described("Of the source. Default: 0.2.", "MAG")] = None,
    timescale: Annotated[float | None, _described("Of the source. Default: 200.", "D")] = None,
    microlensing: Annotated[float | None, _described("Slow drifts. Default: 0.03.", "MAG")] = None,
    source: shared.Source = shared.SourceName.auto,
    template: shared.Template = None,
    min_delay: shared.MinDelay = None,
    max_delay: shared.MaxDelay = None,
    prior: shared.Prior = None,
    separation: shared.Separation = None,
    positions: shared.Positions = None,
    predicted: shared.Predicted = None,
    trust_scale: shared.TrustScale = False,
    units: shared.Units = None,
    images: shared.Images = None,
    unresolved: shared.Unresolved = None,
    column: shared.Columns = None,
    keep_flagged: shared.KeepFlagged = False,
    exclude: shared.Exclude = None,
    ids: shared.Ids = None,
    id_table: shared.IdTable = None,
    lens_name: shared.LensName = None,
    as_json: Annotated[bool, _output("Print only JSON.", "--json")] = False,
    plot: Annotated[
        Path | None, _output("Draw error against seasons, or a supernova.", metavar="FILE")
    ] = None,
    draws: Annotated[int, _output("How many futures to simulate.", metavar="N")] = 24,
    seed: Annotated[int, _output("Of the futures.", metavar="N")] = 0,
) -> None:
    """Say what more observing would give, and when a supernova's images will peak."""
    from rich.console import Console

    import jaxdelay
    from jaxdelay._cli.progress import fit_progress
    from jaxdelay._cli.terminal import describe_lens, say
    from jaxdelay._inference.methods import fitted_lens, with_settings
    from jaxdelay._io.many.parts import read_one_lens
    from jaxdelay._io.output import check_outputs
    from jaxdelay._io.read import source_files
    from jaxdelay._workflows.choices import check_prior
    from jaxdelay._workflows.forecast.awaited import read_so_far

    inputs = [*(files or ()), *filter(None, (dates, id_table, positions, predicted, template))]
    check_outputs([plot], [path for file in inputs for path in source_files(file)])
    if plot:
        from jaxdelay._plots.saving import check_figure_path

        check_figure_path(plot)
    check_prior(prior, separation)
    numbers = {
        "noise": noise,
        "amplitude": amplitude,
        "timescale": timescale,
        "microlensing": microlensing,
    }
    given = {name: value for name, value in numbers.items() if value is not None}
    console, lens, description = Console(stderr=as_json), None, {}
    if files and (delay or given):
        option = next(iter(given), "delay")
        hint = ", or use --depth" if option == "noise" else ""
        raise InputError(f"--{option} describes a lens that has no data; leave it out{hint}")
    reading = shared.reading(units, images, column, keep_flagged, ids, id_table)
    name = lens_name or (Path(files[0]).stem if files else None)
    known = shared.known(positions, predicted, trust_scale, name)
    if files:
        read = partial(read_one_lens, files, lens=lens_name, unresolved=unresolved, **reading)
        lens = read_so_far(read, known).without(exclude)
        lens = with_settings(lens, shared.settings(source, False, template))
    elif delay or positions:
        of_data = exclude, unresolved, template, lens_name and not positions, source.value != "auto"
        if any((*reading.values(), *of_data)):
            raise InputError(
                "a described lens has no data to read; leave out the input options, such as "
                "--images and --exclude"
            )
        description = _description(delay, given)
    with fit_progress("forecasting") as show:
        found = jaxdelay.forecast(
            lens,
            seasons=seasons,
            cadence=cadence,
            season_length=season_length,
            depth=depth,
            dates=dates,
            target=target,
            every_season=bool(plot),
            min_delay=min_delay,
            max_delay=max_delay,
            prior=prior,
            separation=separation,
            draws=draws,
            seed=seed,
            progress=show,
            positions=known,
            **description,
        )
    if lens and found.result:
        describe_lens(console, fitted_lens(lens, found.result))
    if as_json:
        sys.stdout.write(json.dumps(_stored(found), indent=1) + "\n")
    else:
        _print(console, found)
    if plot:
        jaxdelay.plot_forecast(found, plot)
        say(console, f"Wrote {plot}")


def _description(delays: list[float] | None, given: dict[str, float]) -> dict[str, Any]:
    from jaxdelay.simulate import DampedRandomWalk, Matern32, Noise

    check_description(given)
    drift = given.get("microlensing", 0.03)
    return {
        **({"delays": delays} if delays else {}),
        "source": DampedRandomWalk(given.get("amplitude", 0.2), given.get("timescale", 200.0)),
        "microlensing": Matern32(drift, MICROLENSING_DAYS) if drift else None,
        "noise": Noise(given.get("noise", 0.01)),
    }


def _stored(found: "Forecast") -> dict[str, Any]:
    def outlook(each: "Outlook") -> dict[str, Any]:
        return {"design": asdict(each.design), "delays": list(map(asdict, each.delays))}

    names = "first", "second", "delay", "sigma", "reliable"
    pairs = found.result.delays if found.result else ()
    content = {"format": 1, **outlook(found)}
    content["today"] = [{name: getattr(pair, name) for name in names} for pair in pairs]
    if found.target:
        reaching = {"met_today": found.met_today, "reaching": list(map(outlook, found.reaching))}
        content["target"] = asdict(found.target) | reaching
    if found.peaks:
        content["peaks"] = [
            asdict(x) | {"date": x.date._asdict(), "brightness": x.brightness._asdict()}
            for x in found.peaks
        ]
        content["nights"] = list(map(asdict, found.nights))
    return content | {"tried": list(map(outlook, found.tried))}


def _print(console: "Console", found: "Forecast") -> None:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    from jaxdelay._cli.forecast_peaks import print_nights, print_peaks
    from jaxdelay._cli.terminal import say
    from jaxdelay._inference.formatting import days

    if found.peaks:
        print_peaks(console, found)
    say(console, f"Forecast for {_in_words(found, found)}")
    today = ["today (d)"] if found.result else []
    headings = "pair", *today, "error (d)", "68% range", "of the delay", "reliable"
    table = Table(*headings, box=box.SIMPLE_HEAD, collapse_padding=True)
    for number, pair in enumerate(found.delays):
        cells = [f"{pair.first}-{pair.second}"]
        chance = "not known" if pair.chance is None else f"{pair.chance:.0%} chance"
        if found.result:
            now = found.result.delays[number]
            cells.append(days(now.delay, now.sigma) if now.reliable else "not reliable")
            chance = "already" if now.reliable else chance
        cells += [_rounded(pair.sigma), " to ".join(map(_rounded, pair.sigma68)), _share(pair)]
        table.add_row(*(Text(printable(cell)) for cell in (*cells, chance)))
    console.print(table)
    for doubt in dict.fromkeys(doubt for pair in found.delays for doubt in pair.doubts):
        say(console, f"The forecast leaves out this warning: {doubt}", "yellow")
    if found.nights:
        print_nights(console, found)
    if found.target:
        say(console, _target_heading(found, found.target), "bold")
        for each in _suggested(found, found.target):
            say(console, f"  {_in_words(found, each)}: {_gain(found.target.best(each.delays))}")


def _gain(pair: "Expected") -> str:
    error = f"{pair.first}-{pair.second} to {_rounded(pair.sigma)} d, or {_share(pair)}"
    if pair.chance is None:
        return f"{error}, but not reliable while its warning stands"
    return error + f", with a {pair.chance:.0%} chance of being reliable" * (pair.chance < 1)


def _target_heading(found: "Forecast", target: "Target") -> str:
    if found.met_today:
        return f"The data so far already reach {target}."
    if found.reaching:
        return f"To reach {target}:"
    return f"Nothing that was tried reaches {target}. The nearest is:"


def _suggested(found: "Forecast", target: "Target") -> list["Outlook"]:
    if found.met_today or found.reaching:
        return list(found.reaching)
    return [min(found.tried, key=lambda each: target.error_of(target.best(each.delays)))]


def _in_words(found: "Forecast", outlook: "Outlook") -> str:
    if found.peaks:
        dates = outlook.design.dates
        span = f"{dates[0]:.0f} to {dates[-1]:.0f}"
        return f"{len(dates)} more visits from {span}, which resolve the images in every band"
    count, more = outlook.design.seasons, "more " if found.result else ""
    return f"{count} {more}season{'s' * (count > 1)}, {outlook.design.changes()}"


def _share(pair: "Expected") -> str:
    return f"{_rounded(100 * pair.precision)}%"


def _rounded(value: float) -> str:
    return f"{value:#.2g}" if value < 9.95 else f"{value:.0f}"
