"""Hyperparameters by data set, as `GP` takes them and results store them, and their conversion."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxdelay._batching import namespace
from jaxdelay._data.constants import YEAR
from jaxdelay._model.model import FittedSource, error_scale
from jaxdelay._model.parts import Quasar, smooth_days, smoothing_share
from jaxdelay._model.priors import SharedNoise, Values

_PER_IMAGE = ("response", "microlensing", "wander", "red_noise")
_PER_IMAGE_AND_TELESCOPE = ("error_scale", "offset", "floor", "typical_error")
# A sum of exponentials reaches a smoothing of 0 or 1 only as a limit.
_LEAST_SMOOTHING = 1e-9
_MOST_SMOOTHING = {"float64": 0.998, "float32": 0.95}


class GPParameters(eqx.Module):
    """The hyperparameters of `GP` for one data set. Amplitudes are magnitudes, times are days.

    A term that is None is left out of the model.

    Attributes:
        amplitude: the source's standard deviation.
        timescale: the damping time of the source's random walk.
        smoothing: the time over which that walk is smoothed, as a share of `timescale`.
            0 gives a damped random walk, and 1 a Matérn-3/2 process.
        response: how strongly each image follows the source; about 1.
        microlensing: the typical change of each image's smooth microlensing in a year.
        microlensing_timescale: how long microlensing keeps its slope, and red noise its value.
        wander: the typical change in a year of each image's own random walk.
        error_scale: multiplies the error bars of each image and telescope.
        offset: is subtracted from the magnitudes of each image and telescope.
        red_noise: the standard deviation of each image's errors that last for days.
        floor: the share of a point's variance that follows `typical_error`, not its own error.
        typical_error: the median error of each image and telescope.
        correlation: between the noise of the images in one exposure.
        shared_red_noise: the standard deviation of slow errors that all images share. It comes
            with `correlation`.
    """

    amplitude: Float[Array, ""]
    timescale: Float[Array, ""]
    smoothing: Float[Array, ""]
    response: Float[Array, " image"]
    microlensing: Float[Array, " image"]
    microlensing_timescale: Float[Array, ""]
    wander: Float[Array, " image"]
    error_scale: Float[Array, "image telescope"]
    offset: Float[Array, "image telescope"]
    red_noise: Float[Array, " image"] | None = None
    floor: Float[Array, "image telescope"] | None = None
    typical_error: Float[Array, "image telescope"] | None = None
    correlation: Float[Array, "image image"] | None = None
    shared_red_noise: Float[Array, ""] | None = None

    def select(self, images: Sequence[int]) -> Self:
        """The parameters of only these images, in this order."""
        rows = list(images)
        places: dict[str, Any] = dict.fromkeys(_PER_IMAGE, (..., rows))
        places |= dict.fromkeys(_PER_IMAGE_AND_TELESCOPE, (..., rows, slice(None)))
        places["correlation"] = ..., [[row] for row in rows], rows
        held = {name: getattr(self, name) for name in places if getattr(self, name) is not None}
        return replace(self, **{name: array[places[name]] for name, array in held.items()})


def diffusions(parameters: GPParameters) -> tuple[Any, Any]:
    """The variance that each image's drift gains per day, over short times and over long ones."""
    memory, wander = parameters.microlensing_timescale[..., None], parameters.wander**2 / YEAR
    red = 0 if parameters.red_noise is None else 2 * parameters.red_noise**2 / memory
    return wander + red, wander + parameters.microlensing**2 / smooth_days(memory)


def drift_parameters(fast: Any, slow: Any, memory: Any, wandering: float = 1.0) -> dict[str, Any]:
    """An inverse of `diffusions`. Unless `wandering` is under 1, one of the three terms is 0."""
    xp = namespace((fast, slow, memory))
    least = wandering * xp.minimum(fast, slow)
    return {
        "microlensing": xp.sqrt((slow - least) * smooth_days(memory[..., None])),
        "microlensing_timescale": memory,
        "wander": xp.sqrt(least * YEAR),
        "red_noise": xp.sqrt((fast - least) * memory[..., None] / 2),
    }


def sampled_parameters(parameters: GPParameters) -> dict[str, Any]:
    """The same model with no term of the drifts at 0, where no sampler could start."""
    drifts = drift_parameters(*diffusions(parameters), parameters.microlensing_timescale, 0.5)
    return {name: x for name, x in vars(replace(parameters, **drifts)).items() if x is not None}


def values_of(
    bands: Sequence[GPParameters], band_share: Any = None, gain: Any = None
) -> tuple[Values, SharedNoise | None]:
    """The model's hyperparameters for data sets of one source. What they share is averaged."""
    xp = namespace(bands)

    def stacked(name: str) -> Any:
        return xp.stack([xp.asarray(getattr(band, name), float) for band in bands])

    def side_by_side(name: str) -> Any:
        tables = (getattr(band, name) for band in bands)
        return xp.hstack(
            [0 * b.offset if x is None else x for x, b in zip(tables, bands, strict=True)]
        )

    # Alone, a band cannot tell its own variation from the source's.
    with_own = 1 + (0 if band_share is None else band_share**2)
    amplitudes = stacked("amplitude") / with_own**0.5
    amplitude = xp.prod(amplitudes) ** (1 / len(bands))
    if gain is None:
        gain = xp.ones(1) if len(bands) == 1 else amplitudes / amplitude
    response, memory = stacked("response").mean(0), stacked("microlensing_timescale").mean()
    fast, slow = (
        xp.maximum(xp.mean(xp.stack(each) / (gain[:, None] * response) ** 2, axis=0), 1e-18)
        for each in zip(*map(diffusions, bands), strict=True)
    )
    given = xp.mean(stacked("smoothing") * with_own)
    share = xp.clip(given, _LEAST_SMOOTHING, _MOST_SMOOTHING[amplitude.dtype.name])
    # The kernel is symmetric in its two times, so the clip hardly shows if their product is kept.
    timescale = stacked("timescale").mean() * xp.maximum(given / share, 1) ** 0.5
    values = {
        "roughness": amplitude / timescale**0.5,
        "timescale": timescale,
        "smoothing_time": share * timescale / (1 - 1.001 * share),
        "slow_drift": (slow * smooth_days(memory)) ** 0.5,
        "fast_drift": (fast * YEAR) ** 0.5,
        "memory": memory,
        "response": response,
        "gain": gain,
        "image_error": side_by_side("error_scale"),
        "instrument_error": xp.ones(1),
        "floor": side_by_side("floor"),
        "offset": side_by_side("offset"),
    }
    noise = None
    if bands[0].correlation is not None:
        slow_error = (
            0.0 if bands[0].shared_red_noise is None else stacked("shared_red_noise").mean()
        )
        noise = SharedNoise(stacked("correlation").mean(axis=0), slow_error)
    return {name: xp.asarray(value)[None] for name, value in values.items()}, noise


def parameters_of(fitted: FittedSource, band: int, instruments: np.ndarray) -> GPParameters:
    """The inverse, for a band with these instruments. Other parts than the default leave zeros."""
    (model, lanes, noise, _), xp = fitted, namespace(fitted)
    p, points = {name: value[0] for name, value in lanes.items()}, model.points
    gain = p["gain"][band] if points.bands > 1 else 1.0
    with_own = 1 + (p["band_share"][points.group_of(band)] ** 2 if "band_share" in p else 0)
    timescale, memory = p.get("timescale", np.float64(YEAR)), p.get("memory", np.float64(YEAR))
    fast, slow = (
        (gain * p["response"] * p.get(name, 0)) ** 2 for name in ("fast_drift", "slow_drift")
    )
    pairing = points.image * points.instruments + points.instrument
    taken = points.real & (pairing == np.arange(points.images * points.instruments)[:, None])
    typical = xp.where(taken.any(axis=1), xp.max(taken * points.typical_error, axis=1), 1)
    scale = error_scale(lanes)[0]
    return GPParameters(
        amplitude=p.get("roughness", 0) * gain * (timescale * with_own) ** 0.5,
        timescale=timescale,
        smoothing=smoothing_share(p.get("smoothing_time", 0), timescale) / with_own,
        response=p["response"],
        **drift_parameters(fast / YEAR, slow / smooth_days(memory), memory),
        error_scale=scale[:, instruments],
        offset=p["offset"][:, instruments],
        floor=xp.broadcast_to(p["floor"], scale.shape)[:, instruments],
        typical_error=typical.reshape(scale.shape)[:, instruments],
        correlation=None if noise is None else noise.correlation,
        shared_red_noise=None if noise is None else noise.slow,
    )


def with_parameters(fitted: FittedSource, bands: Sequence[GPParameters]) -> FittedSource:
    """What they have no name for stays as it is."""
    (model, p, _, members), points = fitted, fitted.model.points
    share = (
        p["band_share"][0, points.group_of(np.arange(len(bands)))] if "band_share" in p else None
    )
    gain = p["gain"][0] if "gain" in p and not isinstance(model.source, Quasar) else None
    values, noise = values_of(bands, share, gain)
    if bands[0].typical_error is not None:
        table = namespace((bands, points)).hstack([band.typical_error for band in bands])
        model = model.on(replace(points, typical_error=table[points.image, points.instrument]))
    return FittedSource(model, p | values, noise, members)
