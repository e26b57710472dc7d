"""The model that `estimate` fits, as a pure function of named parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxdelay._batching import Jittable, namespace, product
from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._estimators import GP
from jaxdelay._inference.compiled.stack import Stacked
from jaxdelay._inference.measure import Options, measure
from jaxdelay._inference.methods import check_errors, fitted_lens, with_choices
from jaxdelay._inference.model_start import SourceStart, delay_spread, mode_delays, source_starts
from jaxdelay._inference.result import Result
from jaxdelay._inference.window import prior_of
from jaxdelay._model import traced
from jaxdelay._model.choices import AUTO, parts_of
from jaxdelay._model.curves import Curves, Residuals, curves, normal_shape
from jaxdelay._model.model import FittedSource, SourceModel
from jaxdelay._model.points import Points
from jaxdelay._model.priors import SharedNoise, block_diagonal
from jaxdelay._search.prior import DelayPrior

Parameters = Mapping[str, Any]
# Past a bound, the delays' prior falls as a Gaussian of this width in days, and so stays finite.
_WALL = 0.1
# Of the prior's width, where no fit has measured the posterior's.
_UNFITTED_SPREAD = 0.05
# Samples hold a parameter that the user's model gave under this prefix, as its name may be taken.
GIVEN = "given."


class _Source(eqx.Module):
    """One source of the lens. `names` gives the shape of each of its parameters, in order."""

    model: SourceModel
    usual_slow: Array | None
    names: tuple[tuple[str, tuple[int, ...]], ...] = eqx.field(static=True)
    suffix: str = eqx.field(static=True)
    members: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, start: SourceStart, first: bool) -> None:
        self.model, self.usual_slow = jax.tree.map(
            jnp.asarray, (start.fitted.model, start.usual_slow)
        )
        self.members = start.fitted.members
        self.suffix = "" if first else f"_{min(self.members)}"
        slots, images = self.model.coordinates.slots, self.model.points.images
        names = [(x.name, (len(x.place),) if x.shape else ()) for x in slots if x.place]
        if self.usual_slow is not None:
            names += [("correlation", (images * (images - 1) // 2,)), ("shared_error", ())]
        self.names = tuple((name + self.suffix, shape) for name, shape in names)

    def named(self, rows: Any) -> dict[str, Any]:
        """From an array with a row for each coordinate."""
        ends = np.cumsum([np.prod(shape, dtype=int) for _, shape in self.names])
        parts = zip(self.names, namespace(rows).split(rows, ends[:-1]), strict=True)
        return {name: part.reshape(shape + rows.shape[1:]) for (name, shape), part in parts}

    def split(self, parameters: Parameters) -> tuple[Array, SharedNoise | None]:
        vector = jnp.hstack([parameters[name] for name, _ in self.names])
        size, images = self.model.coordinates.centre.size, self.model.points.images
        return vector[:size], None if self.usual_slow is None else SharedNoise.at(
            vector[size:], images
        )

    def fitted(self, parameters: Parameters) -> FittedSource:
        vector, noise = self.split(parameters)
        return FittedSource(self.model, self.model.coordinates.values(vector), noise, self.members)


class Model(Jittable):
    """A lens's light curves under the Gaussian process, for `jit`, `grad`, `vmap` and samplers.

    Every method takes a dict like `parameters`. What it leaves out keeps its fitted value.
    A whole set in physical units, as `physical` and `sample_lens` give, is also understood.

    Args:
        lens: a `Lens`. Under `jit` or `vmap`, a `DataSet` or one lens of a `stack`; nothing is
            then fitted, and `parameters` holds a first guess with delays of 0.
        result: an estimate of `lens`, by any method. Without one, `estimate` is run.
        source: "quasar", "supernova", a `Supernova` with your own mean, or a kernel of
            `tinygp.kernels.quasisep` in magnitudes and days.
        microlensing: None or False for none, or such a kernel. With another source or
            microlensing than the result's, the hyperparameters are fitted again at its delays.
        shared_noise: whether the images of an exposure share noise. By default, as was found.

    Attributes:
        parameters: finite, unconstrained arrays at the fit. "delay" is in days behind the first
            image, and `physical` gives the meaning of the others.
        modes: the delays of each mode, best first. Samplers do not cross between modes.
    """

    parameters: dict[str, Array]
    modes: Float[Array, "mode delay"]
    _sources: tuple[_Source, ...]
    _spread: dict[str, Float[Array, "... standard"]]
    _prior: DelayPrior
    _shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def __init__(
        self,
        lens: Lens | DataSet | Points,
        result: Result | None = None,
        *,
        source: Any = AUTO,
        microlensing: Any = AUTO,
        shared_noise: bool | None = None,
    ) -> None:
        source = AUTO if source is None else source
        if isinstance(lens, Lens):
            check_errors(lens, "Model")
            result = result or measure(with_choices(lens, source, microlensing), GP.name, Options())
            lens = fitted_lens(lens, result)
            starts = source_starts(lens, result, source, microlensing, shared_noise)
            modes, spread, prior = mode_delays(result), delay_spread(result), _prior(lens, result)
            self._shapes = tuple(data.time.shape for data in lens.datasets)
            traced.warn_if_imprecise([start.fitted for start in starts])
        elif isinstance(lens, DataSet | Points) and result is None and not shared_noise:
            self._shapes = (lens.time.shape,) if isinstance(lens, DataSet) else ()
            starts = [_unfitted(lens, source, microlensing)]
            names = [str(image) for image in range(lens.images)]
            modes, spread = np.zeros((1, lens.images - 1)), np.eye(lens.images - 1)
            prior = lens.prior if isinstance(lens, Stacked) else DelayPrior.of(names)
        else:
            raise InputError(
                "give Model a Lens, as read_lens returns; a DataSet or a stack takes neither a "
                "result nor shared noise"
            )
        self._sources = tuple(_Source(start, k == 0) for k, start in enumerate(starts))
        spreads = block_diagonal([spread, *(start.spread for start in starts)])
        rows = np.cumsum([len(spread), *(start.vector.size for start in starts)])
        parameters, widths = {"delay": modes[0]}, {"delay": spreads[: rows[0]]}
        for k, (each, start) in enumerate(zip(self._sources, starts, strict=True)):
            parameters |= each.named(start.vector)
            widths |= each.named(spreads[rows[k] : rows[k + 1]])
        arrays = jax.tree.map(lambda x: jnp.asarray(x, float), (parameters, widths, modes))
        self.parameters, self._spread, self.modes = arrays
        # A model searches nothing, and lenses whose windows differ must still share a program.
        self._prior = jax.tree.map(jnp.asarray, replace(prior, most_trials=0))

    def log_likelihood(self, parameters: Parameters) -> Float[Array, ""]:
        """The log density of the magnitudes, with the source and microlensing integrated out."""
        return _log_likelihood(self, self._completed(parameters))

    def log_prior(self, parameters: Parameters) -> Float[Array, ""]:
        """The log density of these unconstrained parameters, but for a constant."""
        return _log_prior(self, self._completed(parameters))

    def log_posterior(self, parameters: Parameters) -> Float[Array, ""]:
        """The sum of the two, which BlackJAX takes as it is. So does the model itself."""
        return self.log_likelihood(parameters) + self.log_prior(parameters)

    __call__ = log_posterior

    def physical(self, parameters: Parameters) -> dict[str, Array]:
        """The parameters in magnitudes and days. They may have leading axes, as samples do."""
        given = {
            name: parameters[GIVEN + name] for name in self.parameters if GIVEN + name in parameters
        }
        return self._physical({**parameters, **given})

    @eqx.filter_jit
    def _physical(self, parameters: Parameters) -> dict[str, Array]:
        if jnp.ndim(parameters.get("delay", 0)) > 1:
            return jax.vmap(self.physical)(
                {k: parameters[k] for k in self.parameters if k in parameters}
            )
        parameters = self._completed(parameters)
        found = {"delay": parameters["delay"]}
        for each in self._sources:
            _, p, noise, _ = each.fitted(parameters)
            values = {name: value[0] for name, value in p.items()}
            values["image_error"] = values["image_error"][:, 0]
            values |= dict(zip(("correlation", "shared_error"), noise or (), strict=False))
            found |= {name: values[name.removesuffix(each.suffix)] for name, _ in each.names}
        return found

    def unconstrained(self, physical: Parameters) -> dict[str, Array]:
        """The inverse of `physical`. What is left out keeps its fitted value."""
        self._check_names(physical)
        return self._unconstrained({name: jnp.asarray(x, float) for name, x in physical.items()})

    @eqx.filter_jit
    def _unconstrained(self, physical: Parameters) -> dict[str, Array]:
        given = self.physical({}) | dict(physical)
        parameters = {"delay": given["delay"]}
        for each in self._sources:
            values = {name.removesuffix(each.suffix): given[name] for name, _ in each.names}
            vector = each.model.coordinates.vector(
                values | {"image_error": values["image_error"][..., None]}
            )
            if each.usual_slow is not None:
                noise = SharedNoise(values["correlation"], values["shared_error"])
                vector = jnp.append(vector, noise.coordinates())
            parameters |= each.named(vector)
        return self._completed(parameters)

    @eqx.filter_jit
    def starts(self, key: PRNGKeyArray, count: int, mode: int = 0) -> dict[str, Array]:
        """Parameters scattered within one of the `modes`, with a first axis of chains."""
        normal = jax.random.normal(key, (count, self.size))
        return jax.vmap(lambda each: self.from_standard(each / 2, mode))(normal)

    def from_standard(
        self, standard: Float[ArrayLike, " standard"], mode: int = 0
    ) -> dict[str, Array]:
        """Parameters from one vector, in which a mode is roughly a standard normal distribution.

        The map is linear, so a sampler needs no Jacobian. The vector has `size` entries.
        """
        if not 0 <= mode < len(self.modes):
            raise InputError(f"the mode is {mode}; this model has modes 0 to {len(self.modes) - 1}")
        centre = self.parameters | {"delay": self.modes[mode]}
        return {name: centre[name] + product(rows, standard) for name, rows in self._spread.items()}

    @property
    def size(self) -> int:
        """How many numbers the parameters hold."""
        return next(iter(self._spread.values())).shape[-1]

    def condition(
        self,
        parameters: Parameters,
        times: Float[ArrayLike, " time"],
        *,
        dataset: int = 0,
        key: PRNGKeyArray | None = None,
        draws: int = 0,
    ) -> Curves:
        """The source, each image's microlensing and the flux ratios, given the data.

        Args:
            times: in the first image, on the scale of the data set's `time`.
            dataset: the band in which to give the curves.
            key: for the `draws`, which are joint over all curves and times.
        """
        if draws and key is None:
            raise InputError("draws need a random key; give key=jax.random.key(0)")
        times = jnp.atleast_1d(jnp.asarray(times, float))
        return _condition(self, self._completed(parameters), times, dataset, key, draws)[0]

    def residuals(self, parameters: Parameters, dataset: int = 0) -> Residuals:
        """A data set's points against the fit, as (image, point) arrays with 0 for padding."""
        if not self._shapes:
            raise InputError(
                "a stack has no data sets to align residuals with; give Model the Lens"
            )
        found = _condition(self, self._completed(parameters), jnp.zeros(0), dataset, None, 0)[1]
        each, band = self._source_of(dataset)
        return Residuals(*(each.model.points.table(x, band, self._shapes[dataset]) for x in found))

    def _without(self, *names: str) -> "Model":
        """For `from_standard` to give only the other parameters. `spread` is triangular by name."""
        self._check_names(dict.fromkeys(names))
        order = [
            ("delay", self.parameters["delay"].shape),
            *(x for each in self._sources for x in each.names),
        ]
        kept = np.flatnonzero(
            [name not in names for name, shape in order for _ in np.ndindex(shape)]
        )
        spread = {name: rows[..., kept] for name, rows in self._spread.items() if name not in names}
        return eqx.tree_at(lambda model: model._spread, self, spread)

    def _source_of(self, dataset: int) -> tuple[_Source, int]:
        for each in self._sources:
            if dataset in each.members:
                return each, each.members.index(dataset)
        count = sum(len(each.members) for each in self._sources)
        raise InputError(f"the data set is {dataset}; this lens has data sets 0 to {count - 1}")

    def _check_names(self, parameters: Parameters) -> None:
        for name in parameters:
            if name not in self.parameters:
                raise InputError(
                    f"there is no parameter {name!r}; use {', '.join(self.parameters)}"
                )

    def _is_physical(self, parameters: Parameters) -> bool:
        """A whole set shows its units: `response` has a value more than it has coordinates."""
        whole = self.parameters.keys() - {"delay"} <= parameters.keys()
        if not whole or np.size(parameters["response"]) == self.parameters["response"].size:
            return False
        usual = self.physical({})
        return all(np.shape(x) == usual[k].shape for k, x in parameters.items() if k != "delay")

    def _completed(self, parameters: Parameters) -> dict[str, Array]:
        self._check_names(parameters)
        if self._is_physical(parameters):
            found = self.unconstrained(parameters)
            # Unconstrained values among the others give NaN, and then get the error below.
            if not any(_is_known_nan(x) for x in found.values()):
                return found
        completed = dict(self.parameters)
        for name, value in parameters.items():
            given, shape = jnp.asarray(value, completed[name].dtype), completed[name].shape
            if given.size != completed[name].size or given.ndim > 1:
                raise InputError(
                    f"{name} has shape {given.shape}; give {shape}, and use vmap for more"
                )
            completed[name] = given.reshape(shape)
        return completed


def _is_known_nan(array: Array) -> bool:
    return not isinstance(array, jax.core.Tracer) and bool(np.isnan(array).any())


@eqx.filter_jit
def _log_likelihood(model: Model, parameters: Parameters) -> Array:
    cost = traced.cost((each.fitted(parameters) for each in model._sources), parameters["delay"])
    # Far out in the priors the filter breaks down, and a sampler must simply reject such a step.
    return jnp.where(jnp.isnan(cost), -jnp.inf, -cost / 2)


@eqx.filter_jit
def _log_prior(model: Model, parameters: Parameters) -> Array:
    arrival = jnp.pad(parameters["delay"], (1, 0))
    cost = (
        jnp.sum(jnp.maximum(arrival - arrival[:, None] - model._prior.longest, 0) ** 2) / _WALL**2
    )
    cost += model._prior.smooth_cost(arrival)
    for each in model._sources:
        vector, noise = each.split(parameters)
        cost += each.model.coordinates.cost(vector) + (noise.cost(each.usual_slow) if noise else 0)
    return -cost / 2


@eqx.filter_jit
def _condition(
    model: Model, parameters: Parameters, times: Array, dataset: int, key: Any, draws: int
) -> tuple[Curves, Residuals]:
    each, band = model._source_of(dataset)
    p, arrival = each.fitted(parameters).p, jnp.pad(parameters["delay"], (1, 0))
    shape = (*normal_shape(each.model, p, times.size), draws)
    return curves(
        each.model, p, arrival, times, band, jax.random.normal(key, shape) if draws else None
    )


def _unfitted(data: DataSet | Points, source: Any, microlensing: Any) -> SourceStart:
    if isinstance(data, Stacked):
        parts, data = data.parts(source, microlensing), data.points()
    else:
        parts = parts_of(source, microlensing)
    if isinstance(data, DataSet):
        data = Points.of([jax.tree.map(jnp.asarray, data)], fluxes=parts[0].in_flux)
    model, points = SourceModel.of(data, *parts), data
    spread = _UNFITTED_SPREAD * jnp.diag(jnp.diag(model.coordinates.precision) ** -0.5)
    fitted = FittedSource(model, {}, None, tuple(range(points.bands)))
    return SourceStart(fitted, model.first_guess(), spread)


def _prior(lens: Lens, result: Result) -> DelayPrior:
    """That of the result. A method without a posterior had its window and the lens's bounds."""
    if known := result.prior:
        lens = replace(
            lens, bounds=known.bounds, separation=known.separation, prediction=known.prediction
        )
    return prior_of(lens, result.window, not known or known.windowed, False)
