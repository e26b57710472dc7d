"""`jaxdelay predict`."""

import itertools
import json
import sys
from pathlib import Path
from typing import Annotated

import typer


def predict(
    table: Annotated[
        Path, typer.Argument(help="Columns component, x, y in arcseconds. G is the galaxy.")
    ],
    lens: Annotated[str | None, typer.Option(metavar="NAME", help="One of the table's.")] = None,
    z_lens: Annotated[float | None, typer.Option(metavar="Z", help="Of the galaxy.")] = None,
    z_source: Annotated[float | None, typer.Option(metavar="Z", help="Of the source.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the lens.")] = None,
) -> None:
    """Predict the order of arrival and the delays from the images' positions alone."""
    from rich.console import Console

    import jaxdelay
    from jaxdelay._cli.terminal import print_prediction, say
    from jaxdelay._io.output import check_outputs

    check_outputs([plot], [table])
    if plot:
        from jaxdelay._plots.saving import check_figure_path

        check_figure_path(plot)
    found = jaxdelay.predict(table, z_lens=z_lens, z_source=z_source, lens=lens)
    pairs = {pair: found.pair(*pair) for pair in itertools.combinations(found.images, 2)}
    console = Console(stderr=as_json)
    if as_json:
        delays = [{"first": a, "second": b, **x._asdict()} for (a, b), x in pairs.items()]
        about = {"order": found.order, "separation": found.separation, "notes": found.notes}
        sys.stdout.write(json.dumps({"format": 1, **about, "delays": delays}, indent=1) + "\n")
    else:
        print_prediction(console, found, pairs)
    if plot:
        jaxdelay.plot_prediction(found, plot)
        say(console, f"Wrote {plot}")
