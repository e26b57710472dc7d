"""The source's structure function and each telescope's offset and noise, from single images.

All are fitted to differences between nearby points of one image, so none depends on the delay.
"""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxdelay._data.curves import DataSet

_STEPS = (1, 2, 4, 8, 16)
_ROUNDS = 8
_PIVOT_DAYS = 10.0
_MIN_DAYS = 0.01
_MIN_VARIANCE = 1e-4
# Gaussian priors: of the slope, then standard deviations in the logarithm and in magnitudes.
_SLOPE, _SLOPE_WIDTH = 1.1, 0.15
_AMPLITUDE_WIDTH, _NOISE_WIDTH, _OFFSET_WIDTH = 3.0, 0.8, 0.3
# In squared standard deviations.
_LARGEST_SQUARE, _OUTLIER = 16.0, 9.0


class StructureFunction(eqx.Module):
    """The mean square change of the source, in mag²: a power law that levels off at `limit`."""

    log_amplitude: Float[Array, ""]
    slope: Float[Array, ""]
    limit: Float[Array, ""]

    def __call__(self, days: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
        power_law = jnp.exp(self.log_amplitude + self.slope * jnp.log(days / _PIVOT_DAYS))
        return power_law / (1 + power_law / self.limit)


class Variability(eqx.Module):
    structure: StructureFunction
    offset: Float[Array, "image telescope"]
    log_noise: Float[Array, "image telescope"]

    def offsets(self, data: DataSet) -> Float[Array, "image point"]:
        return jnp.take_along_axis(self.offset, data.telescope, axis=1, mode="clip")

    def variances(self, data: DataSet) -> Float[Array, "image point"]:
        scale = jnp.take_along_axis(jnp.exp(self.log_noise), data.telescope, axis=1, mode="clip")
        return scale * data.error**2

    def calibrated(self, data: DataSet) -> DataSet:
        """Offsets removed, errors rescaled, and the errors of lone outliers widened."""
        value, variance = data.value - self.offsets(data), self.variances(data)
        noise = variance[:, 1:] + variance[:, :-1]
        expected = noise + self.structure(jnp.diff(data.time) + _MIN_DAYS)
        step = jnp.where(data.mask[:, 1:], jnp.diff(value), 0)
        # Positive where a point departs from both its neighbours the same way.
        spike = jnp.maximum(-step[:, :-1] * step[:, 1:], 0)
        excess = (spike**2 / (expected[:, :-1] * expected[:, 1:] * _OUTLIER**2)) ** 2
        added = jnp.pad(spike * (1 - 1 / (1 + excess)), ((0, 0), (1, 1)))
        return replace(data, value=value, error=jnp.sqrt(variance + added))


def fit_variability(data: DataSet) -> Variability:
    """Fisher scoring on a packed data set in magnitudes about each image's mean."""
    images, size = data.time.shape
    later = jnp.arange(size) + jnp.array(_STEPS)[:, None]

    def ahead(array: Array) -> Array:
        return jnp.take(array, later, axis=1, mode="clip")

    def change(array: Array) -> Array:
        return ahead(array) - array[:, None]

    # Each point enters several differences, which must not count as independent.
    share = (ahead(data.mask) & (later < size)) / len(_STEPS)
    days = change(data.time) + _MIN_DAYS
    telescope = jax.nn.one_hot(data.telescope, data.telescopes, dtype=days.dtype)
    total = _source_variance(data)
    noises = images * data.telescopes
    centre = jnp.pad(jnp.stack([jnp.log(total / 15), _SLOPE]), (0, noises))
    prior = jnp.array([_AMPLITUDE_WIDTH, _SLOPE_WIDTH] + [_NOISE_WIDTH] * noises) ** -2

    def model(parameters: Array, offset: Array) -> Variability:
        structure = StructureFunction(parameters[0], parameters[1], 4 * total)
        return Variability(structure, offset, parameters[2:].reshape(offset.shape))

    def improve(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        parameters, offset = state
        now = model(parameters, offset)
        source, by_telescope = now.structure(days), now.variances(data)[..., None] * telescope
        noise = ahead(by_telescope) + by_telescope[:, None]
        variance = source + noise.sum(axis=-1)
        if data.telescopes > 1:
            offset = _offsets(change(telescope), change(data.value), share / variance)
        squares = change(data.value - model(parameters, offset).offsets(data)) ** 2 / variance
        surprise = _LARGEST_SQUARE * jnp.tanh(squares / _LARGEST_SQUARE) - 1

        by_amplitude = (source * (1 - source / now.structure.limit))[..., None]
        by_slope = by_amplitude * jnp.log(days / _PIVOT_DAYS)[..., None]
        by_noise = noise[..., None, :] * jnp.eye(images)[:, None, None, :, None]
        slopes = jnp.concatenate([by_amplitude, by_slope, by_noise.reshape(*days.shape, -1)], -1)
        slopes = (slopes / variance[..., None]).reshape(days.size, -1)
        weighted = slopes.T * share.ravel() / 2
        step = jnp.linalg.solve(
            jnp.matmul(weighted, slopes, precision="highest") + jnp.diag(prior),
            jnp.matmul(weighted, surprise.ravel(), precision="highest")
            - prior * (parameters - centre),
        )
        return (parameters + jnp.tanh(step), offset), None

    start = centre, jnp.zeros((images, data.telescopes))
    return model(*jax.lax.scan(improve, start, length=_ROUNDS)[0])


def _source_variance(data: DataSet) -> Float[Array, ""]:
    """That of the steadiest image, since microlensing adds to it."""
    count = data.mask.sum(axis=1)
    excess = jnp.sum(data.value**2 - data.error**2, axis=1, where=data.mask) / jnp.maximum(count, 1)
    return jnp.maximum(jnp.min(excess, where=count > 0, initial=100.0), _MIN_VARIANCE)


def _offsets(
    switch: Float[Array, "image step point telescope"], change: Array, weight: Array
) -> Float[Array, "image telescope"]:
    weighted = switch * weight[..., None]
    normal = jnp.einsum("ispt,ispu->itu", weighted, switch, precision="highest")
    moment = jnp.einsum("ispt,isp->it", weighted, change, precision="highest")
    # The second term pins the sum of the offsets, which float32 could not infer from the prior.
    prior = jnp.eye(switch.shape[-1]) / _OFFSET_WIDTH**2 + 1e-3 * normal.max((1, 2), keepdims=True)
    return jnp.linalg.solve(normal + prior, moment[..., None])[..., 0]
