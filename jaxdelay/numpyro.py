"""Adapters that put a lens inside a NumPyro model. They need the `numpyro` extra."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdelay._errors import InputError, import_extra
from jaxdelay._inference.gradients.likelihood import LogLikelihood
from jaxdelay._inference.model import GIVEN, Model

__all__ = ["init_to_mode", "observe", "sample_delay", "sample_lens"]


def sample_lens(
    model: Model, *, given: Mapping[str, Any] | None = None, mode: int = 0, prefix: str = ""
) -> dict[str, Array]:
    """Sample a lens's parameters under their priors, and observe its light curves.

    The sampled sites are "delay", in days, and "nuisance", one vector of everything else. The
    sampler sees both whitened, so NumPyro's default starts lie apart and inside the mode, and NUTS
    has little to adapt. The other parameters are recorded under their names in physical units,
    and "standard" is the vector of `Model.from_standard`. The one observed site is "curves".

    Args:
        given: unconstrained parameters that your model supplies with priors of its own, such as
            "delay". Any other is recorded in physical units, as in "given.timescale".
        mode: which of the model's `modes` to sample.
        prefix: goes before the name of every site. Each lens of a model needs its own.

    Returns:
        The unconstrained parameters, as in `Model.parameters`.
    """
    numpyro, given = import_extra("numpyro", "numpyro"), dict(given or {})
    model._completed(given)  # It refuses a wrong name or shape.
    try:
        own = _sample_parameters(model._without(*given), mode, prefix)
        physical = model.physical(own | given)
        for name in model.parameters:
            if name != "delay":
                numpyro.deterministic(prefix + GIVEN * (name in given) + name, physical[name])
        observe(f"{prefix}curves", model, own | given)
    except AssertionError as error:
        # This is how NumPyro refuses a name that is taken.
        raise InputError(
            f"NumPyro refused a site of this lens: {error}. Give each lens of a model its own "
            'prefix, as in sample_lens(model, prefix="second_")'
        ) from error
    return own | given


def _sample_parameters(free: Model, mode: int, prefix: str) -> dict[str, Array]:
    """The priors are the sampled sites' densities, as ArviZ takes every factor for a likelihood.

    Those of different names are independent, so the names that one leaves out add a constant.
    """
    import numpyro

    from jaxdelay._inference.sites import Whitened, WithDensity

    centre = free.from_standard(jnp.zeros(free.size), mode)
    standard, drawn = jnp.zeros(0), {}

    def others(nuisance: Array) -> dict[str, Array]:
        found = free.from_standard(jnp.append(standard, nuisance), mode)
        return {name: x for name, x in found.items() if name != "delay"}

    # NumPyro's summary shows only sampled sites, so the delays have their own.
    if "delay" in centre:
        spread = free._spread["delay"][:, : centre["delay"].size]
        of_delay = Whitened(lambda x: free.log_prior({"delay": x}), centre["delay"], spread)
        drawn["delay"] = numpyro.sample(f"{prefix}delay", of_delay)
        standard = jnp.linalg.solve(spread, drawn["delay"] - centre["delay"])
    nuisance = jnp.zeros(free.size - standard.size)
    if nuisance.size:
        of_others = WithDensity(lambda x: free.log_prior(others(x)), nuisance.size)
        nuisance = numpyro.sample(f"{prefix}nuisance", of_others)
    numpyro.deterministic(f"{prefix}standard", jnp.append(standard, nuisance))
    return drawn | others(nuisance)


def observe(name: str, likelihood: LogLikelihood | Model, parameters: Mapping[str, Any]) -> None:
    """Add the light curves' log-likelihood at `parameters` to the model."""
    function = likelihood.log_likelihood if isinstance(likelihood, Model) else likelihood
    import_extra("numpyro", "numpyro").factor(name, function(parameters))


def sample_delay(name: str, likelihood: LogLikelihood) -> Float[Array, " delay"]:
    """Sample the delays, uniform over the window, and observe the light curves."""
    numpyro = import_extra("numpyro", "numpyro")
    prior = numpyro.distributions.Uniform(*likelihood.window).expand(likelihood.starts.shape[1:])
    delay = numpyro.sample(name, prior.to_event(1))
    observe(f"{name}_curves", likelihood, {"delay": delay})
    return delay


def init_to_mode(name: str, likelihood: LogLikelihood, mode: int = 0) -> Callable:
    """An `init_strategy` that starts the site `name` in a mode, since NUTS will not find it."""
    infer = import_extra("numpyro.infer", "numpyro")
    return infer.init_to_value(values={name: likelihood.starts[mode]})
