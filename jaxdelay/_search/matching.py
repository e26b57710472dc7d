"""A transient's mean matched to the points by least squares, which is quick but rough."""

from typing import Any, cast

import numpy as np
from jaxtyping import Float

from jaxdelay._batching import namespace, product
from jaxdelay._model import dense
from jaxdelay._model.model import SourceModel
from jaxdelay._model.priors import Values
from jaxdelay._model.solver import Arrivals
from jaxdelay._model.transient import Supernova

# Each point counts as uncertain by this share of its curve's peak.
_MISMATCH = 0.08
Sizes = Float[Any, "lane image"]


def matched_sizes(model: SourceModel, p: Values, arrivals: Arrivals) -> Sizes:
    """The factor on each image's mean that suits its points best, if it shows in them."""
    design, value = _whitened(model, p, arrivals)
    xp, usual = namespace(design), p["amplitude"][:, None] * p["response"]
    # What the points do not show stays as it was.
    square = product(design, design.mT) + np.eye(usual.shape[1]) / usual[:, None] ** 2
    cross = product(design, value) + 1 / usual
    return xp.linalg.solve(square, cross[..., None])[..., 0].clip(1e-3)


def mismatch(model: SourceModel, p: Values, arrivals: Arrivals, sizes: Sizes) -> Any:
    design, value = _whitened(model, p, arrivals)
    return (((sizes[:, :, None] * design).sum(axis=1) - value) ** 2).sum(axis=1)


def _whitened(
    model: SourceModel, p: Values, arrivals: Arrivals
) -> tuple[Float[Any, "lane image observation"], Float[Any, " observation"]]:
    """Each image's mean in each observation, and the observed value, over their uncertainty."""
    points, weights = model.points, matching_weights(model)
    mean = cast(Supernova, model.source).mean(p, points, points.band, model.emitted(p, arrivals))
    if "gain" in p:
        mean = mean * p["gain"].take(points.band, axis=1)
    if "calibration" in p:
        mean = mean * p["calibration"].take(points.instrument, axis=1)
    if not points.observations:
        return mean[:, None] * (points.by_image * weights**0.5), points.value * weights**0.5
    parts = dense.Parts.of(points)
    spread = (parts.added(1 / weights) + ~parts.present.any(axis=0)) ** 0.5
    return parts.each(mean) / spread, parts.added(points.value) / spread


def matching_weights(model: SourceModel) -> Float[Any, " point"]:
    points = model.points
    peaks = (by_curve(model) * (points.value - points.error)).max(axis=1).clip(0)
    return 1 / (points.error**2 + points.outlier_variance + (_MISMATCH * peaks[model.curve]) ** 2)


def by_curve(model: SourceModel) -> Float[Any, "curve point"]:
    points = model.points
    return 1.0 * (points.real & (model.curve == np.arange(points.bands * points.images)[:, None]))
