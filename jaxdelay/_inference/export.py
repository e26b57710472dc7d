"""Delays and their systematic errors, as a lens model's likelihood needs them."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jaxdelay._data.image_names import blend_parts
from jaxdelay._data.knowledge import MAX_DELAY
from jaxdelay._errors import InputError
from jaxdelay._inference.blends import shown_by
from jaxdelay._inference.delay import Delay, find_pair

MASK = "time_delay_measurement_bool_list"
# So wide that a masked delay says nothing even to a program that drops the mask.
_MASKED_VARIANCE = MAX_DELAY**2
# Along a direction that mixes the delays, more would spoil the covariance's inverse.
_FREE_VARIANCE = 3000.0**2


class Measured(NamedTuple):
    """`covariance` is that of all the images' arrival times, with their systematic errors."""

    images: Sequence[str]
    delays: Sequence[Delay]
    covariance: np.ndarray
    is_predicted: bool

    def covariance_behind(self, first: str, later: Sequence[str]) -> np.ndarray:
        unit = dict(zip(self.images, np.eye(len(self.images)), strict=True))
        change = np.array([unit[image] - unit[first] for image in later])
        return change @ self.covariance @ change.T


def checked_systematics(days: Mapping[str, Any], images: Sequence[str]) -> dict[str, float]:
    if not isinstance(days, Mapping):
        raise InputError(f'give the systematic errors in days by image, as {{"{images[0]}": 0.5}}')
    for image, error in days.items():
        if image not in images:
            raise InputError(f"a systematic error is given for {image}; use {', '.join(images)}")
        if not (isinstance(error, Real) and 0 <= float(error) <= MAX_DELAY):
            raise InputError(
                f"the systematic error of {image} is {error!r}; give 0 to {MAX_DELAY:g} days"
            )
    return {image: float(days[image]) for image in images if days.get(image)}


def lenstronomy_arguments(
    measured: Measured,
    images: Sequence[str],
    force: bool,
    masked: Sequence[str],
    shares: Mapping[str, float] | None,
) -> dict[str, Any]:
    order, masked = list(images), [masked] if isinstance(masked, str) else masked
    if len(order) < 2 or len(set(order)) < len(order):
        raise InputError(f"give two or more different images from {', '.join(measured.images)}")
    first, *others = order
    if not set(masked) <= set(others) or set(masked) == set(others):
        raise InputError(f"mask some of {', '.join(others)}, but neither all of them nor {first}")
    if shares is not None or _splits_a_blend(measured.images, order):
        return _for_blends(measured, order, force, masked, shares)
    pairs = [find_pair(measured.delays, first, other) for other in others if other not in masked]
    used = _usable(measured, pairs, force)
    if not used:
        reason = "".join(f" ({warning})" for warning in pairs[0].warnings[:1])
        remedy = _remedy(measured, order)
        raise InputError(f"the delay {first}-{pairs[0].second} is not reliable{reason}; {remedy}")
    later = [pair.second for pair in used]
    mask = np.isin(others, later)
    delays = np.zeros(len(others))
    delays[mask] = [pair.delay for pair in used]
    covariance = _MASKED_VARIANCE * np.eye(len(others))
    covariance[np.ix_(mask, mask)] = measured.covariance_behind(first, later)
    return {
        "images": order,
        "time_delays_measured": delays,
        "time_delays_uncertainties": covariance,
        **({} if mask.all() else {MASK: [mask.tolist()]}),
    }


def _usable(measured: Measured, pairs: Sequence[Delay], force: bool) -> list[Delay]:
    if force and measured.is_predicted and not all(pair.reliable for pair in pairs):
        raise InputError(
            "a delay that is not reliable holds the prediction that it was fitted with, which must "
            "not enter a lens model again; use DelayLikelihood, or fit without the prediction"
        )
    return [pair for pair in pairs if pair.reliable or force]


def _splits_a_blend(curves: Sequence[str], images: Sequence[str]) -> bool:
    return any(x not in images and set(blend_parts(x)) & set(images) for x in curves)


def _for_blends(
    measured: Measured,
    order: list[str],
    force: bool,
    masked: Sequence[str],
    shares: Mapping[str, float] | None,
) -> dict[str, Any]:
    """No mask can say that only a mean is known, so the covariance leaves all else free."""
    weights = dict(zip(measured.images, shown_by(measured.images, order, shares), strict=True))
    curves = [x for x in measured.images if not weights[x][np.isin(order, masked)].any()]
    behind = ([find_pair(measured.delays, a, b) for b in curves if b != a] for a in curves)
    used = max((_usable(measured, pairs, force) for pairs in behind), key=len, default=[])
    if not used:
        raise InputError("no delay is reliable; to use them anyway, give force=True")
    change = np.array([weights[pair.second] - weights[pair.first] for pair in used])[:, 1:]
    inverse = np.linalg.pinv(change)
    covariance = measured.covariance_behind(used[0].first, [pair.second for pair in used])
    free = np.eye(len(inverse)) - inverse @ change
    return {
        "images": order,
        "time_delays_measured": inverse @ np.array([pair.delay for pair in used], float),
        "time_delays_uncertainties": inverse @ covariance @ inverse.T + _FREE_VARIANCE * free,
    }


def _remedy(measured: Measured, order: Sequence[str]) -> str:
    """Reordering the images unasked would pair the delays with the wrong image positions."""
    for pair in measured.delays:
        if pair.reliable and {pair.first, pair.second} <= set(order):
            better = [pair.first, *(image for image in order if image != pair.first)]
            return (
                f"lenstronomy cannot mask its first image, so put {pair.first} first in the lens "
                f"model, and use --images {','.join(better)} or to_lenstronomy({better})"
            )
    return "to use it anyway, call to_lenstronomy(force=True) on the result in Python"
