"""A quick look for a transient, whose curves fade faster than a quasar's, and for good."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxdelay._data.constants import YEAR
from jaxdelay._data.fluxes import in_flux
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import MAG_PER_LOG_FLUX
from jaxdelay._data.sums import numbers_of, resolved

# A lasting change must reach these magnitudes, and this many times the root of its years. That is
# about four times the usual change of a lively quasar.
_LEAST_CHANGE = 0.6
_CHANGE_IN_A_YEAR = 1.4
# A transient is down to this share of its peak at these days before and after it. A quasar that
# crosses a caustic can fade as fast, but it still shines.
_FAINT_SHARE = 0.05
_BEFORE, _AFTER = 400.0, 1000.0
# Difference fluxes of a quasar go further below zero than this share of their peak.
_NEGATIVE_SHARE = 0.25
_SIGMAS = 2.5
# The mean square of points that show nothing, in error bars.
_NOISE = 3.0
# Points within this many days are one visit, which may be bad as a whole.
_VISIT_DAYS = 0.5
_FEWEST_TO_FILTER = 6
# No flare stands this far above its quasar.
_DARK_SHARE = 0.12
# Curves that mostly start above this share of their peaks show no quasar before a flare.
_NEAR_PEAK = 0.7
# A brief curve of a few visits that changes by this ratio may show only a supernova's top.
_BRIEF_DAYS, _FEW_VISITS = 200.0, 50
_LARGE_RATIO = 1.25


class Look(NamedTuple):
    is_transient: bool
    is_sure: bool


def quick_look(lens: Lens) -> Look:
    curves = list(_curves(lens))
    if _fades_for_good(curves, len(lens.images)):
        fluxes = [_filtered(flux) for _, _, flux, _ in curves]
        only_fall = np.mean([flux[0] > _NEAR_PEAK * flux.max() for flux in fluxes]) > 2 / 3
        return Look(True, bool(only_fall) or any(_goes_dark(*curve) for _, *curve in curves))
    if _awaits_an_image(curves):
        return Look(True, True)
    hints = [_may_be_transient(*curve) for _, *curve in curves]
    return Look(False, not any(hints) or hints.count(None) > len(hints) / 2)


def shines_on(lens: Lens) -> bool:
    """Whether most curves are plainly a quasar's. Sums that are not, are fitted as a transient."""
    curves = [curve for _, *curve in _curves(lens)]
    is_long = [np.ptp(time) > _BRIEF_DAYS and time.size > _FEW_VISITS for time, *_ in curves]
    hints = [_may_be_transient(*curve) for curve in curves]
    shining = [
        hint is None or (long and not hint) for hint, long in zip(hints, is_long, strict=True)
    ]
    return sum(shining) > len(shining) / 2


def _curves(lens: Lens) -> Iterator[tuple]:
    """Each one's image, and the times, fluxes and errors of its visits."""
    for data in in_flux(lens).datasets:
        for image, mask in (*enumerate(resolved(data)), *enumerate(numbers_of(data) > 0)):
            if mask.sum() > 1:
                time, flux, error = (
                    np.asarray(x)[image, mask] for x in (data.time, data.value, data.error)
                )
                known = error if data.has_errors else 0.05 * np.abs(flux).max()
                yield image, *_visits(time, flux, np.maximum(known, np.full(flux.size, 1e-99)))


def _awaits_an_image(curves: Sequence[tuple]) -> bool:
    """Whether one shows nothing but noise about 0, while the others rise from it."""
    lit = {image for image, _, flux, error in curves if np.mean((flux / error) ** 2) > _NOISE}
    if not lit or all(image in lit for image, *_ in curves):
        return False
    return all(_vote(*curve) in ("rises", "falls") for image, *curve in curves if image in lit)


def _goes_dark(time: np.ndarray, flux: np.ndarray, error: np.ndarray) -> bool:
    """Whether it comes down to 0 and no further, as a flaring quasar does not."""
    flux = _filtered(flux)
    least = np.min(flux + _SIGMAS * error)
    return bool(0 < least < _DARK_SHARE * flux.max())


def _may_be_transient(time: np.ndarray, measured: np.ndarray, error: np.ndarray) -> bool | None:
    """None if it shines for too long, even above its lowest level."""
    flux = _filtered(measured)
    baseline = min(np.quantile(flux, 0.2), 0)
    vote = _vote(time, measured - baseline, error)
    if vote == "shines":
        return None
    changes = np.max(flux - error) - baseline > _LARGE_RATIO * (np.min(flux + error) - baseline)
    is_brief = np.ptp(time) < _BRIEF_DAYS and 3 < time.size < _FEW_VISITS
    return vote in ("falls", "rises") or bool(is_brief and (changes or vote == "unknown"))


def _fades_for_good(curves: Sequence[tuple], images: int) -> bool:
    """Whether an image does, and more images change as a transient does than do not."""
    votes: list[Counter[str]] = [Counter() for _ in range(images)]
    for image, *curve in curves:
        votes[image][_vote(*curve)] += 1
    # One band can be level while another falls, so only a band that shines on counts against it.
    changing = [own for own in votes if own["falls"] + own["rises"] > own["shines"]]
    steady = [own for own in votes if own not in changing and (own["shines"] or own["level"])]
    return any(own["falls"] for own in changing) and len(changing) > len(steady)


def _visits(time: np.ndarray, flux: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, ...]:
    """Weighted means."""
    starts, weight = np.flatnonzero(np.diff(time, prepend=-np.inf) > _VISIT_DAYS), error**-2.0
    total = np.add.reduceat(weight, starts)
    return time[starts], np.add.reduceat(weight * flux, starts) / total, total**-0.5


def _filtered(flux: np.ndarray) -> np.ndarray:
    """Medians of three, twice, so that no night decides, nor one between two bad ones."""
    for _ in range(2 * (flux.size >= _FEWEST_TO_FILTER)):
        middle = np.sort([flux[:-2], flux[1:-1], flux[2:]], axis=0)[1]
        flux = np.r_[middle[0], middle, middle[-1]]
    return flux


def _vote(time: np.ndarray, measured: np.ndarray, error: np.ndarray) -> str:
    flux = _filtered(measured)
    low, high = flux - _SIGMAS * error, flux + _SIGMAS * error
    # The median has already spent most of the noise of the peak.
    top = np.argmax(flux - error)
    peak, days = flux[top] - error[top], time - time[top]
    if high.min() < -_NEGATIVE_SHARE * abs(flux[top]):
        return "shines"
    if low[top] <= error[top]:
        return "unknown"
    for far in (days < -_BEFORE, days > _AFTER):
        if far.any() and np.quantile((measured - error)[far], 0.8) > _FAINT_SHARE * flux[top]:
            return "shines"
    change = np.maximum(_CHANGE_IN_A_YEAR * np.sqrt(np.abs(days) / YEAR), _LEAST_CHANGE)
    limit = np.exp(-change / MAG_PER_LOG_FLUX)
    for name, side in (("falls", slice(top, None)), ("rises", slice(top, None, -1))):
        if (_ceiling(flux[side], error[side]) < peak * limit[side]).any():
            return name
    return "level" if (flux + error > flux[top] * limit).all() and time.size > 2 else "unknown"


def _ceiling(flux: np.ndarray, error: np.ndarray) -> np.ndarray:
    """A level that the curve stays under, from each point on."""
    flux, error = flux[::-1], error[::-1]
    total = np.cumsum(error**-2.0)
    mean = np.cumsum(flux / error**2) / total + _SIGMAS * total**-0.5
    return np.maximum(mean, np.maximum.accumulate(flux - error))[::-1]
