"""Hyperparameters that assume no delay, fitted inside compiled code."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdelay._estimators.gp.differentiable.likelihood import Observations, Trials, run_filter
from jaxdelay._estimators.gp.fitting import LONGEST_STEP, scoring_sums
from jaxdelay._estimators.gp.lanes import Innovations
from jaxdelay._estimators.gp.outliers import two_sided_residuals
from jaxdelay._estimators.gp.parameters import GPParameters
from jaxdelay._estimators.gp.priors import PRIORS, gaussian_prior, source_parameters

# Large enough for float32.
_DIFFERENCE = 0.02
_STEPS = 14
_FIRST_STEP_WITH_OUTLIERS = 3


def fit_unrelated(seen: Observations) -> tuple[GPParameters, Float[Array, "image point"]]:
    """The source, error scales and offsets, by Fisher scoring, and the outliers' added variance."""
    data = seen.data
    images, telescopes = data.images, data.telescopes
    sizes = dict.fromkeys(("roughness", "timescale", "smoothing_time"), 1)
    sizes |= {"image_error": images * telescopes, "offset": images * (telescopes - 1)}
    places, centre, precision = gaussian_prior(sizes, images)
    size = centre.size
    # After the point itself and its differences, a last lane runs backwards in time.
    nudges = _DIFFERENCE * np.eye(size + 2)[:, 1:-1]
    backwards = np.arange(size + 2) == size + 1

    def parameters(vectors: Array) -> GPParameters:
        part, lanes = {name: vectors[:, place] for name, place in places.items()}, len(vectors)

        def median(name: str, *shape: int) -> Array:
            return jnp.full((lanes, *shape), math.exp(PRIORS[name].mean), vectors.dtype)

        offset = part["offset"].reshape(lanes, telescopes - 1, images).swapaxes(1, 2)
        return GPParameters(
            *source_parameters(part),
            response=median("response", images),
            microlensing=median("slow_drift", images),
            microlensing_timescale=median("memory"),
            wander=median("fast_drift", images),
            error_scale=jnp.exp(part["image_error"]).reshape(lanes, images, telescopes),
            offset=jnp.pad(offset, ((0, 0), (0, 0), (1, 0))),
        )

    def improve(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        vector, added = state
        apart = jnp.tile(jnp.arange(images), (size + 2, 1))
        trials = Trials(parameters(vector + nudges), jnp.zeros(apart.shape), apart)
        found = run_filter(Observations(data, added), trials, jnp.asarray(backwards))
        real = data.mask.ravel()
        spread = jnp.where(real, jnp.sqrt(found.by_point(found.variance)).T, 1)
        score = found.by_point(found.innovation).T / spread
        gradient, information = scoring_sums(Innovations(score[:-1], spread[:-1]), _DIFFERENCE)
        change = -jnp.linalg.solve(
            information + precision, gradient + precision @ (vector - centre)
        )
        change = jnp.nan_to_num(change / jnp.maximum(jnp.abs(change).max() / LONGEST_STEP, 1))
        noise = jnp.where(real, found.by_point(found.noise)[:, 0], 0.5)
        ends = np.array([0, -1])
        left_out = two_sided_residuals(Innovations(score[ends], spread[ends]), noise, added.ravel())
        weighed = left_out.outlier_variance.reshape(added.shape)
        return vector + 0.8 * change, jnp.where(step < _FIRST_STEP_WITH_OUTLIERS, added, weighed)

    variance = jnp.sum(jnp.where(data.mask, data.value, 0) ** 2) / data.mask.sum()
    roughness = (jnp.log(variance + 1e-12) - PRIORS["timescale"].mean) / 2
    start = jnp.asarray(centre, float).at[places["roughness"]].set(roughness)
    vector, added = jax.lax.fori_loop(0, _STEPS, improve, (start, seen.outlier_variance))
    return jax.tree.map(lambda leaf: leaf[0], parameters(vector[None])), added
