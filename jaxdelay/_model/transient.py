"""A supernova as the model's source, and the microlensing that it suffers.

Image i, in band b, has the flux

    response_i gain_b exp(-dust_i / λ_b) [f_b + √(f_b² + least²) (s + u_b + m_i + c_ib)] + noise

at the time t - Δ_i - lag_b. The mean f rises and falls. The Gaussian processes are relative to it:
the departures s and u, and the microlensing m and c, of which u and c differ by band.
"""

import math
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from jaxdelay._batching import namespace, product
from jaxdelay._model.kernels import Process, process
from jaxdelay._model.parts import Microlensing, Source
from jaxdelay._model.points import Measurements, Points
from jaxdelay._model.priors import (
    Coordinates,
    Parameter,
    Prior,
    Values,
    contrasts,
    each_of,
    parameter,
)
from jaxdelay._model.template import Template

# Fluxes count in the greatest of their band. Nothing here assumes a type or a redshift.
PRIORS = {
    "amplitude": Prior(0.0, 1.5),
    # Days from the rise to the middle of the fall, in each band.
    "duration": Prior(math.log(35.0), 0.9, 0.2),
    # As shares of that: the times of the rise, of the fall and of the tail.
    "rise": Prior(math.log(0.14), 0.8, 0.2),
    "fall": Prior(math.log(0.22), 0.5),
    "tail_time": Prior(math.log(2.0), 0.6),
    # How gradually the rise begins: at 0 it is Gompertz's curve, and at 1 the logistic one.
    "foot": Prior(math.log(0.35), 0.9),
    # The share of the light that is in the tail.
    "tail": Prior(-0.8, 0.8, 0.6, "logit"),
    # A first peak is too brief to be followed, so it counts as scatter about the foot of the rise:
    # its size as a share of the main peak, and its date and width in times of the rise.
    "first_peak": Prior(math.log(0.005), 1.8),
    "first_peak_date": Prior(-2.2, 0.9, link="identity"),
    "first_peak_width": Prior(math.log(0.9), 0.4),
    # Of a template's time axis.
    "stretch": Prior(0.0, 0.15),
    # Relative departures from the mean, and their time as a share of the duration.
    "departure": Prior(math.log(0.12), 0.7),
    "departure_time": Prior(math.log(0.5), 0.5),
    "band_share": Prior(0.0, 0.6, 0.4),
    # Where the mean has vanished, departures keep the size that they have at this share of it.
    "least": Prior(math.log(0.05), 0.7),
    # An image that the data hardly show is not taken to be faint beyond what lenses make.
    "response": Prior(0.0, 0.0, 0.8),
    "gain": Prior(0.0, 0.0, 0.7),
    "lag": Prior(0.0, 0.0, 3.0, "identity"),
    # The optical depth at 600 nm, as observed.
    "dust": Prior(0.0, 0.0, 0.4, "identity"),
    # Telescopes may be on any system of magnitudes.
    "calibration": Prior(0.0, 0.0, 1.5),
    # A few dozen points must not talk their own error bars down, so noise is mostly added to them:
    # a share of each instrument's error bars, and a share of the flux.
    "image_error": Prior(0.0, 0.05, 0.1),
    "excess": Prior(math.log(0.25), 0.8, 0.6),
    # What is left of the host or of a reference image under each curve, in error bars.
    "background": Prior(0.0, 0.0, 1.0, "identity"),
    "scatter": Prior(math.log(0.004), 1.3),
    "floor": Prior(-4.0, 1.0, 0.0, "logit"),
    # Relative changes of each image's magnification, in all bands and in one, and their days.
    "lensing": Prior(math.log(0.08), 0.4, 0.35),
    "chromatic": Prior(math.log(0.05), 0.6),
    "lensing_time": Prior(math.log(100.0), 0.4),
    # A caustic changes an image within weeks. On the rise, no fit can tell that from a shift.
    "crossing": Prior(math.log(0.028), 0.6, 0.8),
}
# This share of a survey's supernovae are taken to be like a type Ia, whose values lie this near
# these, as logarithms and on average over the bands. They are from ZTF's and from simulated ones.
_SHARE_LIKE_TYPE_IA = 0.8
_LIKE_TYPE_IA = {
    "duration": (28.0, 0.35),
    "rise": (0.19, 0.33),
    "foot": (0.45, 0.6),
    "fall": (0.29, 0.27),
    "tail_time": (2.0, 0.35),
    "departure": (0.055, 0.5),
    "band_share": (0.55, 0.35),
}
_OF_FIRST_PEAK = "first_peak", "first_peak_date", "first_peak_width"
# In times of the rise, before which the mean stays as it is.
_EARLIEST = 30.0
_ONSET_SCATTER = 2000.0
# No departure is much quicker, since light takes days to diffuse out of the ejecta.
_QUICKEST_DAYS = 12.0
_CROSSING_DAYS = 20.0
# The photosphere's size depends on the band, so this share of a crossing is each band's own.
_CROSSING_COLOUR = 0.35
_NOISE_SIGMAS = 2.5
_DUST_NM = 600.0
# The two exponentials of a smooth process have rates in this ratio. At 1 it would be Matérn-3/2.
_RATE_RATIO = 1.5
# A colour changes this many times more slowly than the magnification.
_SLOWER_COLOUR = 4.0
# The relative change that microlensing may give one band throughout, and no fit can measure.
_STEADY_COLOUR = 0.04


class Transient(Source):
    """The built-in rise and fall, unless it has a template."""

    name: ClassVar[str] = "supernova"
    in_flux: ClassVar[bool] = True
    _template: Template | None

    @property
    def has_template(self) -> bool:
        return self._template is not None

    def description(self) -> Any:
        return self.name if self._template is None else self._template.stored()

    def parameters(self, points: Points) -> dict[str, Parameter]:
        xp, images, bands = namespace(points), points.images, points.bands
        filled, instruments = points.filled_bands, points.filled_instruments
        each_band, several = each_of(points.band_groups, filled), filled > 1
        bases: dict[str, Any] = dict.fromkeys(("amplitude", "departure", "departure_time", "least"))
        if self._template is None:
            bases |= dict.fromkeys(("duration", "rise", "tail"), each_band)
            bases |= dict.fromkeys(("foot", "fall", "tail_time", *_OF_FIRST_PEAK))
        else:
            self._template.check_bands(points.wavelength)
            bases["stretch"] = None
        if bands > 1:
            bases["band_share"] = several * each_band
            bases |= dict.fromkeys(("gain", "lag"), contrasts(bands, filled))
        if points.ragged or points.instruments > bands:
            bases["calibration"] = (instruments > filled) * contrasts(
                points.instruments, instruments
            )
        bases |= {"excess": each_of(points.instruments, instruments), "scatter": None}
        bases["floor"] = bases["excess"].sum(axis=0, keepdims=True)
        per_image = {"response": contrasts(images), "image_error": np.eye(images)[:, :, None]}
        per_image |= {"dust": several * contrasts(images)} if bands > 1 else {}
        onset = Prior(xp.mean(points.time, where=points.real), _ONSET_SCATTER, link="identity")
        unused = np.zeros((0, images, points.instruments))
        declared = {
            "onset": parameter(onset),
            **{name: parameter(PRIORS[name], basis) for name, basis in bases.items()},
            **{name: parameter(PRIORS[name], basis, True) for name, basis in per_image.items()},
            "background": _background(points),
            "offset": parameter(Prior(0.0, 0.0, 1.0, "identity"), unused, True),
            "instrument_error": parameter(Prior(0.0, 0.0, 1.0), unused[:, 0]),
        }
        if self._template is None:
            declared["duration"] = declared["duration"]._replace(shown=each_band.sum(axis=0))
        return declared

    def first_guess(self, points: Points) -> Values:
        """With the peak near the brightest point."""
        brightest = namespace(points).argmax(points.value * points.real)
        return {"onset": points.time[brightest] - math.exp(PRIORS["duration"].mean) / 3}

    def duration(self, p: Values) -> Float[Any, " lane"]:
        if self._template is not None:
            return self._template.duration * p["stretch"]
        return _over_bands(p["duration"], p)

    def processes(self, p: Values, images: int) -> list[Process]:
        variance, days = p["departure"] ** 2, p["departure_time"] * self.duration(p)
        days = (days**2 + _QUICKEST_DAYS**2) ** 0.5
        if "band_share" not in p:
            return [process(*_smooth(2 * variance, days))]
        own = variance[:, None] * p["band_share"] ** 2
        return [process(*_smooth(variance, days)), process(*_smooth(own, days), per="band")]

    def mean(self, p: Values, points: Points, band: Any, emitted: Any) -> Float[Any, "lane point"]:
        """The shape f, which is of order 1 at its peak."""
        xp, phase = namespace((p, points, emitted)), emitted - p["onset"][:, None]
        if self._template is not None:
            return self._template.at(phase / p["stretch"][:, None], points.wavelength[band])
        duration, rise, tail = (
            xp.take(p[name], points.group_of(band), axis=1) for name in ("duration", "rise", "tail")
        )
        x, foot = xp.maximum(phase / duration, -_EARLIEST * rise), p["foot"][:, None]
        rising = xp.exp(-xp.log1p(foot * xp.exp(-x / rise)) / foot)
        falling = (1 + xp.tanh((1 - x) / (2 * p["fall"][:, None]))) / 2
        fading = xp.exp(-xp.maximum(x / p["tail_time"][:, None], -4))
        return 1.4 * rising * (falling + tail * (fading - falling))

    def first_peak(self, p: Values, emitted: Any) -> Float[Any, "lane point"]:
        """The scatter that it adds to the shape f."""
        if self._template is not None:
            return 0.0
        size, date, width = (p[name][:, None] for name in _OF_FIRST_PEAK)
        phase = (emitted - p["onset"][:, None]) / rise_days(p)[:, None]
        return size * namespace(phase).exp(-(((phase - date) / width) ** 2) / 2)

    def spread(self, p: Values, mean: Any) -> Float[Any, "lane point"]:
        """What multiplies the Gaussian processes."""
        return (mean**2 + p["least"][:, None] ** 2) ** 0.5

    def brightness(self, p: Values, points: Points, band: Any, image: Any) -> Any:
        """What multiplies the mean, beside the image's response and the band's gain."""
        xp, factor = namespace((p, points)), p["amplitude"][:, None]
        if "dust" not in p:
            return factor * np.ones(len(image))
        return factor * xp.exp(-xp.take(p["dust"], image, axis=1) * _dust_law(points)[band])

    def background(self, p: Values, points: Points) -> Float[Any, "lane point"]:
        sigma = points.typical_error * _widening(p, points) ** 0.5
        return p["background"][:, points.image, points.instrument] * sigma

    def about_mean(
        self, seen: Measurements, p: Values, points: Points, emitted: Any
    ) -> Measurements:
        factor = self.brightness(p, points, points.band, points.image)
        if "calibration" in p:
            factor = factor * p["calibration"].take(points.instrument, axis=1)
        mean = self.mean(p, points, points.band, emitted)
        gain = factor * self.spread(p, mean)
        squared = gain**2
        scatter = p["scatter"][:, None] ** 2 + (factor * self.first_peak(p, emitted) / gain) ** 2
        return Measurements(
            (seen.value - self.background(p, points) / seen.gain - factor * mean) / gain,
            seen.noise * _widening(p, points) / squared + scatter,
            seen.outlier_variance / squared,
            seen.gain * gain,
        )


class Supernova(Transient):
    """A transient source, for `source=`. Without arguments it is the same as "supernova".

    Args:
        mean: a light curve to take the place of the built-in rise and fall, in flux of any unit.
            It is a function of `phase`, or its values there, or a dict of either by band or by
            wavelength in nm. A band takes the nearest in wavelength. Or it is an `sncosmo.Model`
            at the supernova's redshift, which needs no `phase`.
        phase: ascending days from any zero, in the observer's frame. The mean's date, brightness
            and stretch are fitted. It keeps its first and last values beyond these days.
    """

    def __init__(self, mean: Any = None, phase: Any = None) -> None:
        self._template = None if mean is None and phase is None else Template.of(mean, phase)


class Chromatic(Microlensing):
    """A smooth change of each image's magnification, and a slower drift of its own in each band."""

    name: ClassVar[str] = "chromatic"

    def parameters(self, points: Points) -> dict[str, Parameter]:
        declared = {
            "lensing": parameter(PRIORS["lensing"], np.eye(points.images), per_image=True),
            "lensing_time": parameter(PRIORS["lensing_time"]),
            "crossing": parameter(PRIORS["crossing"], np.eye(points.images), per_image=True),
        }
        if points.bands > 1:
            several = np.ones(1) * (points.filled_bands > 1)
            declared["chromatic"] = parameter(PRIORS["chromatic"], several)._replace(shown=several)
        return declared

    def processes(self, p: Values, images: int) -> list[Process]:
        strength, days = p.get("strength", 1), p["lensing_time"]
        slow, quick = strength * p["lensing"] ** 2, strength * p["crossing"] ** 2
        # One process with the variance of both, and with the mean square of their slopes.
        both = (slow + quick) / (slow / days[:, None] ** 2 + quick / _CROSSING_DAYS**2)
        grey = process(*_smooth(slow + quick, both**0.5), per="image")
        if "band_share" not in p:
            return [grey]
        slow, quick = strength * p["chromatic"][:, None] ** 2, _CROSSING_COLOUR**2 * quick
        pace = slow / (_SLOWER_COLOUR * days[:, None]) + quick / (2 * _CROSSING_DAYS)
        each = process((slow > 0) * (slow + quick), pace / (slow + quick), per="image").values
        return [grey, Process(each * np.ones((1, p["band_share"].shape[1], 1)))]


class Steady(Microlensing):
    """No microlensing. The images' magnifications take the place of their levels."""

    name: ClassVar[str] = "none"

    def parameters(self, points: Points) -> dict[str, Parameter]:
        return {}

    def processes(self, p: Values, images: int) -> list[Process]:
        return []


def cost_of_rarity(coordinates: Coordinates, vector: Any, covariance: Any) -> Any:
    """What a fit's -2 log evidence changes by, as many supernovae are `_LIKE_TYPE_IA`.

    That narrower prior is the broad one times a Gaussian, so Laplace's method needs no second fit.
    """
    xp, is_used = namespace((coordinates, vector)), (coordinates.basis != 0).any(axis=1)
    known = {name: x for name, x in _LIKE_TYPE_IA.items() if coordinates.places(name).size}
    marks = is_used * np.array(
        [np.isin(np.arange(vector.size), coordinates.places(x)) for x in known]
    )
    averages = marks / marks.sum(axis=1, keepdims=True).clip(1)
    usual, scatter = np.transpose(list(known.values()))

    def cost(middle: Any, spread: Any) -> Any:
        total = product(product(averages, spread), averages.T) + np.diag(scatter**2)
        miss = product(averages, middle) - np.log(usual)
        return (miss * xp.linalg.solve(total, miss)).sum() + xp.linalg.slogdet(total)[1]

    before = cost(coordinates.centre, xp.linalg.inv(coordinates.precision))
    as_type_ia = math.log(_SHARE_LIKE_TYPE_IA) + (before - cost(vector, covariance)) / 2
    return -2 * xp.logaddexp(as_type_ia, math.log(1 - _SHARE_LIKE_TYPE_IA))


def rise_days(p: Values) -> Float[Any, " lane"]:
    return _over_bands(p["rise"] * p["duration"], p)


def _over_bands(days: Float[Any, "lane band"], p: Values) -> Float[Any, " lane"]:
    """The mean. The bands with which a stack pads a lens have no duration."""
    return days.sum(axis=1) / (p["duration"] != 0).sum(axis=1)


def _widening(p: Values, points: Points) -> Float[Any, "lane point"]:
    return 1 + p["excess"].take(points.instrument, axis=1) ** 2


def _background(points: Points) -> Parameter:
    """A curve that goes far below 0 had the supernova in its reference image."""
    xp, pairings = namespace(points), points.images * points.instruments
    pairing = points.image * points.instruments + points.instrument
    own = points.real & (pairing == np.arange(pairings)[:, None])
    depth = -(points.value + _NOISE_SIGMAS * points.error) / points.typical_error
    usual = PRIORS["background"]
    prior = usual._replace(each=usual.each + xp.where(own, depth, 0).max(axis=1).clip(0))
    return parameter(prior, np.eye(pairings).reshape(pairings, points.images, -1), per_image=True)


def _smooth(variance: Any, days: Any) -> tuple:
    """The variances and rates of two exponentials, whose sum has no cusp."""
    rate, slow = (3 / _RATE_RATIO) ** 0.5 / days, variance * _RATE_RATIO / (_RATE_RATIO - 1)
    return slow, variance - slow, rate, _RATE_RATIO * rate


def _dust_law(points: Points) -> Float[Any, " band"]:
    """Without wavelengths the dust is only a colour, which leaves the middle band as it is."""
    xp = namespace(points)
    colour = 0.25 - 0.5 * np.arange(points.bands) / xp.maximum(points.filled_bands - 1, 1)
    return xp.where(shows_dust(points), _DUST_NM / points.wavelength, colour)


def least_dust_variance(points: Points) -> float:
    """Of the log ratio of two images without dust, for which a steady colour of theirs passes."""
    law = _dust_law(points)
    information = law.size * law.var() / _STEADY_COLOUR**2 + PRIORS["dust"].each ** -2
    return float(2 * law.mean() ** 2 / information)


def shows_dust(points: Points) -> Any:
    """Whether the bands' wavelengths are known and differ, so that dust can be taken out."""
    return namespace(points).ptp(points.wavelength) > 0
