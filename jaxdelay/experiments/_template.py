"""The light curve on which an experiment's sources, noise and gaps are modelled."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdelay._data.curves import Units
from jaxdelay._data.photometry import MAG_PER_LOG_FLUX
from jaxdelay._errors import InputError
from jaxdelay._io.read import read_lens
from jaxdelay.experiments._config import ExperimentConfig, SimulatedTemplate

# The standard deviation of the logarithm of a simulated template's error bars.
ERROR_SPREAD = 0.3


@dataclass(frozen=True)
class Template:
    """One image, in the experiment's units, with times in days from its first epoch.

    Attributes:
        description: where it came from, in words.
        checksum: of the numbers as they were read, or None for a simulated template.
    """

    time: np.ndarray
    value: np.ndarray
    error: np.ndarray
    description: str
    checksum: str | None


def make_template(config: ExperimentConfig, source: Any, units: Units | None) -> Template:
    """From whatever `read_lens` takes, or simulated if `source` is None."""
    if source is None:
        if units is not None:
            raise InputError("--units describes the template file; give --template too")
        curve, checksum = _simulated(config.template.simulated), None
        units, description = "mag", _describe(config.template.simulated)
    else:
        curve, units, description = _read(config, source, units)
        checksum = hashlib.sha256(curve.astype("<f8").tobytes() + units.encode()).hexdigest()
    time, value, error = curve
    if units != config.units:
        value = np.exp((value.mean() - value) / MAG_PER_LOG_FLUX)
        error = value * error / MAG_PER_LOG_FLUX
        description += "; magnitudes converted to flux"
    elif value.min() <= 0 <= value.max():
        raise InputError(
            f"{description}: the values reach zero, but the noise is a share of them; "
            "add the zero point or reference flux"
        )
    return Template(time - time[0], value, error, description, checksum)


def _read(
    config: ExperimentConfig, source: Any, units: Units | None
) -> tuple[np.ndarray, Units, str]:
    lens = read_lens(source, units=units)
    data, name = lens.datasets[0], lens.origins[0].name
    image = config.template.image or lens.images[0]
    if len(lens.datasets) > 1:
        raise InputError(f"the template holds {len(lens.datasets)} data sets; give one band")
    if image not in lens.images:
        raise InputError(
            f"{name} has no image {image}; set template.image to one of {', '.join(lens.images)}"
        )
    if not data.has_errors:
        raise InputError(f"{name} has no errors; give a template with an error column")
    if data.units == "flux" and config.units == "mag":
        raise InputError(f'{name} holds fluxes; use a radio config, or set units = "flux"')
    row = lens.images.index(image)
    curve = np.stack([data.time, data.value, data.error])[:, row, np.asarray(data.mask[row])]
    return curve, data.units, f"image {image} of {name}, {curve.shape[1]} epochs"


def _simulated(settings: SimulatedTemplate) -> np.ndarray:
    # NumPy's frozen legacy stream gives one template in every precision and release.
    random = np.random.RandomState(settings.seed)
    nights = np.add.outer(365 * np.arange(settings.seasons), np.arange(settings.season_length))
    time = np.sort(random.choice(nights.ravel(), settings.epochs, replace=False)).astype(float)
    walk = random.normal(size=time.size)
    for i, decay in enumerate(np.exp(-np.diff(time) / settings.timescale), 1):
        walk[i] = decay * walk[i - 1] + math.sqrt(1 - decay**2) * walk[i]
    error = settings.error * random.lognormal(0, ERROR_SPREAD, time.size)
    value = settings.magnitude + settings.amplitude * walk + random.normal(0, error)
    return np.stack([time, value, error])


def _describe(s: SimulatedTemplate) -> str:
    return (
        f"simulated, not real data: a damped random walk of {s.amplitude:g} mag and "
        f"{s.timescale:g} d about magnitude {s.magnitude:g}, {s.epochs} epochs in {s.seasons} "
        f"seasons of {s.season_length} d, errors near {s.error:g} mag, seed {s.seed}"
    )
