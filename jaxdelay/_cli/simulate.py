"""`jaxdelay simulate`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxdelay._cli.options import UnitsName
from jaxdelay._errors import InputError, printable

if TYPE_CHECKING:
    from jaxdelay._data.lens import Lens

MICROLENSING_DAYS = 1500.0
_LIMITS = {
    "amplitude": (1e-6, 5),
    "timescale": (1e-3, 1e6),
    "noise": (1e-6, 5),
    "microlensing": (0, 5),
    "outliers": (0, 1),
    "correlation": (0, 1),
}
_OF_QUASARS = "seasons", "season_length", "amplitude", "timescale", "outliers", "correlation"


class SourceKind(StrEnum):
    walk = "walk"
    smooth = "smooth"
    supernova = "supernova"


def simulate(
    context: typer.Context,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    delay: Annotated[
        list[float] | None,
        typer.Option(help="Days by which B lags A. Repeat it for C to H.", show_default="32.5"),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Fixes every draw.")] = 0,
    seasons: Annotated[int, typer.Option(min=1, help="Years of monitoring.")] = 5,
    season_length: Annotated[float, typer.Option(help="Days observed in each year.")] = 240,
    cadence: Annotated[float, typer.Option(help="Days between epochs.")] = 3,
    source: Annotated[
        SourceKind, typer.Option(help="A damped random walk, a Matérn-3/2 process, or a supernova.")
    ] = SourceKind.walk,
    amplitude: Annotated[float, typer.Option(help="The source's scatter, in mag.")] = 0.2,
    timescale: Annotated[float, typer.Option(help="The source's memory, in days.")] = 200,
    noise: Annotated[float, typer.Option(help="The error bar, in mag.")] = 0.01,
    microlensing: Annotated[float, typer.Option(help="Each image's slow drift, in mag.")] = 0,
    outliers: Annotated[float, typer.Option(help="The share of points that are outliers.")] = 0,
    correlation: Annotated[float, typer.Option(help="Of the images' noise at one epoch.")] = 0,
    units: Annotated[UnitsName, typer.Option(help="Of the values written.")] = UnitsName.mag,
    bands: Annotated[
        str | None, typer.Option(metavar="ugrizy", help="Take each epoch in one of these bands.")
    ] = None,
) -> None:
    """Write the light curves of a simulated lens with known delays."""
    from jaxdelay._io.output import check_output, write_text
    from jaxdelay.simulate import DampedRandomWalk, Matern32, Noise, example_lens, example_supernova

    sizes = {"amplitude": amplitude, "timescale": timescale, "microlensing": microlensing}
    check_description(sizes | {"noise": noise, "outliers": outliers, "correlation": correlation})
    check_output(out)
    if out.suffix.lower() not in (".csv", ".txt", ".dat", ""):
        raise InputError(f"{out} would hold comma-separated text; give a name that ends in .csv")
    delays = delay or [32.5]
    if source is SourceKind.supernova:
        _check_for_supernova(context, units)
        bands = "riz" if bands is None else bands
        lens = example_supernova(
            seed, delays, bands=bands, cadence=cadence, noise=noise, microlensing=microlensing
        )
    else:
        process = DampedRandomWalk if source is SourceKind.walk else Matern32
        lens = example_lens(
            seed,
            delays,
            seasons=seasons,
            season_length=season_length,
            cadence=cadence,
            source=process(amplitude, timescale),
            microlensing=Matern32(microlensing, MICROLENSING_DAYS) if microlensing else None,
            noise=Noise(noise, correlation=correlation, outlier_fraction=outliers),
            units=units.value,
            bands=bands,
        )
    lags = zip(lens.images[1:], delays, strict=True)
    truth = ", ".join(f"{image} lags A by {days:.10g} d" for image, days in lags)
    rows = _wide_rows(lens) if bands is None else _long_rows(lens)
    table = "".join(",".join(row) + "\n" for row in rows)
    write_text(out, f"# Simulated by jaxdelay with seed {seed}: {truth}\n{table}")
    epochs = sum(data.mask[0].sum() for data in lens.datasets)
    typer.echo(f"Wrote {epochs} epochs to {printable(str(out))}: {truth}")


def check_description(options: dict[str, float]) -> None:
    for option, value in options.items():
        least, most = _LIMITS[option]
        if not least <= value <= most:
            raise InputError(f"--{option} is {value:g}; give a number from {least:g} to {most:g}")


def _check_for_supernova(context: typer.Context, units: UnitsName) -> None:
    def is_given(name: str) -> bool:
        return getattr(context.get_parameter_source(name), "name", "DEFAULT") != "DEFAULT"

    for name in filter(is_given, _OF_QUASARS):
        raise InputError(f"--{name.replace('_', '-')} is for quasars; leave it out")
    if is_given("units") and units is UnitsName.mag:
        raise InputError(
            "a supernova starts from no flux, which has no magnitude; use --units flux"
        )


def _wide_rows(lens: "Lens") -> list[list[str]]:
    import numpy as np

    data = lens.datasets[0]
    names, columns = ["time"], [data.time[0]]
    for image, value, error in zip(lens.images, data.value, data.error, strict=True):
        names += [f"{data.units}_{image}", f"{data.units}_err_{image}"]
        columns += [value, error]
    rows = np.transpose(columns)[np.asarray(data.mask[0])]
    return [names, *([f"{number:.10g}" for number in row] for row in rows)]


def _long_rows(lens: "Lens") -> list[list[str]]:
    """A row for each measurement, in the order of time."""
    points = sorted(
        (
            origin.epoch + data.time[at],
            lens.images[at[0]],
            origin.band,
            data.value[at],
            data.error[at],
        )
        for data, origin in zip(lens.datasets, lens.origins, strict=True)
        for at in zip(*data.mask.nonzero(), strict=True)
    )
    units = lens.datasets[0].units
    rows = [["time", "image", "band", units, f"{units}_err"]]
    for time, image, band, value, error in points:
        rows.append([f"{time:.10g}", image, str(band), f"{value:.10g}", f"{error:.10g}"])
    return rows
