"""Pelt's dispersion spectra, minimised over the offset or ratio in closed form."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxdelay._curves import DataSet, Units
from jaxdelay._estimators.base import Estimator, check_setting
from jaxdelay._estimators.pairs import ImagePair, sum_over_partners
from jaxdelay._estimators.time_index import take
from jaxdelay._photometry import levelled

_CADENCES_PER_DECORRELATION = 1.5
Moments = tuple[Array, ...]


class PreparedDispersion(eqx.Module):
    pair: ImagePair
    decorrelation: Float[Array, ""] | None
    units: Units = eqx.field(static=True)
    level_known: bool = eqx.field(static=True)

    def moments(self, weight: Array, first: Array, second: Array, across: bool) -> Moments:
        """Weighted products of a difference and of its derivative in the offset or ratio.

        Within an image, `first` or `second` is that image's step and the other is 0.
        """
        difference = first - second
        lever = (first + second) / 2 if self.units == "flux" else float(across)
        return weight, weight * difference**2, weight * difference * lever, weight * lever**2

    def dispersion(self, moments: Moments) -> Float[Array, ""]:
        weight, squares, mixed, levers = moments
        if not self.level_known:
            determinant = jnp.maximum(squares * levers - mixed**2, 0)
            if self.units == "flux":
                # The ratio is shared between the images as 1/√M and √M, to treat both alike.
                product = levers - squares / 4
                levers = (jnp.sqrt(determinant + product**2) + product) / 2
            squares = jnp.where(levers > 0, determinant / jnp.where(levers > 0, levers, 1), squares)
        return jnp.where(weight > 0, squares / (2 * jnp.where(weight > 0, weight, 1)), jnp.inf)


class DS1(Estimator):
    """DS₁²: the weighted scatter between neighbours in the merged curve."""

    name: ClassVar[str] = "ds1"
    needs_errors: ClassVar[bool] = False
    averaged: ClassVar[bool] = True

    def prepare(self, data: DataSet, reach: Float[ArrayLike, ""]) -> PreparedDispersion:
        pair = ImagePair.of(levelled(data.packed()))
        return PreparedDispersion(pair, None, data.units, data.level is not None)

    def cost(
        self, prepared: PreparedDispersion, delay: Float[ArrayLike, "..."]
    ) -> Float[Array, ""]:
        pair, lag = prepared.pair, self.arrivals(delay, 2)[1]
        a, b = pair.first, pair.second
        # Of two points that tie, the one observed earlier comes first, whichever image it is.
        rank = pair.index.count_until(a.time + lag + jnp.where(lag < 0, 1, -1) * pair.tolerance)
        has_next = jnp.append(a.mask[1:], False)
        after_b = a.mask & (rank > jnp.append(0, rank[:-1]))
        before_b = a.mask & (rank < jnp.where(has_next, jnp.roll(rank, -1), b.count))
        previous = jnp.maximum(rank - 1, 0)
        previous_b, next_b = take(b.value, previous), take(b.value, rank)
        previous_error, next_error = take(b.error, previous), take(b.error, rank)
        a_step, b_step = (jnp.roll(curve.value, -1) - curve.value for curve in (a, b))

        def terms(
            used: Array, errors: tuple[Array, Array], *values: Array, across: bool
        ) -> Moments:
            weight = used / (errors[0] ** 2 + errors[1] ** 2)
            return prepared.moments(weight, values[0], values[1], across)

        zero = jnp.zeros(())
        b_has_next = jnp.append(b.mask[1:], False)
        split = after_b & (rank < b.count)
        parts = [
            terms(after_b, (a.error, previous_error), a.value, previous_b, across=True),
            terms(before_b, (a.error, next_error), a.value, next_b, across=True),
            terms(
                has_next & ~before_b, (a.error, jnp.roll(a.error, -1)), a_step, zero, across=False
            ),
            # All of the second image's steps, less those that the first image's points split.
            terms(b_has_next, (b.error, jnp.roll(b.error, -1)), zero, b_step, across=False),
            terms(
                -1.0 * split, (previous_error, next_error), zero, next_b - previous_b, across=False
            ),
        ]
        return prepared.dispersion(tuple(jnp.sum(sum(each)) for each in zip(*parts, strict=True)))


class DS24(Estimator):
    """DS₂,₄²: the weighted scatter between points of different images that lie close in time.

    Args:
        decorrelation: δ, the largest separation that counts, in days, or None for 1.5 cadences.
    """

    name: ClassVar[str] = "ds24"
    needs_errors: ClassVar[bool] = False
    averaged: ClassVar[bool] = True

    decorrelation: Float[ArrayLike, ""] | None = None

    def __check_init__(self) -> None:
        check_setting("the decorrelation length", self.decorrelation)

    def prepare(self, data: DataSet, reach: Float[ArrayLike, ""]) -> PreparedDispersion:
        pair = ImagePair.of(levelled(data.packed()))
        length = pair.length(self.decorrelation, _CADENCES_PER_DECORRELATION)
        return PreparedDispersion(pair, length, data.units, data.level is not None)

    def cost(
        self, prepared: PreparedDispersion, delay: Float[ArrayLike, "..."]
    ) -> Float[Array, ""]:
        pair, length, lag = prepared.pair, prepared.decorrelation, self.arrivals(delay, 2)[1]
        assert length is not None
        a, b = pair.first, pair.second

        def terms(j: Array, used: Array) -> Moments:
            nearness = 1 - jnp.abs(take(b.time, j) - a.time - lag) / length
            weight = jnp.where(used, nearness, 0) / (a.error**2 + take(b.error, j) ** 2)
            return prepared.moments(weight, a.value, take(b.value, j), across=True)

        # Pairs exactly δ apart have no weight, and must not make an empty sum look filled.
        sums = sum_over_partners(*pair.partners(lag, length - 2 * pair.tolerance), terms)
        return prepared.dispersion(tuple(each.sum() for each in sums))
