"""The derivatives of what the search found, with respect to the data.

Its loops cannot be differentiated, and its choices have no derivative. So the numbers are made
again from those choices: every fit follows the data as an optimum does, and the trials and draws
stay where they are and change their weights.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdelay._search import control, sample
from jaxdelay._search.allowance import allowance
from jaxdelay._search.likelihood import Fitted, Likelihood
from jaxdelay._search.modes import costs_under
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.stages import Found
from jaxdelay._search.summary import summarise
from jaxdelay._search.verdict import pair_evidence
from jaxdelay._search.weights import NOTHING

# A trial this far behind the best, in tempered cost, is too light to matter.
_WEIGHTLESS = 30.0


class Numbers(NamedTuple):
    arrival: Float[Array, " image"]
    covariance: Float[Array, "image image"]
    evidence: Float[Array, " pair"]


class _Trials(NamedTuple):
    arrival: Float[Array, "trial image"]
    cost: Float[Array, " trial"]
    mode: Int[Array, " trial"]
    wanted: Bool[Array, " trial"]


def numbers(found: Found) -> Numbers:
    return Numbers(found.summary.arrival, found.summary.covariance, found.verdict.evidence)


def replayed(likelihood: Likelihood, prior: DelayPrior, found: Found) -> Numbers:
    """`numbers(found)`, with their derivatives in the data of `likelihood`."""
    likelihood = likelihood.following(found.likelihood)
    if prior.predicted:
        share = prior.predicted.share * found.follows_prediction
        prior = replace(prior, predicted=prior.predicted._replace(share=share))
    trials = _trials(found)
    fits, detached = _followed_fits(likelihood, found, trials)

    again = costs_under(likelihood, fits, trials.arrival, trials.wanted, trials.mode)
    cost = control.with_slope_of(trials.cost, jnp.where(trials.wanted, again, 0))
    of_lines, of_draws = jnp.split(cost, [found.lines.cost.size])
    of_lines = jnp.where(
        found.lines.mode < 0, detached.cost[:, None], of_lines.reshape(found.lines.cost.shape)
    )
    lines = found.lines._replace(cost=of_lines, detached=detached)
    draws = found.draws._replace(cost=of_draws) if prior.images > 2 else sample.cells_of(lines)

    nodes = found.corrections.nodes
    nodes = _with_slopes_of(nodes, nodes.computed(likelihood, fits))
    corrections = found.corrections._replace(nodes=nodes)
    temperature = allowance(likelihood, control.take(fits, 0), lines)
    mimicked = found.verdict.mimicked(lines)
    posterior = sample.posterior(prior, lines, draws, corrections, temperature, mimicked)
    summary = summarise(posterior, prior)
    return Numbers(summary.arrival, summary.covariance, pair_evidence(lines, posterior))


def _trials(found: Found) -> _Trials:
    """Those of the lines, and then the draws. A double's draws follow from its line."""
    lines, draws = found.lines, found.draws
    trials = _Trials(lines.trials, lines.cost.ravel(), lines.mode.ravel(), lines.filled.ravel())
    if lines.anchor.size > 2:
        drawn = _Trials(draws.arrival, draws.cost, draws.mode, draws.log_volume > NOTHING)
        trials = control.concatenate(trials, drawn)
    behind = trials.cost + found.corrections.at(trials.arrival) - found.leader.cost
    has_weight = behind < _WEIGHTLESS * found.temperature
    return trials._replace(wanted=trials.wanted & has_weight & (trials.mode >= 0))


def _followed_fits(likelihood: Likelihood, found: Found, trials: _Trials) -> tuple[Fitted, Fitted]:
    """The modes that serve some trial, and the lines' detached fits, with their derivatives."""
    lines, count = found.lines, found.modes.used.size
    serving = (trials.wanted & (trials.mode == jnp.arange(count)[:, None])).any(axis=1)
    wanted = jnp.append(serving.at[0].set(True), lines.refitted)
    both = control.concatenate(found.modes.fits, lines.detached)
    both = _with_slopes_of(both, control.each(likelihood.followed, both, wanted, found.leader))
    fits = control.take(both, slice(count))
    detached = control.take(both, slice(count, None))
    if likelihood.dates_each_image or lines.anchor.size > 2:
        quick = likelihood.detached_costs(control.take(fits, 0), lines.moving)
        quick = control.with_slope_of(detached.cost, quick)
        detached = detached._replace(cost=jnp.where(lines.refitted, detached.cost, quick))
    return fits, detached


def _with_slopes_of(values: Any, others: Any) -> Any:
    def one(value: Array, other: Array) -> Array:
        is_number = jnp.issubdtype(value.dtype, jnp.floating)
        return control.with_slope_of(value, other) if is_number else value

    return jax.tree.map(one, values, others)
