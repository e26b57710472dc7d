"""`fit`, and the derivative of its delays with respect to the data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxdelay._batching import map_in_chunks, mapped_in_turn, product
from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._estimators.gp.scoring import fit_unrelated, response
from jaxdelay._inference.compiled.lines import Line, find_leader
from jaxdelay._inference.compiled.mode import Mode, sample_mode
from jaxdelay._inference.compiled.stack import points_of
from jaxdelay._inference.compiled.trials import LANES, Trials
from jaxdelay._inference.compiled.verdict import judge
from jaxdelay._inference.window import check_window
from jaxdelay._model import traced
from jaxdelay._model.model import SourceModel
from jaxdelay._model.parts import Drift, Quasar
from jaxdelay._model.points import Points

# Lenses that an accelerator fits side by side, and that it differentiates.
_FITS_AT_ONCE = 256
_GRADIENTS_AT_ONCE = 16
_INTERVAL_RISE = 6.0


class FitResult(NamedTuple):
    """Arrays with an entry for each image behind the first.

    Attributes:
        delay: in days, the mean of the leading mode.
        sigma: its error. If other delays compete, it is wide enough to cover them.
        reliable: whether the delay passes every rule.
        evidence: the log Bayes factor against unrelated curves.
        covariance: of the delays, within the leading mode.
    """

    delay: Float[Array, " delay"]
    sigma: Float[Array, " delay"]
    reliable: Bool[Array, " delay"]
    evidence: Float[Array, " delay"]
    covariance: Float[Array, "delay delay"]


def fit(
    data: DataSet | Points | Lens | Sequence[DataSet],
    *,
    min_delay: Float[ArrayLike, ""] | None = None,
    max_delay: Float[ArrayLike, ""] | None = None,
) -> FitResult:
    """A blind fit of `Model` to one lens, as a pure function for `jit`, `vmap` and `grad`.

    It has no shared noise, and no periodic source or supernova. Where the data show one of
    those and it could matter, the delay is not reliable: use `estimate`. Only `delay` has a
    derivative, with respect to the values, errors and times.

    Args:
        data: what `simulate_lens` returns, a list of those for bands on one clock, one lens of
            a `stack`, or a `Lens`.
        min_delay: with `max_delay`, the days within which each delay's prior is flat. Without
            them, the prior is that of the lens population.
    """
    if (min_delay is None) != (max_delay is None):
        raise InputError("give both min_delay and max_delay, or neither")
    window = None
    if min_delay is not None:
        if not any(isinstance(end, jax.core.Tracer) for end in (min_delay, max_delay)):
            check_window(float(min_delay), float(max_delay), None)  # type: ignore[arg-type]
        window = jnp.array([min_delay, max_delay], float)
    return _compiled_fit(jax.tree.map(jnp.asarray, points_of(data)), window)


class _Fitted(NamedTuple):
    result: FitResult
    mode: Mode
    outlier_variance: Array


def _as_points(data: Any) -> Points:
    return data if isinstance(data, Points) else Points.of(data)


def _search(data: Any, window: Array | None) -> _Fitted:
    points = _as_points(data)
    model, unrelated, score = fit_unrelated(SourceModel.of(points, Quasar(), Drift()))
    trials = Trials.of(points, window)
    leader, lines, steady = find_leader(model, trials, unrelated)
    singles = jax.tree.map(lambda x: x[: points.images - 1], lines)
    width = jax.vmap(_width, (None, 0, 0))(trials, singles, leader.arrival[1:])
    mode = sample_mode(model, trials, leader, width)
    sigma, reliable, evidence = judge(model, trials, lines, mode, score)
    result = FitResult(mode.mean, sigma, reliable & steady, evidence, mode.covariance)
    return _Fitted(result, mode, model.points.outlier_variance)


def _width(trials: Trials, line: Line, delay: Array) -> Array:
    """Roughly the standard deviation of the peak at this delay, from the trials beside it."""
    rise, distance = line.cost - line.peak, trials.delay - delay
    beyond = trials.used & (rise > _INTERVAL_RISE)
    widths = jnp.abs(distance) / jnp.sqrt(jnp.maximum(rise, _INTERVAL_RISE))
    sides = [
        widths[jnp.where(beyond & side, jnp.abs(distance), jnp.inf).argmin()]
        for side in (distance < 0, distance > 0)
    ]
    step = trials.width_at(delay)
    return jnp.clip(sum(sides) / 2, step / 20, 4 * step)


def _slopes(data: Any, fitted: _Fitted) -> Any:
    """A posterior mean moves by its covariance with the change of the log likelihood.

    The hyperparameters follow the data too, so as to keep the cost level in them.
    """
    mode = fitted.mode
    model = SourceModel.of(_as_points(data), Quasar(), Drift())
    arrivals, centre = jnp.pad(mode.draws, ((0, 0), (1, 0))), jnp.pad(mode.mean, (1, 0))
    leverage = (mode.mean - mode.draws).T * mode.weights / (2 * mode.allowance)

    def on(data: Any) -> SourceModel:
        return model.on(replace(_as_points(data), outlier_variance=fitted.outlier_variance))

    def change(varied: tuple[Any, Array], leverage: Array) -> Array:
        moved, p = on(varied[0]), model.coordinates.values(varied[1])
        block = jax.checkpoint(lambda each: traced.costs(moved, p, each))
        return product(leverage, map_in_chunks(block, arrivals, LANES))

    def slope(leverage: Array) -> Any:
        direct, by_vector = eqx.filter_grad(change)((data, mode.vector), leverage)
        through = eqx.filter_grad(lambda x: response(on(x), centre, mode.vector, by_vector))(data)
        return jax.tree.map(jnp.add, direct, through)

    return jax.lax.map(slope, leverage)


_mapped_search = mapped_in_turn(_search, _FITS_AT_ONCE)
_mapped_slopes = mapped_in_turn(_slopes, _GRADIENTS_AT_ONCE)


@jax.custom_jvp
def _fit(data: Any, window: Array | None) -> FitResult:
    return _mapped_search(data, window).result


@_fit.defjvp
def _fit_and_change(arguments: tuple, changes: tuple) -> tuple[FitResult, FitResult]:
    fitted, change_of = _mapped_search(*arguments), dict(jax.tree.leaves_with_path(changes[0]))
    delays = fitted.result.delay.size
    change = sum(
        (slope * change_of[path]).reshape(delays, -1).sum(axis=1)
        for path, slope in jax.tree.leaves_with_path(_mapped_slopes(arguments[0], fitted))
    )
    still = jax.tree.map(jax.custom_derivatives.zero_from_primal, fitted.result)
    return fitted.result, still._replace(delay=change)


_compiled_fit = jax.jit(_fit)
