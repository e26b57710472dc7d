"""Draws of a supernova that is still going on, and the peak of each image in them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxdelay._calls import together
from jaxdelay._data.intervals import Interval
from jaxdelay._data.lens import Lens
from jaxdelay._inference.result import Result, arrival_times
from jaxdelay._model.curves import normal_shape
from jaxdelay._model.light import Light, light
from jaxdelay._model.model import FittedSource, SourceModel
from jaxdelay._model.solver import Arrival, Arrivals
from jaxdelay._search.choose.progress import Progress, progress_of
from jaxdelay._search.likelihood import Fitted
from jaxdelay._search.optimiser import TOLERANCE
from jaxdelay._search.transient import TransientFit, TransientLikelihood, transient_of
from jaxdelay._workflows.forecast.drawing import spread_through

_DRAWS = 200
# The shape is fitted anew at so many of them, and follows the delays from there to the others.
_REFITS = 10
# Where the source is drawn, in durations from its onset.
_PHASES = np.r_[np.linspace(-1.5, 2, 280, endpoint=False), np.linspace(2, 8, 40)]
# Of the logarithm of a predicted ratio of fluxes, which microlensing and dust disturb.
_PREDICTED_FLUX_SCATTER = 0.5
_WORTH_AWAITING = 0.025


@dataclass(frozen=True)
class Peak:
    """When one image of a supernova is brightest in one band, and how bright.

    Attributes:
        date: MJD, or the file's days if its dates are unknown.
        brightness: in the `units` of the data, "flux" or "mag".
        chance: that it is still to come. An image that has not been seen may instead have faded
            before the data began, and `date` and `brightness` leave that case out.
    """

    image: str
    band: str
    date: Interval
    brightness: Interval
    units: str
    chance: float

    @property
    def is_awaited(self) -> bool:
        return self.chance >= _WORTH_AWAITING


class Draw(NamedTuple):
    arrival: Arrival
    vector: Float[np.ndarray, " coordinate"]
    light: Light


class Drawn(NamedTuple):
    """`awaited` is each image's chance of not having come and gone unseen."""

    model: SourceModel
    draws: list[Draw]
    awaited: Float[np.ndarray, " image"]

    @property
    def dates(self) -> Float[np.ndarray, "draw band image"]:
        """Of the peaks, on the points' clock."""
        return np.array([x.light.peaks()[0] for x in self.draws])


def drawn(lens: Lens, result: Result, fitted: FittedSource, seed: int) -> Drawn:
    model, generator = fitted.model, np.random.default_rng(seed)
    likelihood = TransientLikelihood(model, np.zeros(0))
    best = likelihood.fit_from(arrival_times(result), model.coordinates.vector(fitted.p))
    unseen = np.array([x is Progress.UNSEEN for x in progress_of(model, best.hyperparameters)])
    samples = np.pad(result.samples, ((0, 0), (1, 0)))
    first_seen = np.where(unseen, np.inf, samples).min(axis=1, keepdims=True)
    is_awaited = (samples >= first_seen) | unseen.all()
    if (all_awaited := is_awaited.all(axis=1)).any():
        samples = samples[all_awaited]
    arrivals = samples[spread_through(samples, _DRAWS)]
    fits = _nearest_fits(likelihood, best, arrivals)

    def draw(arrival: Arrival, fit: TransientFit, generator: np.random.Generator) -> Draw:
        vector = generator.multivariate_normal(fit.follow(model, arrival[None])[0], fit.covariance)
        vector = _with_predicted_fluxes(lens, model, vector, unseen, generator)
        p = model.coordinates.values(vector)
        emitted = p["onset"] + transient_of(model).duration(p) * _PHASES
        normal = generator.standard_normal((*normal_shape(model, p, emitted.size), 1))
        return Draw(arrival, vector, light(model, p, arrival, emitted, normal))

    draws = together(draw, arrivals, fits, generator.spawn(_DRAWS))
    return Drawn(model, draws, is_awaited.mean(axis=0))


def _nearest_fits(
    likelihood: TransientLikelihood, best: Fitted, arrivals: Arrivals
) -> list[TransientFit]:
    anchors = arrivals[spread_through(arrivals, _REFITS)]
    fits = together(lambda x: likelihood.refit(x, best, TOLERANCE).hyperparameters, anchors)
    return [fits[k] for k in np.abs(arrivals[:, None] - anchors).sum(axis=2).argmin(axis=1)]


def _with_predicted_fluxes(
    lens: Lens,
    model: SourceModel,
    vector: np.ndarray,
    unseen: Bool[np.ndarray, " image"],
    generator: np.random.Generator,
) -> np.ndarray:
    """An image that has not been seen is about as bright as the positions say."""
    known, p = lens.prediction, model.coordinates.values(vector)
    if not (known and known.fluxes and unseen.any() and not unseen.all()):
        return vector
    predicted = np.log([np.take(known.fluxes, known._parts(x)).sum() for x in lens.images])
    sizes = np.log(p["amplitude"] * p["response"][0])
    predicted += (sizes - predicted)[~unseen].mean()
    sizes = np.where(unseen, generator.normal(predicted, _PREDICTED_FLUX_SCATTER), sizes)
    sized = {"response": np.exp(sizes), "amplitude": np.exp(sizes.mean())}
    return model.coordinates.vector(p | sized)
