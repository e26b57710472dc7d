"""Normalised log-likelihoods, for samplers and for models that contain a delay."""

from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._estimators import ESTIMATORS, Estimator
from jaxdelay._inference.joint import distinct, scan_minima
from jaxdelay._inference.methods import fitted_estimators, kind_of
from jaxdelay._inference.result import Result

_MOST_STARTS = 5


class LogLikelihood(eqx.Module):
    """A lens's log-likelihood, as a function of a dict of parameters.

    Call it with `{"delay": days}`, or with one delay for each image after the first. The optional
    entry `"datasets"` holds a dict for each data set, with any of the names in `defaults`.
    Outside the result's window it is minus infinity.

    Args:
        result: an estimate of `lens` by gp, nwe or nwe++. It supplies the window, the starting
            points, and every parameter that a call leaves out.

    Attributes:
        window: the least and greatest delay.
        starts: the delays of each mode, best first. Samplers do not cross between modes.
        defaults: all parameters, at their fitted values.
    """

    window: Float[Array, "2"]
    starts: Float[Array, "mode delay"]
    defaults: dict[str, Any]
    _datasets: tuple[DataSet, ...]
    _estimators: list[Estimator]
    _prepared: list[Any]
    _reach: Float[Array, ""]

    def __init__(self, lens: Lens, result: Result) -> None:
        if not kind_of(result.method)._has_likelihood:
            others = ", ".join(name for name, kind in ESTIMATORS.items() if kind._has_likelihood)
            raise InputError(f"{result.method} has no normalised likelihood; use {others}")
        window = result.window
        reach = window.joint_reach(len(lens.images))
        estimators = fitted_estimators(lens, result)
        self.window, self._reach = jnp.array([window.min_delay, window.max_delay]), jnp.array(reach)
        self.starts = jnp.asarray(_starts(result))
        self._datasets = lens.datasets
        self._estimators = [
            e.sized(d, reach) for e, d in zip(estimators, lens.datasets, strict=True)
        ]
        self._prepared = _prepare_all(self._estimators, self._datasets, self._reach)
        settings = [e._free_parameters(data, prepared) for e, data, prepared in self._parts()]
        self.defaults = {
            "delay": self.starts[0],
            "datasets": [{k: jnp.asarray(v, float) for k, v in own.items()} for own in settings],
        }

    def __call__(self, parameters: Mapping[str, Any]) -> Float[Array, ""]:
        changes = parameters.get("datasets", [{}] * len(self._datasets))
        self._check(parameters, changes)
        delay = jnp.atleast_1d(jnp.asarray(parameters["delay"], float))
        inside = ((delay >= self.window[0]) & (delay <= self.window[1])).all()
        total = jnp.zeros(())
        for (estimator, data, prepared), change in zip(self._parts(), changes, strict=True):
            total += estimator._log_likelihood(data, prepared, self._reach, delay, change)
        return jnp.where(inside, total, -jnp.inf)

    def _parts(self) -> Iterator[tuple[Estimator, DataSet, Any]]:
        return zip(self._estimators, self._datasets, self._prepared, strict=True)

    def _check(self, parameters: Mapping[str, Any], changes: Any) -> None:
        known = self.defaults["datasets"]
        if not {"delay"} <= set(parameters) <= set(self.defaults) or len(changes) != len(known):
            raise InputError(
                f'give {{"delay": days}}, and optionally "datasets": a list of {len(known)} dicts'
            )
        for change, own in zip(changes, known, strict=True):
            for name, value in change.items():
                if name not in own:
                    raise InputError(f"there is no parameter {name!r}; use {', '.join(own)}")
                if jnp.shape(value) != own[name].shape:
                    raise InputError(f"{name} has shape {jnp.shape(value)}; give {own[name].shape}")


@eqx.filter_jit
def _prepare_all(estimators: list[Estimator], datasets: tuple[DataSet, ...], reach: Array) -> list:
    return [e.prepare(data, reach) for e, data in zip(estimators, datasets, strict=True)]


def _starts(result: Result) -> np.ndarray:
    """The best delays, then each rival mode of one image with the others unchanged."""
    pairs = result.delays[: len(result.images) - 1]
    best = np.array([pair.delay for pair in pairs], float)
    starts = [best]
    for image, pair in enumerate(pairs):
        rivals = [mode.delay for mode in pair.modes] or scan_minima(pair.scan)
        starts += [np.where(np.arange(best.size) == image, x, best) for x in rivals[:_MOST_STARTS]]
    return distinct(np.array(starts), 2 * result.window.step, _MOST_STARTS)
