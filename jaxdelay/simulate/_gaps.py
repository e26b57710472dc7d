"""Gaps on a daily grid. A pattern is a mask that is true on the observed days."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxdelay._errors import InputError
from jaxdelay.simulate._draws import pick, whole_below

GAP_BINS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 21, 41, 81, 161)
"""The lower edges, in days, of the bins of gap sizes and of intervals between gaps."""
GAP_CLASSES = ((1, 5), (6, 10))
MAX_TEMPLATE_DAYS = 100_000


class GapMixture(eqx.Module):
    """The paper's controlled gaps: mostly binomial sizes, and a few long uniform ones.

    Attributes:
        mean: the binomial's mean in days; it has 2 × mean trials of chance ½.
        binomial_share: the chance that a gap is binomial.
        long: the least and greatest size of the other gaps.
        largest: sizes are clipped to between 1 and this.
        spacing: the least number of observed days between gaps.
    """

    mean: Float[ArrayLike, ""] = 4.0
    binomial_share: Float[ArrayLike, ""] = 0.95
    long: tuple[int, int] = eqx.field(static=True, default=(20, 80))
    largest: int = eqx.field(static=True, default=80)
    spacing: int = eqx.field(static=True, default=2)

    def sizes(self, key: PRNGKeyArray, count: int) -> Int[Array, " count"]:
        """Sizes drawn by inverting the mixture's distribution, which compiles fast."""
        size, trials = jnp.arange(self.largest), jnp.round(2.0 * self.mean)
        # Each binomial chance is the one before times this ratio.
        ratios = jnp.maximum(trials - size[:-1], 0) / size[1:]
        short = jnp.exp(jnp.cumsum(jnp.append(-trials * jnp.log(2), jnp.log(ratios))))
        least, most = self.long
        long = ((size >= least) & (size <= most)) / (most - least + 1)
        cumulative = jnp.cumsum(self.binomial_share * short + (1 - self.binomial_share) * long)
        below = cumulative <= jax.random.uniform(key, (count, 1))
        return jnp.maximum(jnp.sum(below, axis=1, dtype=jnp.int32), 1)

    def sample(self, key: PRNGKeyArray, days: int, points: ArrayLike) -> Bool[Array, " day"]:
        """As many gaps, placed at random, as leave at least `points` of `days` observed."""
        size_key, place_key = jax.random.split(key)
        sizes = self.sizes(size_key, days // (1 + self.spacing))
        return _placed(place_key, sizes, days, points, self.spacing)


class GapTemplate(eqx.Module):
    """The gaps of a real campaign.

    Attributes:
        sizes: every gap's size in days.
        histograms: its `gap_histograms`.
        density: the share of days observed.
    """

    sizes: Int[ArrayLike, " gap"]
    histograms: Int[ArrayLike, "3 bin"]
    density: Float[ArrayLike, ""]

    @classmethod
    def from_times(cls, times: ArrayLike) -> Self:
        """Read the gaps from epochs in days, outside `jit`."""
        # Rounding steps, not times, keeps a night that straddles midnight whole.
        steps = np.round(np.diff(np.sort(np.asarray(times, float))))
        if not (steps.sum() <= MAX_TEMPLATE_DAYS and (steps > 1).any()):
            raise InputError(
                f"the template needs gaps, and a span under {MAX_TEMPLATE_DAYS} days; "
                "check that its times are days"
            )
        mask = np.zeros(int(steps.sum()) + 1, bool)
        mask[np.append(0, np.cumsum(steps)).astype(int)] = True
        sizes = steps[steps > 1].astype(np.int32) - 1
        return cls(sizes, np.asarray(gap_histograms(mask)), np.asarray(mask.mean()))

    def sample(self, key: PRNGKeyArray, days: int) -> Bool[Array, " day"]:
        """Gaps of the template's sizes and density, placed at random."""
        size_key, place_key = jax.random.split(key)
        sizes = pick(jax.random.uniform(size_key, (days // 2,)), self.sizes)
        return _placed(place_key, sizes, days, jnp.round(self.density * days), spacing=1)

    def distances(self, mask: Bool[Array, " day"]) -> Float[Array, " 3"]:
        """How far each of a pattern's histograms is from the template's: 0 if equal, at most 1."""
        counts = jnp.stack([gap_histograms(mask), jnp.asarray(self.histograms)]).astype(float)
        totals = jnp.maximum(counts.sum(axis=-1), 1)
        # Whole numbers until the last division, so that rounding breaks no tie.
        scaled = counts * totals[::-1, :, None]
        # The larger of excess and shortfall is the total variation, and 1 if one has no gaps.
        excess = jnp.maximum(scaled - scaled[::-1], 0).sum(axis=-1)
        return excess.max(axis=0) / totals.prod(axis=0)


@jax.jit
def gap_histograms(mask: Bool[ArrayLike, " day"]) -> Int[Array, "3 bin"]:
    """Counts in `GAP_BINS` of: gap sizes; days between gaps of 1-5 days; between gaps of 6-10.

    Unobserved days before the first observed one, or after the last, are not gaps.
    """
    mask = jnp.asarray(mask)
    since_observed = _days_since(mask)
    # A gap is recorded on the observed day that ends it.
    size = jnp.where(mask, since_observed - 1, 0)
    lengths = [size]
    for least, most in GAP_CLASSES:
        ends = (size >= least) & (size <= most)
        lengths.append(jnp.where(ends, _days_since(ends) - size, 0))
    longest = GAP_BINS[-1]
    counts = jnp.zeros((3, longest + 1), jnp.int32)
    counts = counts.at[jnp.arange(3)[:, None], jnp.clip(jnp.stack(lengths), 0, longest)].add(1)
    in_bin = np.digitize(np.arange(longest + 1), GAP_BINS)[:, None] == 1 + np.arange(len(GAP_BINS))
    return jnp.sum(counts[..., None] * in_bin, axis=1, dtype=jnp.int32)


def _days_since(event: Bool[Array, " day"]) -> Int[Array, " day"]:
    """Days since the last earlier event, or 0 if there was none."""
    day = jnp.arange(event.size, dtype=jnp.int32)
    last = jax.lax.associative_scan(jnp.maximum, jnp.where(event, day, -1))
    last = jnp.concatenate([jnp.full(1, -1, jnp.int32), last[:-1]])
    return jnp.where(last >= 0, day - last, 0)


def _placed(
    key: PRNGKeyArray, sizes: Int[Array, " gap"], days: int, points: ArrayLike, spacing: int
) -> Bool[Array, " day"]:
    """The leading `sizes` that fit, with the spare observed days shared at random between them."""
    hidden = jnp.cumsum(sizes)
    reserved = spacing * jnp.arange(1, sizes.size + 1)
    used = (hidden <= days - points) & (hidden + reserved + spacing <= days)
    spare = days - spacing - jnp.max(jnp.where(used, hidden + reserved, 0), initial=0)
    offset = whole_below(jax.random.uniform(key, sizes.shape), spare + 1)
    end = jnp.where(used, hidden + reserved + jnp.sort(jnp.where(used, offset, days)), days)
    start = jnp.where(used, end - sizes, days)
    edges = jnp.zeros(days + 1, jnp.int32).at[start].add(1).at[end].add(-1)
    return jnp.cumsum(edges[:-1]) == 0
