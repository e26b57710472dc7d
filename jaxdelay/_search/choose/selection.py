"""Which model a source needs, chosen from its images as unrelated curves, so for no delay."""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Self, cast

import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._model.model import SourceModel
from jaxdelay._model.parts import KernelSource, Microlensing, Quasar, Source
from jaxdelay._model.points import Points
from jaxdelay._model.priors import Values
from jaxdelay._model.regressors import (
    MOST_OSCILLATIONS,
    Extras,
    Leak,
    gather,
    leak_scale,
    relative_blur,
    with_extras,
)
from jaxdelay._search.choose import troubles
from jaxdelay._search.choose.periods import Spectrum, strict_cycle
from jaxdelay._search.quasar import Source as ChosenSource
from jaxdelay._search.scoring import Optimum, Weighed, maximise, with_outliers

# In -2 log evidence, for a larger model to be taken. It counts for each image, since unrelated
# images count a chance feature of their source once each.
_CLEARLY_BETTER = 4.0


class Selection:
    """The `source` that the search is given, and its first fit, `weighed`.

    `members` number the data sets that show it, and `cost` is -2 log evidence without any leaks.
    """

    source: ChosenSource
    weighed: Weighed

    def __init__(
        self,
        lens: Lens,
        parts: tuple[Source, Microlensing],
        variant: str | None,
        members: Sequence[int],
    ) -> None:
        points, self.patterns = gather(lens, members)
        self._regressors, self._blur = points.regressors, relative_blur(lens, members, points)
        self.members, self._variant, self.extras = tuple(members), variant, Extras()
        self._take(ChosenSource.plain(SourceModel.of(points, *parts, variant)))
        self.arrival = self.source.unrelated_arrival
        # A yearly error could take up much of a cycle, and would hide it.
        self._try_cycle()
        if isinstance(self.model.source, Quasar | KernelSource):
            self._try_yearly_error()
        while self._try_oscillation():
            pass
        self.cost = _evidence_cost(self.model, self.weighed.best)
        if self._blur is not None:
            self._try_leaks()

    @property
    def model(self) -> SourceModel:
        return self.weighed.model

    @property
    def p(self) -> Values:
        return self.model.coordinates.values(self.weighed.best.vector)

    def with_slow_error(self) -> Self:
        """The same, where the images share a slow error."""
        larger = copy.copy(self)
        larger.extras = self.extras._replace(slow_error=True)
        model, start = larger._with(larger.extras)
        larger._take(self.source._replace(model=model, start=model.coordinates.vector(start)))
        return larger

    def _take(self, source: ChosenSource) -> None:
        """Its outliers are weighed afresh, just as a traced fit will weigh them."""
        unweighed = with_outliers(source.model, 0 * source.model.points.time)
        self.source = source._replace(model=unweighed)
        self.weighed = self.source.weigh()

    def _try_yearly_error(self) -> None:
        if size := troubles.yearly_size(self.model, self.p, self.arrival):
            self._take_if_better(self.extras._replace(yearly=size))

    def _try_leaks(self) -> None:
        """What follows the seeing measures each leak. Then its steady part is taken out too."""
        pairs = tuple(Leak(*pair) for pair in itertools.combinations(range(self.arrival.size), 2))
        model, start = self._with(self.extras._replace(leaks=pairs), steady=False)
        free = model.coordinates.places("coefficients")
        found = maximise(model, self.arrival, model.coordinates.vector(start), free)
        last = slice(-len(pairs), None)
        variances = np.diag(np.linalg.inv(found.information))[last]
        if not (leaks := troubles.probable_leaks(pairs, found.vector[free[last]], variances)):
            return
        self.extras = self.extras._replace(leaks=leaks)
        model, start = self._with(self.extras)
        start["coefficients"][-len(leaks) :] = [leak.share / leak_scale(leak) for leak in leaks]
        errors = np.zeros((len(leaks), start["coefficients"].size))
        errors[:, -len(leaks) :] = np.diag([leak.error / leak_scale(leak) for leak in leaks])
        self._take(ChosenSource(model, model.coordinates.vector(start), errors))

    def _try_cycle(self) -> None:
        if not isinstance(self.model.source, Quasar):
            return
        spectrum = Spectrum.of(self.model.points, self.weighed.left_out.score)
        if cycle := strict_cycle(self.model, self.p, self.arrival, spectrum):
            self._take_if_better(self.extras._replace(cycle=cycle), cycle.oscillations)

    def _try_oscillation(self) -> bool:
        source = self.model.source
        if not isinstance(source, Quasar) or source.oscillations == MOST_OSCILLATIONS:
            return False
        period = Spectrum.of(self.model.points, self.weighed.left_out.score).line_period()
        if not period:
            return False
        return self._take_if_better(self.extras, [period])

    def _take_if_better(self, extras: Extras, periods: Sequence[float] = ()) -> bool:
        """The model with these regressors, and with one more oscillation for each period."""
        larger, start = self._with(extras)
        for period in periods:
            source = cast(Quasar, larger.source)
            larger = self._model_of(larger.points, Quasar(source.oscillations + 1))
            start = source.with_period(start, period)
        vector = larger.coordinates.vector(start)
        other = maximise(larger, self.arrival, vector, np.arange(vector.size))
        gain = _evidence_cost(self.model, self.weighed.best) - _evidence_cost(larger, other)
        if not gain > _CLEARLY_BETTER * self.arrival.size:
            return False
        self.extras = extras
        self._take(ChosenSource.plain(larger)._replace(start=other.vector))
        return True

    def _model_of(self, points: Points, source: Source) -> SourceModel:
        return SourceModel.of(points, source, self.model.microlensing, self._variant)

    def _with(self, extras: Extras, steady: bool = True) -> tuple[SourceModel, Values]:
        """The model with these regressors, and a start in which those that it adds are 0."""
        plain, p = replace(self.model.points, regressors=self._regressors), self.p
        points = with_extras(plain, self._blur, extras, steady)
        added = len(points.regressors) - p["coefficients"].size
        p["coefficients"] = np.pad(p["coefficients"][0], (0, added))
        return self._model_of(points, self.model.source), p


def _evidence_cost(model: SourceModel, best: Optimum) -> float:
    """-2 log evidence, with every hyperparameter counted."""
    return best.objective + best.narrowing(model.coordinates, np.arange(best.vector.size))
