"""What the light curves say about the delays, as a cheap function for cosmology."""

import logging
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxdelay._batching import Jittable
from jaxdelay._data.quantities import as_days
from jaxdelay._errors import InputError, import_extra, printable
from jaxdelay._inference.blends import shown_by
from jaxdelay._inference.earlier_results import rebuilt_mixture
from jaxdelay._inference.mixture import Mixture
from jaxdelay._inference.result import Result
from jaxdelay._search.doubts import IN_THE_POSTERIOR, named

_WRONG_IF_DOUBTED = 0.5
# Both keep float32 finite.
_LOG_OF_NOTHING = -1e30
_FURTHEST_DAYS = 1e9


class _Terms(NamedTuple):
    """The terms of a `Mixture`, as arrays."""

    log_height: Float[np.ndarray, " term"]
    centre: Float[np.ndarray, "term delay"]
    precision: Float[np.ndarray, "term delay delay"]

    def blurred(self, variances: Float[np.ndarray, " image"]) -> "_Terms":
        """With an independent error on each image's arrival time."""
        covariance = variances[0] + np.diag(variances[1:])
        growth = np.eye(len(covariance)) + self.precision @ covariance
        log_height = self.log_height - np.linalg.slogdet(growth)[1] / 2
        return _Terms(log_height, self.centre, np.linalg.solve(growth, self.precision))

    def times(self, factor: float) -> "_Terms":
        return self._replace(log_height=self.log_height + np.log(factor))


class DelayLikelihood(Jittable):
    """The log likelihood of a lens's delays, with jaxdelay's prior divided out.

    It is joint over the images, has every mode, and includes the result's systematic errors. It is
    smooth and finite everywhere, needs no light curves, and works under `jit`, `grad` and `vmap`.
    Its constant is such that a lens that says nothing gives 0.

    Call it with the days by which each later image lags the first. For several results, give a row
    for each lens, and get a value for each. Entries beyond a lens's own images are ignored.

    Args:
        result: of a method with a posterior. Or a list of results, or of likelihoods, to stack.
            A likelihood keeps the `wrong` and `images` that it was made with.
        wrong: the chance that a measurement is simply wrong. It is at least 0.5 for a result with
            a doubt that its posterior cannot show, unless you give 0.
        images: those of your lens model, in its order, if that is not the result's. One that has
            no light curve is left free. A blend such as AB may be given as its parts.
        shares: the flux of each such part, in any unit. The blend has their weighted mean delay.

    Attributes:
        images: the order of the images, or for a stack that of each lens.
        mask: true for the delays that a lens has.
        best: the delays of the most probable mode, from which to start a sampler.
    """

    images: tuple[Any, ...] = eqx.field(static=True)
    mask: Bool[Array, "*lens delay"]
    best: Float[Array, "*lens delay"]
    # The terms come last, so that the arithmetic runs along them.
    _log_height: Float[Array, "*lens term"]
    _centre: Float[Array, "*lens delay term"]
    _root: Float[Array, "*lens delay delay term"]

    def __init__(
        self,
        result: "Result | Sequence[Result | DelayLikelihood]",
        *,
        wrong: float = 0.01,
        images: Sequence[str] | None = None,
        shares: Mapping[str, float] | None = None,
    ) -> None:
        if not (isinstance(wrong, Real) and 0 <= wrong < 1):
            raise InputError(f"wrong is {wrong!r}; give a chance from 0 to below 1")
        several = isinstance(result, list | tuple)
        members = list(result) if isinstance(result, list | tuple) else [result]
        lacks: dict[str, list[str]] = {}
        parts = [_part(member, wrong, images, shares, lacks) for member in members]
        if not parts:
            raise InputError("there are no results; give at least one")
        for lack, names in lacks.items():
            which = names[0] if len(names) == 1 else f"each of {len(names)} results"
            logging.getLogger("jaxdelay").warning(
                "warning: %s was saved without its likelihood, so %s; estimate it again",
                *map(printable, (which, lack)),
            )
        orders, *fields = zip(*parts, strict=True)
        self.images = orders if several else orders[0]
        fills = False, 0.0, _LOG_OF_NOTHING, 0.0, 0.0
        self.mask, self.best, self._log_height, self._centre, self._root = (
            jnp.asarray(_stacked(arrays, fill) if several else arrays[0])
            for arrays, fill in zip(fields, fills, strict=True)
        )

    def __call__(self, delays: Float[ArrayLike, "... delay"] | Sequence) -> Float[Array, "..."]:
        return _log_likelihood(
            self._as_array(delays), self.mask, self._log_height, self._centre, self._root
        )

    def observe(self, name: str, delays: Float[ArrayLike, "... delay"] | Sequence) -> None:
        """Add the log likelihood at `delays` to a NumPyro model. It needs the `numpyro` extra."""
        import_extra("numpyro", "numpyro").factor(name, self(delays).sum())

    def _as_array(self, delays: Any) -> Array:
        *lenses, width = self.mask.shape
        if lenses and isinstance(delays, list | tuple):
            delays = _padded_rows(delays, self.images, width)
        delays = _in_days(delays)
        if width == 1 and delays.shape == tuple(lenses):
            delays = delays[..., None]
        if delays.shape[-self.mask.ndim :] != self.mask.shape:
            raise InputError(
                f"the delays have the shape {delays.shape}, but {self.mask.shape} is needed: one "
                f"for each image after the first{', in a row for each lens' * bool(lenses)}"
            )
        return delays


def _in_days(delays: Any) -> Array:
    """JAX would drop an Astropy unit, and take seconds for days."""
    return jnp.asarray(as_days(delays)[0] if hasattr(delays, "unit") else delays, float)


@jax.jit
def _log_likelihood(
    delays: Array, mask: Array, log_height: Array, centre: Array, root: Array
) -> Array:
    delays = jnp.clip(jnp.where(mask, delays, 0), -_FURTHEST_DAYS, _FURTHEST_DAYS)
    size = mask.shape[-1]
    offsets = [delays[..., j, None] - centre[..., j, :] for j in range(size)]
    # Written out, the triangular product fuses into one loop. Tiny matrix products are far slower.
    squares = sum(
        sum(root[..., i, j, :] * offsets[j] for j in range(i, size)) ** 2 for i in range(size)
    )
    return jax.nn.logsumexp(log_height - squares / 2, axis=-1)


def _part(
    member: Any,
    wrong: float,
    images: Sequence[str] | None,
    shares: Mapping[str, float] | None,
    lacks: dict[str, list[str]],
) -> tuple:
    """One lens's fields, in NumPy. Its name is added to `lacks` if its result lacks something."""
    if isinstance(member, DelayLikelihood) and member.mask.ndim == 1:
        if images is not None and tuple(images) != member.images:
            raise InputError("a likelihood keeps its order of images; give its result instead")
        return member.images, *map(np.asarray, jax.tree.leaves(member))
    if not isinstance(member, Result):
        raise InputError("give a result, or a list of results or of single lenses' likelihoods")
    name = f"the result of {member.lens or member.datasets[0].name}"
    if member.covariance is None:
        raise InputError(f"{name} is by {member.method}, which has no posterior; use gp or nwe-ml")
    mixture, lack = (member.likelihood, None) if member.likelihood else rebuilt_mixture(member)
    if lack:
        lacks.setdefault(lack, []).append(name)
    order = member.images if images is None else tuple(images)
    if len(set(order)) < len(order):
        raise InputError(f"give each of {', '.join(member.images)} once in images, for {name}")
    terms = _with_errors(mixture, member, wrong)

    # From the delays behind the first of `order` to those behind the result's first.
    arrival = shown_by(member.images, order, shares)[:, 1:]
    change = arrival[1:] - arrival[0]
    centre = terms.centre @ np.linalg.pinv(change).T
    values, axes = np.linalg.eigh(change.T @ terms.precision @ change)
    root = np.linalg.qr(np.sqrt(np.maximum(values, 0))[..., None] * axes.swapaxes(1, 2)).R
    mask = np.ones(len(order) - 1, bool)
    return order, mask, centre[0], terms.log_height, centre.T, np.moveaxis(root, 0, -1)


def _with_errors(mixture: Mixture, result: Result, wrong: float) -> _Terms:
    """A wrong measurement says nothing. With more than two images, half are wrong in only one."""
    terms = _Terms(
        *(np.array([getattr(t, name) for t in mixture.terms]) for name in _Terms._fields)
    )
    terms = terms.blurred(np.array([result.systematics.get(i, 0.0) ** 2 for i in result.images]))
    if not wrong:
        return terms
    if any(named(pair.doubts) & ~IN_THE_POSTERIOR for pair in result.delays):
        wrong = max(wrong, _WRONG_IF_DOUBTED)
    images, main = len(result.images), _Terms(*(field[:1] for field in terms))
    parts = [terms.times(1 - wrong)]
    if images > 2:
        wrong /= 2
        parts += [
            main.blurred(one * mixture.scale**2).times(wrong / images) for one in np.eye(images)
        ]
    parts.append(_Terms(*map(np.zeros_like, main)).times(wrong))
    return _Terms(*map(np.concatenate, zip(*parts, strict=True)))


def _stacked(arrays: Sequence[np.ndarray], fill: float) -> np.ndarray:
    stack = np.full((len(arrays), *np.max([array.shape for array in arrays], axis=0)), fill)
    for place, array in enumerate(arrays):
        stack[place][tuple(map(slice, array.shape))] = array
    return stack


def _padded_rows(rows: Sequence, images: Sequence[Sequence[str]], width: int) -> Array:
    if len(rows) != len(images):
        raise InputError(f"there are {len(images)} lenses, but {len(rows)} rows of delays")
    padded = []
    for number, (row, own) in enumerate(zip(rows, images, strict=True)):
        row = jnp.atleast_1d(_in_days(row))
        if row.shape not in ((len(own) - 1,), (width,)):
            raise InputError(f"row {number} needs one delay for each of {', '.join(own[1:])}")
        padded.append(jnp.pad(row, (0, width - row.size)))
    return jnp.stack(padded)
