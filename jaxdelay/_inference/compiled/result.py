"""What `fit` returns."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxdelay._batching import namespace
from jaxdelay._errors import InputError
from jaxdelay._search.doubts import Doubt


class _Five(NamedTuple):
    delay: Float[Array, " delay"]
    sigma: Float[Array, " delay"]
    reliable: Bool[Array, " delay"]
    evidence: Float[Array, " delay"]
    covariance: Float[Array, "delay delay"]


class Pairs(NamedTuple):
    """Each later image against every image."""

    evidence: Float[Array, "delay image"]
    doubts: Int[Array, "delay image"]


class PairFit(NamedTuple):
    """One pair of a `FitResult`, with any leading axes that it has."""

    delay: Float[Array, "..."]
    sigma: Float[Array, "..."]
    reliable: Bool[Array, "..."]
    evidence: Float[Array, "..."]
    doubts: Int[Array, "..."]

    def reasons(self) -> np.ndarray:
        """The `doubts` as sentences, or "reliable"."""
        return _in_words(self.doubts)


class FitResult(_Five):
    """Arrays with an entry for each image behind the first. It unpacks as the first five.

    Attributes:
        delay: in days, the mean of the leading mode.
        sigma: its error. If other delays compete, it is wide enough to cover them.
        reliable: whether the delay passes every rule.
        evidence: the log Bayes factor against unrelated curves.
        covariance: of the delays.
        doubts: a code with the bit of each `Doubt` that applies, and 0 if the delay is reliable.
    """

    _pairs: Pairs | None = None

    @property
    def doubts(self) -> Int[Array, " delay"]:
        return self._known_pairs.doubts[..., 0]

    def reasons(self) -> np.ndarray:
        """The `doubts` as sentences, or "reliable"."""
        return _in_words(self.doubts)

    def pair(self, first: int, second: int) -> PairFit:
        """By how many days image `second` lags image `first`, counting the images from 0."""
        images = self.delay.shape[-1] + 1
        if first == second or not all(x in range(images) for x in (first, second)):
            raise InputError(f"give two different images by their numbers, from 0 to {images - 1}")
        change = (np.eye(images)[second] - np.eye(images)[first])[1:]
        xp = namespace(self.delay)
        variance = (self.covariance * np.outer(change, change)).sum(axis=(-2, -1))
        place = ..., max(first, second) - 1, min(first, second)
        evidence, doubts = (table[place] for table in self._known_pairs)
        sigma = xp.sqrt(xp.maximum(variance, 0))
        return PairFit((self.delay * change).sum(axis=-1), sigma, doubts == 0, evidence, doubts)

    @property
    def _known_pairs(self) -> Pairs:
        if self._pairs is None:
            raise InputError("this FitResult was made from five values, and has no doubts or pairs")
        return self._pairs

    def _with(self, pairs: Pairs | None) -> Self:
        self._pairs = pairs
        return self

    def _replace(self, **changes: Any) -> Self:  # type: ignore[override]
        return super()._replace(**changes)._with(self._pairs)


def _flatten(result: FitResult) -> tuple[list, None]:
    names = *result._fields, "_pairs"
    return [(jax.tree_util.GetAttrKey(name), getattr(result, name)) for name in names], None


def _unflatten(_: None, children: Iterable[Any]) -> FitResult:
    *five, pairs = children
    return FitResult(*five)._with(pairs)


jax.tree_util.register_pytree_with_keys(FitResult, _flatten, _unflatten)


def _in_words(doubts: Any) -> np.ndarray:
    return np.vectorize(lambda code: str(Doubt(code)), otypes=[object])(np.asarray(doubts))
