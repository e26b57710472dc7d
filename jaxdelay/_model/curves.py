"""The source, the microlensing and the flux ratios, given the data. In NumPy or in JAX."""

from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Float

from jaxdelay._batching import namespace, product
from jaxdelay._calls import compute
from jaxdelay._data.photometry import MAG_PER_LOG_FLUX
from jaxdelay._model import dense
from jaxdelay._model.filter import UNOBSERVED, Steps, components, shows
from jaxdelay._model.kernels import Process
from jaxdelay._model.model import SourceModel
from jaxdelay._model.priors import Values
from jaxdelay._model.slow_error import Waves
from jaxdelay._model.smoother import Smoothed, smooth
from jaxdelay._model.transient import Supernova

_SHORTEST_PROGRAM = 4096


class Curve(NamedTuple):
    """A curve's posterior mean and standard deviation, and draws of it along a first axis."""

    mean: Float[Any, "... time"]
    error: Float[Any, "... time"]
    draws: Float[Any, "draw ... time"]


class Curves(NamedTuple):
    """One data set's curves. Image i has the magnitude constant + response × source + microlensing.

    Attributes:
        source: in magnitudes. The data fix only differences of microlensing, so this is the mean
            of the images' signals. A supernova's is a flux, at the first image's magnification.
        microlensing: each image's departure from that mean, in magnitudes.
        flux_ratio: each image's flux over the first's, with the delays taken out. It is NaN for
            difference fluxes.
    """

    source: Curve
    microlensing: Curve
    flux_ratio: Curve


class Residuals(NamedTuple):
    """For each point, in magnitudes, or for a supernova in flux.

    Attributes:
        value: the point, less the posterior mean of its image and of any slow error. Each
            image of a sum has that of the whole sum.
        error: its error bar, as the model rescales it.
        weight: the share of its weight that it keeps, which is under 1 for an outlier.
        microlensing: the posterior mean at the point.
        source: the same.
    """

    value: Float[Any, "... point"]
    error: Float[Any, "... point"]
    weight: Float[Any, "... point"]
    microlensing: Float[Any, "... point"]
    source: Float[Any, "... point"]


def normal_shape(model: SourceModel, p: Values, times: int) -> tuple[int, int]:
    """Of the standard normal numbers that one draw takes."""
    of_errors = 2 if model.points.waves else 1
    return len(model.points) + times, len(components(model.processes(p))) + of_errors


def smoothed(
    model: SourceModel,
    p: Values,
    arrival: Any,
    times: Any,
    normal: Any = None,
    shortest: int = _SHORTEST_PROGRAM,
) -> tuple[Smoothed, Smoothed]:
    """The components at the points, and at these `times` of the source.

    NumPy's arrays are padded to at least `shortest` steps.
    """
    xp, points = namespace((model, p, arrival, times)), model.points
    emitted = model.emitted(p, arrival[None])
    seen, time = model.measurements(p, emitted), xp.concatenate([emitted[0], times])
    order = xp.argsort(time, stable=True)

    def column(of_points: Any, otherwise: float) -> Any:
        known = xp.where(points.real, of_points, otherwise)
        return xp.pad(known, (0, len(times)), constant_values=otherwise)[order, None]

    group = model.band_group(p)
    steps = Steps(
        xp.diff(time[order], append=time.max())[:, None],
        column(seen.value[0], 0),
        # The filter then gives the prior, which the dense solver conditions on the sums.
        column(UNOBSERVED if points.observations else seen.variance[0], UNOBSERVED),
        column(points.image, 0),
        None if group is None else column(group, 0),
    )
    normal = np.zeros((*normal_shape(model, p, len(times)), 0)) if normal is None else normal
    waves = np.zeros((len(points), 0))
    if points.waves:
        shape, size = Waves.of(points, p)
        waves = shape * size / seen.gain.T
    arguments = model.processes(p), steps, normal, xp.pad(waves, ((0, len(times)), (0, 0)))[order]
    found = _smooth_on_host(*arguments, shortest) if xp is np else smooth(*arguments)
    places = xp.argsort(order)
    found = Smoothed(*(x[places] for x in found))
    if points.observations:
        of_noise = xp.asarray(normal)[places[: len(points)], -1]
        found = dense.conditioned(model, p, arrival, time, found, of_noise)
    return Smoothed(*(x[: len(points)] for x in found)), Smoothed(
        *(x[len(points) :] for x in found)
    )


def curves(
    model: SourceModel, p: Values, arrival: Any, times: Any, band: int = 0, normal: Any = None
) -> tuple[Curves, Residuals]:
    """One band's curves at `times` of the first image, and the residuals of every band."""
    xp, points = namespace((model, p, arrival, times)), model.points
    shift = model.shifts(p, arrival[None])[0, band * points.images] - points.epoch[band]
    at_points, at_times = smoothed(model, p, arrival, times - shift, normal)
    each_image, common = signal_weights(model, p)
    gains = model.gains(p)[0]

    def curve(weights: Float[Any, "... component"]) -> Curve:
        variance = xp.sum(
            weights[..., None, :]
            * product(at_times.covariance, weights[..., None, :, None])[..., 0],
            -1,
        )
        draws = product(weights[..., None, None, :], at_times.draws)[..., 0, :]
        mean = product(weights, at_times.mean.T)
        return Curve(mean, xp.sqrt(xp.maximum(variance, 0)), xp.moveaxis(draws, -1, 0))

    if isinstance(model.source, Supernova):
        departure, lensing = curve(common[band]), curve(each_image[band] - common[band])
        against_first = curve(each_image[band] - each_image[band, 0])
        found = _in_flux(model, p, times - shift, band, departure, lensing, against_first)
        return found, _residuals_in_flux(model, p, arrival, at_points)
    signal = gains[band][:, None] * each_image[band]
    microlensing = signal - gains[band][:, None] * common[band]
    in_band = points.real & (points.band == band)
    instrument = xp.argmax(
        (in_band & (points.instrument == np.arange(points.instruments)[:, None])).sum(axis=1)
    )
    level = points.level[band] + p["offset"][0, :, instrument]
    fainter = curve(signal - signal[0])
    mean, draws = (
        xp.exp(-(x + (level - level[0])[:, None]) / MAG_PER_LOG_FLUX)
        for x in (fainter.mean, fainter.draws)
    )
    ratio = Curve(mean, mean * fainter.error / MAG_PER_LOG_FLUX, draws)
    source = curve(gains[band, 0] / p["response"][0, 0] * common[band])
    return Curves(source, curve(microlensing), ratio), _residuals(model, p, arrival, at_points)


def fitted_slow_error(model: SourceModel, p: Values, arrival: Any) -> Float[Any, " point"]:
    """The posterior mean of what the images share, in magnitudes."""
    at_points = smoothed(model, p, arrival, np.zeros(0))[0]
    return model.calibrated(p).gain[0] * at_points.slow_error[:, 0]


def image_sizes(model: SourceModel, p: Values) -> Float[Any, "lane band image"]:
    """What multiplies a transient's mean in each curve, in the units of its flux."""
    points = model.points
    band, image = np.divmod(np.arange(points.bands * points.images), points.images)
    brightness = cast(Supernova, model.source).brightness(p, points, band, image)
    return brightness.reshape(-1, *points.level.shape) * model.gains(p) * points.level


def _in_flux(model: SourceModel, p: Values, emitted: Any, band: int, *relative: Curve) -> Curves:
    """A transient's curves, from the processes that are relative to its mean."""
    source, sizes = cast(Supernova, model.source), image_sizes(model, p)[0, band]
    mean = source.mean(p, model.points, np.full(len(emitted), band), emitted[None])
    spread = source.spread(p, mean)[0]

    def scaled(curve: Curve, offset: Any, factor: Any) -> Curve:
        error = abs(factor) * curve.error
        return Curve(offset + factor * curve.mean, error, offset + factor * curve.draws)

    departure, lensing, against_first = relative
    ratio = (sizes / sizes[0])[:, None]
    return Curves(
        scaled(departure, sizes[0] * mean[0], sizes[0] * spread),
        scaled(lensing, 0, -MAG_PER_LOG_FLUX),
        scaled(against_first, ratio, ratio),
    )


def _residuals_in_flux(
    model: SourceModel, p: Values, arrival: Any, at_points: Smoothed
) -> Residuals:
    points, xp = model.points, namespace((model, p, arrival))
    found, unit = _residuals(model, p, arrival, at_points), points.level[points.band, points.image]
    value, error, microlensing = (unit * x for x in (found.value, found.error, found.microlensing))
    sizes = xp.asarray(image_sizes(model, p))[0]
    to_first = sizes[points.band, 0] / sizes[points.band, points.image]
    source = (unit * points.value - value - microlensing) * to_first
    if points.observations:
        parts = dense.Parts.of(points)
        value, variance = (parts.added(x)[points.observation] for x in (value, error**2))
        error = variance**0.5
    return Residuals(value, error, found.weight, microlensing, source)


def signal_weights(model: SourceModel, p: Values) -> tuple[Any, Any]:
    """Of the components in the signal of each (band, image), and in each band's mean signal."""
    points, xp = model.points, namespace(model)
    band, image = np.divmod(np.arange(points.bands * points.images), points.images)
    shown = shows(components(model.processes(p)), image, points.group_of(band)).T
    each_image = 1.0 * shown.reshape(points.bands, points.images, -1)
    seen = (points.real & (model.curve == np.arange(band.size)[:, None])).any(axis=1)
    seen = seen.reshape(points.bands, points.images, 1)
    return each_image, (seen * each_image).sum(axis=1) / xp.maximum(seen.sum(axis=1), 1)


def _residuals(model: SourceModel, p: Values, arrival: Any, at_points: Smoothed) -> Residuals:
    points, xp = model.points, namespace((model, p, arrival))
    seen = model.measurements(p, model.emitted(p, arrival[None]))
    each_image, common = map(xp.asarray, signal_weights(model, p))
    signal = (each_image[points.band, points.image] * at_points.mean).sum(axis=1)
    source = (common[points.band] * at_points.mean).sum(axis=1)
    gain, response = seen.gain[0], xp.asarray(p["response"])[0, points.image]
    return Residuals(
        gain * (seen.value[0] - signal - at_points.slow_error[:, 0]),
        gain * seen.noise[0] ** 0.5,
        seen.noise[0] / seen.variance[0],
        gain * (signal - source),
        gain * source / response,
    )


def _smooth_on_host(
    processes: list[Process], steps: Steps, normal: np.ndarray, waves: np.ndarray, shortest: int
) -> Smoothed:
    """Lengths are padded to a power of two, so that few programs compile."""
    count = len(steps.gap)
    size = max(shortest, 2 ** (count - 1).bit_length())
    rows = np.minimum(np.arange(size), count - 1)
    steps, normal, waves = jax.tree.map(lambda x: x[rows], (steps, normal, waves))
    steps.variance[count:] = UNOBSERVED
    found = compute(smooth, processes, steps, normal, waves, double=True)
    return Smoothed(*(each[:count] for each in found))
