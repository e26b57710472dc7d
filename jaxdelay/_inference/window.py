"""The trial delays."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdelay._batching import namespace
from jaxdelay._data.knowledge import MAX_DELAY, Bound
from jaxdelay._data.lens import Lens, arrival_orders
from jaxdelay._errors import InputError
from jaxdelay._model.choices import is_transient
from jaxdelay._search.prior import DelayPrior

MAX_TRIALS = 100_000
_LONGEST_CHOSEN = 1000.0
_FEWEST_CHOSEN = 20
_TRANSIENT_DAYS = 200.0
# Methods with a posterior zoom in by themselves, so a vast window can have a coarser grid.
_MOST_BEFORE_ZOOMING = 4000


@dataclass(frozen=True)
class Window:
    """Trial delays from `min_delay` to `max_delay` days. `chosen` if the data set either end."""

    min_delay: float
    max_delay: float
    step: float
    chosen: bool = False

    @property
    def grid(self) -> np.ndarray:
        count = int((self.max_delay - self.min_delay) / self.step + 1e-9) + 1
        return np.round(self.min_delay + self.step * np.arange(count), 10)

    @property
    def reach(self) -> float:
        return max(abs(self.min_delay), abs(self.max_delay))

    def for_pair(self, first: int) -> "Window":
        """In a joint fit the window bounds delays behind image 0, which implies the others'."""
        if first == 0:
            return self
        width = self.step * (self.grid.size - 1)
        return Window(-width, width, self.step, self.chosen)

    def joint_reach(self, images: int) -> float:
        return max(self.reach, self.max_delay - self.min_delay if images > 2 else 0)


def check_window(min_delay: float | None, max_delay: float | None, step: float | None) -> None:
    """Refuse what would be wrong for any lens."""
    for name, value in (("--min-delay", min_delay), ("--max-delay", max_delay)):
        if value is not None and not abs(value) <= MAX_DELAY:
            raise InputError(f"{name} is {value:g}; give a number of days within ±{MAX_DELAY:g}")
    if step is not None and not 0 < step < math.inf:
        raise InputError(f"--step is {step:g}; give a positive number of days")
    if min_delay is None or max_delay is None:
        return
    if min_delay > max_delay:
        raise InputError(
            f"the window is reversed: --min-delay {min_delay:g} is above --max-delay "
            f"{max_delay:g}; swap them"
        )
    if min_delay == max_delay:
        raise InputError(f"the window is empty: both ends are {min_delay:g}; widen it")
    if step is not None and step > max_delay - min_delay:
        raise InputError(f"--step {step:g} is wider than the window; use a smaller step")
    if step is not None and (max_delay - min_delay) / step > MAX_TRIALS:
        raise InputError(
            f"the window holds more than the limit of {MAX_TRIALS} trial delays; "
            "use a larger --step, with --refine for precision"
        )


def time_span(lens: Lens) -> float:
    """The longest delay that a data set could show. A transient's mean reaches beyond the data."""
    if is_transient(lens):
        both = zip(lens.datasets, lens.origins, strict=True)
        times = [origin.epoch + np.asarray(d.time)[np.asarray(d.mask)] for d, origin in both]
        return float(np.ptp(np.concatenate(times))) + _TRANSIENT_DAYS
    return max(float(np.ptp(np.asarray(d.time)[np.asarray(d.mask)])) for d in lens.datasets)


def requested(
    lens: Lens, min_delay: float | None, max_delay: float | None, step: float | None
) -> tuple[float | None, float | None, float | None]:
    """What was asked for, or else what the lens's description suggests."""
    given = {"min_delay": min_delay, "max_delay": max_delay, "step": step}
    low, high, step = (lens.window.get(k) if value is None else value for k, value in given.items())
    return low, high, step


def choose_window(
    lens: Lens, min_delay: float | None, max_delay: float | None, step: float | None, zooms: bool
) -> Window:
    """An end that is not given lies at a third of the data's span.

    A method that `zooms` has a prior, so with neither end given it takes the whole span.
    """
    check_window(min_delay, max_delay, step)
    chosen = min_delay is None or max_delay is None
    reach = min(time_span(lens) / 3, _LONGEST_CHOSEN)
    if zooms and min_delay is None and max_delay is None:
        reach = min(time_span(lens), MAX_DELAY / 2)
    reach = float(round(reach)) if reach > 1 else reach
    if min_delay is None:
        min_delay = -reach if max_delay is None or max_delay > -reach else max_delay - reach
    if max_delay is None:
        max_delay = reach if min_delay < reach else min_delay + reach
    if step is None:
        step = float(usual_step(max_delay - min_delay, zooms))
    check_window(min_delay, max_delay, step)
    return Window(float(min_delay), float(max_delay), float(step), chosen)


def usual_step(width: Any, zooms: bool = True) -> Any:
    """For a window so wide, which may be traced."""
    xp = namespace(width)
    step = xp.minimum(1.0, 10.0 ** xp.floor(xp.log10(width / _FEWEST_CHOSEN)))
    return xp.maximum(step, zooms * width / _MOST_BEFORE_ZOOMING)


def prior_of(lens: Lens, window: Window, explicit: bool, uniform: bool) -> DelayPrior:
    """With all that is known of the lens. `explicit` and `uniform` are as for `DelayPrior`."""
    known = lens.prediction
    separation = lens.separation or (known.separation if known else None)
    in_turn = (pair for order in arrival_orders(lens) for pair in itertools.pairwise(order))
    ordered = [Bound(lens.images[i], lens.images[j], 0.0, None) for i, j in in_turn]
    prior = DelayPrior.of(lens.images, [*lens.bounds, *ordered], separation, time_span(lens))
    if known and known.images:
        prior = prior.predicting(known._for_curves(lens.images))
    prior = prior.within(window.min_delay, window.max_delay, window.step, explicit, uniform)
    if not prior.is_possible:
        raise InputError(
            f"the priors {', '.join(map(str, [*lens.bounds, *ordered]))} leave no delay in the "
            "window from "
            f"{window.min_delay:g} to {window.max_delay:g} d; widen one of them"
        )
    return prior
