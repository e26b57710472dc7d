"""A compiled fit's errors and verdicts: the rules of `estimate`, and what it cannot model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float

from jaxdelay._batching import product
from jaxdelay._data.constants import SAME_EXPOSURE
from jaxdelay._data.seasons import SEASON_GAP_CADENCES, SEASON_GAP_DAYS
from jaxdelay._estimators.gp.search.shared_noise import SIGNIFICANT_SIGMAS
from jaxdelay._inference.compiled.lines import Line
from jaxdelay._inference.compiled.mode import Mode
from jaxdelay._inference.compiled.trials import STEP, Trials
from jaxdelay._inference.posterior import rules
from jaxdelay._inference.posterior.evidence import LOG_ODDS_UNRELATED
from jaxdelay._inference.posterior.samples import MODE_DAYS, MODE_SIGMAS
from jaxdelay._model.model import SourceModel
from jaxdelay._model.points import Points

# A source repeats itself if a separate peak beats unrelated curves by this cost, and by this share
# of what the main peak does.
_REPEAT_GAIN = 20.0
_REPEAT_SHARE = 0.1
# No quasar typically changes by so many magnitudes in so many days, and a supernova does.
_TRANSIENT_CHANGE = 0.4
_TRANSIENT_DAYS = 30.0
# Trials further apart than this many days can miss a peak.
_COARSEST_STEP = 4 * STEP


class _Along(NamedTuple):
    """What a line says. `variance` is about the reported delay, with every rival counted."""

    evidence: Array
    settled: Array
    variance: Array


def judge(
    model: SourceModel, trials: Trials, lines: Line, mode: Mode, score: Float[Array, " point"]
) -> tuple[Array, Bool[Array, " delay"], Array]:
    """Each delay's error, verdict and log evidence. `score` is from the fit as unrelated curves."""
    points, arrival = model.points, jnp.pad(mode.mean, (1, 0))
    covariance = jnp.pad(mode.covariance, (1, 0))
    variance = jnp.diag(covariance)
    # Of each pair of images.
    lag = arrival - arrival[:, None]
    error = jnp.sqrt(jnp.maximum(variance + variance[:, None] - 2 * covariance, 0))

    def along(line: Line) -> _Along:
        across = line.moving & ~line.moving[:, None]
        width = jnp.where(across, error, jnp.inf).min()
        return _along(trials, line, arrival[line.moving.argmax()], width, mode.temperature)

    found = jax.vmap(along)(lines)
    parted = lines.moving[:, :, None] != lines.moving[:, None]
    evidence = jnp.where(parted, found.evidence[:, None, None], jnp.inf).min(axis=0)
    measured = (~parted | found.settled[:, None, None]).all(axis=0) & rules.has_evidence(evidence)
    measured &= rules.is_narrow(lag, error) & parted.any(axis=0)
    rivalled = jnp.where(parted[:, 0] & ~measured[0], found.variance[:, None], 0).max(axis=0)

    cadence = _cadence(points)
    # A shared error puts every image at 0, so one measured delay elsewhere lifts the doubt.
    all_near_zero = (~measured | rules.is_near_zero(lag, error, cadence)).all()
    pulled = (_share_noise(points, score) & (jnp.abs(lag) < rules.distant_from(error))).any(axis=0)
    reliable = (
        measured[0]
        & rules.is_inside(arrival, error[0], trials.low, trials.high)
        & rules.is_linked(_overlap(points, arrival, lines.moving, cadence))
        & (1 / jnp.sum(mode.weights**2) >= _least_draws(mode))
        & (trials.width.min(where=trials.used, initial=jnp.inf) <= _COARSEST_STEP)
        & ~(all_near_zero | pulled | pulled[0] | _is_transient(model, mode.vector))
    )
    return jnp.sqrt(jnp.maximum(variance, rivalled))[1:], reliable[1:], evidence[0, 1:]


def _least_draws(mode: Mode) -> float:
    """A double's draws are a grid, of which far fewer suffice."""
    return rules.LEAST_EFFECTIVE_DRAWS if mode.mean.size > 1 else 5


def _along(trials: Trials, line: Line, delay: Array, sigma: Array, temperature: Array) -> _Along:
    distance, place = jnp.abs(trials.delay - delay), trials.nearest(delay)
    gain = line.detached - line.cost
    log_mass = line.log_prior + gain / (2 * temperature)
    inside = distance <= jnp.maximum(MODE_SIGMAS * sigma, jnp.maximum(MODE_DAYS, trials.width))
    # Trials cannot resolve a narrower peak, so its mass is taken as a Gaussian's.
    top = jnp.maximum(line.detached - line.peak, gain[place]) / (2 * temperature)
    narrow = line.log_prior[place] + top + jnp.log((2 * np.pi) ** 0.5 * sigma / trials.width[place])
    main = jnp.where(sigma < trials.width[place] / 2, narrow, logsumexp(log_mass, where=inside))
    log_rivals = jnp.where(inside, -jnp.inf, log_mass)
    evidence = jnp.logaddexp(main, logsumexp(log_rivals))
    # Curves that do not show one source leave their delay to the prior.
    total = jnp.logaddexp(evidence, LOG_ODDS_UNRELATED)
    rivals = jnp.exp(jnp.logaddexp(log_rivals, line.log_prior + LOG_ODDS_UNRELATED) - total)
    distant = distance > rules.distant_from(sigma)
    settled = rules.is_settled(jnp.exp(main - total), rivals.sum(where=distant))
    repeats = _repeats(jnp.where(trials.used, gain, -jnp.inf), place)
    # The model cannot choose between the repeats of a source, whatever their costs.
    variance = jnp.where(
        repeats.any(), jnp.mean(distance**2, where=repeats), jnp.sum(rivals * distance**2)
    )
    return _Along(evidence, settled & ~repeats.any(), sigma**2 + variance)


def _repeats(gain: Float[Array, " trial"], place: Array) -> Bool[Array, " trial"]:
    """Trials that fit far better than unrelated curves, beyond a trough that does not."""
    level = jnp.maximum(_REPEAT_GAIN, _REPEAT_SHARE * gain[place])
    troughs = jnp.cumsum(gain < 0)
    return (gain > level) & (troughs != troughs[place])


def _cadence(points: Points) -> Array:
    gaps = jnp.diff(points.time)
    counted = (gaps > SAME_EXPOSURE) & (jnp.diff(points.image) == 0)
    return jnp.nanmedian(jnp.where(counted, gaps, jnp.nan))


def _share_noise(points: Points, score: Array) -> Bool[Array, "image image"]:
    """Whether the errors of prediction of two images correlate within an exposure."""
    empty = jnp.zeros((points.images, len(points)))
    table, seen = (
        empty.at[points.image, points.exposure].add(x * points.real) for x in (score.clip(-3, 3), 1)
    )
    significant = product(table, table.T) ** 2 > SIGNIFICANT_SIGMAS**2 * product(seen, seen.T)
    return significant & ~np.eye(points.images, dtype=bool)


def _overlap(points: Points, arrival: Array, groups: Array, cadence: Array) -> Array:
    """For each image, the least share of points that link it to image 0 across a line."""
    emitted = jnp.where(points.real, points.time - arrival[points.image], jnp.inf)
    emitted, image = jax.lax.sort_key_val(emitted, points.image)
    longest_gap = jnp.maximum(SEASON_GAP_DAYS, SEASON_GAP_CADENCES * cadence)

    def in_seasons(own: Array) -> Array:
        before = jax.lax.cummax(jnp.where(own, emitted, -jnp.inf))
        after = jax.lax.cummin(jnp.where(own, emitted, jnp.inf), reverse=True)
        return jnp.sum(~own & (after - before <= longest_gap))

    def share(group: Array) -> Array:
        fewer = jnp.minimum(*(jnp.sum(points.real & x[points.image]) for x in (group, ~group)))
        return (in_seasons(group[image]) + in_seasons(~group[image])) / (2 * fewer)

    return jnp.where(groups, jax.vmap(share)(groups)[:, None], 1).min(axis=0)


def _is_transient(model: SourceModel, vector: Array) -> Array:
    variance, rate = model.processes(model.coordinates.values(vector))[0].values.reshape(2, -1)
    return -2 * jnp.sum(variance * jnp.expm1(-rate * _TRANSIENT_DAYS)) > _TRANSIENT_CHANGE**2
