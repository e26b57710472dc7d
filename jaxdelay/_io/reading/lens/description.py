"""The TOML file that describes a lens."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field, PositiveFloat

from jaxdelay._data.curves import Units
from jaxdelay._data.knowledge import parse_bounds
from jaxdelay._data.lens import Lens
from jaxdelay._data.sums import MOST_UNRESOLVED
from jaxdelay._errors import InputError
from jaxdelay._io.config import Config, Section
from jaxdelay._io.reading.measurements.points import Measurements
from jaxdelay._io.reading.names import image_name
from jaxdelay._io.reading.options import Options, id_places, image_list
from jaxdelay._io.reading.table import clean, listed

_PREFERRED: dict[str, Units] = {"quasar": "mag", "supernova": "flux"}


class Settings(Section):
    """Estimator settings. Those of a data set replace those at the top of the file."""

    bandwidth: Annotated[float, Field(ge=1)] | Literal["cv"] | None = None
    bin_size: PositiveFloat | None = None
    decorrelation: PositiveFloat | None = None
    nu: PositiveFloat | None = None

    @pydantic.field_validator("bandwidth", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, validate: pydantic.ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(value)
        except pydantic.ValidationError as error:
            raise ValueError('give a number of neighbours from 1, or "cv"') from error

    def settings(self) -> dict[str, float | str]:
        return self.model_dump(include=set(Settings.model_fields), exclude_none=True)


class Rows(Section):
    """Which rows to read. Those of a data set replace those at the top of the file."""

    lens: str | None = None
    ids: dict[str, str] = {}
    keep_flagged: bool | None = None


class Entry(Settings, Rows):
    """One [[datasets]] table."""

    file: str | None = None
    files: list[str] = []
    name: str | None = None
    source: str | None = None
    units: Units | None = None
    columns: dict[str, str | int] = {}
    band: str | None = None
    wavelength: PositiveFloat | None = None
    clock: str | None = None
    differences: bool | None = None
    unresolved: Annotated[int, Field(ge=2, le=MOST_UNRESOLVED)] | None = None
    offset: float | dict[str, float] | None = None
    ratio: PositiveFloat | dict[str, PositiveFloat] | None = None

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.file) == bool(self.files):
            raise ValueError('give either file = "..." or, for one file per image, files = [...]')
        if self.offset is not None and self.ratio is not None:
            raise ValueError("give an offset for magnitudes or a ratio for fluxes, not both")
        return self

    def paths(self, description: str | Path) -> list[Path]:
        return [Path(description).parent / name for name in self.files or [self.file or ""]]

    def existing_paths(self, description: str | Path) -> list[Path]:
        paths = self.paths(description)
        for path in paths:
            if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on unusable names)
                remedy = "correct the path, which is relative to the description"
                if self.source:
                    remedy = f"get it from {clean(self.source)}, or {remedy}"
                raise InputError(f"{description} names {path}, which does not exist; {remedy}")
        return paths

    def options(self, top: "Description", given: Options) -> Options:
        """How to read this data set. What the user gives overrules the file."""
        keep_flagged = top.keep_flagged if self.keep_flagged is None else self.keep_flagged
        return Options(
            given.units or self.units,
            given.images or image_list(top.images),
            {**self.columns, **given.columns},
            given.keep_flagged or bool(keep_flagged),
            given.lens or self.lens or top.lens,
            {**id_places(self.ids or top.ids), **given.ids},
            unresolved=given.unresolved or self.unresolved,
            prefers="mag" if self.offset is not None else _PREFERRED.get(top.source),
        )

    def chosen(self, items: list[Measurements], top: "Description") -> list[Measurements]:
        """`band` picks one of a table's bands, or names that of a table with only one."""
        bands = [item.band for item in items]
        if self.band and len(set(bands)) > 1:
            if self.band not in bands:
                raise InputError(
                    f"{items[0].source} has no band {clean(self.band)}; give one of {listed(bands)}"
                )
            items = [item for item in items if item.band == self.band]
        declared = self.model_dump(include={"wavelength", "clock"}, exclude_none=True)
        return [
            replace(
                item,
                levels=self.levels(item) if len(item.images) > 1 else None,
                declared=declared | {"settings": top.settings() | self.settings()},
                name=self.name or item.name,
                band=self.band or item.band,
                differences=item.differences if self.differences is None else self.differences,
            )
            for item in items
        ]

    def levels(self, item: Measurements) -> dict[str, float] | None:
        """Each image's level. A single number is that of the second image against the first."""
        given, key, units = self.offset, "offset", "mag"
        if given is None:
            given, key, units = self.ratio, "ratio", "flux"
        if given is None:
            return None
        if item.units != units:
            raise InputError(
                f"{item.source} is read as {item.units}, but its {key} needs {units}; "
                f'set units = "{units}", or use offset for magnitudes and ratio for fluxes'
            )
        first, second, *_ = sorted(item.images)
        table = given if isinstance(given, dict) else {second: given}
        return {first: float(units == "flux")} | {image_name(k): v for k, v in table.items()}


class Description(Config, Settings, Rows):
    datasets: Annotated[list[Entry], Field(min_length=1)]
    source: Literal["auto", "quasar", "supernova"] = "auto"
    microlensing: bool = True
    images: list[str] | None = None
    min_delay: float | None = None
    max_delay: float | None = None
    step: PositiveFloat | None = None
    separation: float | None = None
    positions: str | dict[str, tuple[float, float] | list[float]] | None = None
    z_lens: float | None = None
    z_source: float | None = None
    predicted: str | None = None
    prior: dict[str, Any] = {}
    exclude: list[str] | str = []

    @pydantic.model_validator(mode="after")
    def _window_in_order(self) -> Self:
        low, high = self.min_delay, self.max_delay
        if low is not None and high is not None and low >= high:
            raise ValueError(f"min_delay {low:g} is not below max_delay {high:g}; swap them")
        return self

    def settings(self) -> dict[str, float | str]:
        chosen = {} if self.source == "auto" else {"source": self.source}
        return super().settings() | chosen | ({} if self.microlensing else {"microlensing": "none"})

    def window(self) -> dict[str, float]:
        return self.model_dump(include={"min_delay", "max_delay", "step"}, exclude_none=True)

    def side_files(self, path: str | Path) -> list[Path]:
        """Those of the positions and the lens model, for the description at `path`."""
        return [
            Path(path).parent / x for x in (self.positions, self.predicted) if isinstance(x, str)
        ]

    def applied(self, lens: Lens, held: Sequence[str]) -> Lens:
        """The lens with the prior and the exclusions.

        Bounds on images that the files hold, but that were not chosen, are left out.
        """
        bounds = parse_bounds(self.prior, list(dict.fromkeys([*lens.images, *held])))
        prior = {
            (bound.first, bound.second): (bound.low, bound.high)
            for bound in bounds
            if {bound.first, bound.second} <= set(lens.images)
        }
        return lens.with_prior(prior, self.separation).without(self.exclude)
