"""A source seen as two to four delayed, microlensed and noisy images."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxdelay._data.curves import DataSet, Units
from jaxdelay._data.lens import MAX_IMAGES
from jaxdelay._data.photometry import MAG_PER_LOG_FLUX
from jaxdelay._errors import InputError
from jaxdelay.simulate._noise import Noise
from jaxdelay.simulate._processes import DampedRandomWalk, Process

QUASAR = DampedRandomWalk(amplitude=0.2, timescale=200.0)
PLAIN_NOISE = Noise()


def delayed_curves(
    key: PRNGKeyArray,
    source: Process,
    times: Float[ArrayLike, "*image epoch"],
    delays: Float[ArrayLike, "..."],
) -> Float[Array, "image epoch"]:
    """One draw of `source` as each image shows it. `delays` are those of images after the first."""
    lags = jnp.append(0, jnp.asarray(delays, float))
    if not 2 <= lags.size <= MAX_IMAGES:
        raise InputError(f"there are {lags.size - 1} delays; give 1 to {MAX_IMAGES - 1}")
    return source.sample(key, jnp.asarray(times, float) - lags[:, None])


def simulate_lens(
    key: PRNGKeyArray,
    times: Float[ArrayLike, "*image epoch"],
    delays: Float[ArrayLike, "..."],
    *,
    source: Process = QUASAR,
    microlensing: Process | None = None,
    noise: Noise = PLAIN_NOISE,
    levels: Float[ArrayLike, " image"] | None = None,
    mask: Bool[ArrayLike, "*image epoch"] | None = None,
    units: Units = "mag",
) -> DataSet:
    """One data set with known delays. Pure, so it works under `jit` and `vmap`.

    Args:
        times: ascending days, shared by the images or one row for each.
        delays: the days by which each image after the first lags the first.
        source: the quasar's variation, in magnitudes.
        microlensing: a variation in magnitudes drawn apart for each image, such as
            `Matern32(0.05, 1000.0)`.
        levels: each image's magnitude offset (default 0) or flux ratio (default 1).
        mask: false for epochs that were not observed.
        units: of the result. The error bars of fluxes are `noise.sigma` at the image's level.
    """
    if units not in ("mag", "flux"):
        raise InputError(f"units are {units!r}; use 'mag' or 'flux'")
    source_key, microlensing_key, noise_key = jax.random.split(key, 3)
    mask = jnp.asarray(True if mask is None else mask, bool)
    times = jnp.where(mask, jnp.asarray(times, float), 0)
    value = delayed_curves(source_key, source, times, delays)
    times = jnp.broadcast_to(times, value.shape)
    if microlensing is not None:
        keys = jax.random.split(microlensing_key, len(value))
        value += jax.vmap(microlensing.sample)(keys, times)
    level = jnp.asarray(float(units == "flux") if levels is None else levels, float)
    level = jnp.broadcast_to(level.reshape(-1, 1), value.shape)
    error = noise.error_bars(level)
    if units == "flux":
        value, error = level * jnp.exp(-value / MAG_PER_LOG_FLUX), level * error / MAG_PER_LOG_FLUX
    else:
        value += level
    return observed(times, value + noise.sample(noise_key, error), error, mask, units)


def observed(
    times: Float[Array, "*image epoch"],
    value: Float[Array, "image epoch"],
    error: Float[Array, "image epoch"],
    mask: Bool[Array, "*image epoch"],
    units: Units,
) -> DataSet:
    """The packed data set of one telescope."""
    times, mask = jnp.broadcast_to(times, value.shape), jnp.broadcast_to(mask, value.shape)
    return DataSet(
        times, value, error, mask, jnp.zeros(value.shape, jnp.int32), units=units
    ).packed()
