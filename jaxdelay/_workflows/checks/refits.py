"""The delays measured again, from other data or under another model, and how two answers differ."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import FAILURES
from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.knowledge import MAX_DELAY
from jaxdelay._data.lens import Lens
from jaxdelay._data.seasons import holds
from jaxdelay._data.sums import has_sums
from jaxdelay._estimators import Estimator
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.methods import estimators_for
from jaxdelay._inference.posterior.problem import Problem
from jaxdelay._inference.posterior.solve import solve
from jaxdelay._inference.result import CheckEntry, Result, unchecked_images
from jaxdelay._inference.window import Window
from jaxdelay._model.solver import Arrival

# Each check fails a sound lens at most about this often.
FALSE_ALARMS = 0.01
_MARGIN_DAYS = 30.0
_TRIALS = 100
# Each pair's delay, by the names of its images.
Delays = dict[tuple[str, str], Delay]


class Subject(NamedTuple):
    """What is checked: the images that have a reliable delay, or else all.

    Attributes:
        lens: those images, with packed data sets.
        method: the estimator for each data set, by the data set's name.
        window: spans the delays with either sign, since swapped images reverse it.
        has_slow_error: if not, no refit looks for one.
    """

    lens: Lens
    method: dict[str, Estimator]
    delays: Delays
    arrival: Arrival
    window: Window
    has_slow_error: bool = False

    @property
    def reliable(self) -> Delays:
        return {pair: delay for pair, delay in self.delays.items() if delay.reliable}

    def refit(
        self, lens: Lens | None, method: str | None = None, variant: str | None = None
    ) -> Delays:
        """Under a flat prior in the window. Data that cannot be fitted give no delays."""
        if lens is None:
            return {}
        window = self.window
        if lens.images[0] != self.lens.images[0]:
            window = window.for_pair(1)
        try:
            own = method or [self.method[origin.name] for origin in lens.origins]
            flat = replace(lens, separation=None, prediction=None)
            problem = Problem.of(flat, estimators_for(own, lens), window, True, True, variant)
            found = solve(problem if self.has_slow_error else problem.in_haste())
        except FAILURES:
            return {}
        return {(delay.first, delay.second): delay for delay in found.delays.values()}

    def entries(
        self, label: str, lens: Lens | None, found: Delays, dates: str = ""
    ) -> list[CheckEntry]:
        """A row for every pair, whether or not the refit of `lens` gave it a delay."""
        rows = []
        for pair in self.delays:
            if own := found.get(pair):
                rows.append(CheckEntry(label, *pair, own.delay, own.sigma, own.reliable, dates))
            else:
                held = lens and any(_holds(lens, data, pair) for data in lens.datasets)
                reason = "the fit failed" if held else "too few points"
                rows.append(CheckEntry(label, *pair, dates=dates, reason=reason))
        return rows

    def within(self, reach: float, trials: int, result: Result) -> "Subject":
        """With a window of this reach either way, cut to the one that the user gave."""
        low, high = -min(reach, MAX_DELAY), min(reach, MAX_DELAY)
        if not result.window.chosen and self.lens.images[0] == result.images[0]:
            low, high = max(low, result.window.min_delay), min(high, result.window.max_delay)
        return self._replace(window=Window(low, high, (high - low) / trials))


def _holds(lens: Lens, data: DataSet, pair: tuple[str, str]) -> bool:
    return set(pair) <= set(lens.images) and holds(data, list(map(lens.images.index, pair)))


def subject_of(lens: Lens, estimators: Sequence[Estimator], result: Result) -> Subject:
    # No image can be taken out of a sum.
    left_out = [] if has_sums(lens.datasets) else unchecked_images(result)
    images = [image for image in lens.images if image not in left_out]
    method = {origin.name: e for origin, e in zip(lens.origins, estimators, strict=True)}
    lens = lens.select(images)
    lens = replace(lens, datasets=tuple(on_host(data).packed() for data in lens.datasets))
    delays = {(d.first, d.second): d for d in result.delays if {d.first, d.second} <= set(images)}
    arrival = np.array([0, *(delays[images[0], image].delay for image in images[1:])], float)
    reach = 1.2 * float(np.ptp(arrival)) + _MARGIN_DAYS
    has_slow_error = any("slow_error" in record.settings for record in result.datasets)
    subject = Subject(lens, method, delays, arrival, result.window, has_slow_error)
    return subject.within(reach, _TRIALS, result)


def two_sided(sigmas: float) -> float:
    return math.erfc(abs(sigmas) / 2**0.5)


def chance_of_difference(one: Delay, other: Delay) -> float:
    """The p-value, averaged over both posteriors' modes, so that a rival can reconcile them."""
    named = math.prod(sum(mode.weight for mode in delay.modes) for delay in (one, other))
    return max(1 - named, 0) + sum(
        a.weight
        * b.weight
        * two_sided((a.delay - b.delay) / max(math.hypot(a.sigma, b.sigma), 1e-9))
        for a in one.modes
        for b in other.modes
    )


def among(chance: float, tests: int) -> float:
    """Bonferroni's bound on the least of so many p-values. It holds however they are correlated."""
    return float(min(chance * tests, 1))
