"""The paper's data sets: two images of a template's source, on a daily grid with gaps."""

from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxdelay._data.curves import DataSet, Units, bucket
from jaxdelay.experiments._config import ExperimentConfig, MixtureGaps
from jaxdelay.experiments._draw import AbstractSimulator, Draw
from jaxdelay.experiments._template import Template
from jaxdelay.simulate import (
    RWGA,
    GapMixture,
    GapTemplate,
    TemplateSource,
    delayed_curves,
    gap_histograms,
    observed,
    relative_noise,
)


class ControlledGaps(eqx.Module):
    mixture: GapMixture
    means: Float[ArrayLike, " cell"]
    points: tuple[int, int] = eqx.field(static=True)

    @classmethod
    def of(cls, settings: MixtureGaps, means: np.ndarray) -> Self:
        shape = settings.model_dump(include={"long", "largest", "spacing"})
        mixture = GapMixture(means[0, ...], np.asarray(settings.binomial_share), **shape)
        return cls(mixture, means, settings.points)

    def sample(self, key: PRNGKeyArray, cell: Array, days: int) -> Bool[Array, " day"]:
        count_key, gap_key = jax.random.split(key)
        fewest, most = self.points
        # The gap that does not fit leaves up to its size in extra points.
        spread = max(most - self.mixture.largest - fewest, 0)
        points = fewest + jnp.round(spread * jax.random.uniform(count_key))
        mixture = replace(self.mixture, mean=jnp.asarray(self.means)[cell])
        return mixture.sample(gap_key, days, points)

    def typical(self, key: PRNGKeyArray, days: int) -> Bool[Array, " day"]:
        return self.mixture.sample(key, days, sum(self.points) // 2)

    def room(self, days: int) -> int:
        return max(self.points[1], self.points[0] + self.mixture.largest)


class RealisticGaps(eqx.Module):
    """Each data set has its own run of RWGA, so the patterns are independent."""

    rwga: RWGA
    template: GapTemplate

    def sample(self, key: PRNGKeyArray, cell: Array, days: int) -> Bool[Array, " day"]:
        evolve_key, choice_key = jax.random.split(key)
        archive = self.rwga.evolve(evolve_key, self.template, days)
        return archive.masks[archive.choose(choice_key)]

    def typical(self, key: PRNGKeyArray, days: int) -> Bool[Array, " day"]:
        return self.template.sample(key, days)

    def room(self, days: int) -> int:
        return bucket(round(1.25 * float(np.asarray(self.template.density)) * days) + 100)


class Simulator(AbstractSimulator):
    """Two images on a daily grid, with the same gaps and their own noise."""

    source: TemplateSource
    gaps: ControlledGaps | RealisticGaps
    shares: Float[ArrayLike, "cell share"]
    delay: Float[ArrayLike, ""]
    seed: Int[ArrayLike, ""]
    days: int = eqx.field(static=True)
    units: Units = eqx.field(static=True)

    @classmethod
    def of(cls, config: ExperimentConfig, template: Template) -> Self:
        cells: list[Any] = config.cells
        gaps: ControlledGaps | RealisticGaps
        if config.rwga_gaps is not None:
            rwga = RWGA(**config.rwga_gaps.model_dump())
            gaps = RealisticGaps(rwga, GapTemplate.from_times(template.time))
        else:
            assert config.mixture_gaps is not None
            means = np.array([cell.gap_mean for cell in cells])
            gaps = ControlledGaps.of(config.mixture_gaps, means)
        empirical = template.error / np.abs(template.value)
        shares = [empirical if cell.noise is None else [cell.noise] for cell in cells]
        return cls(
            source=TemplateSource.fit(
                template.time, template.value, template.error, config.template.scale
            ),
            gaps=gaps,
            shares=np.array(shares),
            delay=np.asarray(config.delay),
            seed=np.asarray(config.seed, np.int32),
            days=config.days,
            units=config.units,
        )

    @property
    def most_points(self) -> int:
        return self.days

    @property
    def usual_points(self) -> int:
        return min(self.gaps.room(self.days), self.days)

    @property
    def work_words(self) -> int:
        if isinstance(self.gaps, ControlledGaps):
            return 200 * self.days
        members = self.gaps.rwga.population + self.gaps.rwga.archive
        return 200 * self.days + members * (10 * self.days + members)

    def typical_times(self) -> Float[np.ndarray, " point"]:
        return np.flatnonzero(_typical_mask(self)).astype(float)

    def draw(self, number: Int[Array, ""], room: int) -> Draw:
        data, mask = self(number, room)
        return Draw(
            [data], np.full(1, np.nan), {"points": mask.sum(), "gaps": gap_histograms(mask)}
        )

    def __call__(self, number: Int[Array, ""], room: int) -> tuple[DataSet, Bool[Array, " day"]]:
        """The data set's first `room` points, and all of its observed days."""
        source_key, gap_key, noise_key = jax.random.split(self.key(number), 3)
        shares = jnp.asarray(self.shares)
        cell = number % len(shares)
        mask = self.gaps.sample(gap_key, cell, self.days)
        day = jnp.arange(self.days, dtype=float)
        # The earlier of the two images' source times starts with the template.
        curves = delayed_curves(
            source_key, self.source, day + jnp.maximum(self.delay, 0), self.delay
        )
        data = observed(day, *relative_noise(noise_key, curves, shares[cell]), mask, self.units)
        return jax.tree.map(lambda array: array[:, :room], data), mask


@eqx.filter_jit
def _typical_mask(simulator: Simulator) -> Bool[Array, " day"]:
    return simulator.gaps.typical(jax.random.key(0), simulator.days)
