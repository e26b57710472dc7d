"""The distributions of `sample_lens`'s sites. Importing this needs the `numpyro` extra."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.distributions import Distribution, biject_to, constraints
from numpyro.distributions.transforms import LowerCholeskyAffine


class _Affine(constraints.Constraint):
    """Any vector. A sampler moves, and starts, in the coordinates that `transform` takes."""

    event_dim = 1

    def __init__(self, transform: LowerCholeskyAffine) -> None:
        self.transform = transform

    def __call__(self, value: Array) -> Array:
        return constraints.real_vector(value)

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.broadcast_to(self.transform.loc, prototype.shape)

    def tree_flatten(self) -> tuple:
        return (self.transform,), (("transform",), {})


biject_to.register(_Affine, lambda support: support.transform)


class WithDensity(Distribution):
    """A vector with any log density. Its draws are starts, from a standard normal distribution."""

    support = constraints.real_vector
    pytree_aux_fields = ("log_density",)

    def __init__(self, log_density: Callable[[Array], Array], size: int) -> None:
        self.log_density = log_density
        super().__init__(event_shape=(size,))

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        return jax.random.normal(key, self.shape(sample_shape))

    def log_prob(self, value: Array) -> Array:
        return jnp.vectorize(self.log_density, signature="(entry)->()")(value)


class Whitened(WithDensity):
    """The same, for a vector that is about `centre + spread @ normal`."""

    pytree_data_fields = ("transform",)

    def __init__(
        self,
        log_density: Callable[[Array], Array],
        centre: Float[Array, " entry"],
        spread: Float[Array, "entry entry"],
    ) -> None:
        # The Cholesky factor of the covariance, which squaring would spoil in float32.
        lower = jnp.linalg.qr(spread.T, mode="r").T
        self.transform = LowerCholeskyAffine(centre, lower * jnp.sign(jnp.diag(lower)))
        super().__init__(log_density, centre.size)

    @property
    def support(self) -> _Affine:
        return _Affine(self.transform)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.transform(super().sample(key, sample_shape))
