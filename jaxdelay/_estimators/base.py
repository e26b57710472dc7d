"""The interface that scans, joint fits, refinement and experiments are written against."""

import abc
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxdelay._curves import DataSet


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

    def covers(self, prepared: Any, delay: Float[ArrayLike, "..."]) -> Bool[Array, ""]:
        """False if `delay` is past the prepared reach or a work array was too small."""
        return jnp.array(True)
