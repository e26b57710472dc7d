"""The data sets of a config with [campaign]: lenses observed in seasons, in one or more bands."""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxdelay._data.constants import YEAR
from jaxdelay.experiments._campaign_config import CampaignCell
from jaxdelay.experiments._draw import AbstractSimulator, Draw
from jaxdelay.simulate import DampedRandomWalk, Matern32, Noise, observed, simulate_lens
from jaxdelay.simulate._bands import WAVELENGTHS, MicrolensingInBands, SourceInBands, visit_bands

_SOURCES = {"walk": DampedRandomWalk, "smooth": Matern32}
# The share of a source's variance, at the 5σ depth, that is from its own light and not the sky's.
_OWN_PHOTONS = 0.025
_CALIBRATION_MAG = 0.005


class _Settings(NamedTuple):
    """A cell's numbers. `delay`, `magnitude`, `depth` and `error` are as `limits` gives them."""

    visits: Any
    visits_per_season: Any
    cadence: Any
    weather: Any
    wavelength: Any
    delay: Any
    magnitude: Any
    depth: Any
    error: Any
    source: Any
    microlensing: Any

    @classmethod
    def of(cls, cell: CampaignCell) -> Self:
        return cls(
            cell.visits,
            cell.visits_per_season,
            cell.cadence,
            cell.weather,
            np.array([WAVELENGTHS[band] for band in cell.bands]),
            cell.limits("delay"),
            cell.limits("magnitude"),
            None if cell.depth is None else cell.limits("depth"),
            None if cell.error is None else cell.limits("error"),
            _SOURCES[cell.source](cell.amplitude, cell.timescale),
            Matern32(cell.microlensing, cell.microlensing_timescale),
        )


class CampaignSimulator(AbstractSimulator):
    """Cells with the same numbers of images and bands, and one kind of source.

    Shorter campaigns are padded to the longest, so that one compiled program serves them all.

    Attributes:
        settings: with a first axis of these cells.
        row: for each of the config's cells, its place along that axis.
        visits: the most of any cell, in whole rounds of the bands.
    """

    settings: _Settings
    row: Int[ArrayLike, " cell"]
    seed: Int[ArrayLike, ""]
    visits: int = eqx.field(static=True)

    @classmethod
    def for_cells(cls, cells: list[CampaignCell], seed: int) -> list[Self]:
        """The simulator of each cell. Cells that can share one do."""
        kinds = [(cell.images, len(cell.bands), cell.source) for cell in cells]
        made = {}
        for kind in set(kinds):
            own, bands = np.array([each == kind for each in kinds]), kind[1]
            members = [_Settings.of(cells[number]) for number in np.flatnonzero(own)]
            settings = jax.tree.map(lambda *values: np.array(values), *members)
            visits = -(-int(settings.visits.max()) // bands) * bands
            made[kind] = cls(settings, np.cumsum(own) - 1, np.asarray(seed, np.int32), visits)
        return [made[kind] for kind in kinds]

    @property
    def images(self) -> int:
        return self.settings.magnitude.shape[-1]

    @property
    def most_points(self) -> int:
        return self.visits

    @property
    def usual_points(self) -> int:
        return self.visits

    @property
    def work_words(self) -> int:
        return 200 * self.visits * self.settings.wavelength.shape[1]

    def typical_times(self) -> Float[np.ndarray, " point"]:
        densest = np.argmin(self.settings.cadence)
        cell = jax.tree.map(lambda array: array[densest], self.settings)
        time, seen = jax.device_get(_compiled_visits(self.key(0), cell, self.visits))
        return time[seen]

    def draw(self, number: Int[Array, ""], room: int) -> Draw:
        row = jnp.asarray(self.row)[number % np.size(self.row)]
        cell = jax.tree.map(lambda array: jnp.asarray(array)[row], self.settings)
        visit_key, band_key, image_key, curve_key = jax.random.split(self.key(number), 4)
        time, seen = _visits(visit_key, cell, self.visits)
        bands = cell.wavelength.size
        band = visit_bands(band_key, self.visits, bands)
        shares = jax.random.uniform(image_key, (3, self.images))
        delay, magnitude = _within(cell.delay, shares[0, 1:]), _within(cell.magnitude, shares[1])
        if cell.depth is None:
            error = _within(cell.error, shares[2])
        else:
            error = _error_bars(magnitude[:, None], cell.depth[0, band])
        every = simulate_lens(
            curve_key,
            time,
            delay,
            source=SourceInBands(cell.source, cell.wavelength, band),
            microlensing=MicrolensingInBands(cell.microlensing, cell.wavelength[band]),
            noise=Noise(error),
            levels=magnitude,
        )
        # Each round of visits holds every band once.
        first_of_round = np.arange(0, self.visits, bands)
        places = first_of_round + jnp.argsort(band.reshape(-1, bands)).T
        parts = [
            observed(time[own], every.value[:, own], every.error[:, own], seen[own], "mag")
            for own in places
        ]
        return Draw(parts, cell.wavelength, {"points": seen.sum(), "true_delays": delay})


def _visits(
    key: PRNGKeyArray, cell: _Settings, room: int
) -> tuple[Float[Array, " visit"], Bool[Array, " visit"]]:
    """As `seasonal_times`, but with traced settings. Also which of the visits took place."""
    jitter_key, weather_key = jax.random.split(key)
    visit = jnp.arange(room)
    season, night = jnp.divmod(visit, cell.visits_per_season)
    time = YEAR * season + cell.cadence * (night + jax.random.normal(jitter_key, (room,)) / 3)
    clear = jax.random.uniform(weather_key, (room,)) >= cell.weather
    return jnp.sort(time), clear & (visit < cell.visits)


def _within(limits: Float[Array, "2 image"], share: Float[Array, " image"]) -> Array:
    return limits[0] + share * (limits[1] - limits[0])


def _error_bars(magnitude: Array, depth: Array) -> Array:
    """In magnitudes, which is a fifth at the depth."""
    faintness = 10 ** (0.4 * (magnitude - depth))
    variance = (_OWN_PHOTONS * faintness + (1 - _OWN_PHOTONS) * faintness**2) / 5**2
    return jnp.sqrt(variance + _CALIBRATION_MAG**2)


_compiled_visits: Any = eqx.filter_jit(_visits)
