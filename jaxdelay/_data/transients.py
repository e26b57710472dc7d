"""Whether a lens's curves are a transient's: they fade faster than a quasar, and for good."""

import numpy as np

from jaxdelay._data.constants import YEAR
from jaxdelay._data.fluxes import in_flux
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import MAG_PER_LOG_FLUX

# A lasting change must reach these magnitudes, and this many times the root of its years. That is
# about four times the usual change of a lively quasar.
_LEAST_CHANGE = 0.6
_CHANGE_IN_A_YEAR = 1.4
# A transient is down to this share of its peak at these days before and after it.
_FAINT_SHARE = 0.3
_BEFORE, _AFTER = 400.0, 600.0
# Difference fluxes of a quasar go further below zero than this share of their peak.
_NEGATIVE_SHARE = 0.25
_SIGMAS = 2.5
# Points within this many days are one visit, which may be bad as a whole.
_VISIT_DAYS = 0.5
_FEWEST_TO_FILTER = 6


def looks_transient(lens: Lens) -> bool:
    """Each image of each band has a vote, unless it is too noisy to tell."""
    votes = []
    for data in in_flux(lens).datasets:
        for time, flux, error, mask in zip(
            data.time, data.value, data.error, data.mask, strict=True
        ):
            if mask.sum() > 1:
                known = error[mask] if data.has_errors else 0.05 * np.abs(flux[mask]).max() + 1e-99
                votes.append(_vote(*_visits(time[mask], flux[mask], known + 0 * flux[mask])))
    return "falls" in votes and votes.count("falls") + votes.count("rises") > votes.count("stays")


def _visits(time: np.ndarray, flux: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, ...]:
    """Weighted means, and then medians of three, so that no single night decides."""
    starts, weight = np.flatnonzero(np.diff(time, prepend=-np.inf) > _VISIT_DAYS), error**-2.0
    total = np.add.reduceat(weight, starts)
    flux = np.add.reduceat(weight * flux, starts) / total
    if flux.size >= _FEWEST_TO_FILTER:
        middle = np.sort([flux[:-2], flux[1:-1], flux[2:]], axis=0)[1]
        flux = np.r_[middle[0], middle, middle[-1]]
    return time[starts], flux, total**-0.5


def _vote(time: np.ndarray, flux: np.ndarray, error: np.ndarray) -> str:
    low, high = flux - _SIGMAS * error, flux + _SIGMAS * error
    # The median has already spent most of the noise of the peak.
    top = np.argmax(flux - error)
    peak, days = flux[top] - error[top], time - time[top]
    if high.min() < -_NEGATIVE_SHARE * abs(flux[top]):
        return "stays"
    if low[top] <= error[top]:
        return "unknown"
    for far in (days < -_BEFORE, days > _AFTER):
        if far.any() and np.quantile(flux[far] - error[far], 0.8) > _FAINT_SHARE * flux[top]:
            return "stays"
    change = np.maximum(_CHANGE_IN_A_YEAR * np.sqrt(np.abs(days) / YEAR), _LEAST_CHANGE)
    limit = np.exp(-change / MAG_PER_LOG_FLUX)
    for name, side in (("falls", slice(top, None)), ("rises", slice(top, None, -1))):
        if (_ceiling(flux[side], error[side]) < peak * limit[side]).any():
            return name
    # A plateau may be a transient's too, but then its other bands or images must show it.
    return "stays" if (flux + error > flux[top] * limit).all() and time.size > 2 else "unknown"


def _ceiling(flux: np.ndarray, error: np.ndarray) -> np.ndarray:
    """A level that the curve stays under, from each point on."""
    flux, error = flux[::-1], error[::-1]
    total = np.cumsum(error**-2.0)
    mean = np.cumsum(flux / error**2) / total + _SIGMAS * total**-0.5
    return np.maximum(mean, np.maximum.accumulate(flux - error))[::-1]
