"""Futures of a lens that is only described: simulations of it, each fitted as `estimate` would."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import equinox as eqx
import jax
import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.arrays import MIN_POINTS
from jaxdelay._data.constants import YEAR
from jaxdelay._data.lens import MAX_IMAGES, Lens
from jaxdelay._errors import InputError
from jaxdelay._estimators import GP
from jaxdelay._inference.measure import Options, measure
from jaxdelay._workflows.forecast.design import Design, check_size, season_of, visits
from jaxdelay._workflows.forecast.outlook import Expected
from jaxdelay.simulate._example import MILD_MICROLENSING
from jaxdelay.simulate._images import PLAIN_NOISE, QUASAR, simulate_lens
from jaxdelay.simulate._noise import Noise
from jaxdelay.simulate._processes import Process

_simulate = eqx.filter_jit(simulate_lens)


@dataclass(frozen=True)
class DescribedFutures:
    """`informed` gives a simulated lens what the user knows, and `names` are any images'."""

    options: Options
    informed: Callable[[Lens], Lens]
    draws: int
    names: Sequence[str]
    delays: Sequence[float]
    source: Process = QUASAR
    microlensing: Process | None = MILD_MICROLENSING
    noise: Noise = PLAIN_NOISE

    def habit(self) -> tuple[float, float]:
        return 3.0, 240.0

    def simulate(self, design: Design) -> Callable[[int], tuple[Expected, ...]]:
        arrival = np.r_[0.0, self.delays]
        if not (2 <= arrival.size <= MAX_IMAGES and np.isfinite(arrival).all()):
            raise InputError(f"give 1 to {MAX_IMAGES - 1} finite delays, one per later image")
        images, (time, season) = self.names or "ABCDEFGH"[: arrival.size], self._dates(design)
        if len(images) != arrival.size:
            raise InputError(f"give a delay for each of {', '.join(images[1:])}, or give none")
        check_size(time.size * arrival.size)
        if np.sum(season == 1) < MIN_POINTS:
            raise InputError(f"a season needs {MIN_POINTS} visits; give more, or a longer season")
        noise = replace(self.noise, sigma=np.multiply(self.noise.sigma, design.noise_factor))
        parts = {"source": self.source, "microlensing": self.microlensing, "noise": noise}
        parts, key = jax.tree.map(np.asarray, parts), jax.random.key(self.options.seed)
        keys = [jax.random.fold_in(key, number) for number in range(self.draws)]
        simulated = [_simulate(key, time, arrival[1:], **parts) for key in keys]
        tables = [np.stack([data.time, data.value, data.error], axis=1) for data in simulated]

        def after(seasons: int) -> tuple[Expected, ...]:
            curves = (zip(images, table[..., season <= seasons], strict=True) for table in tables)
            lenses = [Lens.from_arrays({image: tuple(x) for image, x in each}) for each in curves]
            results = together(lambda x: measure(self.informed(x), GP.name, self.options), lenses)
            pairs = itertools.combinations(range(arrival.size), 2)
            return tuple(
                Expected.of(
                    images[i],
                    images[j],
                    [(arrival[j] - arrival[i], each.sigma, each.reliable) for each in found],
                )
                for (i, j), *found in zip(pairs, *(x.delays for x in results), strict=True)
            )

        return after

    def _dates(self, design: Design) -> tuple[np.ndarray, np.ndarray]:
        if design.dates:
            return np.subtract(design.dates, design.dates[0]), season_of(np.array(design.dates))
        assert design.cadence and design.season_length
        years = np.arange(design.seasons)
        days = np.array([visits(design.cadence, design.season_length, int(x)) for x in years])
        return np.ravel(days + YEAR * years[:, None]), (years + 1).repeat(days.shape[1])
