"""The discrete correlation function and its locally normalised form. Costs are their negatives."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxdelay._batching import map_in_chunks
from jaxdelay._data.curves import DataSet, LightCurve
from jaxdelay._data.photometry import image_means, levelled
from jaxdelay._estimators.base import Estimator, check_setting
from jaxdelay._estimators.loops import map_over_points, running, sum_over_points
from jaxdelay._estimators.pairwise.pairs import ImagePair, pair_lags
from jaxdelay._estimators.time_index import take

_CADENCES_PER_BIN = 2.5
# LNDCF holds several arrays of points by lags, which are slow once they outgrow the cache.
_LOCAL_LAGS_AT_ONCE = 20


class PreparedCorrelation(eqx.Module):
    pair: ImagePair
    bin_size: Float[Array, ""]
    # Running totals over the second image, which turn a sum over a bin into a difference.
    totals: tuple[Float[Array, " point+1"], ...]


class DCF(Estimator):
    """The discrete correlation function, in a bin centred on the delay.

    Args:
        bin_size: in days, or None for 2.5 cadences.
    """

    name: ClassVar[str] = "dcf"
    needs_errors: ClassVar[bool] = False
    averaged: ClassVar[bool] = True

    bin_size: Float[ArrayLike, ""] | None = None

    def __check_init__(self) -> None:
        check_setting("the bin size", self.bin_size)

    def prepare(self, data: DataSet, reach: Float[ArrayLike, ""]) -> PreparedCorrelation:
        data = levelled(data.packed())
        error = data.error if data.has_errors else jnp.zeros_like(data.error)
        pair = ImagePair.of(replace(data, value=data.value - image_means(data), error=error))
        totals = tuple(_totals(x * pair.second.mask) for x in self._summed(pair.second))
        return PreparedCorrelation(pair, pair.length(self.bin_size, _CADENCES_PER_BIN), totals)

    def cost(
        self, prepared: PreparedCorrelation, delay: Float[ArrayLike, "..."]
    ) -> Float[Array, ""]:
        return self.costs(prepared, jnp.asarray(delay, float)[None])[0]

    def costs(
        self, prepared: PreparedCorrelation, delays: Float[Array, "trial ..."]
    ) -> Float[Array, " trial"]:
        products, pairs = self._correlate(prepared, pair_lags(delays))
        return jnp.where(pairs > 0, -products / jnp.maximum(pairs, 1), jnp.inf)

    def _summed(self, curve: LightCurve) -> tuple[Array, Array]:
        return _standardised(curve.value, curve.error, 0.0, curve.average(curve.value**2))

    def _correlate(self, prepared: PreparedCorrelation, lags: Array) -> tuple[Array, ...]:
        """The sum of the products of scores in each bin, and their number."""
        first = prepared.pair.first

        def terms(point: tuple[Array, ...]) -> tuple[Array, ...]:
            time, *factors = point
            bounds = prepared.pair.partners(time + lags, prepared.bin_size / 2)
            return tuple(map(jnp.multiply, factors, _range_sums(prepared.totals, *bounds)))

        return sum_over_points(terms, (first.time, *self._summed(first)), first.count)


class LNDCF(DCF):
    """As `DCF`, but with the means and variances of the pairs in each bin."""

    name: ClassVar[str] = "lndcf"

    def _summed(self, curve: LightCurve) -> tuple[Array, Array]:
        return curve.value, curve.value**2

    def _correlate(self, prepared: PreparedCorrelation, lags: Array) -> tuple[Array, ...]:
        chunks = -(-lags.size // _LOCAL_LAGS_AT_ONCE)
        return map_in_chunks(partial(self._locally, prepared), lags, -(-lags.size // chunks))

    def _locally(self, prepared: PreparedCorrelation, lags: Array) -> tuple[Array, ...]:
        pair, radius = prepared.pair, prepared.bin_size / 2
        first, second = pair.first, pair.second
        bounds = map_over_points(lambda time: pair.partners(time + lags, radius), first.time)

        def powers(point: tuple[Array, ...]) -> tuple[Array, ...]:
            value, _, start, stop = point
            partners = (stop - start).astype(value.dtype)
            of_second = _range_sums(prepared.totals, start, stop)
            return partners, partners * value, partners * value**2, *of_second

        points = first.value, first.error, *bounds
        pairs, *sums = sum_over_points(powers, points, first.count)
        moments = [each / jnp.maximum(pairs, 1) for each in sums]
        scores = _standardised(second.value[:, None], second.error[:, None], *moments[2:])
        totals = tuple(_totals(each).ravel() for each in scores)

        def terms(point: tuple[Array, ...]) -> tuple[Array, ...]:
            value, error, *ranks = point
            start, stop = (rank * lags.size + jnp.arange(lags.size, dtype=int) for rank in ranks)
            factors = _standardised(value, error, *moments[:2])
            return tuple(map(jnp.multiply, factors, _range_sums(totals, start, stop)))

        return sum_over_points(terms, points, first.count)


def _totals(quantity: Float[Array, "point ..."]) -> Float[Array, "point+1 ..."]:
    return running("sum", jnp.concatenate([jnp.zeros_like(quantity[:1]), quantity]))


def _range_sums(totals: tuple[Array, ...], start: Array, stop: Array) -> tuple[Array, ...]:
    return tuple(take(total, stop) - take(total, start) for total in totals)


def _standardised(
    value: Array, error: Array, mean: ArrayLike, mean_square: Array
) -> tuple[Array, Array]:
    """Scores, and 1 for each point kept. Points whose variance term is not positive drop out."""
    variance = mean_square - mean**2 - error**2
    kept = variance > jnp.finfo(value.dtype).eps ** 0.6 * mean_square
    scores = (value - mean) * jax.lax.rsqrt(jnp.where(kept, variance, 1))
    return jnp.where(kept, scores, 0), kept.astype(value.dtype)
