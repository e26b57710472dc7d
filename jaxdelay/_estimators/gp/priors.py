"""The priors of the hyperparameters, which are fitted as one vector with a Gaussian prior."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdelay._batching import namespace
from jaxdelay._data.constants import YEAR
from jaxdelay._estimators.gp.model import Hyperparameters, Signal, own_parts
from jaxdelay._estimators.gp.parameters import smooth_days
from jaxdelay._estimators.gp.points import Points


class Prior(NamedTuple):
    """Entries have this mean, a scatter in `common`, and each a scatter of its `own`."""

    mean: float
    common: float
    own: float = 0.0


# These are of logarithms, with amplitudes in magnitudes and times in days.
PRIORS = {
    # The source's change in a day, its time scale, and the time that smooths it.
    "roughness": Prior(math.log(0.008), 2.0),
    "timescale": Prior(math.log(200.0), 1.3),
    "smoothing_time": Prior(math.log(6.0), 1.5),
    # Light of the lens galaxy can halve the response of a faint image.
    "response": Prior(0.0, 0.0, 0.27),
    # Changes in a year. Drifts tend to be strong in all images of a lens, or in none.
    "slow_drift": Prior(math.log(0.03), 1.0, 0.7),
    "fast_drift": Prior(math.log(0.025), 1.1, 0.7),
    "memory": Prior(math.log(25.0), 1.5),
    "image_error": Prior(0.0, 0.6, 0.3),
    "instrument_error": Prior(0.0, 0.0, 0.45),
    "gain": Prior(0.0, 0.0, 0.4),
    "own": Prior(math.log(0.15), 0.9, 0.5),
    # The floor is of the logarithm of its odds, and the rest are linear.
    "floor": Prior(0.0, 1.5, 0.7),
    "lag": Prior(0.0, 0.0, 2.5),
    "offset": Prior(0.0, 0.5, 0.1),
    "amplitudes": Prior(0.0, 0.0, 0.6),
}
# An accretion disc varies less and later in the red. Where wavelengths are known, `common` is the
# scatter of the slope against that law: the logarithm of the wavelength, and its power 4/3.
BY_WAVELENGTH = {"gain": Prior(-0.5, 0.4, 0.1), "lag": Prior(2.0, 2.5, 0.5)}
_REFERENCE_NM = 600.0
# A fainter image has larger slow errors: its fast drift grows as this power of its error bars.
_NOISE_POWER = 0.7
_HELD = 0.02
# Narrower models, under which a check measures the delays again.
VARIANTS = {
    "a rough source": {"smoothing_time": Prior(math.log(0.05), _HELD)},
    "a smooth source": {"smoothing_time": Prior(math.log(40.0), _HELD)},
    "fast microlensing": {"memory": Prior(math.log(15.0), _HELD)},
    "slow microlensing": {"memory": Prior(math.log(500.0), _HELD)},
}
# Single images show these well, so they are fitted once, and favour no delay.
_FITTED_ONCE = ("instrument_error", "gain", "own", "floor", "lag", "amplitudes")
_LINEAR = ("lag", "offset", "amplitudes")


def gaussian_prior(
    sizes: Mapping[str, int], images: int, variant: str | None = None
) -> tuple[dict[str, slice], np.ndarray, np.ndarray]:
    """Where each name lies in the vector, and the prior's centre and precision."""
    name_of = np.repeat(list(sizes), list(sizes.values()))
    ends = np.cumsum(list(sizes.values())).tolist()
    places = {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}
    priors = PRIORS | VARIANTS[variant] if variant else PRIORS
    centre, common, own = np.array([priors[name] for name in name_of]).T
    family = np.repeat(np.arange(len(sizes)), list(sizes.values()))
    # Only the offsets of one instrument have a part in common.
    family[places["offset"]] = len(sizes) + np.arange(sizes["offset"]) // images
    covariance = np.diag(own**2) + (family[:, None] == family) * common**2
    return places, centre, np.linalg.inv(covariance)


def source_parameters(part: Mapping[str, Any]) -> tuple[Any, Any, Any]:
    """The amplitude, time scale and smoothing, from the source's coordinates."""
    names = "roughness", "timescale", "smoothing_time"
    xp = namespace(part["timescale"])
    roughness, timescale, smoothing = (xp.exp(part[name][:, 0]) for name in names)
    return roughness * timescale**0.5, timescale, smoothing / (1.001 * smoothing + timescale)


class Coordinates:
    """The vector of hyperparameters for one source's points.

    Attributes:
        refitted: the coordinates that are fitted anew at each delay.
        logarithmic: marks the coordinates in which a long step cannot be trusted.
    """

    def __init__(
        self,
        points: Points,
        images: int,
        instruments: int,
        wavelengths: Sequence[float | None] = (None,),
        variant: str | None = None,
    ) -> None:
        self.images, self.instruments = images, instruments
        self.bands = bands = int(points.band.max()) + 1
        counts = np.bincount(points.instrument, minlength=instruments)
        # Offsets are measured from the instrument with the most points.
        self._offset_instruments = np.flatnonzero(np.arange(instruments) != counts.argmax())
        sizes = dict.fromkeys(PRIORS, 1) | {
            "response": images - 1,
            "slow_drift": images,
            "fast_drift": images,
            "image_error": images,
            "instrument_error": instruments - 1,
            "gain": bands - 1,
            "own": min(bands, own_parts(bands)),
            "floor": instruments if bands == 1 else 1,
            "lag": bands - 1,
            "offset": (instruments - 1) * images,
            "amplitudes": len(points.regressors),
        }
        self.places, self.centre, self.precision = gaussian_prior(sizes, images, variant)
        self.centre[self.places["fast_drift"]] += _NOISE_POWER * _log_noise(points, images)
        if bands > 1 and all(wavelengths):
            self._follow_wavelengths(np.array(wavelengths) / _REFERENCE_NM)
        name_of = np.repeat(list(sizes), list(sizes.values()))
        # Bands are observed in turn, which ties their offsets. A telescope may have its own years.
        once = _FITTED_ONCE + (("offset",) if instruments == bands else ())
        self.refitted = np.flatnonzero(~np.isin(name_of, once))
        self.logarithmic = ~np.isin(name_of, _LINEAR)
        self._contrasts = {n: _contrasts(n) for n in (images, instruments, bands)}

    def _follow_wavelengths(self, redness: np.ndarray) -> None:
        for name, law in (("gain", np.log(redness)), ("lag", redness ** (4 / 3))):
            (slope, common, own), place = BY_WAVELENGTH[name], self.places[name]
            trend = _contrasts(self.bands) @ law
            self.centre[place] = slope * trend
            covariance = common**2 * np.outer(trend, trend) + own**2 * np.eye(trend.size)
            self.precision[place, place] = np.linalg.inv(covariance)

    def first_guess(self, points: Points) -> np.ndarray:
        """The prior's centre, with a source as variable as the data."""
        guess = self.centre.copy()
        variance = np.mean(points.value**2) + 1e-12
        guess[self.places["roughness"]] = (math.log(variance) - PRIORS["timescale"].mean) / 2
        return guess

    def hyperparameters(self, vectors: Float[np.ndarray, "lane coordinate"]) -> Hyperparameters:
        vectors = np.atleast_2d(vectors)
        part = {name: vectors[:, place] for name, place in self.places.items()}

        def positive(name: str) -> np.ndarray:
            return np.exp(part[name])

        def balanced(name: str) -> np.ndarray:
            """One entry more than the coordinates, with a sum of 0, so that none is singled out."""
            return part[name] @ self._contrasts[part[name].shape[1] + 1]

        lanes, memory = len(vectors), positive("memory")
        offset = np.zeros((lanes, self.instruments, self.images))
        offset[:, self._offset_instruments] = part["offset"].reshape(lanes, -1, self.images)
        own = np.zeros((lanes, own_parts(self.bands)))
        own[:, : part["own"].shape[1]] = positive("own")
        signal = Signal(
            *source_parameters(part),
            fast_diffusion=positive("fast_drift") ** 2 / YEAR,
            slow_diffusion=positive("slow_drift") ** 2 / smooth_days(memory),
            memory=memory[:, 0],
            own=own,
        )
        instrument_error = np.exp(balanced("instrument_error"))
        return Hyperparameters(
            signal,
            response=np.exp(balanced("response")),
            gain=np.exp(balanced("gain")),
            lag=balanced("lag"),
            error_scale=positive("image_error")[:, :, None] * instrument_error[:, None],
            floor=np.ones(self.instruments) / (1 + 1 / positive("floor")),
            offset=offset.swapaxes(1, 2),
            amplitudes=part["amplitudes"],
        )


def _log_noise(points: Points, images: int) -> np.ndarray:
    """Each image's typical error against that of the others, as a logarithm."""
    counts = np.bincount(points.image, minlength=images)
    logs = np.bincount(points.image, np.log(points.typical_error), images) / np.maximum(counts, 1)
    return np.where(counts > 0, logs - logs[counts > 0].mean(), 0)


def _contrasts(count: int) -> np.ndarray:
    """Helmert's orthonormal basis of the vectors that sum to 0."""
    size = np.arange(1, count)[:, None]
    place = np.arange(count)
    return ((place < size) - size * (place == size)) / np.sqrt(size * (size + 1))
