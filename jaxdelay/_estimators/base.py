"""The interface that scans, joint fits, refinement and experiments are written against."""

import abc
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._search.choose.chosen import Chosen


class Reconstruction(NamedTuple):
    """One data set, in the first image's time. Arrays over points are (image, point).

    `data` holds the shifted points, at one level and without microlensing. `band` is one
    standard deviation of `fit`. What a method does not model is None.
    """

    data: DataSet
    residual: Any
    grid: Any
    fit: Any
    band: Any = None
    microlensing: Any = None


class Variable(NamedTuple):
    """Something to refine: where it starts, its bounds, and the size of a first step."""

    start: Any
    low: Any
    high: Any
    scale: Any


class Estimator(eqx.Module):
    """Settings, a step that prepares what does not depend on the delay, and a cost.

    `prepare` and `cost` are pure, and work under `jit` and `vmap`.
    """

    name: ClassVar[str]
    needs_errors: ClassVar[bool] = True
    # Whether the cost has a useful gradient in the delay.
    smooth: ClassVar[bool] = False
    # Whether three or four images are fitted together, not pair by pair.
    joint: ClassVar[bool] = False
    # Whether data sets' costs are averaged, not summed.
    averaged: ClassVar[bool] = False
    # Whether `_log_likelihood` is a normalised density.
    _has_likelihood: ClassVar[bool] = False
    # Whether a search stores fitted settings, from which `_restored` makes another estimator.
    _fits_settings: ClassVar[bool] = False
    # The names of narrower models that `_chosen` can give.
    _variants: ClassVar[tuple[str, ...]] = ()

    def sized(self, data: DataSet, reach: float) -> Self:
        """A copy whose work arrays are just large enough for `data`. Call it outside `jit`."""
        return self

    @abc.abstractmethod
    def prepare(self, data: DataSet, reach: Float[ArrayLike, ""]) -> Any:
        """Whatever `cost` needs for delays of at most `reach` days either way."""

    @abc.abstractmethod
    def cost(self, prepared: Any, delay: Float[ArrayLike, "..."]) -> Float[Array, ""]:
        """The cost, lower being better, and infinite where there is none.

        `delay` is how many days the second image lags the first. Joint estimators also take
        one delay for each image after the first.
        """

    def costs(self, prepared: Any, delays: Float[Array, "trial ..."]) -> Float[Array, " trial"]:
        """`cost` at each of some dozens of trials. A method may have a faster way."""
        return jax.vmap(lambda delay: self.cost(prepared, delay))(delays)

    def covers(self, prepared: Any, delay: Float[ArrayLike, "..."]) -> Bool[Array, ""]:
        """False if `delay` is past the prepared reach or a work array was too small."""
        return jnp.array(True)

    def point_costs(
        self, prepared: Any, delay: Float[ArrayLike, "..."]
    ) -> Float[Array, "image point"]:
        """The packed points' parts of a cost that is -2 log likelihood.

        A joint estimator that has this and `unrelated_cost` gets a posterior.
        """
        raise NotImplementedError(f"{self.name} has no costs of single points")

    def unrelated_cost(self, prepared: Any) -> Float[Array, ""]:
        """The cost if each image showed another source."""
        raise NotImplementedError(f"{self.name} has no cost of unrelated images")

    @staticmethod
    def arrivals(delay: Float[ArrayLike, "..."], images: int) -> Float[Array, " image"]:
        """Every image's delay behind the first."""
        delays = jnp.atleast_1d(jnp.asarray(delay, float))
        if delays.shape != (images - 1,):
            raise ValueError(f"{images} images need {images - 1} delays, not {delays.shape}")
        return jnp.pad(delays, (1, 0))

    # The hooks below are how the package asks a method for what only it knows. They may change.

    @classmethod
    def _has_posterior(cls) -> bool:
        return cls.joint and cls.point_costs is not Estimator.point_costs

    @classmethod
    def _chosen(cls, lens: Lens, variant: str | None) -> Chosen | None:
        """The method's own model for the search, if `point_costs` is not all that it has."""
        return None

    def _check_searchable(self) -> None:
        """Refuse settings that a search cannot honour."""

    def _settings(self) -> dict[str, Any]:
        """What a result stores, as plain numbers, text and lists."""
        names = [field.name for field in fields(self) if not field.name.startswith("_")]
        return {name: np.asarray(getattr(self, name)).tolist() for name in names}

    @classmethod
    def _configured(cls, settings: Mapping[str, Any]) -> Self:
        """With those of the settings that apply to this method."""
        names = {field.name for field in fields(cls)}
        return cls(**{name: value for name, value in settings.items() if name in names})

    @classmethod
    def _restored(cls, settings: Mapping[str, Any], data: DataSet) -> Self:
        """From what a result stored for this data set."""
        return cls._configured(settings)

    def _for_images(self, images: Sequence[int]) -> Self:
        """For a selection of its data set's images."""
        return self

    def _for_added_noise(self) -> Self:
        """For copies of the data with independent noise added."""
        return self

    def _reconstruction(self, data: DataSet, arrival: Any, grid: Any) -> Reconstruction | None:
        """The method's own picture of the fit. Without one, a kernel regression is drawn."""
        return None

    def _refinable(self, data: DataSet, extras: Sequence[str]) -> tuple[Self, dict[str, Variable]]:
        """The estimator to refine, and which of `extras` it leaves free."""
        return self, {}

    def _refined(self, data: DataSet, values: Mapping[str, Any]) -> tuple[Self, DataSet]:
        """With these values of the variables that `_refinable` gave."""
        return self, data

    def _free_parameters(self, data: DataSet, prepared: Any) -> dict[str, Any]:
        """What a call of `_log_likelihood` may change, at the fitted values."""
        raise NotImplementedError

    def _log_likelihood(
        self, data: DataSet, prepared: Any, reach: Array, delay: Array, change: Mapping
    ) -> Array:
        raise NotImplementedError


def check_setting(name: str, value: Any, minimum: float = 0, maximum: float = math.inf) -> None:
    """Refuse a setting that is not a positive number in range. Traced values cannot be checked."""
    if value is None or isinstance(value, jax.core.Tracer):
        return
    if isinstance(value, str) or not (minimum <= value <= maximum and 0 < value < math.inf):
        wanted = f"a number from {minimum:g} to {maximum:g}" if minimum else "a positive number"
        raise InputError(f"{name} is {value}; it must be {wanted}")
