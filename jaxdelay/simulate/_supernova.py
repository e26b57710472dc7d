"""A ready-made lensed supernova, whose shape is not the one that the fit assumes."""

from collections.abc import Sequence

import numpy as np

from jaxdelay._data.arrays import MAX_POINTS, MIN_POINTS
from jaxdelay._data.lens import MAX_IMAGES, Lens
from jaxdelay._data.photometry import MAG_PER_LOG_FLUX
from jaxdelay._errors import InputError
from jaxdelay.simulate._bands import REFERENCE_NM, band_wavelengths

MAGNIFICATIONS = (1.0, 0.7, 0.5, 0.4, 0.8, 0.6, 0.45, 0.35)
_RISE_DAYS = 25.0
_FOLLOWED_DAYS = 110.0
_MICROLENSING_DAYS = 80.0
_WAVES = 30


def example_supernova(
    seed: int = 0,
    delays: Sequence[float] = (32.5,),
    *,
    bands: str | Sequence[str] = "riz",
    cadence: float = 4.0,
    start: float = -35.0,
    noise: float = 0.02,
    microlensing: float = 0.03,
) -> Lens:
    """A supernova like a type Ia, in flux, whose later images lag A by `delays` days.

    Their magnifications over A's are 0.7, 0.5, 0.4, 0.8, 0.6, 0.45 and 0.35. There is no dust.

    Args:
        seed: fixes every draw.
        delays: one to seven, in days.
        bands: any of "ugrizy". Every epoch has them all, and the red ones have a second maximum.
        cadence: the days between epochs.
        start: the first epoch, in days after the earliest image's peak.
        noise: the error bar, as a share of A's peak.
        microlensing: each image's slow change, in magnitudes. It is stronger in the blue.
    """
    arrival = np.r_[0, np.ravel(np.asarray(delays, float))]
    if not (2 <= arrival.size <= MAX_IMAGES and np.isfinite(arrival).all()):
        raise InputError(f"give 1 to {MAX_IMAGES - 1} finite delays, one per image after the first")
    first, last = arrival.min() + start, arrival.max() + _FOLLOWED_DAYS
    if not (cadence > 0 and MIN_POINTS <= (last - first) / cadence <= MAX_POINTS):
        raise InputError(f"this lens needs {MIN_POINTS} to {MAX_POINTS} epochs; change the cadence")
    generator, name = np.random.default_rng(seed), f"simulated supernova {seed}"
    time = np.arange(first, last, cadence)
    time += generator.uniform(0, cadence / 2, time.size)
    pace, phase = generator.normal(size=(2, arrival.size, 1, _WAVES))
    waves = np.cos(pace * time[:, None] / _MICROLENSING_DAYS + 10 * phase)
    drift = microlensing / MAG_PER_LOG_FLUX * waves.sum(axis=2) * (2 / _WAVES) ** 0.5
    parts = []
    for band, wavelength in band_wavelengths(bands).items():
        redness = wavelength / REFERENCE_NM
        flux = _light_curve(time - arrival[:, None], redness) * np.exp(drift / redness)
        flux = generator.normal(np.array(MAGNIFICATIONS)[: arrival.size, None] * flux, noise)
        error = np.full(time.size, noise)
        curves = {image: (time, own, error) for image, own in zip("ABCDEFGH", flux, strict=False)}
        label = f"{name}, band {band}"
        parts.append(Lens.from_arrays(curves, units="flux", name=label, band=band, clock=name))
    return Lens.combine(parts)


def _light_curve(days: np.ndarray, redness: float) -> np.ndarray:
    """A fireball that peaks near 1 at day 0, a second maximum, and a radioactive tail."""
    age = np.maximum(days / _RISE_DAYS + 1, 0)
    fireball = age**2 * np.exp(1 - age**2)
    second = 0.9 * np.clip(redness - 1, 0, 0.5) * np.exp(-(((days - 35) / 14) ** 2) / 2)
    return (
        0.9 * fireball
        + second
        + 0.2 * redness * -np.expm1(-(age**3) / 2) * np.exp(-days.clip(0) / 70)
    )
