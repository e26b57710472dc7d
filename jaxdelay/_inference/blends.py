"""What the delay of a curve means if the curve is a sum of images."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
from jaxtyping import Float

from jaxdelay._data.image_names import blend_parts
from jaxdelay._data.prediction import BLEND_DAYS, Prediction
from jaxdelay._errors import InputError
from jaxdelay._inference.delay import Delay
from jaxdelay._search import rules


def blend_gaps(curves: Sequence[str], known: Prediction | None) -> dict[str, float]:
    """The predicted days between the first and the last part of each blend."""
    if not (known and known.images and known.scatter):
        return {}
    parts = {curve: known._parts(curve) for curve in curves}
    return {x: float(np.ptp(np.take(known.arrival, k))) for x, k in parts.items() if len(k) > 1}


def blend_matters(pair: Delay, gap: float) -> bool:
    """Whether a part's own delay may differ by more than the error, and than a reliable one's."""
    return gap / 2 > (pair.sigma or 0) and not rules.is_narrow(pair.delay or 0, gap)


def blend_remarks(curves: Sequence[str], known: Prediction | None = None) -> list[str]:
    gaps, remarks = blend_gaps(curves, known), []
    for curve in curves:
        parts = blend_parts(curve)
        if known and curve in gaps:
            parts = [known.images[k] for k in known._parts(curve)]
        if parts:
            text = (
                f"{curve} is the sum of images {', '.join(parts[:-1])} and {parts[-1]}, so its "
                f"delay is the mean of theirs by flux if they are under about {BLEND_DAYS:g} d "
                "apart, and else the brighter one's"
            )
            gap = f"; they are predicted to be {gaps[curve]:.1f} d apart" if curve in gaps else ""
            remarks.append(text + gap)
    return remarks


def shown_by(
    curves: Sequence[str], images: Sequence[str], shares: Mapping[str, float] | None
) -> Float[np.ndarray, "curve image"]:
    """Each curve's arrival time from those of a lens model's images, which may split its blends."""
    weights, shares = np.zeros((len(curves), len(images))), shares or {}
    for row, curve in zip(weights, curves, strict=True):
        if curve in images:
            row[images.index(curve)] = 1
            continue
        parts = blend_parts(curve) or [x for x in images if x[:-1] == curve and x[-1].isdigit()]
        if not parts or not set(parts) <= set(images):
            raise InputError(f"give each of {', '.join(curves)} once in images, or a blend's parts")
        fluxes = [shares.get(part) for part in parts]
        if not all(isinstance(x, Real) and 0 <= x < np.inf for x in fluxes) or not any(fluxes):
            example = ", ".join(f'"{part}": {1 / len(parts):.2g}' for part in parts)
            raise InputError(f"give the flux of each part of {curve}, as in shares={{{example}}}")
        row[list(map(images.index, parts))] = np.array(fluxes) / np.sum(fluxes)  # type: ignore[arg-type]
    return weights
