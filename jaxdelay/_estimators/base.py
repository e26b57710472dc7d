"""The interface that scans, joint fits, refinement and experiments are written against."""

import abc
import math
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxdelay._data.curves import DataSet
from jaxdelay._errors import InputError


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

    @staticmethod
    def arrivals(delay: Float[ArrayLike, "..."], images: int) -> Float[Array, " image"]:
        """Every image's delay behind the first."""
        delays = jnp.atleast_1d(jnp.asarray(delay, float))
        if delays.shape != (images - 1,):
            raise ValueError(f"{images} images need {images - 1} delays, not {delays.shape}")
        return jnp.pad(delays, (1, 0))


def check_setting(name: str, value: Any, minimum: float = 0, maximum: float = math.inf) -> None:
    """Refuse a setting that is not a positive number in range. Traced values cannot be checked."""
    if value is None or isinstance(value, jax.core.Tracer):
        return
    if isinstance(value, str) or not (minimum <= value <= maximum and 0 < value < math.inf):
        wanted = f"a number from {minimum:g} to {maximum:g}" if minimum else "a positive number"
        raise InputError(f"{name} is {value}; it must be {wanted}")
