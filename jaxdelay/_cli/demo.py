"""`jaxdelay demo`."""

from pathlib import Path
from typing import Annotated

import typer

_DELAY = 32.5


def demo(
    plot: Annotated[Path, typer.Option(metavar="FILE", help="The figure to draw.")] = Path(
        "jaxdelay-demo.png"
    ),
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Picks the lens.")] = 0,
) -> None:
    """Simulate a microlensed lens, measure its delay blind, and draw the fit."""
    from rich.console import Console

    import jaxdelay
    from jaxdelay._cli.progress import fit_progress
    from jaxdelay._cli.terminal import describe_lens, print_results, say
    from jaxdelay._inference.measure import Options
    from jaxdelay._plots.saving import check_figure_path
    from jaxdelay._workflows.estimate import fit
    from jaxdelay.simulate import example_lens

    check_figure_path(plot)
    console = Console()
    lens = example_lens(seed, [_DELAY])
    describe_lens(console, lens)
    say(console, "Fitting. A first run also compiles; later ones reuse that.", "dim")
    with fit_progress() as show:
        result = fit(lens, "gp", Options(), show)
    print_results(console, [result])
    say(console, f"Truth: B lags A by {_DELAY} d")
    jaxdelay.plot(lens, result, plot)
    say(console, f"Wrote {plot}")
