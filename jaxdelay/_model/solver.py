"""All that the search asks of the model.

NumPy's arrays go to `blocks`, and JAX's to `traced`. Sums of images go to `dense`.
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdelay._batching import namespace, product
from jaxdelay._model import blocks, dense, runs, traced
from jaxdelay._model.filter import Innovations
from jaxdelay._model.model import SourceModel
from jaxdelay._model.outliers import LeftOut, left_out
from jaxdelay._model.priors import Values
from jaxdelay._model.runs import Runs

Arrival = Float[Any, " image"]
Arrivals = Float[Any, "trial image"]


def costs(model: SourceModel, p: Values, arrivals: Arrivals) -> Float[Any, " trial"]:
    """-2 log likelihood without shared noise. `p` has one lane, or one for each trial."""
    if _in_blocks(model):
        return blocks.across_delays(model, p, arrivals, 0 * model.points.band)[:, 0]
    if model.points.observations:
        return point_costs(model, p, arrivals).sum(axis=1)
    return _finite(traced.costs(model, p, arrivals))


def point_costs(model: SourceModel, p: Values, arrivals: Arrivals) -> Float[Any, "trial point"]:
    """Each point's part of `costs`."""
    if _in_blocks(model):
        return blocks.across_delays(model, p, arrivals, np.arange(len(model.points)))
    if model.points.observations:
        return _finite(dense.point_costs(model, p, arrivals))
    return jnp.where(model.points.real, traced.innovations(model, p, arrivals).costs, 0)


def costs_by(
    label: Int[Any, " point"], labels: int, model: SourceModel, p: Values, arrivals: Arrivals
) -> Float[Any, "trial label"]:
    """The parts of `costs` that come from the points with each label."""
    if _in_blocks(model):
        found = blocks.across_delays(model, p, arrivals, label)
        return np.hstack([found, np.zeros((len(found), labels - found.shape[1]))])
    if labels == 1:
        return costs(model, p, arrivals)[:, None]
    marked = 1.0 * (label[:, None] == np.arange(labels))
    return _finite(product(point_costs(model, p, arrivals), marked))


def across_hyperparameters(
    model: SourceModel, p: Values, arrival: Arrival
) -> tuple[Innovations, Bool[Any, " point"]]:
    """As (lane, point), with the points in one order for all lanes, and which of them are real."""
    if _in_blocks(model):
        return blocks.across_hyperparameters(model, p, arrival), model.points.real
    if model.points.observations:
        return dense.innovations(model, p, arrival[None]), dense.leading(model.points)
    return traced.innovations(model, p, arrival[None]), model.points.real


def against_the_rest(model: SourceModel, p: Values, arrival: Arrival) -> LeftOut:
    """Each point against all the others, under one lane of hyperparameters."""
    xp, points = namespace(model.points), model.points
    if points.observations:
        return dense.against_the_rest(model, p, arrival)
    if xp is np:
        found = blocks.both_ways(model, p, arrival)
    else:
        one_way = jax.tree_util.Partial(traced.innovations, model, p, arrival[None])
        found = jax.tree.map(lambda x: x[:, 0], jax.lax.map(one_way, np.array([False, True])))
    seen = model.measurements(p, model.emitted(p, arrival[None]))
    noise = xp.where(points.real, (seen.noise * seen.gain**2)[0], 0.5)
    return left_out(found, noise, points.outlier_variance)


def correction(given: Runs) -> Float[Any, ""]:
    """What the shared noise adds to `costs`."""
    if namespace(given) is np:
        return _finite(sum(blocks.over_runs(runs.correction, given)))
    return _finite(traced.correction(given))


def correction_and_scores(given: Runs) -> tuple:
    """See `runs.correction_and_scores`."""
    if namespace(given) is np:
        parts = blocks.over_runs(runs.correction_and_scores, given)
        return tuple(map(sum, zip(*parts, strict=True)))
    return traced.in_float64(runs.correction_and_scores, given)


def correction_and_gradient(given: Runs) -> tuple[Any, Runs]:
    """See `runs.correction_and_gradient`."""
    if namespace(given) is not np:
        return traced.in_float64(runs.correction_and_gradient, given)
    parts, slopes = zip(*blocks.over_runs(runs.correction_and_gradient, given), strict=True)
    windows = np.vstack([each.windows for each in slopes])[: len(given.windows)]
    coupling = sum(each.coupling for each in slopes)
    return sum(parts), replace(slopes[0], windows=windows, coupling=coupling)


def _in_blocks(model: SourceModel) -> bool:
    return namespace(model.points.value) is np and not model.points.observations


def _finite(cost: Any) -> Any:
    """Where the algebra broke down, the cost is infinite."""
    xp = namespace(cost)
    return xp.where(xp.isnan(cost), np.inf, cost)
