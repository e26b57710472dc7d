"""The paper's Monte Carlo errors: the spread of the best delay when noise is added to the data."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdelay._calls import compute
from jaxdelay._data.curves import DataSet
from jaxdelay._estimators import Estimator
from jaxdelay._inference.delay import MonteCarlo
from jaxdelay._inference.pair_costs import combined
from jaxdelay._inference.scan import scan_costs
from jaxdelay._inference.ties import best_trial

# A call takes as many draws as keep draws × points under this.
_POINTS_AT_ONCE = 160_000
_MOST_DRAWS_AT_ONCE = 128


def monte_carlo(
    estimators: Sequence[Estimator],
    datasets: Sequence[DataSet],
    grid: np.ndarray,
    draws: int,
    seed: int,
) -> MonteCarlo | None:
    """For data sets of two images. None if no draw has a best delay."""
    reach = np.array(np.abs(grid).max())
    sized = [
        e._for_added_noise().sized(data, float(reach))
        for e, data in zip(estimators, datasets, strict=True)
    ]
    most = min(
        _POINTS_AT_ONCE // max(grid.size, *(d.time.shape[1] for d in datasets)), _MOST_DRAWS_AT_ONCE
    )
    calls = -(-draws // max(most, 1))
    best = []
    for numbers in np.arange(calls * -(-draws // calls)).reshape(calls, -1):
        costs = []
        for index, (estimator, data) in enumerate(zip(sized, datasets, strict=True)):
            stream = np.array([seed, index, _is_swapped(data)], np.uint32)
            costs.append(compute(noisy_scans, estimator, data, grid, reach, stream, numbers))
        for rows in np.stack(costs, axis=1):
            total = combined(rows, estimators[0].averaged)
            best.append(best_trial(grid, total))
    found = np.array(best[:draws])
    found = found[np.isfinite(found)]
    if found.size < 2:
        return None
    return MonteCarlo(found.size, float(found.mean()), float(found.std(ddof=1)))


def _is_swapped(data: DataSet) -> bool:
    """Whether the images are out of an order that depends on their points alone."""
    points = np.stack([data.value, data.time], axis=-1)
    first, second = (own[mask].tolist() for own, mask in zip(points, data.mask, strict=True))
    return first > second


def noisy_scans(
    estimator: Estimator,
    data: DataSet,
    delays: Float[Array, " trial"],
    reach: Array,
    stream: Int[Array, "3"],
    draws: Int[Array, " draw"],
) -> Float[Array, "draw trial"]:
    """Only the values are batched, so whatever depends on the times alone is computed once.

    `stream` holds the seed, the data set's number, and whether its images are swapped.
    """
    key = jax.random.fold_in(jax.random.key(stream[0]), stream[1])

    def scan(draw: Array) -> Array:
        # Drawn in float32, the noise is the same in both precisions.
        noise = jax.random.normal(jax.random.fold_in(key, draw), data.value.shape, jnp.float32)
        # An image gets the same noise in either place, so swapping them mirrors every draw.
        noise = jnp.where(stream[2], noise[::-1], noise)
        noisy = replace(data, value=data.value + data.error * noise)
        return scan_costs(estimator, estimator.prepare(noisy, reach), delays)

    return jax.vmap(scan)(draws)
