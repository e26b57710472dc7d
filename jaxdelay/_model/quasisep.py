"""A kernel of `tinygp.kernels.quasisep` as one of ours. Importing this needs the `tinygp` extra."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from tinygp.kernels import quasisep

from jaxdelay._model.kernels import Kernel

# In days. A number is an amplitude if it scales the covariance alike at all of these.
_LAGS = np.r_[0, np.geomspace(0.01, 1e4, 13)]
_ADDED = "amplitude_factor"


class Quasiseparable(Kernel):
    """tinygp's kernel times a factor, which is the first of the values.

    The others are called `names`. They replace the kernel's positive numbers, and then give an
    amplitude to each term that has none among those.
    """

    template: Any
    names: tuple[str, ...] = eqx.field(static=True)
    size: int = eqx.field(static=True)

    def __init__(self, kernel: Any) -> None:
        self.size = jax.eval_shape(lambda: kernel.observation_model(jnp.zeros(()))).size
        self.template = jax.tree.map(np.asarray, kernel)
        added = [name + _ADDED for name, x in _terms(self.template) if _lacks_amplitude(x)]
        self.names = (*_positive(self.template), *added)

    def given(self) -> dict[str, Any]:
        """The value that the user gave to each name."""
        leaves = _leaves(self.template)
        return {name: 1.0 * leaves.get(name, np.ones(())) for name in self.names}

    def is_covariance(self) -> bool:
        variance, later = _covariances(_solvable(self.template, {}), np.array([0.0, 1.0]))
        return bool(variance > 0 and abs(later) <= variance)

    def states(self, values: Array) -> tuple[Array, Array]:
        kernel = self._traced(values)
        loading = kernel.observation_model(jnp.zeros(()))
        return values[0] * _dense(kernel.stationary_covariance()), loading.astype(values.dtype)

    def transition(self, values: Array, gap: Array) -> Array:
        def across(gap: Array) -> Array:
            # tinygp's matrix acts on row vectors.
            return _dense(self._traced(values).transition_matrix(0 * gap, gap)).T

        # An overdamped oscillator overflows across a gap so long that it has forgotten its state.
        remembers = jnp.isfinite(across(gap)).all()
        return remembers * across(remembers * gap)

    def _traced(self, values: Array) -> Any:
        numbers = dict(zip(self.names, values[1:], strict=True))
        return _solvable(jax.tree.map(jnp.asarray, _replaced(self.template, numbers)), numbers)


class _Dense(quasisep.Wrapper):
    """A sum whose matrices are arrays, as tinygp can neither nest nor multiply its blocks."""

    def stationary_covariance(self) -> Array:
        return _dense(self.kernel.stationary_covariance())

    def transition_matrix(self, X1: Array, X2: Array) -> Array:
        return _dense(self.kernel.transition_matrix(X1, X2))


def _dense(matrix: Any) -> Array:
    return matrix.to_dense() if hasattr(matrix, "to_dense") else matrix


def _solvable(kernel: Any, numbers: dict[str, Any], name: str = "") -> Any:
    """With dense sums, and each term times the square of its amplitude, if that was added."""
    parts, structure = _parts(kernel)
    inner = (
        _solvable(part, numbers, f"{name}{key}.") if _is_kernel(part) else part
        for key, part in parts.items()
    )
    kernel = jax.tree.unflatten(structure, inner)
    if isinstance(kernel, quasisep.Sum):
        return _Dense(kernel)
    # tinygp holds a CARMA's `sigma`, but never reads it.
    is_carma = isinstance(kernel, quasisep.CARMA)
    amplitude = kernel.sigma if is_carma else numbers.get(name + _ADDED)
    return kernel if amplitude is None else quasisep.Scale(kernel, amplitude**2)


def _terms(kernel: Any, name: str = "") -> list[tuple[str, Any]]:
    """The kernels within it that hold no other, each with how its numbers' names start."""
    parts = {key: part for key, part in _parts(kernel)[0].items() if _is_kernel(part)}
    inner = [term for key, part in parts.items() for term in _terms(part, f"{name}{key}.")]
    return inner or [(name, kernel)]


def _lacks_amplitude(term: Any) -> bool:
    """tinygp's own classes name theirs. In any other, doubling it simply scales the covariance."""
    if type(term).__module__ == quasisep.__name__ or isinstance(term, quasisep.CARMA):
        return _positive(term).keys().isdisjoint({"sigma", "a"})
    usual = np.asarray(_covariances(term, _LAGS))
    for name, number in _positive(term).items():
        changed = np.asarray(_covariances(_replaced(term, {name: 2 * number}), _LAGS))
        scaled = np.nanmax(abs(changed * usual[0] - usual * changed[0])) < 1e-4 * usual[0] ** 2
        if scaled and not np.isclose(changed[0], usual[0], rtol=0.01, atol=0):
            return False
    return True


@jax.jit
def _covariances(kernel: Any, lags: Float[Any, " lag"]) -> Float[Array, " lag"]:
    return jax.vmap(lambda lag: kernel.evaluate(0 * lag, lag))(lags)


def _is_kernel(part: Any) -> bool:
    return isinstance(part, quasisep.Quasisep)


def _parts(kernel: Any) -> tuple[dict[str, Any], Any]:
    """Its own numbers and kernels by name, and what puts them together again."""
    found, structure = jax.tree.flatten_with_path(
        kernel, lambda x: x is not kernel and _is_kernel(x)
    )
    return {_name(path): part for path, part in found}, structure


def _leaves(kernel: Any) -> dict[str, Any]:
    return {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(kernel)}


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _positive(kernel: Any) -> dict[str, Any]:
    leaves = _leaves(kernel).items()
    return {name: x for name, x in leaves if x.ndim == 0 and x.dtype.kind in "fi" and x > 0}


def _replaced(kernel: Any, numbers: dict[str, Any]) -> Any:
    return jax.tree.map_with_path(lambda path, leaf: numbers.get(_name(path), leaf), kernel)
