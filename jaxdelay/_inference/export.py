"""Delays and their systematic errors, as a lens model's likelihood needs them."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdelay._data.knowledge import MAX_DELAY
from jaxdelay._errors import InputError

if TYPE_CHECKING:
    from jaxdelay._inference.result import Result

MASK = "time_delay_measurement_bool_list"
# So wide that a masked delay says nothing even to a program that drops the mask.
_MASKED_VARIANCE = MAX_DELAY**2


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
    result: "Result", images: Sequence[str], force: bool, masked: Sequence[str]
) -> dict[str, Any]:
    if result.covariance is None:
        raise InputError(f"{result.method} gives no covariance to export; use gp or nwe-ml")
    order, masked = list(images), [masked] if isinstance(masked, str) else masked
    if len(order) < 2 or len(set(order)) < len(order):
        raise InputError(f"give two or more different images from {', '.join(result.images)}")
    first, *others = order
    if not set(masked) <= set(others) or set(masked) == set(others):
        raise InputError(f"mask some of {', '.join(others)}, but neither all of them nor {first}")
    pairs = [result.pair(first, other) for other in others if other not in masked]
    used = [pair for pair in pairs if pair.reliable or force]
    if not used:
        reason = "".join(f" ({warning})" for warning in pairs[0].warnings[:1])
        raise InputError(
            f"the delay {first}-{pairs[0].second} is not reliable{reason}; {_remedy(result, order)}"
        )
    later = [pair.second for pair in used]
    mask = np.isin(others, later)
    delays = np.zeros(len(others))
    delays[mask] = [pair.delay for pair in used]
    covariance = _MASKED_VARIANCE * np.eye(len(others))
    covariance[np.ix_(mask, mask)] = _total_covariance(result, first, later)
    return {
        "images": order,
        "time_delays_measured": delays,
        "time_delays_uncertainties": covariance,
        **({} if mask.all() else {MASK: [mask.tolist()]}),
    }


def _total_covariance(result: "Result", first: str, later: Sequence[str]) -> np.ndarray:
    arrival = np.diag([result.systematics.get(image, 0.0) ** 2 for image in result.images])
    arrival[1:, 1:] += np.array(result.covariance)
    unit = dict(zip(result.images, np.eye(len(result.images)), strict=True))
    change = np.array([unit[image] - unit[first] for image in later])
    return change @ arrival @ change.T


def _remedy(result: "Result", order: Sequence[str]) -> str:
    """Reordering the images unasked would pair the delays with the wrong image positions."""
    for pair in result.delays:
        if pair.reliable and {pair.first, pair.second} <= set(order):
            better = [pair.first, *(image for image in order if image != pair.first)]
            return (
                f"lenstronomy cannot mask its first image, so put {pair.first} first in the lens "
                f"model, and use --images {','.join(better)} or to_lenstronomy({better})"
            )
    return "to use it anyway, call to_lenstronomy(force=True) on the result in Python"
