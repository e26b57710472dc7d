"""The Gaussian process's hyperparameters for one data set, as users see and store them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
from jaxtyping import Array, Float

from jaxdelay._batching import namespace
from jaxdelay._data.constants import YEAR
from jaxdelay._estimators.gp.model import Signal

_PER_IMAGE = ("response", "microlensing", "wander", "red_noise")
_PER_IMAGE_AND_TELESCOPE = ("error_scale", "offset", "floor", "typical_error")
# A sum of exponentials reaches a smoothing of 0 or 1 only as a limit.
_SMOOTHING_MARGIN = 1e-5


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
            with `correlation`, and both count only in float64.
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


def smooth_days(memory: Any) -> Any:
    """For how many days of a year a drift diffuses, if it keeps its slope for `memory` days."""
    return YEAR + memory * namespace(memory).expm1(-YEAR / memory)


def diffusions(parameters: GPParameters) -> tuple[Any, Any]:
    """The variance that each image's drift gains per day, over short times and over long ones."""
    memory, wander = parameters.microlensing_timescale[..., None], parameters.wander**2 / YEAR
    red = 0 if parameters.red_noise is None else 2 * parameters.red_noise**2 / memory
    return wander + red, wander + parameters.microlensing**2 / smooth_days(memory)


def drift_parameters(fast: Any, slow: Any, memory: Any) -> dict[str, Any]:
    """The inverse of `diffusions`."""
    xp = namespace((fast, slow, memory))
    least = xp.minimum(fast, slow)
    return {
        "microlensing": xp.sqrt((slow - least) * smooth_days(memory[..., None])),
        "microlensing_timescale": memory,
        "wander": xp.sqrt(least * YEAR),
        "red_noise": xp.sqrt((fast - least) * memory[..., None] / 2),
    }


def signal_of(parameters: GPParameters) -> Signal:
    """In one lane, for values that have been divided by their image's response."""
    xp = namespace(parameters)
    fast, slow = (
        xp.maximum(each / parameters.response**2, 1e-16) for each in diffusions(parameters)
    )
    smoothing = xp.clip(parameters.smoothing, _SMOOTHING_MARGIN, 1 - _SMOOTHING_MARGIN)
    scalars = parameters.amplitude, parameters.timescale, smoothing
    arrays = *scalars, fast, slow, parameters.microlensing_timescale, xp.zeros(0)
    return Signal(*(xp.asarray(array)[None] for array in arrays))


def noise_variance(parameters: GPParameters, error: Any, per_point: Any) -> Any:
    """Without the heavy tail. `per_point` looks the points up in an (image, telescope) table."""
    variance = error**2
    if parameters.floor is not None:
        typical = per_point(parameters.typical_error)
        variance = variance + per_point(parameters.floor) * (typical**2 - variance)
    return variance * per_point(parameters.error_scale) ** 2
