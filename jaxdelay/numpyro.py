"""An adapter that puts a lens's delays inside a NumPyro model. It needs the `numpyro` extra."""

from collections.abc import Callable, Mapping
from typing import Any

from jaxtyping import Array, Float

from jaxdelay._errors import import_extra
from jaxdelay._inference.gradients.likelihood import LogLikelihood

__all__ = ["init_to_mode", "observe", "sample_delay"]


def observe(name: str, likelihood: LogLikelihood, parameters: Mapping[str, Any]) -> None:
    """Add the light curves' log-likelihood at `parameters` to the model."""
    import_extra("numpyro", "numpyro").factor(name, likelihood(parameters))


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
