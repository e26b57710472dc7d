"""Where the fit of summed images starts, and how far it beats fewer images."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.lens import Lens, arrival_orders
from jaxdelay._data.sums import check_size, resolved
from jaxdelay._model import dense
from jaxdelay._model.model import SourceModel
from jaxdelay._model.solver import Arrival
from jaxdelay._model.transient import Supernova
from jaxdelay._search.choose.starts import (
    evidence_cost,
    fit_roughly,
    sized,
    started_transient,
    transient_model,
)
from jaxdelay._search.matching import matched_sizes, mismatch
from jaxdelay._search.pairs import distinct
from jaxdelay._search.transient import TransientFit, TransientLikelihood, transient_of

_STARTS = 3
_TRIALS_PER_DELAY = 1500
# Of the logarithm of the duration, or of a template's stretch.
_STRETCH_SCATTERS = {"duration": 0.5, "stretch": 0.125}
# Starts differ by this share of the duration.
_DISTINCT_SHARE = 0.2
_SHORTEST_GAP = 2.0
# With this, the tail of the noise falls about as Student's with three degrees of freedom.
_OUTLIER_COST = 3.0


class Unresolved(NamedTuple):
    """`beyond_one` is the log evidence of one image fewer against a single supernova."""

    likelihood: TransientLikelihood
    beyond_one: float = 0.0


def started_sums(lens: Lens, members: tuple[int, ...], variant: str | None) -> Unresolved:
    check_size(lens.datasets)
    likelihood = _started(lens, members, variant)
    only_summed = np.flatnonzero(~np.hstack(list(map(resolved, lens.datasets))).any(axis=1))
    if not only_summed.size:
        return Unresolved(likelihood)
    fewer = _without_images(lens, only_summed[-1:])
    rivals = [_started(each, members, variant) for each in _with_and_without_template(fewer)]
    lead = min(map(_cost, rivals)) - _cost(likelihood)
    found = Unresolved(replace(likelihood, lead=np.array(lead)))
    if not 2 < only_summed.size == len(lens.images):
        return found
    single = _with_and_without_template(_without_images(lens, only_summed[1:]))
    beyond_one = min(_cost(_started(each, members, variant)) for each in single) - _cost(rivals[0])
    fit = rivals[0].known[1]
    return found._replace(beyond_one=(beyond_one - evidence_cost(fit) + fit.total) / 2)


def _without_images(lens: Lens, dropped: np.ndarray) -> Lens:
    """The other images then make up the whole of each sum."""
    rows = np.delete(np.arange(len(lens.images)), dropped).tolist()
    datasets = tuple(data.select(rows) for data in lens.datasets)
    return replace(lens, images=tuple(lens.images[k] for k in rows), datasets=datasets)


def _with_and_without_template(lens: Lens) -> list[Lens]:
    """Two copies of a wrong template fit better than one, so fewer images may take any shape."""
    if not transient_of(transient_model(lens, (0,), None)).has_template:
        return [lens]
    free = (replace(x, settings=x.settings | {"source": Supernova.name}) for x in lens.origins)
    return [lens, replace(lens, origins=tuple(free))]


def _cost(started: TransientLikelihood) -> float:
    """-2 log evidence. An outlier's added variance hides its misfit, so that is charged for."""
    weighed, fit = started.known
    points = weighed.model.points
    widening = np.log1p(points.outlier_variance / points.error**2)
    each_once = np.unique(points.observation, return_index=True)[1]
    return fit.total + _OUTLIER_COST * widening[each_once].sum()


def _started(lens: Lens, members: tuple[int, ...], variant: str | None) -> TransientLikelihood:
    model = transient_model(lens, members, variant)
    if not model.points.observations:
        started = started_transient(lens, members, variant)
        return replace(started, known=started.known or started.fit_freely())
    orders = arrival_orders(lens)
    starts = _matched_starts(model, orders)
    rough = together(partial(fit_roughly, model), *zip(*starts, strict=True))
    best = min((TransientFit.of(model, each) for each in rough), key=evidence_cost)
    for _ in range(2):
        started = TransientLikelihood(model, _in_order(model, best, orders))
        weighed, best = started.fit_freely()
        if all((np.diff(best.anchor[order]) > 0).all() for order in orders):
            break
    return replace(started, known=(weighed, best))


def _in_order(model: SourceModel, fit: TransientFit, orders: list[list[int]]) -> np.ndarray:
    """A start at the fit, with the images that nothing tells apart named in order of arrival."""
    images = np.arange(fit.anchor.size)
    for order in orders:
        images[order] = np.take(order, fit.anchor[order].argsort())
    p, arrival = model.coordinates.values(fit.vector), fit.anchor[images]
    p = model.coordinates.for_images(p, images) | {"onset": p["onset"] + arrival[0]}
    return np.r_[model.coordinates.vector(p), arrival[1:] - arrival[0]]


def _matched_starts(
    model: SourceModel, orders: list[list[int]]
) -> list[tuple[Arrival, np.ndarray]]:
    """The best that differ, among copies of the prior's mean at random dates and durations."""
    points, generator = model.points, np.random.default_rng(0)
    usual = model.coordinates.values(model.coordinates.centre)
    count = _TRIALS_PER_DELAY * (points.images - 1)
    name = "duration" if "duration" in usual else "stretch"
    stretch = generator.normal(0, _STRETCH_SCATTERS[name], count)
    p = {key: np.broadcast_to(x, (count, *x.shape[1:])) for key, x in usual.items()}
    p[name] = (p[name].T * np.exp(stretch)).T
    duration = transient_of(model).duration(p)

    # Some image peaks near a bright point, and the others come at any distance from it.
    brightness = dense.leading(points) * (points.value - points.error).clip(1e-3) ** 2
    peaks = generator.choice(points.time, count, p=brightness / brightness.sum())
    longest = np.ptp(points.time) + duration.mean()
    gaps = _SHORTEST_GAP * (longest / _SHORTEST_GAP) ** generator.random((count, points.images))
    gaps *= generator.choice([-1, 1], gaps.shape) * (np.arange(points.images) > 0)
    onsets = (peaks - duration * generator.uniform(0.1, 0.8, count))[:, None]
    onsets = onsets + generator.permuted(gaps, axis=1)
    for order in orders:
        onsets[:, order] = np.sort(onsets[:, order], axis=1)
    p["onset"], arrivals = onsets[:, 0], onsets - onsets[:, :1]

    sizes = matched_sizes(model, p, arrivals)
    cost = mismatch(model, p, arrivals, sizes) + 2 * stretch**2 + np.log(sizes).var(axis=1)
    chosen, found = distinct(arrivals, cost, _DISTINCT_SHARE * np.median(duration), _STARTS)
    lanes = ({key: x[k, None] for key, x in p.items()} for k in chosen[found])
    return [(x, sized(model, own, x)) for own, x in zip(lanes, arrivals[chosen], strict=False)]
