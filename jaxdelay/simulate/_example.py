"""A ready-made lens for demonstrations and tests."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxdelay._data.arrays import MAX_POINTS, MIN_POINTS
from jaxdelay._data.constants import YEAR
from jaxdelay._data.curves import DataSet, Units
from jaxdelay._data.lens import MAX_IMAGES, Lens
from jaxdelay._data.photometry import MAG_PER_LOG_FLUX
from jaxdelay._errors import InputError
from jaxdelay.simulate._bands import (
    MicrolensingInBands,
    SourceInBands,
    band_wavelengths,
    visit_bands,
)
from jaxdelay.simulate._images import PLAIN_NOISE, QUASAR, simulate_lens
from jaxdelay.simulate._noise import Noise
from jaxdelay.simulate._processes import Matern32, Process
from jaxdelay.simulate._seasons import seasonal_times

MILD_MICROLENSING = Matern32(amplitude=0.03, timescale=1500.0)
MAGNITUDES = np.array([18.0, 18.4, 18.7, 19.1, 19.2, 19.3, 19.4, 19.5])

_times = eqx.filter_jit(seasonal_times)
_bands = eqx.filter_jit(visit_bands)
_simulate = eqx.filter_jit(simulate_lens)


def example_lens(
    seed: int = 0,
    delays: Sequence[float] = (32.5,),
    *,
    seasons: int = 5,
    season_length: float = 240.0,
    cadence: float = 3.0,
    source: Process = QUASAR,
    microlensing: Process | None = MILD_MICROLENSING,
    noise: Noise = PLAIN_NOISE,
    units: Units = "mag",
    bands: str | Sequence[str] | None = None,
) -> Lens:
    """A monitored lens whose images B, C and so on lag A by `delays` days.

    Args:
        seed: fixes every draw.
        delays: one to seven, in days.
        seasons: the number of years observed.
        season_length: the days observed in each year.
        cadence: the days between epochs.
        source: the quasar's variation, in magnitudes.
        microlensing: a variation drawn apart for each image, or None.
        noise: the error bars, and any flaws that they do not show.
        units: "mag" or "flux".
        bands: any of "ugrizy". Each epoch is then in one of them, and the lens has a data set for
            each band, on one clock. `source` and `microlensing` describe the r band.
    """
    lags = np.ravel(np.asarray(delays, float))
    if not (1 <= lags.size < MAX_IMAGES and np.isfinite(lags).all()):
        raise InputError(f"give 1 to {MAX_IMAGES - 1} finite delays, one per image after the first")
    if not 0 < cadence <= season_length <= YEAR:
        raise InputError(f"give a cadence and a season with 0 < cadence <= season <= {YEAR} days")
    wavelengths = {} if bands is None else band_wavelengths(bands)
    fewest = MIN_POINTS * max(len(wavelengths), 1)
    if not fewest <= seasons * np.floor(season_length / cadence) <= MAX_POINTS:
        raise InputError(
            f"this lens needs {fewest} to {MAX_POINTS} epochs; change the seasons or the cadence"
        )
    time_key, lens_key = jax.random.split(jax.random.key(seed))
    levels = MAGNITUDES[: lags.size + 1]
    if units == "flux":
        levels = np.exp((levels[0] - levels) / MAG_PER_LOG_FLUX)
    # As arrays, new settings reuse the compiled program.
    source, microlensing, noise = jax.tree.map(np.asarray, (source, microlensing, noise))
    times = _times(time_key, seasons, season_length, cadence, cadence / 3)
    if wavelengths:
        band = np.asarray(_bands(jax.random.fold_in(time_key, 1), times.size, len(wavelengths)))
        nanometres = np.array(list(wavelengths.values()))
        source = SourceInBands(source, nanometres, band)
        microlensing = microlensing and MicrolensingInBands(microlensing, nanometres[band])
    data = _simulate(
        lens_key,
        times,
        lags,
        source=source,
        microlensing=microlensing,
        noise=noise,
        levels=levels,
        units=units,
    )
    name = f"simulated lens {seed}"
    if not wavelengths:
        return _lens(data, slice(None), name=name)
    parts = [
        _lens(data, band == number, name=f"{name}, band {label}", band=label, clock=name)
        for number, label in enumerate(wavelengths)
    ]
    return Lens.combine(parts)


def _lens(data: DataSet, epochs: slice | np.ndarray, **labels: Any) -> Lens:
    rows = np.stack([data.time, data.value, data.error], axis=1)[..., epochs]
    curves = {image: tuple(row) for image, row in zip("ABCDEFGH", rows, strict=False)}
    return Lens.from_arrays(curves, units=data.units, **labels)
