"""The options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxdelay._errors import InputError


class MethodName(StrEnum):
    gp = "gp"
    nwe_ml = "nwe-ml"
    nwe = "nwe"
    nwe_plus = "nwe++"
    dcf = "dcf"
    lndcf = "lndcf"
    ds1 = "ds1"
    ds24 = "ds24"
    all = "all"


class UnitsName(StrEnum):
    mag = "mag"
    flux = "flux"


class SourceName(StrEnum):
    auto = "auto"
    quasar = "quasar"
    supernova = "supernova"


class AlsoRefined(StrEnum):
    offsets = "offsets"
    bandwidth = "bandwidth"


def _option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


Method = Annotated[
    MethodName,
    _option("Search", "gp, nwe-ml, nwe, nwe++, dcf, lndcf, ds1, ds24 or all.", metavar="NAME"),
]
Source = Annotated[
    SourceName,
    _option(
        "Search",
        "quasar or supernova. By default the curves decide.",
        metavar="KIND",
        show_default=False,
    ),
]
NoMicrolensing = Annotated[
    bool, _option("Search", "Fit none, as for radio data.", "--no-microlensing")
]
MinDelay = Annotated[
    float | None, _option("Search", "The least trial delay. Default: from the data.", metavar="D")
]
MaxDelay = Annotated[float | None, _option("Search", "The greatest trial delay.", metavar="D")]
Step = Annotated[float | None, _option("Search", "Days between trial delays.", metavar="D")]
Refine = Annotated[bool, _option("Search", "Refine the best modes by gradient.", "--refine")]
RefineAlso = Annotated[
    list[AlsoRefined] | None,
    _option("Search", "Refine nwe's offsets or bandwidth too. Repeatable.", metavar="WHAT"),
]

Prior = Annotated[
    list[str] | None,
    _option(
        "Search",
        "Bound a delay, as in A-B=10..80, or A-B=0.. if B lags A. Repeatable.",
        metavar="A-B=LOW..HIGH",
    ),
]
Separation = Annotated[
    float | None,
    _option("Search", "The greatest distance between two images.", metavar="ARCSEC"),
]
Template = Annotated[
    Path | None,
    _option("Search", "A supernova's shape: a table of phase, band and flux.", metavar="FILE"),
]
Positions = Annotated[
    Path | None,
    _option("Search", "A table of component, x, y in arcseconds. G is the galaxy.", metavar="FILE"),
]
Predicted = Annotated[
    Path | None,
    _option("Search", "Your lens model's draws, with days for each image.", metavar="FILE"),
]
TrustScale = Annotated[
    bool, _option("Search", "Use the days of --predicted, not only their ratios.", "--trust-scale")
]

Units = Annotated[UnitsName | None, _option("Input", "Default: the header's, or else mag.")]
Images = Annotated[str | None, _option("Input", "The images to use, in order.", metavar="A,B")]
Columns = Annotated[
    list[str] | None,
    _option("Input", "Name a column, as in time=MJD or A_err=3. Repeatable.", metavar="ROLE=NAME"),
]
KeepFlagged = Annotated[
    bool, _option("Input", "Keep the rows that quality flags mark as bad.", "--keep-flagged")
]
Exclude = Annotated[
    list[str] | None,
    _option(
        "Input",
        "Leave out FIRST..LAST (dates or MJD), telescope=NAME or band=NAME. Repeatable.",
        metavar="WHAT",
    ),
]
Ids = Annotated[
    list[str] | None,
    _option(
        "Input", "Say which image an object is. Repeatable.", "--id", metavar="ID=[LENS/]IMAGE"
    ),
]
IdTable = Annotated[
    Path | None,
    _option("Input", "A table of the same, with columns id, lens, image.", "--ids", metavar="FILE"),
]
Unresolved = Annotated[
    int | None, _option("Input", "The one curve is a supernova's N images, summed.", metavar="N")
]
LensName = Annotated[
    str | None, _option("Input", "The one to fit, from a table of many.", "--lens", metavar="NAME")
]

_SETTINGS = "Settings of the paper's methods: one value, or one per data set with commas between"
Bandwidth = Annotated[
    str | None, _option(_SETTINGS, "h of nwe: a number, or cv. Default: 2.", metavar="H")
]
BinSize = Annotated[str | None, _option(_SETTINGS, "Of dcf and lndcf, in days.", metavar="D")]
Decorrelation = Annotated[str | None, _option(_SETTINGS, "δ of ds24, in days.", metavar="D")]
Nu = Annotated[str | None, _option(_SETTINGS, "ν of nwe++: noise over flux.", metavar="SHARE")]

MonteCarlo = Annotated[
    int, _option("Errors", "The paper's noise-only errors, from N draws.", metavar="N")
]
Mocks = Annotated[
    int, _option("Errors", "Refit N simulations of the data, for bias and scatter.", metavar="N")
]
Checks = Annotated[bool, _option("Errors", "Test whether seasons and models agree.", "--checks")]
Seed = Annotated[int, _option("Errors", "Of the draws and the mocks.", metavar="N")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster.")
]


def reading(
    units: UnitsName | None,
    images: str | None,
    columns: list[str] | None,
    keep_flagged: bool,
    ids: list[str] | None,
    id_table: Path | None = None,
) -> dict:
    """The keyword arguments of `read_lens`."""
    from jaxdelay._io.many.ids import read_ids

    named = {}
    for column in columns or ():
        role, _, name = column.partition("=")
        if not (role.strip() and name.strip()):
            raise InputError(f"--column is {column!r}; give ROLE=NAME, as in time=MJD")
        named[role.strip()] = name.strip()
    places: dict[str, str] = {}
    for entry in ids or ():
        key, _, place = (part.strip() for part in entry.partition("="))
        if not (key and place):
            raise InputError(f"--id is {entry!r}; give ID=IMAGE or ID=LENS/IMAGE")
        if places.setdefault(key, place) != place:
            raise InputError(f"--id gives {key} as both {places[key]} and {place}; keep one")
    return {
        "units": units and units.value,
        "images": images,
        "columns": named,
        "keep_flagged": keep_flagged,
        "ids": (read_ids(id_table) if id_table else {}) | places,
    }


def known(positions: Path | None, predicted: Path | None, trust_scale: bool, lens: Any) -> Any:
    """The `Prediction` that these options give, or None."""
    from jaxdelay._io.positions import known_arrivals, read_predicted

    if trust_scale and not predicted:
        raise InputError("--trust-scale is for a lens model's draws; add --predicted FILE")
    return known_arrivals(positions, predicted and read_predicted(predicted, trust_scale), lens)


def refined(refine: bool, also: list[AlsoRefined] | None) -> bool | list[str]:
    return [extra.value for extra in also] if also else refine


def systematics(entries: list[str] | None) -> dict[str, float]:
    errors: dict[str, float] = {}
    for entry in entries or ():
        image, _, text = (part.strip() for part in entry.rpartition("="))
        try:
            days = float(text if image else "")
        except ValueError:
            raise InputError(f"--systematic is {entry!r}; give IMAGE=DAYS, as in A=0.5") from None
        if image in errors:
            raise InputError(f"--systematic gives image {image} twice; keep one")
        errors[image] = days
    return errors


def settings(
    source: SourceName, no_microlensing: bool, template: Path | None, **given: str | None
) -> dict[str, Any]:
    """Each setting as a value, or as a list with one for each data set."""

    def parsed(name: str, text: str) -> float | str:
        try:
            return text if (name, text) == ("bandwidth", "cv") else float(text)
        except ValueError:
            wanted = "a number, or cv" if name == "bandwidth" else "a number"
            raise InputError(f"--{name.replace('_', '-')} is {text!r}; give {wanted}") from None

    values = {
        name: [parsed(name, part.strip()) for part in text.split(",")]
        for name, text in given.items()
        if text is not None
    }
    chosen: dict[str, Any] = {} if source is SourceName.auto else {"source": source.value}
    if template:
        from jaxdelay._io.template import read_template

        if source is SourceName.quasar:
            raise InputError("--template is a supernova's; leave out --source quasar")
        chosen["source"] = read_template(template).description()
    chosen |= {"microlensing": "none"} if no_microlensing else {}
    return chosen | {name: each[0] if len(each) == 1 else each for name, each in values.items()}
