"""The model for a whole lens: the order of its images, its sources, and what each of them needs."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxdelay._batching import namespace
from jaxdelay._calls import together
from jaxdelay._data.curves import on_host
from jaxdelay._data.lens import Lens
from jaxdelay._data.sums import has_sums
from jaxdelay._model.choices import choices_of, is_transient, parts_of
from jaxdelay._model.model import FittedSource
from jaxdelay._model.points import Points
from jaxdelay._model.priors import SLOW_ERROR
from jaxdelay._model.regressors import source_groups
from jaxdelay._model.solver import Arrival
from jaxdelay._search.choose.chosen import Chosen, ChosenQuasar, ChosenTransient
from jaxdelay._search.choose.selection import Selection
from jaxdelay._search.choose.starts import started_transient
from jaxdelay._search.choose.unresolved import started_sums
from jaxdelay._search.likelihood import Fitted, Likelihood
from jaxdelay._search.optimiser import TOLERANCE

# Bands with more of their own than this share of the source may not share it at all.
_LARGE_BAND_SHARE = 0.6
_LARGE_GAIN_RATIO = 3.0


def search_order(points: Points) -> Int[Any, " image"]:
    """The images from the most precise on. Their data set this order, and the user's does not."""
    xp, shown = namespace(points), points.by_image
    quantities = points.time, -(points.value**2), points.error
    means = [xp.where(shown, x, 0).sum(axis=1) / shown.sum(axis=1) for x in quantities]
    return xp.lexsort(xp.nan_to_num(xp.stack(means)))


@np.errstate(all="ignore")
def in_search_order(lens: Lens) -> tuple[Int[np.ndarray, " image"], Lens]:
    """Image k of the new lens is image `order[k]` of the old."""
    order = search_order(Points.of(list(map(on_host, lens.datasets)), fluxes=is_transient(lens)))
    datasets = tuple(data.select(order) for data in lens.datasets)
    return order, replace(lens, images=tuple(lens.images[k] for k in order), datasets=datasets)


@np.errstate(all="ignore")
def choose(lens: Lens, variant: str | None = None) -> ChosenQuasar | ChosenTransient:
    """`variant` names a narrower model."""
    groups = source_groups(lens)
    if is_transient(lens):
        members = tuple(member for group in groups for member in group)
        if has_sums(lens.datasets):
            likelihood, beyond_one = started_sums(lens, members, variant)
            return ChosenTransient(lens, likelihood, (members,), beyond_one)
        return ChosenTransient(lens, started_transient(lens, members, variant), (members,))
    found = [x for group in together(partial(_sources_of, lens, variant), groups) for x in group]
    if variant == SLOW_ERROR:
        found = [selection.with_slow_error() for selection in found]
    return ChosenQuasar.of(lens, found)


@np.errstate(all="ignore")
def fit_at(lens: Lens, arrival: Arrival, fully: bool = False) -> list[FittedSource]:
    """With no search. If `fully`, shared noise is part of the fit where it matters."""
    chosen = choose(lens)
    likelihood, fitted = _fitted_at(chosen, arrival)
    if isinstance(chosen, ChosenQuasar) and (
        larger := chosen.with_hinted_errors(likelihood, fitted, at_zero=False)
    ):
        chosen = larger
        likelihood, fitted = _fitted_at(chosen, arrival)
    fitted = likelihood.refit_fully(fitted) if fully else fitted
    return replace(chosen, likelihood=likelihood).fitted_sources(fitted)  # type: ignore[arg-type]


def _fitted_at(chosen: Chosen, arrival: Arrival) -> tuple[Likelihood, Fitted]:
    likelihood, unrelated = chosen.likelihood.fit_unrelated()
    return likelihood, likelihood.refit(np.asarray(arrival, float), unrelated, TOLERANCE)


def _sources_of(lens: Lens, variant: str | None, members: list[int]) -> list[Selection]:
    """One source for all these data sets, unless they fit better with one each."""
    select = partial(Selection, lens, parts_of(*choices_of(lens)), variant)
    shared = select(members)
    if len(members) == 1:
        return [shared]
    p = shared.p
    alike = p["gain"].max() < _LARGE_GAIN_RATIO * p["gain"].min()
    alone = p["band_share"].max()
    if alike and alone < _LARGE_BAND_SHARE:
        return [shared]
    separate = together(select, ([member] for member in members))
    better = sum(each.cost for each in separate) < shared.cost
    # A band that is mostly its own part shows another source, however well that fits.
    return separate if better or alone > 1 else [shared]
