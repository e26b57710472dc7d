"""Refining a scan's best modes by gradient."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxdelay._calls import compute
from jaxdelay._data.curves import DataSet
from jaxdelay._estimators import Estimator
from jaxdelay._estimators.base import Variable
from jaxdelay._inference.delay import Refinement
from jaxdelay._inference.gradients.objective import total_cost
from jaxdelay._inference.gradients.optimiser import Minimum, minimise
from jaxdelay._inference.window import Window
from jaxdelay._search.likelihood import Pair

STARTS = 3
_CURVATURE_DAYS = 0.02


def refine(
    estimators: Sequence[Estimator],
    datasets: Sequence[DataSet],
    starts: np.ndarray,
    window: Window,
    extras: Sequence[str],
) -> dict[Pair, Refinement]:
    """Refine all of the data sets' images together, from each row of arrival times."""
    images = datasets[0].images
    reach = window.joint_reach(images)
    sized, settings = [], []
    for estimator, data in zip(estimators, datasets, strict=True):
        estimator, own = estimator._refinable(data, extras)
        sized.append(estimator.sized(data, reach))
        settings.append(own)
    delay = Variable(np.zeros(images - 1), window.min_delay, window.max_delay, window.step / 2)
    variables = {"delay": delay, "settings": settings}
    columns = [
        jax.tree.map(
            lambda v, k=k: np.zeros_like(v.start) + v[k],
            variables,
            is_leaf=lambda node: isinstance(node, Variable),
        )
        for k in range(len(Variable._fields))
    ]
    delays = np.resize(starts, (STARTS, images))[:, 1:]
    arguments = sized, list(datasets), delays, Variable(*columns), np.array(reach)
    minima, found, hessian = compute(_refine, *arguments)

    best = minima.cost.argmin()
    arrival = np.r_[0, found["delay"]]
    inside = (found["delay"] > window.min_delay) & (found["delay"] < window.max_delay)
    bowl = np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0
    inverse = np.pad(np.linalg.inv(hessian), (1, 0)) if bowl else None
    return {
        (i, j): Refinement(
            delay=float(arrival[j] - arrival[i]),
            cost=float(minima.cost[best]),
            grid_cost=float(minima.start_cost.min()),
            curvature=None
            if inverse is None
            else float(1 / (inverse[i, i] + inverse[j, j] - 2 * inverse[i, j])),
            converged=bool(minima.converged[best] and bowl and inside.all()),
            evaluations=int(minima.evaluations.sum()),
            settings=tuple(jax.tree.map(np.ndarray.tolist, found["settings"])) if extras else (),
        )
        for j in range(images)
        for i in range(j)
    }


def _refine(
    estimators: list[Estimator],
    datasets: list[DataSet],
    starts: Float[Array, "start delay"],
    variables: Variable,
    reach: Array,
) -> tuple[Minimum, dict, Array]:
    low, unravel = ravel_pytree(variables.low)
    high, scale = (ravel_pytree(tree)[0] for tree in (variables.high, variables.scale))

    def cost_under(settings: list[dict]) -> Any:
        changed = [
            e._refined(d, own) for e, d, own in zip(estimators, datasets, settings, strict=True)
        ]
        its_estimators, its_datasets = zip(*changed, strict=True)
        return total_cost(its_estimators, its_datasets, reach)

    # With only the delays free, the preparation is shared by every step.
    fixed = None if any(variables.start["settings"]) else total_cost(estimators, datasets, reach)

    def cost(vector: Array) -> Array:
        point = unravel(vector)
        return (fixed or cost_under(point["settings"]))(point["delay"])

    def descend(delay: Array) -> Minimum:
        start, _ = ravel_pytree({**variables.start, "delay": delay})
        return minimise(cost, start, low, high, scale)

    minima = jax.lax.map(descend, starts)
    found = unravel(minima.point[jnp.argmin(minima.cost)])
    # Differences of the cost compile several times faster than its second derivative.
    nudges = _CURVATURE_DAYS * jnp.eye(starts.shape[1])
    plus, minus = nudges[:, None] + nudges, nudges[:, None] - nudges
    corners = found["delay"] + jnp.stack([plus, -plus, minus, -minus])
    costs = jax.lax.map(fixed or cost_under(found["settings"]), corners.reshape(-1, len(nudges)))
    costs = costs.reshape(corners.shape[:-1])
    return minima, found, (costs[0] + costs[1] - costs[2] - costs[3]) / (2 * _CURVATURE_DAYS) ** 2
