"""The source and the microlensing, which are the parts of the model that can be replaced."""

import abc
import math
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import numpy as np

from jaxdelay._batching import namespace
from jaxdelay._data.constants import SAME_EXPOSURE, YEAR
from jaxdelay._model.kernels import Oscillator, Process, process
from jaxdelay._model.points import Measurements, Points
from jaxdelay._model.priors import (
    KERNEL_SCATTER,
    PERIOD_UNIT,
    PRIORS,
    Parameter,
    Prior,
    Values,
    parameter,
)

if TYPE_CHECKING:
    from jaxdelay._model.quasisep import Quasiseparable

# The variance of an image's level, in mag²: so broad that it says nothing.
LEVEL_VARIANCE = 4.0
# Unrelated images cannot tell microlensing from the source, so a scan also tries this much more.
STRONG_DRIFT = 4.0
# A fainter image has larger slow errors: its fast drift grows as this power of its error bars.
_NOISE_POWER = 0.7
# A source that is watched hourly may change within hours, which the drifts must not take up.
# So its smoothing time is expected to be at most this many gaps between points.
_SMOOTHED_GAPS = 2.0
_OF_OSCILLATIONS = ("oscillation", "period", "coherence", "coherence_smoothing")


class Part(eqx.Module):
    """Its methods take NumPy or JAX arrays. `name` is what a result stores."""

    name: ClassVar[str]
    # Equinox would make a pytree of each method that is looked up, a tenth of a search's time.
    __getattribute__ = object.__getattribute__

    @abc.abstractmethod
    def parameters(self, points: Points) -> dict[str, Parameter]:
        """Its hyperparameters, with their priors."""

    @abc.abstractmethod
    def processes(self, p: Values, images: int) -> list[Process]:
        """What it adds to the magnitudes, before an image's response and a band's gain."""

    def first_guess(self, points: Points) -> Values:
        """Where a fit should start, if not at the prior's centre."""
        return {}


class Source(Part):
    """With several bands, `p["band_share"]` is the size of what each does alone.

    One that is `in_flux` gets fluxes, and its parameters may replace those of the calibration.
    """

    in_flux: ClassVar[bool] = False

    def about_mean(
        self, seen: Measurements, p: Values, points: Points, emitted: Any
    ) -> Measurements:
        """A source with a mean takes it out here, and may scale each point's `gain` by it."""
        return seen


class Microlensing(Part):
    """It holds each image's level too. `p["strength"]` multiplies its variance, if it is given."""


class Quasar(Source):
    """A damped random walk, passed through an exponential filter, plus any `oscillations`."""

    name: ClassVar[str] = "quasar"
    oscillations: int = eqx.field(static=True, default=0)

    def parameters(self, points: Points) -> dict[str, Parameter]:
        declared = {x: parameter(PRIORS[x]) for x in ("roughness", "timescale")}
        xp, usual = namespace(points), PRIORS["smoothing_time"]
        gap = (xp.ptp(points.time) + SAME_EXPOSURE) * points.images / points.real.sum()
        mean = xp.minimum(usual.mean, xp.log(_SMOOTHED_GAPS * gap))
        declared["smoothing_time"] = parameter(usual._replace(mean=mean))
        for name in _OF_OSCILLATIONS if self.oscillations else ():
            unit = PERIOD_UNIT if name == "period" else 1
            declared[name] = parameter(PRIORS[name], unit * np.eye(self.oscillations))
        return declared

    def processes(self, p: Values, images: int) -> list[Process]:
        variance, rate = p["roughness"] ** 2 * p["timescale"], 1 / p["timescale"]
        share = smoothing_share(p["smoothing_time"], p["timescale"])
        found = [process(*_smoothed_walk(variance, rate, share))]
        for k in range(self.oscillations):
            size, period, coherence, share = (p[name][:, k] for name in _OF_OSCILLATIONS)
            envelope = _smoothed_walk(size**2, 1 / (coherence * period), 0.99 * share)
            found.append(process(*envelope, 2 * np.pi / period, kernel=Oscillator()))
        if "band_share" in p:
            found.append(process(variance[:, None] * p["band_share"] ** 2, rate, per="band"))
        return found

    def with_period(self, p: Values, period: float) -> Values:
        """A start for the source with one more oscillation, which takes over from the walk."""
        size = (p["roughness"] * p["timescale"] ** 0.5)[0]
        new = dict(zip(_OF_OSCILLATIONS, (size, period, 3.0, 0.5), strict=True))
        added = {name: np.append(p.get(name, []), value)[None] for name, value in new.items()}
        return p | added | {"roughness": p["roughness"] / 3}

    def first_guess(self, points: Points) -> Values:
        """As variable as the data."""
        variance = (points.real * points.value**2).sum() / points.real.sum() + 1e-12
        return {"roughness": (variance / math.exp(PRIORS["timescale"].mean)) ** 0.5}


def _smoothed_walk(variance: Any, rate: Any, share: Any) -> tuple:
    """The variances and rates of its two exponentials."""
    walk = variance / (1 - share)
    return walk, -share * walk, rate, rate / share


def smoothing_share(smoothing_time: Any, timescale: Any) -> Any:
    """The filter's time as a share of the walk's. Two exponentials cannot quite reach 1."""
    return smoothing_time / (1.001 * smoothing_time + timescale)


class Drift(Microlensing):
    """A random walk whose pace changes after `memory` days, damped only at the scale of the level.

    Microlensing makes the later pace the greater, and errors that last for days the earlier.
    """

    name: ClassVar[str] = "drift"

    def parameters(self, points: Points) -> dict[str, Parameter]:
        each = np.eye(points.images)
        fast = PRIORS["fast_drift"]
        fast = fast._replace(mean=fast.mean + _NOISE_POWER * _log_noise(points))
        return {
            "slow_drift": parameter(PRIORS["slow_drift"], each, per_image=True),
            "fast_drift": parameter(fast, each, per_image=True),
            "memory": parameter(PRIORS["memory"]),
        }

    def processes(self, p: Values, images: int) -> list[Process]:
        memory, strength = p["memory"][:, None], p.get("strength", 1)
        # Variances gained per day.
        fast = strength * p["fast_drift"] ** 2 / YEAR
        slow = strength * p["slow_drift"] ** 2 / smooth_days(memory)
        level = LEVEL_VARIANCE + slow * memory
        change = (fast - slow) * memory / 2
        return [process(level, change, slow / (2 * level), 1 / memory, per="image")]


def smooth_days(memory: Any) -> Any:
    """For how many days of a year a drift diffuses, if it keeps its slope for `memory` days."""
    return YEAR + memory * namespace(memory).expm1(-YEAR / memory)


class Level(Microlensing):
    """No microlensing: each image has a constant level."""

    name: ClassVar[str] = "none"

    def parameters(self, points: Points) -> dict[str, Parameter]:
        return {}

    def processes(self, p: Values, images: int) -> list[Process]:
        return [process(np.full((1, images), LEVEL_VARIANCE), np.zeros(1), per="image")]


class KernelSource(Source):
    """What a band does alone has the same kernel."""

    name: ClassVar[str] = "kernel"
    kernel: "Quasiseparable"

    def parameters(self, points: Points) -> dict[str, Parameter]:
        return _kernel_parameters(self.kernel, "source")

    def processes(self, p: Values, images: int) -> list[Process]:
        values = _kernel_values(self.kernel, "source", p)
        shared = process(np.ones(1), *values, kernel=self.kernel)
        if "band_share" not in p:
            return [shared]
        return [shared, process(p["band_share"] ** 2, *values, per="band", kernel=self.kernel)]


class KernelMicrolensing(Microlensing):
    """Each image has its level, and its own draw of the one kernel."""

    name: ClassVar[str] = "kernel"
    kernel: "Quasiseparable"

    def parameters(self, points: Points) -> dict[str, Parameter]:
        return _kernel_parameters(self.kernel, "microlensing")

    def processes(self, p: Values, images: int) -> list[Process]:
        values = _kernel_values(self.kernel, "microlensing", p)
        strength = p.get("strength", 1) * np.ones((1, images))
        changing = process(strength, *values, per="image", kernel=self.kernel)
        return [*Level().processes(p, images), changing]


def _kernel_parameters(kernel: "Quasiseparable", prefix: str) -> dict[str, Parameter]:
    return {
        f"{prefix}.{name}": parameter(Prior(namespace(given).log(given), KERNEL_SCATTER))
        for name, given in kernel.given().items()
    }


def _kernel_values(kernel: "Quasiseparable", prefix: str, p: Values) -> list[Any]:
    """A stored fit may lack an added amplitude."""
    return [p.get(f"{prefix}.{name}", given[None]) for name, given in kernel.given().items()]


def _log_noise(points: Points) -> Any:
    """Each image's typical error against that of the others, as a logarithm."""
    xp = namespace(points)
    shown = points.by_image
    seen = shown.any(axis=1)
    logs = (shown * xp.log(points.typical_error)).sum(axis=1) / xp.maximum(shown.sum(axis=1), 1)
    return xp.where(seen, logs - logs.sum() / seen.sum(), 0)
