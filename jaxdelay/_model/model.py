"""The model of one source: what its hyperparameters say about the signal and about each point.

Image i, in band b, has the magnitude

    response_i gain_b [s + u_b + m_i](t - Δ_i - lag_b) + offset + regressors + slow error + noise.

The source s, what each band does alone, u, and each image's microlensing m are independent
Gaussian processes. Every function here takes NumPy or JAX arrays.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float

from jaxdelay._batching import namespace, product
from jaxdelay._model import slow_error
from jaxdelay._model.kernels import Process
from jaxdelay._model.parts import Microlensing, Source
from jaxdelay._model.points import Measurements, Points
from jaxdelay._model.priors import (
    BY_WAVELENGTH,
    PRIORS,
    VARIANTS,
    Coordinates,
    Parameter,
    Prior,
    SharedNoise,
    Values,
    contrasts,
    each_of,
    parameter,
)

_REFERENCE_NM = 600.0
_LEAST_REACH = 100.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SourceModel:
    """`p` stands for hyperparameters throughout, as `coordinates.values` gives them.

    `stand_in` is a variance that the filter adds to each point, in place of slow shared errors.
    """

    points: Points
    source: Source
    microlensing: Microlensing
    coordinates: Coordinates
    stand_in: Any = 0.0

    @classmethod
    def of(
        cls, points: Points, source: Source, microlensing: Microlensing, variant: str | None = None
    ) -> Self:
        declared = source.parameters(points) | microlensing.parameters(points)
        declared |= _calibration(points) | _bands(points) | slow_error.parameters(points) | declared
        narrowed = VARIANTS.get(variant or "", {})
        declared |= {name: parameter(prior) for name, prior in narrowed.items() if name in declared}
        return cls(points, source, microlensing, Coordinates.of(declared))

    def on(self, points: Points) -> Self:
        """The same model and priors, for changed points."""
        return replace(self, points=points)

    def padded(self, length: Callable[[int], int]) -> Self:
        return self.on(self.points.padded(length(len(self.points))))

    def standing_in(self, noise: SharedNoise | None) -> Self:
        """The correction takes it out again, and errs far less for a filter that nearly fits."""
        return self if noise is None else replace(self, stand_in=noise.slow**2)

    def with_free_arrivals(self) -> Self:
        """With the later images' delays as its last coordinates, added to any that are given.

        Their prior only keeps an image that says nothing from running off.
        """
        reach = namespace(self.points).ptp(self.points.time).clip(_LEAST_REACH)
        delays = parameter(Prior(0.0, 0.0, reach, "identity"), np.eye(self.points.images)[1:])
        return replace(self, coordinates=self.coordinates.then(Coordinates.of({"arrival": delays})))

    def first_guess(self) -> Float[Any, " coordinate"]:
        guess = self.source.first_guess(self.points) | self.microlensing.first_guess(self.points)
        return self.coordinates.vector(guess)

    def processes(self, p: Values) -> list[Process]:
        """The source's, and then the microlensing's."""
        images = self.points.images
        return self.source.processes(p, images) + self.microlensing.processes(p, images)

    def shifts(self, p: Values, arrivals: Float[Any, "lane image"]) -> Float[Any, "lane curve"]:
        """How much later than the source each `curve` is seen."""
        arrivals = arrivals + p["arrival"] if "arrival" in p else arrivals
        if self.points.bands == 1:
            return arrivals
        shifts = p["lag"][:, :, None] + arrivals[:, None]
        return shifts.reshape(len(shifts), -1)

    @property
    def curve(self) -> Any:
        """Numbers each point's image of its band."""
        points = self.points
        return points.image if points.bands == 1 else points.band * points.images + points.image

    def emitted(self, p: Values, arrivals: Float[Any, "lane image"]) -> Float[Any, "lane point"]:
        return self.points.time - _per_point(self.shifts(p, arrivals), self.curve)

    def band_group(self, p: Values) -> Any:
        """Of each point, or None if no band does anything alone."""
        return self.points.group_of(self.points.band) if "band_share" in p else None

    def gains(self, p: Values) -> Float[Any, "lane band image"]:
        response = p["response"][:, None]
        return response if self.points.bands == 1 else response * p["gain"][:, :, None]

    def calibrated(self, p: Values) -> Measurements:
        """As far as no delay is needed. `measurements` completes it."""
        points = self.points
        pairing = points.image * points.instruments + points.instrument
        gain = _per_point(self.gains(p), self.curve)
        value = points.value - _per_point(p["offset"], pairing)
        if points.regressors.size:
            value = value - product(p["coefficients"], points.regressors)
        floor = _per_point(p["floor"], pairing if p["floor"].ndim == 3 else points.instrument)
        noise = points.error**2 + floor * (points.typical_error**2 - points.error**2)
        noise = noise * _per_point(error_scale(p) ** 2, pairing)
        squared, added = gain**2, points.outlier_variance + self.stand_in
        return Measurements(value / gain, noise / squared, added / squared, gain)

    def measurements(self, p: Values, emitted: Float[Any, "lane point"]) -> Measurements:
        return self.source.about_mean(self.calibrated(p), p, self.points, emitted)


class FittedSource(NamedTuple):
    """`p` has one lane. `members` number the lens's data sets that are the model's bands."""

    model: SourceModel
    p: Values
    noise: SharedNoise | None
    members: tuple[int, ...] = (0,)


def error_scale(p: Values) -> Float[Any, "lane image instrument"]:
    return p["image_error"] * p["instrument_error"][:, None]


def _per_point(table: Any, index: Any) -> Any:
    table = table.reshape(len(table), -1)
    return table if table.shape[1] == 1 else table.take(index, axis=1, mode="clip")


def _calibration(points: Points) -> dict[str, Parameter]:
    images, instruments, xp = points.images, points.instruments, namespace(points)
    # Offsets are measured from the instrument with the most points.
    counts = (points.real & (points.instrument == np.arange(instruments)[:, None])).sum(axis=1)
    others = np.arange(instruments - 1) + (np.arange(instruments - 1) >= xp.argmax(counts))
    basis = (others[:, None] == np.arange(instruments))[:, None, None] * np.eye(images)[:, :, None]
    # Bands are observed in turn, which ties their offsets. A telescope may have its own years.
    prior = PRIORS["offset"]._replace(refitted=points.ragged or instruments > points.bands)
    offset = parameter(prior, basis.reshape(-1, images, instruments), per_image=True)
    one_instrument = np.kron(np.eye(instruments - 1), np.ones((images, images)))
    filled = points.filled_instruments
    offset = offset._replace(
        covariance=offset.covariance * one_instrument, refits=filled > points.filled_bands
    )
    return {
        "response": parameter(PRIORS["response"], contrasts(images), per_image=True),
        "image_error": parameter(PRIORS["image_error"], np.eye(images)[:, :, None], per_image=True),
        "instrument_error": parameter(PRIORS["instrument_error"], contrasts(instruments, filled)),
        "floor": parameter(PRIORS["floor"], _floor_basis(points)),
        "offset": offset,
        "coefficients": parameter(PRIORS["coefficients"], np.eye(len(points.regressors))),
    }


def _floor_basis(points: Points) -> Any:
    """One band's telescopes have a floor each, and several bands share one."""
    shared = 1.0 * (np.arange(points.instruments) < points.filled_instruments)[None]
    if points.bands > 1 and not points.ragged:
        return shared
    first = np.arange(points.instruments)[:, None] == 0
    each = each_of(points.instruments, points.filled_instruments)
    return namespace(points).where(points.filled_bands > 1, first * shared, each)


def _bands(points: Points) -> dict[str, Parameter]:
    if points.bands == 1:
        return {}
    xp, basis = namespace(points), contrasts(points.bands, points.filled_bands)
    known = xp.isfinite(points.wavelength).all()
    redness = xp.where(known, points.wavelength / _REFERENCE_NM, 1)
    several = points.filled_bands > 1
    shares = several * each_of(points.band_groups, points.filled_bands)
    declared = {"band_share": parameter(PRIORS["band_share"], shares)._replace(shown=several)}
    for name, law in (("gain", xp.log(redness)), ("lag", redness ** (4 / 3))):
        (slope, common, each, *_), trend = BY_WAVELENGTH[name], product(basis, law)
        free = parameter(PRIORS[name], basis)
        along_law = common**2 * trend[:, None] * trend + each**2 * np.eye(len(basis))
        covariance = xp.where(known, along_law, free.covariance)
        declared[name] = free._replace(centre=slope * trend, covariance=covariance)
    return declared
