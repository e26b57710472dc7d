"""The tables [campaign] and [lens] of a config, in which a list of values makes cells."""

import itertools
import math
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import pydantic
from pydantic import Field

from jaxdelay._data.arrays import MIN_POINTS
from jaxdelay._io.config import Section
from jaxdelay.simulate._bands import WAVELENGTHS

IMAGES = "ABCD"
BANDS = "".join(WAVELENGTHS)
MAX_CELLS = 1000
MAX_VISITS = 20_000

# One number for all, a table by image or band, or the table {min, max} of a range.
Varied = float | dict[str, float]


def _several(kind: Any, wanted: str) -> pydantic.BeforeValidator:
    """One value of a `kind`, or a list of them, as a tuple."""
    adapter = pydantic.TypeAdapter(kind)

    def validate(given: Any) -> tuple:
        values = []
        for item in given if isinstance(given, list | tuple | range | np.ndarray) else [given]:
            try:
                value = adapter.validate_python(item)
            except pydantic.ValidationError:
                raise ValueError(f"{item!r} is not valid; give {wanted}") from None
            if value in values:
                raise ValueError(f"{item!r} is repeated; list each value once")
            values.append(value)
        if not values:
            raise ValueError(f"the list is empty; give {wanted}")
        return tuple(values)

    return pydantic.BeforeValidator(validate)


def _numbers(what: str, least: float, most: float, kind: type = float) -> pydantic.BeforeValidator:
    return _several(Annotated[kind, Field(ge=least, le=most)], f"{what} from {least} to {most}")


def _varied(
    what: str, least: float, most: float, names: str, ranged: bool = True
) -> pydantic.BeforeValidator:
    def check(table: dict[str, float]) -> dict[str, float]:
        if ranged and table.keys() == {"min", "max"} and table["min"] < table["max"]:
            return table
        if table and table.keys() <= set(names):
            return table
        raise ValueError

    number: Any = Annotated[float, Field(ge=least, le=most)]
    table: Any = Annotated[dict[str, number], pydantic.AfterValidator(check)]
    wanted = f"{what} from {least} to {most}, or a table of them with keys among {', '.join(names)}"
    return _several(number | table, wanted + (", or a range {min = ..., max = ...}" * ranged))


def _in_order_of_wavelength(bands: str) -> str:
    if not bands or len(set(bands) & set(BANDS)) < len(bands):
        raise ValueError
    return "".join(sorted(bands, key=BANDS.index))


_Bands = Annotated[str, pydantic.AfterValidator(_in_order_of_wavelength)]


class CampaignSettings(Section):
    """How a lens is observed."""

    seasons: Annotated[tuple[int, ...], _numbers("a whole number", 1, 50, int)] = (5,)
    season_length: Annotated[tuple[float, ...], _numbers("days", 1, 365)] = (240.0,)
    cadence: Annotated[tuple[float, ...], _numbers("days", 0.1, 365)] = (3.0,)
    weather: Annotated[tuple[float, ...], _numbers("a share", 0, 0.9)] = (0.0,)
    bands: Annotated[tuple[str, ...], _several(_Bands, f'any of "{BANDS}", each once')] = ("r",)
    depth: Annotated[tuple[Varied, ...], _varied("a magnitude", 10, 35, BANDS, False)] | None = None
    error: Annotated[tuple[Varied, ...], _varied("magnitudes", 0.0001, 1, IMAGES)] | None = None

    @pydantic.model_validator(mode="after")
    def _one_kind_of_noise(self) -> Self:
        if self.depth and self.error:
            raise ValueError("depth and error both set the error bars; give one of them")
        return self


class LensSettings(Section):
    """What is observed."""

    images: Annotated[tuple[int, ...], _numbers("a whole number", 2, len(IMAGES), int)] = (2,)
    delay: Annotated[tuple[Varied, ...], _varied("days", -2000, 2000, IMAGES[1:])] = (
        {"min": 10.0, "max": 80.0},
    )
    magnitude: Annotated[tuple[Varied, ...], _varied("a magnitude", 5, 30, IMAGES)] = (19.0,)
    source: Annotated[
        tuple[str, ...], _several(Literal["walk", "smooth"], '"walk" or "smooth"')
    ] = ("walk",)
    amplitude: Annotated[tuple[float, ...], _numbers("magnitudes", 0, 2)] = (0.2,)
    timescale: Annotated[tuple[float, ...], _numbers("days", 1, 100_000)] = (200.0,)
    microlensing: Annotated[tuple[float, ...], _numbers("magnitudes", 0, 2)] = (0.03,)
    microlensing_timescale: Annotated[tuple[float, ...], _numbers("days", 1, 100_000)] = (1500.0,)


class CampaignCell(NamedTuple):
    """One value of each key of the two tables. Either `depth` or `error` is None."""

    seasons: int
    season_length: float
    cadence: float
    weather: float
    bands: str
    depth: Varied | None
    error: Varied | None
    images: int
    delay: Varied
    magnitude: Varied
    source: str
    amplitude: float
    timescale: float
    microlensing: float
    microlensing_timescale: float

    @property
    def visits_per_season(self) -> int:
        return int(self.season_length / self.cadence + 1e-9)

    @property
    def visits(self) -> int:
        return self.seasons * self.visits_per_season

    @property
    def columns(self) -> dict[str, Any]:
        """As the tables show it. There `delay` is an estimate, so the setting is `delays`."""
        return {
            "delays" if key == "delay" else key: _in_words(value)
            for key, value in self._asdict().items()
        }

    def limits(self, key: str) -> np.ndarray:
        """A key's least and greatest value for each band, image, or image after the first."""
        value, images = getattr(self, key), IMAGES[: self.images]
        names = {"depth": self.bands, "delay": images[1:]}.get(key, images)
        if not isinstance(value, dict):
            return np.full((2, len(names)), value)
        if "min" in value:
            return np.repeat([[value["min"]], [value["max"]]], len(names), axis=1)
        if missing := [name for name in names if name not in value]:
            raise ValueError(f"{key} has no value for {', '.join(missing)}; add it to that table")
        return np.array([[value[name] for name in names]] * 2)

    def check(self) -> None:
        fewest = MIN_POINTS * len(self.bands)
        if not fewest <= self.visits * (1 - self.weather) or self.visits > MAX_VISITS:
            raise ValueError(
                f"{self.seasons} seasons of {self.season_length:g} d at a cadence of "
                f"{self.cadence:g} d give {self.visits * (1 - self.weather):.0f} visits; "
                f"change them to give {fewest} to {MAX_VISITS}"
            )
        if self.images > 2 and not isinstance(self.delay, dict):
            raise ValueError(
                f"a lens of {self.images} images has several delays, and a list makes cells; "
                "give delay = {min = 10, max = 80}, or by image, as {B = 10, C = 25, D = -8}"
            )
        self.limits("delay")
        faintest = self.limits("magnitude").max()
        if self.depth is None:
            self.limits("error")
        elif faintest > self.limits("depth").max():
            raise ValueError(
                f"an image of magnitude {faintest:g} is beyond the depth of every band; "
                "give a greater depth or a brighter lens"
            )


def campaign_cells(campaign: CampaignSettings, lens: LensSettings) -> list[CampaignCell]:
    """Every combination. The last key changes fastest."""
    lists = {key: values or (None,) for key, values in (*campaign, *lens)}
    if not (campaign.depth or campaign.error):
        lists["error"] = (0.01,)
    if (count := math.prod(map(len, lists.values()))) > MAX_CELLS:
        raise ValueError(f"the lists make {count} cells; shorten them to make at most {MAX_CELLS}")
    ordered = (lists[key] for key in CampaignCell._fields)
    return list(map(CampaignCell._make, itertools.product(*ordered)))


def _in_words(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "min" in value:
        return f"from {value['min']:g} to {value['max']:g}"
    return " ".join(f"{name}={number:g}" for name, number in value.items())
