"""The likelihood of a lens whose sources have no mean: a quasar, or a user's own kernel."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxdelay._batching import median_where, namespace, product
from jaxdelay._data.constants import MONTH
from jaxdelay._model import solver
from jaxdelay._model.model import FittedSource, SourceModel
from jaxdelay._model.parts import STRONG_DRIFT
from jaxdelay._model.points import Points
from jaxdelay._model.priors import SharedNoise, Values
from jaxdelay._model.solver import Arrival, Arrivals
from jaxdelay._search import control, scoring, shared_noise
from jaxdelay._search.coverage import exposure_gap
from jaxdelay._search.likelihood import IMPOSSIBLE, UNRELATED_LAG, Fitted, Likelihood, Observed
from jaxdelay._search.optimiser import Slope
from jaxdelay._search.scoring import Optimum, Vector, Weighed
from jaxdelay._search.shared_noise import Noise

# Shared noise distorts the other hyperparameters if it lowers the cost by this much for each point.
_STRONG_CORRECTION = 0.3
# Within a cadence, only about one part in this many shows.
_HIDING_FACTOR = 7.5
# It can hide wholly if noise is under this share of two images' errors of prediction, in variance.
_HIDDEN_SHARE = 0.3
_SHORT_CADENCES = 2.5
# No quasar typically changes by so many magnitudes in a month, and a supernova does.
_TRANSIENT_CHANGE = 0.4
# Over twice the time, a smooth curve's squared change is 4 times as large, and a walk's 2 times.
_SMOOTH = 3.1
# A slow error trades against a smooth source, yet is held at its best size and time. Simulated
# delays then miss by this many times their variance.
_WITH_SLOW_ERROR = 1.7


class SourceFit(NamedTuple):
    """-2 log evidence is the filter's cost, plus the `correction`, plus the `penalty`.

    The `noise` counts only if the images `share` it. It is `joint` if it was fitted with `vector`.
    """

    vector: Vector
    cost: Any
    penalty: Any
    noise: Noise
    shares: Any
    correction: Any
    joint: Any


class Source(NamedTuple):
    """One source, with the model that was chosen for it.

    Attributes:
        start: where the first fit begins. After that fit, it is where it ended, by way of `path`.
        leaks: what each leak's error adds to the coefficients. Fits leave a leak as it was found.
        quiet: marks the images whose noise is small beside the source's changes.
    """

    model: SourceModel
    start: Vector
    leaks: Float[Any, "leak regressor"]
    quiet: Bool[Any, " image"] | None = None
    path: Float[Any, "fit coordinate"] | None = None

    @classmethod
    def plain(cls, model: SourceModel) -> Self:
        return cls(model, model.first_guess(), np.zeros((0, len(model.points.regressors))))

    @property
    def unrelated_arrival(self) -> Arrival:
        return UNRELATED_LAG * namespace(self.start).arange(1.0 * self.model.points.images)

    @property
    def movable(self) -> Bool[Any, " coordinate"]:
        places = self.model.coordinates.places("coefficients")
        every = np.ones(self.start.size, bool)
        return control.put(every, places, ~(self.leaks != 0).any(axis=0))

    def weigh(self) -> Weighed:
        return scoring.weigh_outliers(self.model, self.unrelated_arrival, self.start, self.movable)

    def fit_unrelated(self, weighed: Weighed | None) -> tuple[Self, SourceFit]:
        model, best, left_out, path = weighed or self.weigh()
        quiet = median_where(left_out.noise_share, model.points.by_image) < _HIDDEN_SHARE
        source = self._replace(model=model, start=best.vector, quiet=quiet, path=path)
        shares, noise = shared_noise.first_guess(model, self.values(best), left_out.score)
        every = np.arange(best.vector.size)
        return source, source._with_noise(best, every, self.unrelated_arrival, shares, noise)

    def refit(self, arrival: Arrival, start: SourceFit, tolerance: Any) -> SourceFit:
        free, movable = self.model.coordinates.refitted, self.model.coordinates.refits
        best = scoring.maximise(self.model, arrival, start.vector, free, tolerance, movable)
        return self._with_noise(best, free, arrival, start.shares, start.noise)

    def followed(self, arrival: Arrival, fit: SourceFit) -> SourceFit:
        """What is not refitted at each delay follows the first fit."""
        free, movable = self.model.coordinates.refitted, self.model.coordinates.refits
        source = self._replace(model=self.model_of(fit))
        vector = control.with_slope_of(fit.vector, ~movable * self.start)
        best = scoring.followed(source.model, arrival, vector, free, movable)
        fit_noise = shared_noise.followed
        found = source._with_noise(best, free, arrival, fit.shares, fit.noise, fit_noise)
        return found._replace(joint=fit.joint)

    def _with_noise(
        self,
        best: Optimum,
        free: np.ndarray,
        arrival: Arrival,
        shares: Any,
        start: Noise,
        fit_noise: Any = shared_noise.fit_alone,
    ) -> SourceFit:
        coordinates, zero = self.model.coordinates, 0 * best.objective
        none = Slope.unknown(start)._replace(objective=zero)
        fitted = partial(fit_noise, self.model, self.values(best), arrival, start)
        noise = control.cond(shares & (best.objective < IMPOSSIBLE), fitted, none)
        prior = coordinates.cost(best.vector)
        penalty = prior + best.narrowing(coordinates, free, coordinates.refits)
        penalty += noise.objective.clip(max=IMPOSSIBLE) - noise.correction
        cost = best.objective - prior
        joint = namespace(start).array(False)
        return SourceFit(best.vector, cost, penalty, noise.vector, shares, noise.correction, joint)

    def refit_fully(self, arrival: Arrival, fit: SourceFit) -> tuple[SourceFit, Arrival]:
        """With the shared noise in the fit of the hyperparameters, where that can matter."""

        def jointly() -> tuple[SourceFit, Arrival]:
            found = shared_noise.fit_jointly(
                self.model, arrival, fit.vector, fit.noise, self.movable
            )
            penalty = _total(fit) - found.gain_by_moving - found.cost - found.correction
            joint = SourceFit(
                found.vector, found.cost, penalty, found.noise, True, found.correction, True
            )
            matters = found.gain > shared_noise.gain_by_chance(arrival.size)
            return control.select(matters, (joint, found.arrival), (fit, arrival))

        return control.cond(self._may_be_distorted(arrival, fit), jointly, (fit, arrival))

    def _may_be_distorted(self, arrival: Arrival, fit: SourceFit) -> Any:
        """The source takes up noise that images share at a short delay, and that biases it."""
        xp, points = namespace(arrival), self.model.points
        lag = xp.where(np.eye(arrival.size), np.inf, xp.abs(arrival - arrival[:, None]))
        cadences = lag / exposure_gap(points.time, points.real)
        least = _STRONG_CORRECTION / xp.where(cadences.min() < 1, _HIDING_FACTOR, 1)
        may_hide = (xp.outer(self.quiet, self.quiet) & (cadences < _SHORT_CADENCES)).any()
        return may_hide | (xp.abs(fit.correction) > least * points.real.sum())

    def pair_costs(self, pair: Any, delays: Any, wanted: Any) -> Float[Any, "trial band"]:
        """Under the better of two strengths of microlensing."""
        xp = namespace(delays)
        p = self.model.coordinates.values(self.start)
        # Strong drifts blur the peaks, so fewer trials find them.
        fewer = wanted & (wanted.cumsum() % 2 == 1)
        scans = xp.array([1, STRONG_DRIFT**2]), xp.stack([wanted, fewer])
        usual, strong = control.each(
            lambda x: self.scan(p | {"strength": x[0]}, pair, delays, x[1]), scans
        )
        return control.select(usual.sum(axis=1) <= strong.sum(axis=1), usual, strong)

    def scan(self, p: Values, pair: Any, delays: Any, wanted: Any) -> Float[Any, "trial band"]:
        """Two images alone. Trials that are not wanted are interpolated."""
        xp = namespace(delays)
        points = _of_pair(self.model.points, pair)
        model = self.model.on(points)
        p = self.model.coordinates.for_images(p, pair)
        # What the bands do alone would double the work, and a scan only proposes modes.
        p.pop("band_share", None)
        filled, tried = control.kept(wanted, delays)
        held = points.by_image.any(axis=1).all()

        def costs(_: Any, some: Any) -> Any:
            arrivals = xp.outer(some, np.arange(2))
            return solver.costs_by(points.band, points.bands, model, p, arrivals)

        found = control.in_blocks(costs, tried, filled & held, np.zeros(points.bands))
        found = control.kept(filled, found.clip(max=IMPOSSIBLE))[1]
        return xp.where(held, control.rows(partial(xp.interp, delays, tried), found.T).T, np.inf)

    def correction(self, fit: SourceFit, arrival: Arrival) -> Any:
        """How the correction at `arrival` differs from the fit's own."""
        given = self.model_of(fit), self.values(fit), arrival, fit.noise
        here = control.cond(fit.shares, partial(shared_noise.correction, *given), fit.correction)
        return here - fit.correction

    def values(self, fit: SourceFit | Optimum) -> Values:
        return self.model.coordinates.values(fit.vector)

    def model_of(self, fit: SourceFit) -> SourceModel:
        """As `SourceModel.standing_in`, for a joint fit."""
        return replace(self.model, stand_in=fit.joint * namespace(fit).exp(2 * fit.noise[-1]))

    def fitted(self, fit: SourceFit, members: tuple[int, ...]) -> FittedSource:
        noise = SharedNoise.at(fit.noise, self.model.points.images) if fit.shares else None
        return FittedSource(self.model, self.values(fit), noise, members)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class QuasarLikelihood(Likelihood):
    """A fit's hyperparameters are a `SourceFit` for each of the `sources`.

    `weighed` spares the first fit, if the host made it while it chose the model.
    """

    # Real microlensing and slow errors come in bursts, unlike the model's drifts.
    strength = 1.4

    sources: tuple[Source, ...]
    weighed: tuple[Weighed, ...] | None = None
    hasty: bool = field(default=False, metadata={"static": True})

    @property
    def observed(self) -> list[Observed]:
        every = [source.model.points for source in self.sources]
        return [Observed(points.time, points.image, points.real) for points in every]

    @property
    def data_sets(self) -> int:
        return sum(source.model.points.bands for source in self.sources)

    @property
    def leaks(self) -> Bool[Any, " leak"]:
        return control.concatenate(*((x.leaks != 0).any(axis=1) for x in self.sources))

    def fit_unrelated(self) -> tuple[Self, Fitted]:
        weighed = self.weighed or [None] * len(self.sources)
        sources, fits = zip(*map(Source.fit_unrelated, self.sources, weighed), strict=True)
        fitted = _fitted(sources[0].unrelated_arrival, fits)
        return replace(self, sources=sources, weighed=None), fitted

    def pair_costs(self, pair: Any, delays: Any, wanted: Any) -> Any:
        return namespace(delays).hstack([x.pair_costs(pair, delays, wanted) for x in self.sources])

    def refit(self, arrival: Arrival, start: Fitted, tolerance: Any) -> Fitted:
        return _fitted(arrival, [x.refit(arrival, fit, tolerance) for x, fit in self.each(start)])

    def costs(self, fitted: Fitted, arrivals: Arrivals) -> Any:
        return sum(
            solver.costs(x.model_of(fit), x.values(fit), arrivals) + fit.penalty + fit.correction
            for x, fit in self.each(fitted)
        )

    def point_costs(self, fitted: Fitted, arrivals: Arrivals, strength: Any, tilt: Any) -> Any:
        parts = []
        for source, fit in self.each(fitted):
            p = source.values(fit)
            own = tilt[: len(source.leaks)]
            tilt = tilt[len(source.leaks) :]
            p |= {
                "strength": strength,
                "coefficients": p["coefficients"] + product(own, source.leaks),
            }
            parts.append(solver.point_costs(source.model_of(fit), p, arrivals))
        return namespace(arrivals).hstack(parts)

    def needs_corrections(self, fitted: Fitted) -> Any:
        """Images with short delays can seem to share noise until they are fitted together."""
        fits, xp = fitted.hyperparameters, namespace(fitted)
        by_chance = shared_noise.gain_by_chance(fitted.arrival.size)
        return xp.array([fit.joint | (-fit.correction > by_chance) for fit in fits]).any()

    def correction(self, fitted: Fitted, arrival: Arrival, quick: Any) -> Any:
        return sum(source.correction(fit, arrival) for source, fit in self.each(fitted))

    def refit_fully(self, fitted: Fitted) -> Fitted:
        found = [source.refit_fully(fitted.arrival, fit) for source, fit in self.each(fitted)]
        fits, arrivals = zip(*found, strict=True)
        count = sum(1 * fit.joint for fit in fits)
        shift = sum(x - fitted.arrival for x in arrivals) / namespace(fitted).maximum(count, 1)
        return _fitted(fitted.arrival + shift, fits)._replace(final=count > 0)

    def periods(self, fitted: Fitted) -> Any:
        every = [source.values(fit).get("period", np.zeros(0)) for source, fit in self.each(fitted)]
        return control.concatenate(*(periods.ravel() for periods in every))

    def further_allowance(self, fitted: Fitted) -> Any:
        if not any(source.model.points.waves for source in self.sources):
            return 1.0
        xp = namespace(fitted)
        return xp.where(self.changes_abruptly(fitted, xp.array(MONTH / 8)), 1, _WITH_SLOW_ERROR)

    def monthly_change(self, fitted: Fitted) -> Any:
        (source, fit), *_ = self.each(fitted)
        return source_change(source.model, source.values(fit), MONTH)

    def changes_like_a_transient(self, fitted: Fitted) -> Any:
        return self.monthly_change(fitted) > _TRANSIENT_CHANGE

    def changes_abruptly(self, fitted: Fitted, cadence: Any) -> Any:
        def growth(source: Source, fit: SourceFit) -> Any:
            change = partial(source_change, source.model, source.values(fit))
            return (change(4 * cadence) / change(2 * cadence)) ** 2

        return namespace(cadence).array([growth(*x) for x in self.each(fitted)]).min() < _SMOOTH

    def padded(self, length: Callable[[int], int]) -> Self:
        return type(self)(tuple(x._replace(model=x.model.padded(length)) for x in self.sources))

    def following(self, fitted: Self) -> Self:
        sources = []
        for source, known in zip(self.sources, fitted.sources, strict=True):
            arrival, movable = source.unrelated_arrival, source.movable
            model, vector = scoring.reweighed(source.model, arrival, known.path, movable)
            sources.append(known._replace(model=model, start=vector))
        return type(self)(tuple(sources))

    def followed(self, fitted: Fitted) -> Fitted:
        fits = [source.followed(fitted.arrival, fit) for source, fit in self.each(fitted)]
        return _fitted(fitted.arrival, fits)._replace(final=fitted.final)

    def each(self, fitted: Fitted) -> list[tuple[Source, SourceFit]]:
        return list(zip(self.sources, fitted.hyperparameters, strict=True))


def source_change(model: SourceModel, p: Values, days: Any) -> Any:
    """The source's root mean square change, in magnitudes, without any oscillations."""
    values, kernel = model.processes(p)[0]
    xp, values = namespace(values), values.ravel()
    if kernel is None:
        variance, rate = values.reshape(2, -1)
        return xp.sqrt(-2 * (variance * xp.expm1(-rate * days)).sum())
    stationary, observed = kernel.states(values)
    moved = product(kernel.transition(values, xp.asarray(days)), stationary)
    return xp.sqrt(2 * (observed[:, None] * (stationary - moved) * observed).sum())


def _total(fit: SourceFit) -> Any:
    return fit.cost + fit.correction + fit.penalty


def _fitted(arrival: Arrival, fits: Any) -> Fitted:
    return Fitted(arrival, sum(map(_total, fits)), tuple(fits), namespace(arrival).array(False))


def _of_pair(points: Points, pair: Any) -> Points:
    """The pair's points, as images 0 and 1. The first is the earlier in the points' order."""
    xp = namespace(points)
    real, places = control.kept(points.by_image[pair].any(axis=0), xp.arange(len(points)))
    taken = points.take(places)
    return replace(taken, real=real, image=(taken.image == pair[1]).astype(int), images=2)
