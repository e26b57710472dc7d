"""The random weighted genetic algorithm that evolves gaps like a template's.

A genome is the mask of observed days. It says where gaps start and how long they are, their
number is free, and no operator can make two overlap.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxdelay.simulate._draws import pick, whole_below
from jaxdelay.simulate._gaps import GapTemplate

LONGEST_MOVE = 3
WIDEST_MOVED_STRETCH = 30


class GapArchive(eqx.Module):
    """Patterns of which none is as close to the template as another on every objective.

    Attributes:
        masks: true on observed days.
        distances: each pattern's `GapTemplate.distances`.
        valid: true for the places that hold a pattern. They come first.
    """

    masks: Bool[Array, "place day"]
    distances: Float[Array, "place 3"]
    valid: Bool[Array, " place"]

    def choose(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Int[Array, "..."]:
        """The places of patterns picked at random."""
        return whole_below(jax.random.uniform(key, shape), self.valid.sum())


class RWGA(eqx.Module):
    """The paper's random-weight genetic algorithm, which evolves gaps like a template's.

    Attributes:
        population: how many gap patterns each generation has.
        generations: how many times they breed.
        elites: how many archived patterns replace offspring in each generation.
        archive: the most patterns kept; beyond it, those of least total distance stay.
        crossover_rate: the chance that an offspring mixes two parents.
        mutation_rate: the chance that an offspring is changed at random.
    """

    population: int = eqx.field(static=True, default=32)
    generations: int = eqx.field(static=True, default=100)
    elites: int = eqx.field(static=True, default=4)
    archive: int = eqx.field(static=True, default=32)
    crossover_rate: Float[ArrayLike, ""] = 0.9
    mutation_rate: Float[ArrayLike, ""] = 0.9

    def evolve(self, key: PRNGKeyArray, template: GapTemplate, days: int) -> GapArchive:
        """The Pareto front reached from gaps placed at random. Works under `jit` and `vmap`."""
        start_key, loop_key = jax.random.split(key)
        keys = jax.random.split(start_key, self.population)
        masks = jax.vmap(lambda key: template.sample(key, days))(keys)
        archive = GapArchive(
            jnp.zeros((self.archive, days), bool),
            jnp.full((self.archive, 3), jnp.inf, float),
            jnp.zeros(self.archive, bool),
        )

        def generation(state: tuple[Array, GapArchive], key: Array) -> tuple[tuple, None]:
            masks, archive = state
            distances = jax.vmap(template.distances)(masks)
            archive = _merged(archive, masks, distances)
            return (self._offspring(key, template, masks, distances, archive), archive), None

        keys = jax.random.split(loop_key, self.generations)
        return jax.lax.scan(generation, (masks, archive), keys)[0][1]

    def _offspring(
        self,
        key: PRNGKeyArray,
        template: GapTemplate,
        masks: Bool[Array, "member day"],
        distances: Float[Array, "member 3"],
        archive: GapArchive,
    ) -> Bool[Array, "member day"]:
        draws = jax.random.uniform(key, (self.population, 15))
        weights, parent, chance, cuts, mutation = jnp.split(draws, [3, 5, 7, 9], axis=1)
        cumulative = jnp.cumsum(selection_chances(1 - weights, distances))
        parents = masks[jnp.sum(cumulative[:-1] <= parent[..., None], axis=-1)]
        crossed = jax.vmap(_crossed)(cuts, parents)
        children = jnp.where(chance[:, :1] < self.crossover_rate, crossed, parents[:, 0])
        mutants = jax.vmap(_mutated, (0, 0, None))(mutation, children, template)
        children = jnp.where(chance[:, 1:] < self.mutation_rate, mutants, children)
        # Offspring are exchangeable, so replacing the first equals removing some at random.
        elites = whole_below(parent[: self.elites, 0], archive.valid.sum())
        return jnp.concatenate([archive.masks[elites], children[self.elites :]])


def selection_chances(
    weights: Float[Array, "member 3"], distances: Float[Array, "member 3"]
) -> Float[Array, " member"]:
    """Chances in proportion to the weighted fitness above the worst member's."""
    spread = jnp.ptp(distances, axis=0)
    scores = (distances.max(axis=0) - distances) / jnp.where(spread > 0, spread, 1)
    fitness = jnp.sum(weights * scores, axis=1) / weights.sum(axis=1)
    excess = jnp.where(jnp.ptp(fitness) > 0, fitness - fitness.min(), 1)
    return excess / excess.sum()


def _crossed(draws: Float[Array, " 2"], pair: Bool[Array, "2 day"]) -> Bool[Array, " day"]:
    day = jnp.arange(pair.shape[1])
    cuts = whole_below(draws, day.size)
    return jnp.where((day < cuts[0]) == (day < cuts[1]), pair[0], pair[1])


def _mutated(
    draws: Float[Array, " 6"], mask: Bool[Array, " day"], template: GapTemplate
) -> Bool[Array, " day"]:
    """Open a gap, observe a few days, or move a stretch, which shifts and resizes gaps."""
    upper = jnp.array([3, mask.size, LONGEST_MOVE, WIDEST_MOVED_STRETCH, 2])
    kind, start, step, width, backwards = whole_below(draws[:5], upper)
    size = pick(draws[5], template.sizes)
    length = jnp.array([size, step + 1, width + 1])[kind]
    moved = jnp.roll(mask, (step + 1) * (1 - 2 * backwards))
    day = jnp.arange(mask.size) - start
    return jnp.where((day >= 0) & (day < length), jnp.where(kind == 2, moved, kind == 1), mask)


def _merged(
    archive: GapArchive, masks: Bool[Array, "member day"], distances: Float[Array, "member 3"]
) -> GapArchive:
    masks = jnp.concatenate([archive.masks, masks])
    distances = jnp.concatenate([archive.distances, distances])
    no_worse = jnp.all(distances[:, None] <= distances, axis=-1)
    # Of patterns that tie on every objective, the oldest stays.
    older = jnp.triu(jnp.ones_like(no_worse), 1)
    valid = ~jnp.any(no_worse & (~no_worse.T | older), axis=0)
    distances = jnp.where(valid[:, None], distances, jnp.inf)
    kept = jnp.argsort(distances.sum(axis=1))[: archive.valid.size]
    return GapArchive(masks[kept], distances[kept], valid[kept])
