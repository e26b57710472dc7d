"""Lenses of different lengths as one padded pytree, with all that the host chose for each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxdelay._calls import serving, together
from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import Lens
from jaxdelay._data.simulated import as_lens
from jaxdelay._errors import InputError
from jaxdelay._inference.methods import check_errors, for_source, with_recognised_source
from jaxdelay._inference.window import choose_window, prior_of, requested
from jaxdelay._model.choices import is_auto, is_transient, parts_of
from jaxdelay._model.model import SourceModel
from jaxdelay._model.parts import Microlensing, Source
from jaxdelay._model.points import Points
from jaxdelay._model.regressors import gather, source_groups
from jaxdelay._search import control
from jaxdelay._search.choose.chosen import ChosenQuasar
from jaxdelay._search.choose.lens import choose, in_search_order
from jaxdelay._search.choose.suspicions import suspicions_of
from jaxdelay._search.predicted import Predicted
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.transient import TransientLikelihood
from jaxdelay._search.verdict import Suspicions


class Choice(NamedTuple):
    """One source of a lens, with the images in the search's order.

    Attributes:
        points: their times, values and errors are those at `places` among the lens's own.
        start: the coordinates from which the first fit begins.
        leaks: as for a quasar's `Source`.
        lead: as for a `TransientLikelihood`.
    """

    points: Points
    places: Int[Any, " point"]
    source: Source
    microlensing: Microlensing
    start: Float[Any, " coordinate"]
    leaks: Float[Any, "leak regressor"]
    lead: Any = 0.0

    def model(self) -> SourceModel:
        return SourceModel.of(self.points, self.source, self.microlensing)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stacked(Points):
    """A lens's points, with the images in the user's order, and how to search them.

    Attributes:
        order: image k of the search is image `order[k]` here.
        suspicions: None if the host has not seen the data.
        families: the sources of each kind of model in the stack. A lens's own is number `family`,
            and the others are only there to give every lens one shape.
        clocks: the most that any lens of the stack has.
    """

    order: Int[Any, " image"]
    prior: DelayPrior
    suspicions: Suspicions | None
    families: tuple[tuple[Choice, ...], ...]
    family: Int[Any, ""]
    clocks: int = field(metadata={"static": True})

    @classmethod
    def around(cls, points: Points, **more: Any) -> "Stacked":
        return cls(**vars(points), **more)

    def points(self) -> Points:
        return Points(**{each.name: getattr(self, each.name) for each in fields(Points)})

    def parts(self, source: Any, microlensing: Any) -> tuple[Source, Microlensing]:
        """For one model of every lens in the stack. By default its kind is as was chosen."""
        kinds = [family[0] for family in self.families]
        if self.clocks > 1 or len({kind.source.in_flux for kind in kinds}) > 1:
            raise InputError(
                "one Model cannot serve a stack that mixes quasars with supernovae, or data sets "
                "on several clocks; give it each Lens"
            )
        is_usual = is_auto(source) and kinds[0].source.in_flux
        parts = parts_of(kinds[0].source if is_usual else source, microlensing)
        if parts[0].in_flux != kinds[0].source.in_flux:
            raise InputError("the stack holds another kind of source; give Model the Lens")
        return parts


def stack(lenses: Iterable[Lens | DataSet]) -> Stacked:
    """The lenses as one pytree with a first axis of lenses, to `vmap` `fit` or `Model` over.

    Each lens's model is chosen here as `estimate` would choose it, and its prior and window are
    kept. The lenses need the same number of images, and may differ in all else.
    `time`, `value` and `error` have an entry for each point, and `point_table` says which is which.
    """
    if isinstance(lenses, Lens | DataSet):
        raise InputError("stack takes a list of lenses; for one, give [lens]")
    given = list(map(as_fitted, lenses))
    if not given:
        raise InputError("there are no lenses to stack; give at least one")
    for number, lens in enumerate(given):
        if len(lens.images) != len(given[0].images):
            raise InputError(
                f"lens {number} has {len(lens.images)} images and lens 0 has "
                f"{len(given[0].images)}; make a stack for each number, or choose images with "
                "Lens.select"
            )
    # The host's fits must run now, even if `fit` is being traced.
    with jax.core.eval_context(), serving():
        return control.stack(_of_one_shape(together(_chosen, given)))


def as_fitted(lens: Any) -> Lens:
    """With the data sets that its source needs."""
    if not isinstance(lens, Lens):
        parts = datasets_of(lens)
        lens = Lens.combine([as_lens(data, f"data set {k}") for k, data in enumerate(parts, 1)])
    check_errors(lens, "gp")
    with jax.core.eval_context():
        return for_source(with_recognised_source(lens)[0])


def datasets_of(data: Any) -> list[DataSet]:
    """The bands of one lens, on one clock."""
    parts = list(data) if isinstance(data, list | tuple) else [data]
    if not (parts and all(isinstance(each, DataSet) for each in parts)):
        raise InputError(
            "give one lens: a DataSet, a list of them for bands, a Lens, or one lens of a stack"
        )
    if any(np.ndim(each.time) != 2 for each in parts):
        raise InputError("these are several lenses; use jax.vmap to take one at a time")
    if len({each.images for each in parts}) > 1 or parts[0].images < 2:
        raise InputError("every data set needs the same two or more images")
    if any(each.sums is not None for each in parts):
        raise InputError("these data sets hold sums of images; give their Lens, or a stack of it")
    if not all(each.has_errors for each in parts):
        raise InputError("the data have no error bars, which gp needs")
    return parts


def points_of(lens: Lens) -> tuple[Points, list[int]]:
    """All its points as a stack has them, and the data set that each band is."""
    groups = source_groups(lens)
    members = [member for group in groups for member in group]
    points = gather(lens, members, is_transient(lens))[0]
    if is_transient(lens):
        return points, members
    # Clocks may lie millions of days apart, which float32 could not bear.
    zero = points.epoch[[members.index(group[0]) for group in groups for _ in group]]
    return replace(points, time=points.time - zero[points.band], epoch=points.epoch - zero), members


def _chosen(lens: Lens) -> Stacked:
    points, members = points_of(lens)
    order, ordered = in_search_order(lens)
    low, high, step = requested(lens, None, None, None)
    explicit = low is not None or high is not None
    window = choose_window(lens, low, high, step, True)
    prior = prior_of(lens, window, explicit, explicit or bool(step))
    chosen = choose(ordered)
    if isinstance(chosen, ChosenQuasar):
        chosen = chosen.explored(prior.for_images(order))[0]
    sizes = np.array([data.time.shape[1] for data in lens.datasets])

    def choice(group: Sequence[int], model: SourceModel, *more: Any) -> Choice:
        own, band = model.points, np.array([members.index(member) for member in group])
        size = sizes[list(group)][own.band]
        keys = band[own.band], order[own.image], own.place % size
        known = points.band, points.image, points.place % sizes[members][points.band]
        shape = points.bands, points.images, sizes.max()
        places = np.searchsorted(*(np.ravel_multi_index(each, shape) for each in (known, keys)))
        return Choice(own, places, model.source, model.microlensing, *more)

    sources: list[tuple]
    if isinstance(likelihood := chosen.likelihood, TransientLikelihood):
        sources = [(likelihood.model, likelihood.start, np.zeros((0, 0)), likelihood.lead)]
    else:
        sources = [source[:3] for source in likelihood.sources]
    choices = [choice(group, *each) for group, each in zip(chosen.groups, sources, strict=True)]
    return Stacked.around(
        points,
        order=order,
        prior=prior,
        suspicions=suspicions_of(ordered),
        families=(tuple(choices),),
        family=np.array(0),
        clocks=1 if is_transient(lens) else len(source_groups(lens)),
    )


def _of_one_shape(lenses: list[Stacked]) -> list[Stacked]:
    kinds = [_kind(lens.families[0]) for lens in lenses]
    family = np.array([list(dict.fromkeys(kinds)).index(kind) for kind in kinds])
    families = []
    for number in range(family.max() + 1):
        members = np.flatnonzero(family == number)
        by_source = zip(*(lenses[k].families[0] for k in members), strict=True)
        own = dict(zip(members, zip(*map(_alike, by_source), strict=True), strict=True))
        families.append([own.get(k, own[members[0]]) for k in range(len(lenses))])
    trials = max(lens.prior.trials()[0].shape[1] for lens in lenses)
    unpredicted = (
        Predicted.none(lenses[0].images) if any(x.prior.predicted for x in lenses) else None
    )
    padded = _enlarged([lens.points() for lens in lenses])
    return [
        Stacked.around(
            points,
            order=lens.order,
            prior=replace(
                lens.prior, most_trials=trials, predicted=lens.prior.predicted or unpredicted
            ),
            suspicions=lens.suspicions,
            families=tuple(each[k] for each in families),
            family=family[k],
            clocks=max(each.clocks for each in lenses),
        )
        for k, (lens, points) in enumerate(zip(lenses, padded, strict=True))
    ]


def _kind(sources: Sequence[Choice]) -> tuple:
    """Models of one kind differ only in how many points, bands and instruments they have."""
    leaves, structure = jax.tree.flatten([(each.source, each.microlensing) for each in sources])
    solvers = ((each.points.waves > 0, each.points.observations > 0) for each in sources)
    return structure, *map(np.shape, leaves), *solvers


def _alike(choices: Sequence[Choice]) -> list[Choice]:
    most_leaks, padded = max(len(each.leaks) for each in choices), []
    for own, points in zip(choices, _enlarged([each.points for each in choices]), strict=True):
        places = np.pad(own.places, (0, len(points) - own.places.size), mode="edge")
        leaks = np.zeros((most_leaks, len(points.regressors)))
        leaks[: len(own.leaks), : own.leaks.shape[1]] = own.leaks
        larger = own._replace(points=points, places=places, leaks=leaks)
        padded.append(larger._replace(start=_start_in(larger, own)))
    return padded


def _start_in(larger: Choice, own: Choice) -> np.ndarray:
    """The same start. What the lens does not have is at the prior's centre."""
    models = [each.model() for each in (larger, own)]
    new, old = (
        x.with_free_arrivals().coordinates if own.source.in_flux else x.coordinates for x in models
    )
    values = new.values(new.centre)
    for name, value in old.values(own.start).items():
        values[name][tuple(map(slice, value.shape))] = value
    return new.vector(values)


def _enlarged(every: Sequence[Points]) -> list[Points]:
    sizes = np.array([(len(x), len(x.regressors), x.bands, x.instruments, x.waves) for x in every])
    ragged = bool(np.ptp(sizes[:, 2:4], axis=0).any())
    room = max(x.observations or len(x) for x in every) * any(x.observations for x in every)
    most = [*sizes.max(axis=0).tolist(), room]
    return [replace(x.enlarged(*most), ragged=ragged) for x in every]
