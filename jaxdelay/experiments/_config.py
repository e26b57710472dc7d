"""The settings of an experiment."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import pydantic
from pydantic import Field

from jaxdelay._errors import InputError
from jaxdelay._io.config import Config, Section, first_problem, read_config
from jaxdelay.experiments._campaign_config import (
    CampaignCell,
    CampaignSettings,
    LensSettings,
    campaign_cells,
)

MAX_TRIALS = 10_000
MAX_SETS = 1_000_000
MAX_DAYS = 20_000
BUNDLED = ("cs_optical", "cs_radio", "rs_optical", "rs_radio", "quick", "rubin_cadences")
# Keys that describe the paper's data sets, and what a campaign has in their place.
_OF_THE_PAPER = {
    "days": "set seasons and season_length in [campaign]",
    "units": "remove it, since a campaign is in magnitudes",
    "noise": "set error or depth in [campaign]",
    "delay": "move it to [lens]",
    "template": "describe the source in [lens]",
}

Method = Literal["gp", "nwe", "nwe++", "ds1", "ds24", "dcf", "lndcf"]
Positive = Annotated[float, Field(gt=0)]
Chance = Annotated[float, Field(ge=0, le=1)]
Seed = Annotated[int, Field(ge=0, lt=2**31)]
Days = Annotated[int, Field(ge=1, le=1000)]
Delay = Annotated[float, Field(ge=-MAX_DAYS, le=MAX_DAYS)]
Shares = Annotated[tuple[Annotated[float, Field(gt=0, le=1)], ...], Field(min_length=1)]


def _expecting(wanted: str) -> pydantic.WrapValidator:
    """One message for a union, in place of one for each of its members."""

    def validate(value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except pydantic.ValidationError:
            raise ValueError(f"give {wanted}") from None

    return pydantic.WrapValidator(validate)


class MixtureGaps(Section):
    """The controlled setting's gaps: see `GapMixture`."""

    means: tuple[Annotated[float, Field(ge=0.5, le=500, multiple_of=0.5)], ...] = Field(
        default=(4.0, 6.0, 8.0), min_length=1
    )
    binomial_share: Chance = 0.95
    long: tuple[Days, Days] = (20, 80)
    largest: Days = 80
    spacing: Days = 2
    points: tuple[int, int] = (800, 3000)

    @pydantic.model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.long[0] <= self.long[1] <= self.largest:
            raise ValueError("give long as [least, most], neither above largest")
        if not 10 <= self.points[0] <= self.points[1]:
            raise ValueError("give points as [fewest, most], with at least 10")
        return self


class RWGAGaps(Section):
    """The realistic setting's gaps: see `RWGA`."""

    population: int = Field(default=32, ge=2, le=1000)
    generations: int = Field(default=100, ge=1, le=100_000)
    elites: int = Field(default=4, ge=0)
    archive: int = Field(default=32, ge=1, le=1000)
    crossover_rate: Chance = 0.9
    mutation_rate: Chance = 0.9

    @pydantic.model_validator(mode="after")
    def _room_for_offspring(self) -> Self:
        if self.elites >= self.population:
            raise ValueError("give fewer elites than the population")
        return self


class SimulatedTemplate(Section):
    """A damped random walk, in magnitudes, observed on random nights of each season."""

    seed: Seed = 0
    magnitude: float = Field(default=17.0, ge=5, le=30)
    amplitude: float = Field(default=0.1, ge=0.001, le=1)
    timescale: Positive = 300.0
    error: float = Field(default=0.015, ge=0.0001, le=0.5)
    epochs: int = Field(default=1232, ge=10, le=10_000)
    seasons: int = Field(default=11, ge=1, le=100)
    season_length: int = Field(default=240, ge=1, le=365)

    @pydantic.model_validator(mode="after")
    def _enough_nights(self) -> Self:
        if self.epochs > self.seasons * self.season_length:
            raise ValueError("there are more epochs than nights; give at most one a night")
        return self


class TemplateSettings(Section):
    image: str | None = None
    scale: Positive | None = None
    simulated: SimulatedTemplate = SimulatedTemplate()


class Cell(NamedTuple):
    """One combination of settings. None stands for the template's gaps or noise."""

    gap_mean: float | None
    noise: float | None

    @property
    def columns(self) -> dict[str, Any]:
        return self._asdict()


class ExperimentConfig(Config):
    """What an experiment simulates and measures. Make one with `load_config`."""

    seed: Seed = 0
    sets_per_cell: int = Field(default=100, ge=1)
    days: int = Field(default=3500, ge=50, le=MAX_DAYS)
    units: Literal["mag", "flux"] = "mag"
    noise: Annotated[
        Shares | Literal["template"], _expecting('"template" or a list of shares from 0 to 1')
    ] = "template"
    delay: Delay = 200.0
    min_delay: Delay = 175.0
    max_delay: Delay = 225.0
    step: Positive = 1.0
    methods: tuple[Method, ...] = Field(
        default=("nwe", "nwe++", "ds1", "ds24", "dcf", "lndcf"), min_length=1
    )
    bandwidth: Annotated[
        Annotated[float, Field(ge=1, le=100)] | Literal["cv"],
        _expecting('"cv" or a number from 1 to 100'),
    ] = 2.0
    bin_size: Positive = 5.0
    decorrelation: Positive = 3.0
    mixture_gaps: MixtureGaps | None = None
    rwga_gaps: RWGAGaps | None = None
    template: TemplateSettings = TemplateSettings()
    campaign: CampaignSettings | None = None
    lens: LensSettings | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _campaign_defaults(cls, table: Any) -> Any:
        if not isinstance(table, dict) or table.get("campaign") is None:
            return table
        given = {key: value for key, value in table.items() if value is not None}
        return {"methods": ("gp",), "lens": {}} | given

    @pydantic.model_serializer(mode="wrap")
    def _without_unused_keys(self, handler: Any) -> dict[str, Any]:
        unused = [*_OF_THE_PAPER] if self.campaign else ["campaign", "lens"]
        unused += [] if self.window else ["min_delay", "max_delay"]
        return {key: value for key, value in handler(self).items() if key not in unused}

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lens and not self.campaign:
            raise ValueError("[lens] needs the table [campaign], which says how it is observed")
        if sum(map(bool, (self.campaign, self.mixture_gaps, self.rwga_gaps))) != 1:
            raise ValueError(
                "give exactly one of the tables [campaign], [mixture_gaps] and [rwga_gaps]"
            )
        if self.campaign:
            self._check_campaign()
        elif not self.min_delay <= self.delay <= self.max_delay:
            raise ValueError("the true delay is not searched; give min_delay <= delay <= max_delay")
        elif self.reach >= self.days:
            raise ValueError("the images do not overlap at every trial delay; give more days")
        elif len(set(self.cells)) < len(self.cells):
            raise ValueError("a noise share or gap mean is repeated; list each once")
        if not 1 <= (self.max_delay - self.min_delay) / self.step < MAX_TRIALS:
            raise ValueError(f"give a step that makes 2 to {MAX_TRIALS} trial delays")
        if self.mixture_gaps is not None and self.mixture_gaps.points[1] > self.days:
            raise ValueError("mixture_gaps.points exceeds days; give at most one point a day")
        if len(set(self.methods)) < len(self.methods):
            raise ValueError("a method is repeated; list each once")
        if self.sets > MAX_SETS:
            raise ValueError(f"there are over {MAX_SETS} data sets; lower sets_per_cell")
        return self

    def _check_campaign(self) -> None:
        for key, remedy in _OF_THE_PAPER.items():
            if key in self.model_fields_set:
                raise ValueError(f"{key} is not a top-level key of a campaign; {remedy}")
        if len(self.model_fields_set & {"min_delay", "max_delay"}) == 1:
            raise ValueError("give both min_delay and max_delay, or neither")
        scanned = ", ".join(self.scanned_methods)
        if scanned and not self.window:
            raise ValueError(f"give min_delay and max_delay, to set the trials of {scanned}")
        for cell in self.cells:
            assert isinstance(cell, CampaignCell)
            cell.check()
            if scanned and (cell.images > 2 or len(cell.bands) > 1):
                raise ValueError(
                    f"only gp measures more than two images or one band here; remove {scanned}"
                )
            least, most = cell.limits("delay").min(), cell.limits("delay").max()
            if self.window and not self.min_delay <= least <= most <= self.max_delay:
                raise ValueError(
                    f"a true delay is not searched; give min_delay <= {least:g} and "
                    f"max_delay >= {most:g}, or neither"
                )

    @property
    def cells(self) -> list[Cell] | list[CampaignCell]:
        """Data set i belongs to cell i modulo their number."""
        if self.campaign:
            return campaign_cells(self.campaign, self.lens or LensSettings())
        means = (None,) if self.mixture_gaps is None else self.mixture_gaps.means
        shares = (None,) if isinstance(self.noise, str) else self.noise
        return [Cell(*pair) for pair in itertools.product(means, shares)]

    @property
    def scanned_methods(self) -> list[str]:
        """The paper's methods, which pick one of the `trials`."""
        return [method for method in self.methods if method != "gp"]

    @property
    def window(self) -> tuple[float, float] | None:
        """The delays searched. A campaign need give none, and `gp` then searches blindly."""
        if self.campaign and "min_delay" not in self.model_fields_set:
            return None
        return self.min_delay, self.max_delay

    @property
    def sets(self) -> int:
        return self.sets_per_cell * len(self.cells)

    @property
    def reach(self) -> float:
        return max(abs(self.min_delay), abs(self.max_delay))

    @property
    def trials(self) -> np.ndarray:
        count = int((self.max_delay - self.min_delay) / self.step + 1e-9) + 1
        return np.minimum(self.min_delay + self.step * np.arange(count), self.max_delay)


def varying_columns(config: ExperimentConfig) -> list[str]:
    """Those that tell the cells apart."""
    cells = [cell.columns for cell in config.cells]
    return [key for key in cells[0] if len({cell[key] for cell in cells}) > 1]


def load_config(config: str | Path | ExperimentConfig, **changes: Any) -> ExperimentConfig:
    """A TOML file, or a bundled config by name, with `changes` to its keys.

    A dict changes keys inside a table: `load_config("rs_radio", rwga_gaps={"generations": 20})`.
    """
    if not isinstance(config, ExperimentConfig):
        config = read_config(config_path(config), ExperimentConfig)
    try:
        return ExperimentConfig.model_validate(_changed(config.model_dump(), changes))
    except pydantic.ValidationError as error:
        raise InputError(first_problem(error)) from error


def config_path(name: str | Path) -> Path:
    """The file of that name if there is one, or else the bundled config."""
    path = Path(name)
    if path.is_file() or len(path.parts) > 1:
        return path
    # A wheel holds the configs beside this file, and a clone at its top.
    here = Path(__file__).resolve().parent
    folder = here / "configs" if (here / "configs").is_dir() else here.parents[1] / "configs"
    if path.name.removesuffix(".toml") not in BUNDLED:
        raise InputError(f"there is no config {name}; give a TOML file or {', '.join(BUNDLED)}")
    return folder / f"{path.stem}.toml"


def _changed(table: Any, changes: Any) -> Any:
    if not (isinstance(table, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**table, **{key: _changed(table.get(key), value) for key, value in changes.items()}}
