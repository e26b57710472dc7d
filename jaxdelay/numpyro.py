"""Adapters that put a lens inside a NumPyro model. They need the `numpyro` extra."""

from collections.abc import Callable, Mapping
from typing import Any

from jaxtyping import Array, Float

from jaxdelay._errors import import_extra
from jaxdelay._inference.gradients.likelihood import LogLikelihood
from jaxdelay._inference.model import Model

__all__ = ["init_to_mode", "observe", "sample_delay", "sample_lens"]


def sample_lens(
    model: Model, *, given: Mapping[str, Any] | None = None, mode: int = 0, prefix: str = ""
) -> dict[str, Array]:
    """Sample a lens's parameters under their priors, and observe its light curves.

    The sampled site, "standard", is the vector of `Model.from_standard`. So NumPyro's default
    starts lie apart and inside the mode, and NUTS has little to adapt. Each parameter is
    recorded under its name, and the dict of them is returned.

    Args:
        given: parameters that your model supplies with priors of its own, such as "delay".
        mode: which of the model's `modes` to sample.
        prefix: goes before the name of every site, so that one model can hold several lenses.
    """
    numpyro, given = import_extra("numpyro", "numpyro"), dict(given or {})
    free = model._without(*given)
    flat = numpyro.distributions.Normal().expand([free.size]).to_event(1).mask(False)
    own = free.from_standard(numpyro.sample(f"{prefix}standard", flat), mode)
    # The priors of different names are independent, so those left out add only a constant.
    numpyro.factor(f"{prefix}prior", model.log_prior(own))
    numpyro.factor(f"{prefix}curves", model.log_likelihood(own | given))
    return {name: numpyro.deterministic(prefix + name, x) for name, x in own.items()} | given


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
