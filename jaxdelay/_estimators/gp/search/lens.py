"""The Gaussian process for a whole lens, as the search asks for it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.lens import Lens
from jaxdelay._estimators.delay_model import (
    UNRELATED_LAG,
    Arrival,
    Arrivals,
    DelayModel,
    Fitted,
    Pair,
)
from jaxdelay._estimators.gp.search.shared_noise import gain_by_chance
from jaxdelay._estimators.gp.search.source import SourceFit, SourceSearch
from jaxdelay._estimators.gp.search.transient import TransientSearch
from jaxdelay._model.blocks import across_delays
from jaxdelay._model.choices import choices_of, is_transient, parts_of
from jaxdelay._model.model import FittedSource
from jaxdelay._model.record import stored_extras, stored_settings
from jaxdelay._model.regressors import source_groups

# Real microlensing and slow errors come in bursts, unlike the model's drifts. So errors are given
# as if the drifts had this many times their fitted variance.
DRIFT_ALLOWANCE = 1.4
# Bands with more of their own than this share of the source may not share it at all.
_LARGE_BAND_SHARE = 0.6
_LARGE_GAIN_RATIO = 3.0
# Hyperparameters of its own cannot bring a peak, or a detached image, back from this far behind.
BEYOND_REFITTING = 90.0


class GPSearch(DelayModel):
    """A fit's `hyperparameters` hold a `SourceFit` for each of the `sources`."""

    def __init__(self, lens: Lens, variant: str | None = None) -> None:
        self.lens, self.parts, self.variant = lens, parts_of(*choices_of(lens)), variant
        self.sources: list[SourceSearch] = []

    def fit_unrelated(self) -> Fitted:
        groups = together(self._sources_of, source_groups(self.lens))
        self.sources = [source for group in groups for source in group]
        fits = [source.unrelated for source in self.sources]
        return _fitted(UNRELATED_LAG * np.arange(len(self.lens.images)), fits)

    def _sources_of(self, members: list[int]) -> list[SourceSearch]:
        """One source for all these data sets, unless they fit better with one each."""
        shared = SourceSearch(self.lens, members, self.parts, self.variant)
        p = (shared.fit_unrelated()).p
        if len(members) == 1:
            return [shared]
        alike, alone = p["gain"].max() < _LARGE_GAIN_RATIO * p["gain"].min(), p["band_share"].max()
        if alike and alone < _LARGE_BAND_SHARE:
            return [shared]
        separate = [
            SourceSearch(self.lens, [member], self.parts, self.variant) for member in members
        ]
        together(lambda source: source.fit_unrelated(), separate)
        better = sum(source.cost_alone for source in separate) < shared.cost_alone
        # A band that is mostly its own part shows another source, however well that fits.
        return separate if better or alone > 1 else [shared]

    def pair_costs(self, pair: Pair, delays: np.ndarray) -> np.ndarray:
        return self._by_data_set(s.pair_costs(pair, delays) for s in self.sources)

    def fit(self, arrival: Arrival, start: Fitted) -> Fitted:
        fits = together(
            lambda source, fit: source.fit(arrival, fit), *zip(*self._each(start), strict=True)
        )
        return _fitted(arrival, fits)

    def fit_detached(self, start: Fitted, apart: np.ndarray) -> Fitted:
        arrival = start.arrival + UNRELATED_LAG * apart
        cost = (self.costs(start, arrival[None])).sum()
        if cost > start.cost + BEYOND_REFITTING:
            return Fitted(arrival, float(cost), start.hyperparameters)
        return self.fit(arrival, start)

    def costs(self, fitted: Fitted, arrivals: Arrivals) -> np.ndarray:
        parts = (source.costs(fit, arrivals) for source, fit in self._each(fitted))
        return self._by_data_set(parts)

    def periods(self, fitted: Fitted) -> list[float]:
        return [x for fit in fitted.hyperparameters for x in np.ravel(fit.p.get("period", []))]

    def refit_fully(self, fitted: Fitted) -> Fitted:
        fits = together(
            lambda source, fit: source.refit_fully(fitted.arrival, fit),
            *zip(*self._each(fitted), strict=True),
        )
        moved = [fit.joint for fit in fits if fit.joint is not None]
        return Fitted(np.mean(moved, axis=0), fitted.cost, fits) if moved else fitted

    def needs_corrections(self, fitted: Fitted) -> bool:
        """Images with short delays can seem to share noise until they are fitted together."""
        by_chance = gain_by_chance(len(self.lens.images))
        return any(x.joint is not None or -x.correction > by_chance for x in fitted.hyperparameters)

    def corrections(self, fitted: Fitted, arrivals: Arrivals) -> np.ndarray:
        parts = [
            source.correction(fit, arrival)
            for arrival in arrivals
            for source, fit in self._each(fitted)
        ]
        return np.reshape(parts, (len(arrivals), -1)).sum(axis=1)

    def allowance(self, fitted: Fitted, ends: Arrivals) -> float:
        """How the peak widens under stronger drifts, and how far the leaks' errors move it."""
        stronger = [
            fit._replace(p=fit.p | {"strength": DRIFT_ALLOWANCE}) for fit in fitted.hyperparameters
        ]
        leaky = [
            [other if each is fit else each for each in fitted.hyperparameters]
            for source, fit in self._each(fitted)
            for other in source.with_other_leaks(fit)
        ]
        arrivals = np.vstack([fitted.arrival, ends])
        every = together(
            lambda fits: self.costs(_fitted(fitted.arrival, fits), arrivals),
            (fitted.hyperparameters, stronger, *leaky),
        )
        rise, weaker, *tilted = ((costs[:, 1:] - costs[:, :1]).sum(axis=0) for costs in every)
        if not (rise.sum() > 0 and weaker.sum() > 0):
            return 1.0
        # A parabola that is moved by k standard deviations changes by 2 k √rise.
        moved = sum((each - rise) ** 2 / (4 * np.maximum(rise, 1)) for each in tilted)
        return float(np.clip(rise.sum() / weaker.sum(), 1, DRIFT_ALLOWANCE) + np.max(moved))

    def point_costs(self, fitted: Fitted, arrivals: Arrivals) -> tuple[np.ndarray, np.ndarray]:
        parts = together(
            lambda s, fit: across_delays(s.model, fit.p, arrivals, np.arange(len(s.model.points))),
            *zip(*self._each(fitted), strict=True),
        )
        return np.concatenate([s.model.points.time for s in self.sources]), np.hstack(parts)

    def point_images(self) -> np.ndarray:
        return np.concatenate([source.model.points.image for source in self.sources])

    def fit_at(self, arrival: Arrival) -> Fitted:
        """With no search."""
        return self.fit(arrival, (self.fit_unrelated()))

    def fitted_sources(self, fitted: Fitted) -> list[FittedSource]:
        return [source.fitted(fit) for source, fit in self._each(fitted)]

    def settings(self, fitted: Fitted, rows: np.ndarray) -> list[dict[str, Any]]:
        by_member = {
            member: stored_settings(self.lens, source.fitted(fit), source.patterns, band, rows)
            | stored_extras(self.lens, source.extras)
            for source, fit in self._each(fitted)
            for band, member in enumerate(source.members)
        }
        return [by_member[member] for member in sorted(by_member)]

    def _each(self, fitted: Fitted) -> Iterable[tuple[SourceSearch, SourceFit]]:
        return zip(self.sources, fitted.hyperparameters, strict=True)

    def _by_data_set(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        rows = np.vstack(list(parts))
        return rows[np.argsort([member for source in self.sources for member in source.members])]


def search_for(lens: Lens, variant: str | None = None) -> GPSearch | TransientSearch:
    return (TransientSearch if is_transient(lens) else GPSearch)(lens, variant)


def _fitted(arrival: Arrival, fits: list[SourceFit]) -> Fitted:
    return Fitted(arrival, sum(fit.total for fit in fits), fits)
