"""Normalised log-likelihoods, for samplers and for models that contain a delay."""

from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdelay._batching import Jittable
from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._estimators import ESTIMATORS, GP, Estimator
from jaxdelay._inference.methods import fitted_estimators, kind_of
from jaxdelay._inference.model_start import mode_delays, stored_sources
from jaxdelay._inference.result import Result, is_of_transient
from jaxdelay._model import traced
from jaxdelay._model.model import FittedSource
from jaxdelay._model.parameters import GPParameters, sampled_parameters, with_parameters
from jaxdelay._model.record import stored_parameters


class LogLikelihood(Jittable):
    """A lens's log-likelihood, as a function of a dict of parameters. For gp, prefer `Model`.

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
    _sources: list[FittedSource]
    _reach: Float[Array, ""]

    def __init__(self, lens: Lens, result: Result) -> None:
        if not kind_of(result.method)._has_likelihood:
            others = ", ".join(name for name, kind in ESTIMATORS.items() if kind._has_likelihood)
            raise InputError(f"{result.method} has no normalised likelihood; use {others}")
        if is_of_transient(result):
            raise InputError(
                "LogLikelihood is for quasars; for a supernova use Model(lens, result)"
            )
        window = result.window
        reach = window.joint_reach(len(lens.images))
        self.window, self._reach = jnp.array([window.min_delay, window.max_delay]), jnp.array(reach)
        self.starts = jnp.asarray(mode_delays(result))
        self._datasets, self._estimators, self._prepared, self._sources = (), [], [], []
        if result.method == GP.name:
            self._sources = stored_sources(lens, result)
            traced.warn_if_imprecise(self._sources)
            settings = [sampled_parameters(stored_parameters(x.settings)) for x in result.datasets]
        else:
            both = zip(fitted_estimators(lens, result), lens.datasets, strict=True)
            self._datasets, self._estimators = lens.datasets, [e.sized(d, reach) for e, d in both]
            self._prepared = _prepare_all(self._estimators, self._datasets, self._reach)
            settings = [e._free_parameters(data, prepared) for e, data, prepared in self._parts()]
        self.defaults = {
            "delay": self.starts[0],
            "datasets": [{k: jnp.asarray(v, float) for k, v in own.items()} for own in settings],
        }

    def __call__(self, parameters: Mapping[str, Any]) -> Float[Array, ""]:
        changes = parameters.get("datasets", [{}] * len(self.defaults["datasets"]))
        self._check(parameters, changes)
        delay = jnp.atleast_1d(jnp.asarray(parameters["delay"], float))
        inside = ((delay >= self.window[0]) & (delay <= self.window[1])).all()
        total = jnp.zeros(())
        for source in self._sources:
            bands = [
                GPParameters(**{**self.defaults["datasets"][k], **changes[k]})
                for k in source.members
            ]
            checked = Estimator.arrivals(delay, source.model.points.images)[1:]
            total -= traced.cost([with_parameters(source, bands)], checked) / 2
        for (estimator, data, prepared), change in zip(self._parts(), changes, strict=False):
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
