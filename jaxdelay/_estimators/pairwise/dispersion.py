"""Pelt's dispersion spectra, minimised over the offset or ratio in closed form."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxdelay._data.curves import DataSet, Units
from jaxdelay._data.photometry import levelled
from jaxdelay._estimators.base import Estimator, check_setting
from jaxdelay._estimators.loops import sum_over_steps
from jaxdelay._estimators.pairwise.pairs import ImagePair, pair_lags
from jaxdelay._estimators.time_index import TimeIndex, take

_CADENCES_PER_DECORRELATION = 1.5
Moments = tuple[Array, ...]


class PreparedDispersion(eqx.Module):
    pair: ImagePair
    decorrelation: Float[Array, ""] | None
    units: Units = eqx.field(static=True)
    level_known: bool = eqx.field(static=True)

    def moments(self, weight: Array, first: Array, second: Array, across: ArrayLike) -> Moments:
        """Weighted products of a difference and of its derivative in the offset or ratio.

        Within an image, `first` or `second` is that image's step and the other is 0.
        """
        difference = first - second
        squares = weight * difference**2
        if self.units == "mag":
            levers = jnp.where(across, weight, 0)
            return weight, squares, levers * difference, levers
        lever = (first + second) / 2
        return weight, squares, weight * lever * difference, weight * lever * lever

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
        shift = lag + jnp.where(lag < 0, 1, -1) * pair.tolerance
        zero = jnp.zeros(())

        # Entry k of these is the point before rank k, and entry k + 1 the point after it.
        # An infinite variance stands for no point, and gives its steps no weight.
        (a_value, a_variance), (b_value, b_variance) = (
            (
                jnp.pad(curve.value, 1),
                jnp.pad(jnp.where(curve.mask, curve.error**2, jnp.inf), 1, constant_values=jnp.inf),
            )
            for curve in (a, b)
        )

        def following(point: tuple[Array, ...]) -> tuple[Array, ...]:
            rank = pair.index.count_until(point[0] + shift)
            return rank, take(b_value[1:], rank), take(b_variance[1:], rank)

        def terms(point: tuple[Array, ...], before: Moments, now: Moments) -> Moments:
            """The steps that lead from one point of the first image to its next."""
            _, start, start_variance, end, end_variance = point
            (old_rank, entered, entered_variance), (rank, beyond, beyond_variance) = before, now
            left, left_variance = take(b_value, rank), take(b_variance, rank)
            via_b = rank > old_rank
            onward = 1 / (start_variance + jnp.where(via_b, entered_variance, end_variance))
            back = jnp.where(via_b, 1 / (end_variance + left_variance), 0)
            split = jnp.where(via_b, -1 / (left_variance + beyond_variance), 0)
            parts = (
                prepared.moments(
                    onward,
                    jnp.where(via_b, start, start - end),
                    jnp.where(via_b, entered, 0),
                    via_b,
                ),
                prepared.moments(back, end, left, across=True),
                prepared.moments(split, zero, beyond - left, across=False),
            )
            return tuple(x + y + z for x, y, z in zip(*parts, strict=True))

        # A last step, to no point, leads into what remains of the second image.
        never = jnp.finfo(a.time.dtype).max / 2
        time = jnp.where(jnp.append(a.mask, False), jnp.pad(a.time, (0, 1)), never)
        points = time, a_value[:-1], a_variance[:-1], a_value[1:], a_variance[1:]
        start = jnp.int32(0), b_value[1], b_variance[1]
        sums = sum_over_steps(following, terms, points, a.count + 1, start)
        # All of the second image's steps count, less those that the first image's points split.
        b_weight = 1 / (b_variance[:-1] + b_variance[1:])
        within_b = prepared.moments(b_weight, zero, jnp.diff(b_value), across=False)
        return prepared.dispersion(tuple(x + y.sum() for x, y in zip(sums, within_b, strict=True)))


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
        return self.costs(prepared, jnp.asarray(delay, float)[None])[0]

    def costs(
        self, prepared: PreparedDispersion, delays: Float[Array, "trial ..."]
    ) -> Float[Array, " trial"]:
        """Pairs are binned by lag once. Within a bin, nearness to any delay is linear in lag."""
        pair, length, lags = prepared.pair, prepared.decorrelation, pair_lags(delays)
        assert length is not None
        a, b = pair.first, pair.second
        # Pairs exactly δ apart have no weight, and must not make an empty sum look filled.
        low, high = lags - length + pair.tolerance, lags + length - pair.tolerance
        edges = jnp.sort(jnp.concatenate([low, lags, high]))
        index = TimeIndex.of(edges, jnp.ones(edges.size, bool))
        start = pair.index.count_until(a.time + (edges[0] - 2 * pair.tolerance))
        stop = jnp.where(a.mask, pair.index.count_until(a.time + (lags.max() + length)), start)

        def add_partners(offset: Array, sums: Moments) -> Moments:
            partner = start + offset
            lag = take(b.time, partner) - a.time
            target = jnp.where(partner < stop, index.count_until(lag), 0) - 1
            weight = 1 / (a.error**2 + take(b.error, partner) ** 2)
            moments = prepared.moments(weight, a.value, take(b.value, partner), across=True)
            # Imaginary parts carry each pair's place in its bin, which halves the scatters.
            place = lag - take(edges, jnp.maximum(target, 0))
            return tuple(
                total.at[target].add(
                    jax.lax.complex(x, x * place), mode="drop", wrap_negative_indices=False
                )
                for total, x in zip(sums, moments, strict=True)
            )

        zeros = (jnp.zeros(edges.size, complex),) * 4
        rounds = jnp.max(stop - start)
        sums = jnp.stack(jax.lax.fori_loop(jnp.int32(0), rounds, add_partners, zeros))[..., None]
        inside = (low <= edges[:, None]) & (edges[:, None] < high)
        beyond = edges[:, None] - lags
        shares = sums.real * (length - jnp.abs(beyond)) + jnp.where(beyond < 0, 1, -1) * sums.imag
        return prepared.dispersion(tuple(shares.sum(axis=1, where=inside)))
