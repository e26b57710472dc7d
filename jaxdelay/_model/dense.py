"""The solver for points that are sums of images, to which no order of the source's times applies.

Each image of a sum is a *part*: one of the `Points`, with a share of the value and of the noise.
If W adds the parts, and K and N are the filter's model of them, the covariance is W (K + N) Wᵀ.
Its Cholesky factor gives the same innovations as the filter would.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxdelay._batching import namespace, product
from jaxdelay._calls import compute, together
from jaxdelay._model.filter import Innovations, components, shows
from jaxdelay._model.kernels import Process
from jaxdelay._model.model import SourceModel
from jaxdelay._model.outliers import LeftOut
from jaxdelay._model.points import Points
from jaxdelay._model.priors import Values
from jaxdelay._model.smoother import Smoothed

_LANES = 32
_LARGEST_EXPONENT = 700.0
# exp(-rate × |row - column|)
Decay = Callable[[Any, Any, Any], Any]


class Parts(NamedTuple):
    """Which of the points each image gives to each observation, if it is `present` there."""

    point: Int[Any, "image observation"]
    present: Bool[Any, "image observation"]

    @classmethod
    def of(cls, points: Points) -> Self:
        belongs = points.observation == np.arange(points.observations)[:, None]
        marked = points.by_image[:, None] & belongs
        return cls(marked.argmax(axis=2), marked.any(axis=2))

    @property
    def first(self) -> Int[Any, " observation"]:
        return self.point[self.present.argmax(axis=0), np.arange(self.point.shape[1])]

    def each(self, quantity: Float[Any, "... point"]) -> Float[Any, "... image observation"]:
        xp = namespace((self, quantity))
        return xp.where(self.present, xp.take(quantity, self.point, axis=-1), 0)

    def added(self, quantity: Float[Any, "... point"]) -> Float[Any, "... observation"]:
        return self.each(quantity).sum(axis=-2)


class Sums(NamedTuple):
    """The observations about their mean. `time` is the source's, for an `arrival` of 0."""

    time: Float[Any, "lane observation"]
    arrival: Float[Any, "lane image"]
    gain: Float[Any, "lane image observation"]
    value: Float[Any, "lane observation"]
    variance: Float[Any, "lane observation"]
    band: Int[Any, "lane observation"]
    kernels: list[Float[Any, "lane image band value"]]

    @classmethod
    def of(cls, model: SourceModel, p: Values, arrivals: Float[Any, "lane image"]) -> Self:
        xp, points, parts = namespace((model, p, arrivals)), model.points, Parts.of(model.points)
        emitted, first = model.emitted(p, arrivals), parts.first
        seen = model.measurements(p, emitted)
        arrival = model.shifts(p, arrivals)[:, : points.images]
        is_padding = ~parts.present.any(axis=0)
        sums = cls(
            (emitted + arrival[:, points.image])[:, first],
            arrival,
            parts.each(seen.gain),
            parts.added(seen.value * seen.gain),
            parts.added(seen.variance * seen.gain**2) + is_padding,
            points.group_of(points.band)[None, first],
            [values for values, _ in model.processes(p)],
        )
        lanes = len(sums.value)
        return jax.tree.map(lambda x: xp.broadcast_to(x, (lanes, *x.shape[1:])), sums)

    def lane(self, number: Any) -> Self:
        return jax.tree.map(lambda x: x[number], self)

    def covariance(self, decay: Decay | None = None) -> Float[Any, "observation observation"]:
        """Of one lane."""
        xp, time = namespace(self), self.time - self.time.mean()
        images, same_band = range(len(self.arrival)), self.band[:, None] == self.band

        def kernel(values: Float[Any, "band value"], later: Any = 0.0) -> Any:
            own = values[self.band if len(values) > 1 else 0 * self.band].T
            found = _exponentials(own, time, time + later, decay or _decay)
            return found * same_band if len(values) > 1 else found

        def gains(one: int, other: int) -> Any:
            return self.gain[one][:, None] * self.gain[other]

        total = xp.diag(self.variance)
        for values in self.kernels:
            if len(values) > 1:
                total += sum(gains(k, k) * kernel(values[k]) for k in images)
                continue
            total += sum(gains(k, k) for k in images) * kernel(values[0])
            for i, j in itertools.permutations(images, 2):
                total += gains(i, j) * kernel(values[0], self.arrival[i] - self.arrival[j])
        return total


def _exponentials(values: Float[Any, "value column"], rows: Any, columns: Any, decay: Decay) -> Any:
    """Between two sets of times, for a `Process` without a kernel, which is all a transient has."""
    terms = len(values) // 2
    return sum(values[k] * decay(values[terms + k], rows, columns) for k in range(terms))


def _decay(rate: Any, rows: Any, columns: Any) -> Any:
    return namespace((rate, rows)).exp(-rate * abs(rows[:, None] - columns))


def _quick_decay(rate: Array, rows: Array, columns: Array) -> Array:
    """An exponential for each time, not for each pair. It needs float64, and has no gradient."""
    exponents = (rate * jnp.stack([rows, columns])).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
    up, down = jax.lax.optimization_barrier((jnp.exp(exponents), jnp.exp(-exponents)))
    later, earlier = up[0, :, None] * down[1], down[0, :, None] * up[1]
    # XLA's own minimum is slower, as it looks for NaN.
    return jnp.where(later < earlier, later, earlier)


def leading(points: Points) -> Bool[Any, " point"]:
    """Marks one part of each observation, which stands for it."""
    return points.real & (Parts.of(points).first[points.observation] == np.arange(len(points)))


def innovations(model: SourceModel, p: Values, arrivals: Float[Any, "lane image"]) -> Innovations:
    """As (lane, point), in order of observation. The parts that do not lead count as padding."""
    sums, points = Sums.of(model, p, arrivals), model.points
    xp = namespace(sums)
    found = _on_host(sums) if xp is np else jax.lax.map(_whitened, sums)
    leads, (score, spread) = leading(points), (x[:, points.observation] for x in found)
    return Innovations(xp.where(leads, score, 0), xp.where(leads, spread, 1))


def point_costs(model: SourceModel, p: Values, arrivals: Any) -> Float[Any, "lane point"]:
    return leading(model.points) * innovations(model, p, arrivals).costs


def _whitened(sums: Sums, decay: Decay = _decay) -> Innovations:
    factor = jax.lax.linalg.cholesky(sums.covariance(decay), symmetrize_input=False)
    score = jax.scipy.linalg.solve_triangular(factor, sums.value, lower=True)
    return Innovations(score, jnp.diag(factor))


def _on_host(sums: Sums) -> Innovations:
    """One compiled program serves any number of lanes."""
    lanes = len(sums.value)

    def chunk(start: int) -> Innovations:
        rows, count = np.minimum(start + np.arange(_LANES), lanes - 1), min(lanes - start, _LANES)
        return compute(whiten_lanes, sums.lane(rows), np.int32(count), double=True)

    chunks = together(chunk, range(0, lanes, _LANES))
    return Innovations(*(np.vstack(each)[:lanes] for each in zip(*chunks, strict=True)))


def whiten_lanes(sums: Sums, count: Int[Array, ""]) -> Innovations:
    def take(lane: Array, found: Innovations) -> Innovations:
        new = _whitened(sums.lane(lane), _quick_decay)
        return jax.tree.map(lambda table, row: table.at[lane].set(row), found, new)

    return jax.lax.fori_loop(0, count, take, Innovations(sums.value, sums.variance))


def against_the_rest(model: SourceModel, p: Values, arrival: Float[Any, " image"]) -> LeftOut:
    """Each part has its share of the observation's residual."""
    points = model.points
    parts = Parts.of(model.points)
    sums = Sums.of(model, p, arrival[None]).lane(0)
    xp = namespace(sums)
    whitening = xp.linalg.inv(xp.linalg.cholesky(sums.covariance()))
    score, precision = product(whitening, sums.value), (whitening**2).sum(axis=0)
    count = parts.present.sum(axis=0).clip(1)
    found = LeftOut(
        score,
        product(score, whitening) / precision / count**0.5,
        (1 / precision - parts.added(points.outlier_variance)) / count,
        sums.variance * xp.diag(whitening) ** 2,
    )
    return LeftOut(*(each[points.observation] for each in found))


def conditioned(
    model: SourceModel, p: Values, arrival: Any, times: Any, prior: Smoothed, normal: Any
) -> Smoothed:
    """The `prior` of the components given the sums. The first of the `times` are the points' own.

    `normal` numbers make the noise of each point, for each draw.
    """
    points = model.points
    parts = Parts.of(model.points)
    sums = Sums.of(model, p, arrival[None]).lane(0)
    xp, every = namespace((sums, times)), components([Process(x[None]) for x in sums.kernels])
    seen = model.measurements(p, model.emitted(p, arrival[None]))
    loading = shows(every, points.image, model.band_group(p)) * seen.gain
    values = (sums.kernels[k][max(image, 0), max(band, 0)] for k, image, band in every)
    kernels = (_exponentials(own, times, times[: len(points)], _decay) for own in values)
    cross = xp.stack([parts.added(x * y) for x, y in zip(kernels, loading, strict=True)], axis=1)

    copies = (loading.T[..., None] * prior.draws[: len(points)]).sum(axis=1)
    copies += (seen.gain * seen.variance**0.5).T * normal
    weights = product(cross, xp.linalg.inv(sums.covariance()))
    return prior._replace(
        mean=product(weights, sums.value),
        covariance=prior.covariance - product(weights, cross.mT),
        draws=prior.draws + product(weights, (sums.value - parts.added(copies.T)).T),
    )
