"""The likelihood of a data set under many delays and hyperparameters at once."""

from dataclasses import replace
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxdelay._batching import as_one_kernel
from jaxdelay._data.constants import SAME_EXPOSURE
from jaxdelay._data.curves import DataSet
from jaxdelay._data.photometry import relative_magnitudes
from jaxdelay._estimators.gp.differentiable.dynamics import Dynamics
from jaxdelay._estimators.gp.differentiable.kalman import Steps, innovations
from jaxdelay._estimators.gp.differentiable.matrices import lane_costs
from jaxdelay._estimators.gp.model import Measurements, signal_terms
from jaxdelay._estimators.gp.parameters import GPParameters, noise_variance, signal_of
from jaxdelay._estimators.gp.runs import Labels, SharedNoise, run_corrections, run_inputs

# Filters that run side by side: enough to fill vector registers, few enough to stay in cache.
LANES = 32


class Observations(eqx.Module):
    """A packed data set in magnitudes, and the variance added to its outliers."""

    data: DataSet
    outlier_variance: Float[Array, "image point"]

    @classmethod
    def of(cls, data: DataSet) -> Self:
        data = relative_magnitudes(data.packed())
        return cls(data, 0 * data.error)

    def without(self, error: Float[ArrayLike, "image point"]) -> Self:
        return replace(self, data=replace(self.data, value=self.data.value - error))


class Trials(NamedTuple):
    """What each lane assumes. Images in different groups show unrelated sources."""

    parameters: GPParameters
    arrival: Float[Array, "lane image"]
    group: Int[Array, "lane image"]


class Filtered(NamedTuple):
    """The filter's output, in each lane's own order. `point` indexes the flattened data."""

    point: Int[Array, "step lane"]
    real: Bool[Array, "step lane"]
    innovation: Float[Array, "step lane"]
    variance: Float[Array, "step lane"]
    noise: Float[Array, "step lane"]

    def by_point(self, quantity: Float[Array, "step lane"]) -> Float[Array, "point lane"]:
        lanes = jnp.arange(quantity.shape[1])
        return jnp.zeros_like(quantity).at[self.point, lanes].add(jnp.where(self.real, quantity, 0))


def run_filter(
    seen: Observations, trials: Trials, backwards: Bool[Array, " lane"] | None = None
) -> Filtered:
    steps, point, noise = _steps(seen, trials, backwards)
    innovation, variance = innovations(Dynamics.of(trials.parameters), steps)
    return Filtered(point, steps.real, innovation, variance, noise)


def total_costs(seen: Observations, trials: Trials) -> Float[Array, " lane"]:
    """-2 log likelihood of each trial, which can be differentiated."""
    return lane_costs(Dynamics.of(trials.parameters), _steps(seen, trials, None)[0])


def shared_noise_cost(
    seen: Observations, parameters: GPParameters, arrival: Float[Array, " image"]
) -> Float[Array, ""]:
    """What the noise that the images share adds to the filter's cost."""
    data = seen.data
    image = jnp.repeat(jnp.arange(data.images), data.time.shape[1])
    time, telescope = data.time.ravel(), data.telescope.ravel()

    def per_point(table: Array) -> Array:
        return jnp.asarray(table)[image, telescope]

    gain = jnp.asarray(parameters.response)[image]
    columns = (
        time,
        (data.value.ravel() - per_point(parameters.offset)) / gain,
        noise_variance(parameters, data.error.ravel(), per_point) / gain**2,
        seen.outlier_variance.ravel() / gain**2,
        gain,
    )
    # Points of one image that share a time are from different exposures.
    moment = jnp.searchsorted(jnp.sort(time), data.time - SAME_EXPOSURE)
    repeat = jnp.arange(moment.shape[1]) - jax.vmap(jnp.searchsorted)(moment, moment)
    labels = Labels(data.mask.ravel(), time, image, telescope, (moment + repeat).ravel())
    noise = SharedNoise(parameters.correlation, parameters.shared_red_noise)
    terms, scaled = signal_terms(signal_of(parameters)), Measurements(*(x[None] for x in columns))
    inputs = run_inputs(terms, scaled, labels, arrival, noise)
    return run_corrections(*inputs, slopes=False, differentiable=True)[0]


def _steps(
    seen: Observations, trials: Trials, backwards: Array | None
) -> tuple[Steps, Array, Array]:
    """The filter's input, with each step's point and its rescaled noise variance."""
    data, parameters = seen.data, trials.parameters
    time = jax.lax.stop_gradient(jnp.where(data.mask, data.time, jnp.inf))
    apart = jnp.ptp(data.time) + jnp.ptp(trials.arrival, axis=1, keepdims=True) + 1
    shift = jax.lax.stop_gradient(trials.arrival - apart * trials.group)
    point, image, real = _merge(jnp.pad(time, ((0, 0), (0, 1)), constant_values=jnp.inf), shift.T)
    if backwards is not None:
        point, image, real = (jnp.where(backwards, x[::-1], x) for x in (point, image, real))

    def pick(array: Array) -> Array:
        return array.ravel().at[point].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def calibration(table: Array) -> Array:
        if data.telescopes == 1:
            return _per_image(table[..., 0], image)
        row = image * data.telescopes + pick(data.telescope)
        return jnp.take_along_axis(table.reshape(len(table), -1).T, row, axis=0, mode="clip")

    def change(array: Array) -> Array:
        return jnp.diff(array, axis=0, prepend=array[:1])

    gap = change(pick(data.time)) - change(_per_image(trials.arrival, image))
    if backwards is not None:
        gap = jnp.where(backwards, -gap, gap)
    gap = jnp.where(change(_per_image(trials.group, image)) != 0, -1, jnp.where(gap < 0, 0, gap))
    follows_real = real & jnp.concatenate([real[:1], real[:-1]])
    noise = noise_variance(parameters, pick(data.error), calibration)
    steps = Steps(
        jnp.where(follows_real, gap, 0),
        image,
        pick(data.value) - calibration(parameters.offset),
        noise + pick(seen.outlier_variance),
        real,
    )
    return steps, point, noise


def _per_image(table: Array, image: Int[Array, "step lane"]) -> Array:
    """table[lane, image], by selection, which is faster than a gather."""
    chosen = jnp.broadcast_to(table[:, 0], image.shape)
    for index in range(1, table.shape[1]):
        chosen = jnp.where(image == index, table[:, index], chosen)
    return chosen


@as_one_kernel
def _merge(time: Float[Array, "image point+1"], shift: Float[Array, "image lane"]) -> tuple:
    """Each lane's points by time - shift: their index, their image, and if they are real."""
    images, size = time.shape[0], time.shape[1] - 1
    rows = jnp.arange(images, dtype=jnp.int32)[:, None]

    def take_earliest(taken: Array, _: None) -> tuple[Array, tuple]:
        heads = time.ravel().at[taken + rows * (size + 1)].get(mode="promise_in_bounds") - shift
        earliest, image, point = heads[0], jnp.zeros_like(taken[0]), taken[0]
        for index in range(1, images):
            earlier = heads[index] < earliest
            earliest = jnp.where(earlier, heads[index], earliest)
            image = jnp.where(earlier, index, image)
            point = jnp.where(earlier, taken[index] + index * size, point)
        real = earliest < jnp.inf
        return taken + ((rows == image) & real), (point, image, real)

    return jax.lax.scan(take_earliest, jnp.zeros(shift.shape, jnp.int32), length=images * size)[1]
