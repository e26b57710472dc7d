"""What an experiment's programs ask of a simulator."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxdelay._data.curves import DataSet


class Draw(NamedTuple):
    """One simulated lens. `record` is saved with its estimates, and counts all of its `points`."""

    bands: list[DataSet]
    wavelength: Float[ArrayLike, " band"]
    record: dict[str, Array]


class AbstractSimulator(eqx.Module):
    """Data sets of one shape, each a pure function of the seed and its number."""

    seed: eqx.AbstractVar[Int[ArrayLike, ""]]

    def key(self, number: Int[ArrayLike, ""]) -> PRNGKeyArray:
        return jax.random.fold_in(jax.random.key(self.seed), number)

    @abc.abstractmethod
    def draw(self, number: Int[Array, ""], room: int) -> Draw:
        """With the first `room` points of each image."""

    @property
    def images(self) -> int:
        return 2

    @property
    @abc.abstractmethod
    def most_points(self) -> int:
        """The room that holds any data set."""

    @property
    @abc.abstractmethod
    def usual_points(self) -> int:
        """The room that holds nearly every data set."""

    @property
    @abc.abstractmethod
    def work_words(self) -> int:
        """A bound on the numbers that are held while a data set is drawn."""

    @abc.abstractmethod
    def typical_times(self) -> Float[np.ndarray, " point"]:
        """Epochs by which to size an estimator's work arrays."""
