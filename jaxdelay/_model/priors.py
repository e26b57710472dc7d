"""The priors of the hyperparameters, and their unconstrained coordinates.

The coordinates have a Gaussian prior. Each hyperparameter is linear in some of them, or the
exponential or logistic function of that.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxdelay._batching import namespace, product

# Hyperparameters in magnitudes and days, by name, each with a first axis of lanes.
Values = dict[str, Any]


class Prior(NamedTuple):
    """The entries' coordinates have this mean, a scatter in `common`, and each one of its own.

    Attributes:
        refitted: whether it is fitted anew at each delay. If single images show it well, it is
            fitted once, and favours no delay.
    """

    mean: Any
    common: float
    each: float = 0.0
    link: Literal["log", "logit", "identity"] = "log"
    refitted: bool = True


# A period is known so well that its coordinate counts in hundredths of its logarithm.
PERIOD_UNIT = 0.01
PRIORS = {
    # The source's change in a day, its time scale, and the time that smooths it.
    "roughness": Prior(math.log(0.008), 2.0),
    "timescale": Prior(math.log(200.0), 1.3),
    "smoothing_time": Prior(math.log(6.0), 1.5),
    # An oscillation's standard deviation and period, the number of periods for which it keeps its
    # phase, and the share of that time over which its changes are smoothed.
    "oscillation": Prior(math.log(0.05), 0.0, 1.5),
    "period": Prior(math.log(100.0) / PERIOD_UNIT, 0.0, 1.5 / PERIOD_UNIT),
    "coherence": Prior(math.log(10.0), 0.0, 2.5),
    "coherence_smoothing": Prior(0.0, 0.0, 2.0, "logit"),
    # Each band's own variation, as a share of the source's.
    "band_share": Prior(math.log(0.15), 0.9, 0.5, refitted=False),
    # Changes in a year. Drifts tend to be strong in all images of a lens, or in none.
    "slow_drift": Prior(math.log(0.03), 1.0, 0.7),
    "fast_drift": Prior(math.log(0.025), 1.1, 0.7),
    "memory": Prior(math.log(25.0), 1.5),
    # A slow shared error's size, its days, and the share of those that smooths it.
    "slow_error": Prior(math.log(0.012), 0.7),
    "slow_error_time": Prior(math.log(25.0), 0.6),
    "slow_error_smoothing": Prior(0.5, 1.5, 0.0, "logit"),
    # Light of the lens galaxy can halve the response of a faint image.
    "response": Prior(0.0, 0.0, 0.27),
    "gain": Prior(0.0, 0.0, 0.4, refitted=False),
    "lag": Prior(0.0, 0.0, 2.5, "identity", refitted=False),
    "offset": Prior(0.0, 0.5, 0.1, "identity"),
    "coefficients": Prior(0.0, 0.0, 0.6, "identity", refitted=False),
    "image_error": Prior(0.0, 0.6, 0.3),
    "instrument_error": Prior(0.0, 0.0, 0.45, refitted=False),
    "floor": Prior(0.0, 1.5, 0.7, "logit", refitted=False),
}
# An accretion disc varies less and later in the red. Where wavelengths are known, `common` is the
# scatter of the slope against that law: the logarithm of the wavelength, and its power 4/3.
BY_WAVELENGTH = {"gain": Prior(-0.5, 0.4, 0.1), "lag": Prior(2.0, 2.5, 0.5)}
# The share of their light that two images exchange at the median seeing, if they are close, and the
# chance that a lens has such a pair. How the share grows with the seeing is known to a third.
LEAK_SCATTER = 0.04
LEAK_CHANCE = 0.3
LEAK_LAW_ERROR = 0.35
# Of the logarithm of each number in a user's kernel, about the number given.
KERNEL_SCATTER = 1.0
# The prior of the shared slow errors' size is about this share of the best image's noise.
SLOW_SHARE = 0.25
SLOW_SCATTER = 0.8
# The prior on the correlations is worth this many exposures with none.
PRIOR_EXPOSURES = 8.0
_HELD = 0.02
# Narrower models, under which a check measures the delays again.
VARIANTS = {
    name: {key: Prior(math.log(value), _HELD) for key, value in held.items()}
    for name, held in {
        "a rough source": {"smoothing_time": 0.05, "departure_time": 0.15},
        "a smooth source": {"smoothing_time": 40.0, "departure_time": 1.0},
        "fast microlensing": {"memory": 15.0, "lensing_time": 25.0},
        "slow microlensing": {"memory": 500.0, "lensing_time": 300.0},
    }.items()
}
# And a larger one.
SLOW_ERROR = "a slow shared error"


class Parameter(NamedTuple):
    """One hyperparameter. Before its link, it is its coordinates times `basis`.

    The rows of `basis` are orthogonal. If `per_image`, the first axis of its shape is the images.
    A coordinate whose row is 0 is idle: it changes nothing, and stays at its centre. That is how a
    lens ignores the bands and instruments with which a stack pads it.

    Attributes:
        shown: multiplies the value. It is 0 for a size that the lens does not have.
        refits: false if this lens holds it fixed, though its prior is `refitted`.
    """

    prior: Prior
    centre: Float[Any, " coordinate"]
    covariance: Float[Any, "coordinate coordinate"]
    basis: Float[Any, "coordinate *shape"]
    per_image: bool
    shown: Any = 1.0
    refits: Any = True


def parameter(prior: Prior, basis: Any = None, per_image: bool = False) -> Parameter:
    """A single number, unless it has a `basis`, such as `np.eye(n)` or `contrasts(n)`."""
    basis = np.ones(1) if basis is None else basis
    covariance = prior.common**2 + prior.each**2 * np.eye(len(basis))
    return Parameter(prior, prior.mean + np.zeros(len(basis)), covariance, basis, per_image)


def contrasts(count: int, filled: Any = None) -> Any:
    """Helmert's orthonormal basis of the vectors that sum to 0, so that no entry is singled out.

    Only the first `filled` entries take part.
    """
    size, place = np.arange(1, count)[:, None], np.arange(count)
    basis = ((place < size) - size * (place == size)) / np.sqrt(size * (size + 1))
    return basis if filled is None else basis * (size < filled)


def each_of(count: int, filled: Any) -> Any:
    """The basis with a coordinate for each of the first `filled` entries."""
    return np.eye(count) * (np.arange(count) < filled)


def restricted(matrix: Float[Any, "row row"], kept: Bool[Any, " row"]) -> Any:
    """The other rows and columns become the identity's, so they drop out of a solve."""
    return namespace((matrix, kept)).where(kept[:, None] & kept, matrix, np.eye(len(matrix)))


class _Slot(NamedTuple):
    name: str
    place: range
    entries: range
    shape: tuple[int, ...]
    link: str
    refitted: bool
    per_image: bool


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Coordinates:
    """All coordinates of a model as one vector, with its prior."""

    centre: Float[Any, " coordinate"]
    precision: Float[Any, "coordinate coordinate"]
    basis: Float[Any, "coordinate entry"]
    shown: Float[Any, " entry"]
    refits: Bool[Any, " coordinate"]
    slots: tuple[_Slot, ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, parameters: Mapping[str, Parameter]) -> Self:
        slots, size, entries = [], 0, 0
        for name, (prior, _, _, basis, per_image, *_) in parameters.items():
            place = range(size, size := size + len(basis))
            own = range(entries, entries := entries + math.prod(basis.shape[1:]))
            slots.append(_Slot(name, place, own, basis.shape[1:], *prior[3:], per_image))
        every, xp = list(parameters.values()), namespace([x[1:] for x in parameters.values()])
        both = list(zip(every, slots, strict=True))
        basis = block_diagonal([x.basis.reshape(len(s.place), len(s.entries)) for x, s in both])
        covariance = block_diagonal([each.covariance for each in every])
        return cls(
            xp.concatenate([each.centre for each in every]),
            xp.linalg.inv(restricted(covariance, (basis != 0).any(axis=1))),
            basis,
            xp.concatenate([x.shown * np.ones(len(s.entries)) for x, s in both]),
            xp.concatenate([x.refits & np.full(len(s.place), s.refitted) for x, s in both]),
            tuple(slots),
        )

    def then(self, other: "Coordinates") -> "Coordinates":
        """With those of `other` after its own."""
        rows, columns = self.basis.shape
        moved = (
            x._replace(
                place=range(x.place.start + rows, x.place.stop + rows),
                entries=range(x.entries.start + columns, x.entries.stop + columns),
            )
            for x in other.slots
        )
        xp = namespace((self, other))
        return Coordinates(
            xp.append(self.centre, other.centre),
            block_diagonal([self.precision, other.precision]),
            block_diagonal([self.basis, other.basis]),
            xp.append(self.shown, other.shown),
            xp.append(self.refits, other.refits),
            (*self.slots, *moved),
        )

    def places(self, *names: str) -> np.ndarray:
        """The coordinates of those of these hyperparameters that the model has."""
        return np.array([k for slot in self.slots if slot.name in names for k in slot.place], int)

    @property
    def refitted(self) -> np.ndarray:
        return self.places(*(slot.name for slot in self.slots if slot.refitted))

    @property
    def logarithmic(self) -> np.ndarray:
        """Marks the coordinates in which a long step cannot be trusted."""
        return np.array([slot.link != "identity" for slot in self.slots for _ in slot.place])

    def cost(self, vector: Float[Any, " coordinate"]) -> Any:
        """-2 log prior, but for a constant."""
        departure = vector - self.centre
        return (departure[:, None] * self.precision * departure).sum()

    def values(self, vectors: Float[Any, "*lane coordinate"]) -> Values:
        linear = product(vectors.reshape(-1, vectors.shape[-1]), self.basis)
        # One exponential for all is quicker to run, and to compile.
        xp, (positive, fraction) = namespace(linear), _links(self.slots)
        raised = xp.exp(linear * positive)
        table = self.shown * xp.where(positive, raised / (1 + fraction * raised), linear)
        return {
            x.name: table[:, x.entries.start : x.entries.stop].reshape(len(table), *x.shape)
            for x in self.slots
        }

    def vector(self, values: Values) -> Float[Any, " coordinate"]:
        """The inverse of `values`, for one lane. What they leave out is at the prior's centre."""
        xp, linear = namespace((values, self)), []
        usual = product(self.centre, self.basis)
        for slot in self.slots:
            if slot.name not in values:
                linear.append(usual[slot.entries.start : slot.entries.stop])
                continue
            own = xp.broadcast_to(values[slot.name], (1, *slot.shape)).ravel()
            own = xp.where(self.shown[slot.entries.start : slot.entries.stop] > 0, own, 0.5)
            if slot.link != "identity":
                own = xp.log(own if slot.link == "log" else own / (1 - own))
            linear.append(own)
        length = (self.basis**2).sum(axis=1)
        found = product(self.basis, xp.concatenate(linear)) / xp.where(length > 0, length, 1)
        return xp.where(length > 0, found, self.centre)

    def for_images(self, values: Values, images: Any) -> Values:
        chosen = [slot.name for slot in self.slots if slot.per_image]
        return values | {
            name: values[name][:, namespace(images).asarray(images)] for name in chosen
        }


@functools.cache
def _links(slots: tuple[_Slot, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Marks the entries that are positive, and those that are also under 1."""
    links = np.array([slot.link for slot in slots for _ in slot.entries])
    return links != "identity", links == "logit"


class SharedNoise(NamedTuple):
    """The correlation between the images of an exposure, and the slow errors' size in mag."""

    correlation: Float[Any, "image image"]
    slow: Any

    @classmethod
    def at(cls, coordinates: Any, images: int) -> "SharedNoise":
        """Any coordinates give a valid correlation matrix. The last is the log of `slow`."""
        xp, places = namespace(coordinates), np.tril_indices(images, -1)
        index = np.zeros((images, images), int)
        index[places] = np.arange(places[0].size)
        factor = xp.tril(xp.sinh(coordinates[index]), -1) + np.eye(images)
        factor = factor / xp.sqrt((factor**2).sum(axis=1, keepdims=True))
        return cls((factor[:, None] * factor).sum(axis=2), xp.exp(coordinates[-1]))

    def coordinates(self) -> Any:
        xp = namespace(self)
        factor = xp.linalg.cholesky(self.correlation)
        ratios = (factor / xp.diag(factor)[:, None])[np.tril_indices(len(factor), -1)]
        return xp.append(xp.arcsinh(ratios), xp.log(self.slow))

    def cost(self, usual: Any) -> Any:
        """-2 log prior of the coordinates, where `usual` is the expected size of `slow`."""
        xp = namespace(self)
        excess = xp.log(self.slow / usual) / SLOW_SCATTER
        return excess**2 - PRIOR_EXPOSURES * xp.linalg.slogdet(self.correlation)[1] / 2


def block_diagonal(blocks: Sequence[Any]) -> Any:
    xp, ends = namespace(blocks), np.cumsum([block.shape[1] for block in blocks])
    return xp.vstack(
        [
            xp.hstack([np.zeros((len(x), end - x.shape[1])), x, np.zeros((len(x), ends[-1] - end))])
            for x, end in zip(blocks, ends, strict=True)
        ]
    )
