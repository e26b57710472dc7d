"""`jaxdelay simulate`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxdelay._cli.options import UnitsName
from jaxdelay._errors import InputError, printable

if TYPE_CHECKING:
    from jaxdelay._data.lens import Lens

_MICROLENSING_DAYS = 1500.0


class SourceKind(StrEnum):
    walk = "walk"
    smooth = "smooth"


def simulate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    delay: Annotated[
        list[float] | None,
        typer.Option(help="Days by which B lags A. Repeat it for C and D.", show_default="32.5"),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Fixes every draw.")] = 0,
    seasons: Annotated[int, typer.Option(min=1, help="Years of monitoring.")] = 5,
    season_length: Annotated[float, typer.Option(help="Days observed in each year.")] = 240,
    cadence: Annotated[float, typer.Option(help="Days between epochs.")] = 3,
    source: Annotated[
        SourceKind, typer.Option(help="A damped random walk, or a smooth Matérn-3/2 process.")
    ] = SourceKind.walk,
    amplitude: Annotated[float, typer.Option(help="The source's scatter, in mag.")] = 0.2,
    timescale: Annotated[float, typer.Option(help="The source's memory, in days.")] = 200,
    noise: Annotated[float, typer.Option(help="The error bar, in mag.")] = 0.01,
    microlensing: Annotated[float, typer.Option(help="Each image's slow drift, in mag.")] = 0,
    outliers: Annotated[float, typer.Option(help="The share of points that are outliers.")] = 0,
    correlation: Annotated[float, typer.Option(help="Of the images' noise at one epoch.")] = 0,
    units: Annotated[UnitsName, typer.Option(help="Of the values written.")] = UnitsName.mag,
) -> None:
    """Write the light curves of a simulated lens with known delays."""
    from jaxdelay._io.output import check_output, write_text
    from jaxdelay.simulate import DampedRandomWalk, Matern32, Noise, example_lens

    for option, value, least, most in [
        ("amplitude", amplitude, 1e-6, 5),
        ("timescale", timescale, 1e-3, 1e6),
        ("noise", noise, 1e-6, 5),
        ("microlensing", microlensing, 0, 5),
        ("outliers", outliers, 0, 1),
        ("correlation", correlation, 0, 1),
    ]:
        if not least <= value <= most:
            raise InputError(f"--{option} is {value:g}; give a number from {least:g} to {most:g}")
    check_output(out)
    if out.suffix.lower() not in (".csv", ".txt", ".dat", ""):
        raise InputError(f"{out} would hold comma-separated text; give a name that ends in .csv")
    delays = delay or [32.5]
    process = DampedRandomWalk if source is SourceKind.walk else Matern32
    lens = example_lens(
        seed,
        delays,
        seasons=seasons,
        season_length=season_length,
        cadence=cadence,
        source=process(amplitude, timescale),
        microlensing=Matern32(microlensing, _MICROLENSING_DAYS) if microlensing else None,
        noise=Noise(noise, correlation=correlation, outlier_fraction=outliers),
        units=units.value,
    )
    lags = zip(lens.images[1:], delays, strict=True)
    truth = ", ".join(f"{image} lags A by {days:.10g} d" for image, days in lags)
    write_text(out, f"# Simulated by jaxdelay with seed {seed}: {truth}\n{_csv(lens)}")
    typer.echo(f"Wrote {lens.datasets[0].mask[0].sum()} epochs to {printable(str(out))}: {truth}")


def _csv(lens: "Lens") -> str:
    import numpy as np

    data = lens.datasets[0]
    names, columns = ["time"], [data.time[0]]
    for image, value, error in zip(lens.images, data.value, data.error, strict=True):
        names += [f"{data.units}_{image}", f"{data.units}_err_{image}"]
        columns += [value, error]
    rows = np.transpose(columns)[np.asarray(data.mask[0])]
    lines = [names, *([f"{number:.10g}" for number in row] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines)
