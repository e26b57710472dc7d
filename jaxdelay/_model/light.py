"""A transient's fitted flux in each image and band, at any date."""

from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float

from jaxdelay._model.curves import image_sizes, signal_weights, smoothed
from jaxdelay._model.model import SourceModel
from jaxdelay._model.priors import Values
from jaxdelay._model.transient import Supernova

_SHORTEST_PROGRAM = 1024


class Light(NamedTuple):
    """At the dates `time`, on the points' clock, as the band's main telescope measures flux."""

    time: Float[np.ndarray, "band image time"]
    flux: Float[np.ndarray, "band image time"]

    def peaks(self) -> Float[np.ndarray, "2 band image"]:
        """Each curve's date and flux at its brightest."""
        highest = self.flux.argmax(axis=2, keepdims=True)
        return np.array([np.take_along_axis(x, highest, axis=2)[..., 0] for x in self])

    def at(self, dates: Float[np.ndarray, " date"]) -> Float[np.ndarray, "band image date"]:
        curves = zip(*(x.reshape(-1, x.shape[-1]) for x in self), strict=True)
        return np.reshape(
            [np.interp(dates, *curve) for curve in curves], (*self.flux.shape[:2], -1)
        )


def light(
    model: SourceModel,
    p: Values,
    arrival: np.ndarray,
    emitted: np.ndarray,
    normal: np.ndarray | None = None,
) -> Light:
    """At these times of the source: the posterior mean, or one draw from `normal` numbers."""
    points, source = model.points, cast(Supernova, model.source)
    found = smoothed(model, p, arrival, emitted, normal, _SHORTEST_PROGRAM)[1]
    signal = signal_weights(model, p)[0] @ (found.mean if normal is None else found.draws[..., 0]).T
    bands = np.arange(points.bands).repeat(emitted.size)
    mean = source.mean(p, points, bands, np.tile(emitted, points.bands)[None])
    mean, spread = (x.reshape(points.bands, 1, -1) for x in (mean, source.spread(p, mean)))
    sizes = image_sizes(model, p)[0] * main_calibration(model, p)[:, None]
    shifts = model.shifts(p, arrival[None]).reshape(*sizes.shape, 1)
    return Light(emitted + shifts, sizes[..., None] * (mean + spread * signal))


def main_calibration(model: SourceModel, p: Values) -> Float[np.ndarray, " band"]:
    """The factor on the fluxes of the instrument with the most points in each band."""
    points = model.points
    main = [np.bincount(points.instrument[points.band == k]).argmax() for k in range(points.bands)]
    return p["calibration"][0, main] if "calibration" in p else np.ones(points.bands)


def measured(model: SourceModel, p: Values) -> Float[np.ndarray, "2 point"]:
    """Each point's flux and error in the units of `light`. A part of a sum has the whole sum's."""
    points = model.points
    factor = (points.level[:, 0] * main_calibration(model, p))[points.band]
    factor = factor / (p["calibration"][0, points.instrument] if "calibration" in p else 1)
    flux = factor * (points.value - cast(Supernova, model.source).background(p, points)[0])
    observation = np.arange(len(points)) if points.observation is None else points.observation
    flux, variance = (np.bincount(observation, x) for x in (flux, (factor * points.error) ** 2))
    return np.array([flux, variance**0.5])[:, observation]
