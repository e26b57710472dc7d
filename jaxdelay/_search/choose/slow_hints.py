"""Whether a search without a slow shared error hints at one. The search with it is far slower."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from jaxdelay._data.constants import MONTH
from jaxdelay._model import slow_error
from jaxdelay._model.blocks import whitened
from jaxdelay._model.model import SourceModel
from jaxdelay._model.priors import PRIORS, SharedNoise, Values
from jaxdelay._model.solver import Arrival
from jaxdelay._search import rules
from jaxdelay._search.likelihood import Fitted
from jaxdelay._search.pairs import lags_of, pairs_of
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.quasar import source_change
from jaxdelay._search.slices import Lines

# The errors that are tried, in magnitudes and days.
_SIZES, _DAYS = np.array([(0.005, 20), (0.01, 15), (0.01, 35), (0.02, 20), (0.04, 30)]).T
# In -2 log posterior: what makes the error worth a search.
_HINT = 2.5
# A fit without the error has given it to the drifts.
_QUIETER = {"fast_drift": 2.0, "slow_drift": 1.4}
# An error pulls a delay towards 0, but seldom all the way. Several delays share this allowance.
_NEAR_ZERO_SIGMAS = 6.0
# In -2 log evidence against detached images. A lesser gain makes no delay reliable.
_LINKED = 8.0
# The lines give a pair's error only to within this factor.
_ROUGHLY = 0.8
# A source that changes by more magnitudes in a month is no error of calibration.
_LARGEST_CHANGE = 0.07


def shows_in_residuals(
    model: SourceModel, p: Values, noise: SharedNoise | None, arrival: Arrival
) -> bool:
    if noise:
        # Noise that an exposure's images share would pass for it, so that counts as more noise.
        seen, common = model.calibrated(p), max(noise.correlation.sum() / arrival.size - 1, 0)
        model = replace(model, stand_in=common * np.median(seen.noise * seen.gain**2))
    plain, best = _costs(model, p, arrival)
    # The search with it takes far longer for more images.
    hint = _HINT * (arrival.size - 1) ** 0.5
    if 0 < plain - best < hint:
        quieter = p | {name: p[name] / factor for name, factor in _QUIETER.items() if name in p}
        best = _costs(model, quieter, arrival)[1]
    return plain - best > hint


def may_be_the_source(model: SourceModel, p: Values) -> bool:
    return bool(source_change(model, p, MONTH) < _LARGEST_CHANGE)


def links(leader: Fitted, lines: Lines) -> Bool[np.ndarray, " line"]:
    """Marks the lines on which a delay could be reliable, with or without an error."""
    return lines.used & (lines.detached.cost - leader.cost > _LINKED)


def all_near_zero(prior: DelayPrior, leader: Fitted, lines: Lines) -> bool:
    """Whether some delay would be reliable, and no images are linked far from 0."""
    parts, lags = lines.parts(pairs_of(prior.images)), lags_of(leader.arrival)
    sigmas = (parts * (lines.tight * lines.sigmas(prior))[:, None]).max(axis=0)
    linked = ~(parts & ~links(leader, lines)[:, None]).any(axis=0)
    is_narrow = rules.is_narrow(lags, _ROUGHLY * sigmas)
    is_near = np.abs(lags) < _NEAR_ZERO_SIGMAS * sigmas / (prior.images - 1) ** 0.5
    return bool(is_narrow[linked].any() and is_near[linked].all())


def _costs(model: SourceModel, p: Values, arrival: Arrival) -> tuple[float, float]:
    """The cost as it is, and the least with an error and its prior."""
    points = replace(model.points, waves=slow_error.room_for_waves(model.points))
    tried = _SIZES, _DAYS, np.full(_SIZES.size, 0.6)
    waves = slow_error.Waves.of(points, dict(zip(slow_error.NAMES, tried, strict=True)))
    found, shapes = whitened(model, p, arrival, waves.shape.T)
    information = waves.size[:, :, None] * (shapes @ shapes.T) * waves.size[:, None]
    precision = information + np.eye(points.waves)
    pull = waves.size * (shapes @ found.score)
    explained = (pull * np.linalg.solve(precision, pull[..., None])[..., 0]).sum(axis=1)
    prior = ((np.log(_SIZES) - PRIORS["slow_error"].mean) / PRIORS["slow_error"].common) ** 2
    plain = found.costs.sum()
    return plain, plain + np.min(np.linalg.slogdet(precision)[1] + prior - explained)
