"""The discrete correlation function and its locally normalised form. Costs are their negatives."""

from dataclasses import replace
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxdelay._curves import DataSet, LightCurve
from jaxdelay._estimators.base import Estimator, check_setting
from jaxdelay._estimators.pairs import ImagePair, range_sum, running_total, sum_over_partners
from jaxdelay._estimators.time_index import take
from jaxdelay._photometry import image_means, levelled

_CADENCES_PER_BIN = 2.5


class PreparedCorrelation(eqx.Module):
    pair: ImagePair
    bin_size: Float[Array, ""]
    # Running totals over the second image, which turn a sum over a bin into a difference.
    totals: tuple[Float[Array, " point+1"], Float[Array, " point+1"]]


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
        first, second = (jnp.where(pair.second.mask, x, 0) for x in self._summed(pair.second))
        totals = running_total(first), running_total(second)
        return PreparedCorrelation(pair, pair.length(self.bin_size, _CADENCES_PER_BIN), totals)

    def cost(
        self, prepared: PreparedCorrelation, delay: Float[ArrayLike, "..."]
    ) -> Float[Array, ""]:
        lag = self.arrivals(delay, 2)[1]
        start, stop = prepared.pair.partners(lag, prepared.bin_size / 2)
        products, pairs = self._correlate(prepared, start, stop)
        return jnp.where(pairs > 0, -products / jnp.maximum(pairs, 1), jnp.inf)

    def _summed(self, curve: LightCurve) -> tuple[Array, Array]:
        return _standardised(curve.value, curve.error, 0.0, curve.average(curve.value**2))

    def _correlate(
        self, prepared: PreparedCorrelation, start: Array, stop: Array
    ) -> tuple[Array, Array]:
        scores, kept = self._summed(prepared.pair.first)
        partner_scores, partners = (range_sum(total, start, stop) for total in prepared.totals)
        return jnp.sum(scores * partner_scores), jnp.sum(kept * partners)


class LNDCF(DCF):
    """As `DCF`, but with the means and variances of the pairs in each bin."""

    name: ClassVar[str] = "lndcf"

    def _summed(self, curve: LightCurve) -> tuple[Array, Array]:
        return curve.value, curve.value**2

    def _correlate(
        self, prepared: PreparedCorrelation, start: Array, stop: Array
    ) -> tuple[Array, Array]:
        first, second = prepared.pair.first, prepared.pair.second
        partners = (stop - start).astype(first.value.dtype)
        pairs = jnp.maximum(partners.sum(), 1)
        first_moments = [jnp.sum(partners * power) / pairs for power in self._summed(first)]
        second_moments = [range_sum(total, start, stop).sum() / pairs for total in prepared.totals]
        scores, kept = _standardised(first.value, first.error, *first_moments)
        second_terms = _standardised(second.value, second.error, *second_moments)
        partner_scores, partners = sum_over_partners(
            start,
            stop,
            lambda j, used: tuple(jnp.where(used, take(term, j), 0) for term in second_terms),
        )
        return jnp.sum(scores * partner_scores), jnp.sum(kept * partners)


def _standardised(
    value: Array, error: Array, mean: ArrayLike, mean_square: Array
) -> tuple[Array, Array]:
    """Scores, and 1 for each point kept. Points whose variance term is not positive drop out."""
    variance = mean_square - mean**2 - error**2
    kept = variance > jnp.finfo(value.dtype).eps ** 0.6 * mean_square
    scores = (value - mean) * jax.lax.rsqrt(jnp.where(kept, variance, 1))
    return jnp.where(kept, scores, 0), kept.astype(value.dtype)
