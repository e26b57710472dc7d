"""A ready-made lens for demonstrations and tests."""

from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np

from jaxdelay._data.arrays import MAX_POINTS, MIN_POINTS
from jaxdelay._data.curves import Units
from jaxdelay._data.lens import MAX_IMAGES, Lens
from jaxdelay._errors import InputError
from jaxdelay.simulate._images import LOG_FLUX_PER_MAG, PLAIN_NOISE, QUASAR, simulate_lens
from jaxdelay.simulate._noise import Noise
from jaxdelay.simulate._processes import Matern32, Process
from jaxdelay.simulate._seasons import YEAR, seasonal_times

MILD_MICROLENSING = Matern32(amplitude=0.03, timescale=1500.0)
MAGNITUDES = np.array([18.0, 18.4, 18.7, 19.1])

_times = eqx.filter_jit(seasonal_times)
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
) -> Lens:
    """A monitored lens whose images B, C and D lag A by `delays` days.

    The settings are those of `seasonal_times` and `simulate_lens`.
    """
    lags = np.ravel(np.asarray(delays, float))
    if not (1 <= lags.size < MAX_IMAGES and np.isfinite(lags).all()):
        raise InputError(f"give 1 to {MAX_IMAGES - 1} finite delays, one per image after the first")
    if not 0 < cadence <= season_length <= YEAR:
        raise InputError(f"give a cadence and a season with 0 < cadence <= season <= {YEAR} days")
    if not MIN_POINTS <= seasons * np.floor(season_length / cadence) <= MAX_POINTS:
        raise InputError(
            f"a lens needs {MIN_POINTS} to {MAX_POINTS} epochs; change the seasons or the cadence"
        )
    time_key, lens_key = jax.random.split(jax.random.key(seed))
    levels = MAGNITUDES[: lags.size + 1]
    if units == "flux":
        levels = np.exp(-LOG_FLUX_PER_MAG * (levels - levels[0]))
    # As arrays, new settings reuse the compiled program.
    source, microlensing, noise = jax.tree.map(np.asarray, (source, microlensing, noise))
    data = _simulate(
        lens_key,
        _times(time_key, seasons, season_length, cadence, cadence / 3),
        lags,
        source=source,
        microlensing=microlensing,
        noise=noise,
        levels=levels,
        units=units,
    )
    rows = np.stack([data.time, data.value, data.error], axis=1)
    curves = {image: tuple(row) for image, row in zip("ABCD", rows, strict=False)}
    return Lens.from_arrays(curves, units=units, name=f"simulated lens {seed}")
