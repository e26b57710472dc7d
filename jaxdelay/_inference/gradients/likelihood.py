"""Normalised log-likelihoods, for samplers and for models that contain a delay."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._data.photometry import as_fluxes, image_means
from jaxdelay._errors import InputError
from jaxdelay._estimators import GP, NWE, Estimator, NWEPlus
from jaxdelay._estimators.kernel.nwe import MIN_FLUX
from jaxdelay._inference.joint import distinct, scan_minima
from jaxdelay._inference.methods import fitted_estimators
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
        if result.method not in (GP.name, NWE.name, NWEPlus.name):
            raise InputError(f"{result.method} has no normalised likelihood; use gp, nwe or nwe++")
        window = result.window
        reach = window.joint_reach(len(lens.images))
        estimators = fitted_estimators(lens, result)
        if any(isinstance(e, NWE) and isinstance(e.bandwidth, str) for e in estimators):
            raise InputError("a likelihood needs one bandwidth; estimate with a number, not cv")
        self.window, self._reach = jnp.array([window.min_delay, window.max_delay]), jnp.array(reach)
        self.starts = jnp.asarray(_starts(result))
        self._datasets = lens.datasets
        self._estimators = [
            e.sized(d, reach) for e, d in zip(estimators, lens.datasets, strict=True)
        ]
        self._prepared = _prepare_all(self._estimators, self._datasets, self._reach)
        settings = map(_defaults, self._estimators, self._datasets, self._prepared)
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
        for estimator, data, prepared, change in zip(
            self._estimators, self._datasets, self._prepared, changes, strict=True
        ):
            if isinstance(estimator, GP):
                prepared = replace(prepared, parameters=replace(prepared.parameters, **change))
                total -= estimator.cost(prepared, delay) / 2
                continue
            if change:
                estimator = replace(estimator, **{k: v for k, v in change.items() if k != "level"})
                data = replace(data, level=change.get("level", data.level))
                prepared = estimator.prepare(data, self._reach)
            total += _later_given_first(estimator, data, prepared, delay)
            inside &= estimator.covers(prepared, delay)
        return jnp.where(inside, total, -jnp.inf)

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


def _defaults(estimator: Any, data: DataSet, prepared: Any) -> dict[str, Any]:
    if isinstance(estimator, GP):
        return asdict(prepared.parameters)
    level = image_means(data)[:, 0] if data.level is None else data.level
    noise = {"nu": prepared.noise_scale} if isinstance(estimator, NWEPlus) else {}
    return {"level": level, "bandwidth": estimator.bandwidth, **noise}


def _later_given_first(estimator: Any, data: DataSet, prepared: Any, delay: Array) -> Array:
    """The paper's density of each later image's points, given the first image's regression."""
    arrival = estimator.arrivals(delay, data.images)
    original = as_fluxes(data) if isinstance(estimator, NWEPlus) else data
    # Fluxes were scaled to a mean of about 1, but the density is that of the fluxes as given.
    unit = image_means(original) / image_means(prepared.data) if original.units == "flux" else None
    total = jnp.zeros(())
    for image in range(1, data.images):
        curve = prepared.data.curve(image)
        predicted = prepared.predict(0, curve.time - arrival[image])[0]
        relative = isinstance(estimator, NWEPlus)
        spread = (
            prepared.noise_scale * jnp.maximum(predicted, MIN_FLUX) if relative else curve.error
        )
        log_density = jax.scipy.stats.norm.logpdf(curve.value, predicted, spread)
        log_density -= 0 if unit is None else jnp.log(unit[image])
        total += jnp.sum(jnp.where(curve.mask & data.mask[0].any(), log_density, 0))
    return total


def _starts(result: Result) -> np.ndarray:
    """The best delays, then each rival mode of one image with the others unchanged."""
    pairs = result.delays[: len(result.images) - 1]
    best = np.array([pair.delay for pair in pairs], float)
    starts = [best]
    for image, pair in enumerate(pairs):
        rivals = [mode.delay for mode in pair.modes] or scan_minima(pair.scan)
        starts += [np.where(np.arange(best.size) == image, x, best) for x in rivals[:_MOST_STARTS]]
    return distinct(np.array(starts), 2 * result.window.step, _MOST_STARTS)
