"""The models that are averaged over, and the priors of their hyperparameters."""

import enum
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxdelay._data.curves import DataSet
from jaxdelay._estimators.gp.parameters import GPParameters


class Source(enum.IntEnum):
    DAMPED_RANDOM_WALK = 0
    SMOOTHED_RANDOM_WALK = 1
    MATERN_32 = 2


FAST_MICROLENSING = 25.0
SLOW_MICROLENSING = 500.0
_SOURCE_TIMESCALES = (300.0, 300.0, 60.0)
_RESPONSE_SCATTER = 0.1


class Models(NamedTuple):
    """Each model's `Source`, and the days about which its microlensing time scale is sought."""

    source: Int[Array | np.ndarray, " model"]
    microlensing: Float[Array | np.ndarray, " model"]


@dataclass(frozen=True)
class Coordinates:
    """Hyperparameters as one vector with a Gaussian prior. All but offsets are logarithms."""

    # The source's coordinates come before this one.
    MICROLENSING_TIME: ClassVar[int] = 3

    images: int
    telescopes: int

    @classmethod
    def of(cls, data: DataSet) -> "Coordinates":
        return cls(data.images, data.telescopes)

    @property
    def _blocks(self) -> list[tuple[float, np.ndarray]]:
        """The prior mean and covariance of each part of the vector, in order."""
        images, telescopes = np.eye(self.images), np.eye(self.telescopes)
        offsets = np.kron(0.5**2 + 0.1**2 * images, telescopes)
        return [
            # The source's change in a day, its time scale, and the time that smooths it.
            (math.log(0.008), np.array([[2.0**2]])),
            (0.0, np.array([[1.2**2]])),
            (math.log(3.0), np.array([[1.0]])),
            # The time scale of microlensing.
            (0.0, np.array([[0.8**2]])),
            (0.0, _RESPONSE_SCATTER**2 * images[1:, 1:]),
            # Microlensing, and then wander, tend to be strong in all images of a lens, or in none.
            (math.log(0.03), 1.0 + 0.7**2 * images),
            (math.log(0.01), 1.0 + 0.5**2 * images),
            # Error scales.
            (0.1, 0.4**2 + 0.25**2 * np.kron(images, telescopes)),
            (0.0, offsets if self.telescopes > 1 else np.zeros((0, 0))),
        ]

    @property
    def precision(self) -> np.ndarray:
        size = sum(len(block) for _, block in self._blocks)
        precision, start = np.zeros((size, size)), 0
        for _, block in self._blocks:
            stop = start + len(block)
            precision[start:stop, start:stop], start = np.linalg.inv(block), stop
        return precision

    def centre(self, models: Models) -> Float[Array, "model coordinate"]:
        means = np.concatenate([np.full(len(block), mean) for mean, block in self._blocks])
        centre = jnp.tile(jnp.asarray(means, float), (len(models.source), 1))
        centre = centre.at[:, 1].set(jnp.log(jnp.asarray(_SOURCE_TIMESCALES)[models.source]))
        return centre.at[:, self.MICROLENSING_TIME].set(jnp.log(models.microlensing))

    def first_guess(self, models: Models, data: DataSet) -> Float[Array, "model coordinate"]:
        """The prior's centre, with a source as variable as the data."""
        variance = jnp.sum(jnp.where(data.mask, data.value, 0) ** 2) / data.mask.sum()
        centre = self.centre(models)
        return centre.at[:, 0].set((jnp.log(variance + 1e-12) - centre[:, 1]) / 2)

    def with_source(self, vector: np.ndarray, other: np.ndarray) -> np.ndarray:
        """`vector` with the source of `other`."""
        return np.r_[other[: self.MICROLENSING_TIME], vector[self.MICROLENSING_TIME :]]

    def parameters(
        self, vector: Float[Array, "lane coordinate"], source: ArrayLike
    ) -> GPParameters:
        ends = np.cumsum([len(block) for _, block in self._blocks])[:-1]
        *scalars, response, lensing, wander, scale, offset = jnp.split(vector, ends, axis=1)
        rate, timescale, smoothing, lensing_time = (jnp.exp(part[:, 0]) for part in scalars)
        smoothing = jnp.where(
            source == Source.SMOOTHED_RANDOM_WALK.value,
            smoothing / (smoothing + timescale),
            source == Source.MATERN_32.value,
        )
        # An orthonormal basis of the contrasts between images, so that none is singled out.
        contrasts = np.linalg.svd(np.ones((1, self.images)))[2][1:]
        table = (-1, self.images, self.telescopes)
        return GPParameters(
            amplitude=rate * jnp.sqrt(timescale),
            timescale=timescale,
            smoothing=smoothing,
            response=jnp.exp(jnp.sum(response[..., None] * jnp.asarray(contrasts, float), axis=1)),
            microlensing=jnp.exp(lensing),
            microlensing_timescale=lensing_time,
            wander=jnp.exp(wander),
            error_scale=jnp.exp(scale).reshape(table),
            offset=(offset if self.telescopes > 1 else jnp.zeros_like(scale)).reshape(table),
        )
