"""The differentiable cost of several data sets."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxdelay._data.curves import DataSet
from jaxdelay._errors import InputError
from jaxdelay._estimators import ESTIMATORS, Estimator


def check_smooth(estimator: Estimator | type[Estimator]) -> None:
    if not estimator.smooth:
        smooth = ", ".join(name for name, kind in ESTIMATORS.items() if kind.smooth)
        raise InputError(
            f"{estimator.name} cannot be refined: its cost changes in steps, so it has no useful "
            f"gradient; use a smaller --step, or one of {smooth}"
        )


def total_cost(
    estimators: Sequence[Estimator], datasets: Sequence[DataSet], reach: ArrayLike
) -> Callable[[Array], Array]:
    """The summed cost as a function of the delays; infinite where they are not covered."""
    fits = [(e, e.prepare(data, reach)) for e, data in zip(estimators, datasets, strict=True)]

    def cost(delay: Array) -> Array:
        costs = [jnp.where(e.covers(p, delay), e.cost(p, delay), jnp.inf) for e, p in fits]
        return jnp.sum(jnp.stack(costs))

    return cost
