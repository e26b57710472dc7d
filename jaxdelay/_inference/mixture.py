"""The likelihood of the delays as a sum of Gaussian terms, from the posterior's weighted draws.

A likelihood need not be normalisable, since an image may leave its delay free. So it is multiplied
by a wide Gaussian, the reference. That product is a density, to which a mixture is fitted by
expectation maximisation. Each component is then divided by the reference again, which is exact.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "draw delay"]
Weights = Float[np.ndarray, " draw"]

# The reference's standard deviation of a delay, unless the posterior reaches further.
_REFERENCE_DAYS = 100.0
# Most delays are far shorter, so heights are also matched under one with this much more precision.
_SHORTENING = 15.0
_MOST_TERMS = 14
# In nats of divergence from the draws: what one more term must gain.
_LEAST_GAIN = 1e-3
_OVERLAPPING = 0.2
_TREE_DEPTH = 6
_STEPS = 4
_MOST_FINAL_STEPS = 50
_CONVERGED = 1e-3
_NEGLIGIBLE = 1e-9
# In units of the reference's variance: a component is never narrower, and is flat if wider.
_NARROWEST, _FLAT = 1e-12, 0.7


@dataclass(frozen=True)
class Term:
    """exp(`log_height` - ½ (x - `centre`)ᵀ `precision` (x - `centre`)), of the delays x.

    The precision, in days⁻², is singular if the term leaves an image free.
    """

    log_height: float
    centre: tuple[float, ...]
    precision: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Mixture:
    """The likelihood of the later images' delays behind the first: the sum of its `terms`.

    The most probable term is first. The sum averages about 1 over delays of the size of `scale`.
    """

    terms: tuple[Term, ...]
    scale: float


class WeightedDelays(NamedTuple):
    """Draws of the delays behind the first image, weighted under a flat prior and under ours."""

    delays: Points
    log_likelihood: Weights
    posterior: Weights


class _Gaussians(NamedTuple):
    """`draws` is the effective number behind each."""

    mass: Float[np.ndarray, " component"]
    mean: Float[np.ndarray, "component delay"]
    covariance: Float[np.ndarray, "component delay delay"]
    draws: Float[np.ndarray, " component"]

    def take(self, kept: np.ndarray | list[int]) -> "_Gaussians":
        return _Gaussians(*(field[kept] for field in self))

    def joined(self, other: "_Gaussians") -> "_Gaussians":
        return _Gaussians(*map(np.concatenate, zip(self, other, strict=True)))

    def log_densities(self, points: Points) -> Float[np.ndarray, "component draw"]:
        """Times the masses, and but for a constant."""
        variance, axes = np.linalg.eigh(self.covariance)
        variance = np.maximum(variance, _NARROWEST)
        whitening = axes.swapaxes(1, 2) / np.sqrt(variance)[..., None]
        squares = np.square(whitening @ (points.T - self.mean[..., None])).sum(axis=1)
        return (np.log(self.mass) - np.log(variance).sum(axis=1) / 2)[:, None] - squares / 2


class _Fit(NamedTuple):
    """`score` is the mean `log_density` of the draws, less Akaike's penalty for each component."""

    gaussians: _Gaussians
    log_density: Weights
    score: float


def fit_mixture(draws: WeightedDelays) -> Mixture:
    posterior = draws.posterior / draws.posterior.sum()
    reach = np.abs(draws.delays).max(axis=1)
    scale = max(_REFERENCE_DAYS, np.quantile(reach, 0.9, weights=posterior, method="inverted_cdf"))
    whitening = _whitening(draws.delays.shape[1], scale)
    points = draws.delays @ whitening.T
    product = _normalised(draws.log_likelihood - np.square(points).sum(axis=1) / 2)

    # A mode gets a component if it matters under our prior, or under one that is far wider.
    either = (posterior + product) / 2
    kept = either > _NEGLIGIBLE
    points, posterior, product, either = (x[kept] for x in (points, posterior, product, either))
    found = _merged(_grown(points, either), points, either, product)
    gaussians = _refitted(found, points, product)
    order = np.argsort(-_shares(gaussians, points) @ posterior)
    return _divided(gaussians.take(order), whitening, float(scale))


def single_term(centre: np.ndarray, covariance: np.ndarray) -> Mixture:
    """A Gaussian likelihood, scaled as `fit_mixture` would scale it."""
    scale = max(_REFERENCE_DAYS, float(np.abs(centre).max()))
    whitening = _whitening(centre.size, scale)
    mean, spread = whitening @ centre, np.eye(centre.size) + whitening @ covariance @ whitening.T
    log_volume = np.linalg.slogdet(spread - np.eye(centre.size))[1] - np.linalg.slogdet(spread)[1]
    log_height = (mean @ np.linalg.solve(spread, mean) - log_volume) / 2
    return Mixture((_term(log_height, centre, np.linalg.inv(covariance)),), scale)


def _whitening(delays: int, scale: float) -> np.ndarray:
    """Makes the reference a unit Gaussian. It treats all images alike, whichever is first."""
    return np.linalg.inv(np.linalg.cholesky(scale**2 * (np.eye(delays) + 1) / 2))


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    # Numbers that underflow are slow.
    weights = np.exp(np.maximum(log_weights - log_weights.max(axis=0), -200))
    return weights / weights.sum(axis=0)


def _shares(gaussians: _Gaussians, points: Points) -> Float[np.ndarray, "component draw"]:
    return _normalised(gaussians.log_densities(points))


def _moments(points: Points, weights: Float[np.ndarray, "component draw"]) -> _Gaussians:
    mass = weights.sum(axis=1) + 1e-300
    weights = weights / mass[:, None]
    mean = weights @ points
    deviations = points.T - mean[..., None]
    covariance = (deviations * weights[:, None]) @ deviations.swapaxes(1, 2)
    draws = weights.sum(axis=1) / np.maximum(np.square(weights).sum(axis=1), 1e-300)
    return _Gaussians(mass, mean, covariance, draws)


def _fewest_draws(points: Points) -> int:
    """On fewer, a component would be a spike around some heavy draws, and no mode."""
    return 2 * points.shape[1] + 1


def _candidates(points: Points, weights: Weights) -> _Gaussians:
    """The moments of every cell of a tree that halves the draws along their longest axis."""
    cell = np.zeros(len(points), int)
    every = level = _moments(points, weights[None])
    for _ in range(_TREE_DEPTH):
        longest = np.linalg.eigh(level.covariance)[1][..., -1]
        side = np.sum((points - level.mean[cell]) * longest[cell], axis=1) > 0
        cells, cell = np.unique(2 * cell + side, return_inverse=True)
        level = _moments(points, weights * (cell == np.arange(cells.size)[:, None]))
        every = every.joined(level)
    return every.take((every.draws >= _fewest_draws(points)) | (np.arange(every.mass.size) == 0))


def _improved(gaussians: _Gaussians, points: Points, weights: Weights) -> _Fit:
    for _ in range(_STEPS):
        gaussians = _moments(points, _shares(gaussians, points) * weights)
        gaussians = gaussians.take(
            gaussians.draws >= min(_fewest_draws(points), gaussians.draws.max())
        )
    logs = gaussians.log_densities(points) - np.log(gaussians.mass.sum())
    highest = logs.max(axis=0)
    log_density = highest + np.log(np.exp(np.maximum(logs - highest, -200)).sum(axis=0))
    size = points.shape[1]
    parameters = (size + 1) * (size + 2) / 2
    shared_out = _normalised(logs) * weights
    weight_of_a_draw = shared_out @ weights / shared_out.sum(axis=1)
    # A few draws can lie nearly in a plane by chance, which a thin component would fit too well.
    draws = shared_out.sum(axis=1) / weight_of_a_draw
    small_sample = np.maximum(draws / np.maximum(draws - 3 * (size - 1), 1), 1)
    penalties = _LEAST_GAIN + parameters * weight_of_a_draw * small_sample
    return _Fit(gaussians, log_density, log_density @ weights - penalties.sum())


def _grown(points: Points, weights: Weights) -> _Fit:
    """Add the candidate that gains most and refit, for as long as that helps."""
    candidates = _candidates(points, weights)
    best = _improved(candidates.take([0]), points, weights)
    candidates = candidates._replace(mass=candidates.mass / 2)
    # These only rank the candidates, and logarithms are several times as fast in float32.
    offered = candidates.log_densities(points).astype(np.float32)
    rest = (1 - candidates.mass[:, None]).astype(np.float32)
    untried, misses = np.arange(candidates.mass.size) > 0, 0
    while untried.any() and best.gaussians.mass.size < _MOST_TERMS - 1 and misses < 2:
        ratio = np.exp(np.clip(offered - best.log_density.astype(np.float32), -30, 80))
        gains = np.log(rest + ratio) @ weights.astype(np.float32)
        choice = int(np.where(untried, gains, -np.inf).argmax())
        untried[choice] = False
        trial = _improved(best.gaussians.joined(candidates.take([choice])), points, weights)
        best, misses = (trial, 0) if trial.score > best.score else (best, misses + 1)
    return best


def _merged(best: _Fit, points: Points, weights: Weights, product: Weights) -> _Gaussians:
    """Growing leaves one peak in pieces, so join the two most alike for as long as that helps.

    Pieces that overlap may also differ by our prior alone, which the `product` does not hold.
    """
    while best.gaussians.mass.size > 1:
        shares = _shares(best.gaussians, points)
        roots = np.sqrt(shares * weights / (shares @ weights)[:, None])
        overlap = np.triu(roots @ roots.T, 1)
        one, other = np.unravel_index(overlap.argmax(), overlap.shape)
        pair = shares[[one, other]] * product
        shares[one] += shares[other]
        joined = _moments(points, np.delete(shares, other, axis=0) * weights)
        trial = _improved(joined, points, weights)
        if trial.score < best.score and not (
            overlap.max() > _OVERLAPPING and _are_one(points, pair / pair.sum())
        ):
            break
        best = trial
    return best.gaussians


def _are_one(points: Points, pair: Float[np.ndarray, "2 draw"]) -> bool:
    both = pair.sum(axis=0)
    one, two = (_improved(_moments(points, x), points, both) for x in (both[None], pair))
    return one.score >= two.score


def _refitted(start: _Gaussians, points: Points, weights: Weights) -> _Gaussians:
    """The same components under other weights, and last the reference itself: a constant term."""
    size = points.shape[1]
    reference = _Gaussians(np.array([0.01]), np.zeros((1, size)), np.eye(size)[None], np.zeros(1))
    gaussians = start.joined(reference)
    start = gaussians
    short = 1 + np.exp(-_SHORTENING * np.square(points).sum(axis=1) / 2) * _short_peak(size)
    for _ in range(_MOST_FINAL_STEPS):
        before, shared_out = gaussians.mass, _shares(gaussians, points) * weights
        found = _moments(points, shared_out)
        # Where a few draws hold all of the weight, a component keeps its shape.
        trust = np.clip(found.draws / _fewest_draws(points) - 1, 0, 1)
        trust[-1] = 0
        mean = start.mean + trust[:, None] * (found.mean - start.mean)
        covariance = start.covariance + trust[:, None, None] * (found.covariance - start.covariance)
        gaussians = _within_reference(found._replace(mean=mean, covariance=covariance))
        mass = (shared_out @ short + 1e-300) / (1 + _mass_if_short(gaussians))
        gaussians = gaussians._replace(mass=mass)
        if np.abs(mass - before).max() < _CONVERGED:
            break
    return gaussians


def _short_peak(size: int) -> float:
    return (1 + _SHORTENING) ** (size / 2)


def _mass_if_short(gaussians: _Gaussians) -> Float[np.ndarray, " component"]:
    """The factor by which each component's mass changes under the narrower reference."""
    mean, size = gaussians.mean, gaussians.mean.shape[1]
    spread = np.eye(size) + _SHORTENING * gaussians.covariance
    squares = np.sum(mean * np.linalg.solve(spread, mean[..., None])[..., 0], axis=1)
    return _short_peak(size) * np.exp(-_SHORTENING * squares / 2) / np.sqrt(np.linalg.det(spread))


def _within_reference(gaussians: _Gaussians) -> _Gaussians:
    """Along an axis on which a component is about as wide as the reference, it becomes that."""
    variance, axes = np.linalg.eigh(gaussians.covariance)
    flat = variance > _FLAT
    variance = np.where(flat, 1, np.maximum(variance, _NARROWEST))
    along = np.where(flat, 0, np.einsum("kij,ki->kj", axes, gaussians.mean))
    covariance = (axes * variance[:, None]) @ axes.swapaxes(1, 2)
    return gaussians._replace(mean=np.einsum("kij,kj->ki", axes, along), covariance=covariance)


def _divided(gaussians: _Gaussians, whitening: np.ndarray, scale: float) -> Mixture:
    terms = []
    for mass, mean, covariance, _ in zip(*gaussians, strict=True):
        variance, axes = np.linalg.eigh(covariance)
        narrow = variance < (1 + _FLAT) / 2
        variance, axes = np.maximum(variance[narrow], _NARROWEST), axes[:, narrow]
        along = axes.T @ mean
        centre = along / (1 - variance)
        log_height = np.log(mass) + np.sum(along * centre - np.log(variance)) / 2
        root = np.sqrt(1 / variance - 1)[:, None] * axes.T @ whitening
        if log_height > np.log(_NEGLIGIBLE):
            terms.append(
                _term(log_height, np.linalg.solve(whitening, axes @ centre), root.T @ root)
            )
    return Mixture(tuple(terms), scale)


def _term(log_height: float, centre: np.ndarray, precision: np.ndarray) -> Term:
    return Term(float(log_height), tuple(centre.tolist()), tuple(map(tuple, precision.tolist())))
