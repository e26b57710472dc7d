"""A user's own mean for a transient, as a table that NumPy and JAX can both read."""

import sys
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxdelay._batching import namespace
from jaxdelay._data.bands import wavelength_of
from jaxdelay._errors import InputError

_PHASES = 120
# Of a usual filter, in the logarithm of the wavelength.
_HALF_WIDTH = 0.1


class Template(NamedTuple):
    """Each row of `flux` peaks at 1, and `phase` is 0 halfway up the first row's rise.

    Attributes:
        wavelength: of each row in nm, or 0 if one row serves every band.
        duration: the days that the rows spend above half their peak.
    """

    phase: Float[Any, " phase"]
    flux: Float[Any, "row phase"]
    wavelength: Float[Any, " row"]
    duration: Float[Any, ""]

    @classmethod
    def of(cls, mean: Any, phase: Any) -> Self:
        if is_sncosmo_model(mean):
            mean, phase = _tabulated(mean)
        days = _numbers(phase, "phase")
        if days.ndim != 1 or days.size < 3 or not (np.diff(days) > 0).all():
            raise InputError("the mean needs phase=, which is three or more ascending days")
        rows = mean if isinstance(mean, Mapping) and mean else {0: mean}
        curves = [_numbers(row(days) if callable(row) else row, "mean") for row in rows.values()]
        if any(curve.shape != days.shape or not curve.max() > 0 for curve in curves):
            raise InputError(
                f"the mean must give one flux at each of the {days.size} phases, some of them "
                "above 0; convert magnitudes to fluxes"
            )
        flux = np.array([curve / curve.max() for curve in curves])
        duration = np.mean((flux >= 0.5) @ np.gradient(days))
        wavelength = np.array([_wavelength(band) for band in rows])
        return cls(days - days[np.argmax(flux[0] >= 0.5)], flux, wavelength, np.array(duration))

    def stored(self) -> dict[str, Any]:
        """The arguments of `of`, for JSON."""
        rows = zip(self.wavelength.tolist(), self.flux.tolist(), strict=True)
        return {"mean": {str(nm): flux for nm, flux in rows}, "phase": self.phase.tolist()}

    def check_bands(self, wavelength: Any) -> None:
        if len(self.flux) > 1 and namespace(wavelength) is np and np.isnan(wavelength).any():
            raise InputError(
                "the mean differs by band, but a data set has no known wavelength; give each its "
                "band or wavelength, or give one mean for all"
            )

    def at(self, phase: Float[Any, "lane point"], wavelength: Float[Any, " point"]) -> Any:
        xp = namespace((self, phase, wavelength))
        nearest = xp.argmin(xp.abs(xp.nan_to_num(wavelength)[:, None] - self.wavelength), axis=1)
        # The rows lie end to end, so that one interpolation serves them all.
        starts = 2 * xp.ptp(self.phase) * np.arange(len(self.flux))
        within = xp.clip(phase, self.phase[0], self.phase[-1]) + starts[nearest]
        return xp.interp(within, (starts[:, None] + self.phase).ravel(), self.flux.ravel())


def is_sncosmo_model(given: Any) -> bool:
    """Without importing sncosmo, which is optional."""
    return isinstance(given, getattr(sys.modules.get("sncosmo"), "Model", ()))


def _tabulated(model: Any) -> tuple[dict[float, np.ndarray], np.ndarray]:
    """Through broad filters across its spectrum, since sncosmo must download the real ones."""
    days = np.linspace(model.mintime(), model.maxtime(), _PHASES)
    ends = np.log([model.minwave(), model.maxwave()]) + np.array([1.01, -1.01]) * _HALF_WIDTH
    rows = {}
    for middle in np.exp(np.arange(ends[0], ends[1], _HALF_WIDTH / 2)):
        angstroms = middle * np.exp(np.linspace(-_HALF_WIDTH, _HALF_WIDTH, 25))
        rows[round(middle / 10, 1)] = model.flux(days, angstroms) @ angstroms**2
    return {nm: flux for nm, flux in rows.items() if flux.max() > 0}, days


def _numbers(given: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(given, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"a supernova's {name} must be finite numbers; give both mean and phase")
    return array


def _wavelength(band: Any) -> float:
    if isinstance(band, Real) or str(band).replace(".", "", 1).isdigit():
        return float(band)
    if (known := wavelength_of(str(band))) is None:
        raise InputError(f"the mean's band {band!r} is not known; give its wavelength in nm")
    return known
