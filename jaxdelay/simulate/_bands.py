"""One quasar in several bands, of which each visit sees one."""

from collections.abc import Sequence
from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxdelay._data.bands import wavelength_of
from jaxdelay._errors import InputError
from jaxdelay.simulate._processes import Process

WAVELENGTHS = {band: cast(float, wavelength_of(band)) for band in "ugrizy"}
REFERENCE_NM = WAVELENGTHS["r"]
# A thin disc's radius grows as wavelength^(4/3). This is light's time to cross it at the reference.
DISC_DAYS = 2.5
OWN_SHARE = 0.2


def band_wavelengths(bands: str | Sequence[str]) -> dict[str, float]:
    """Each band's wavelength in nm, from "gri", "g,r,i" or a list of names."""
    names = list(bands.replace(",", "").replace(" ", "") if isinstance(bands, str) else bands)
    if not names or len(set(names)) < len(names) or not set(names) <= set(WAVELENGTHS):
        raise InputError(f"--bands is {bands!r}; give any of {''.join(WAVELENGTHS)}, each once")
    return {name: WAVELENGTHS[name] for name in names}


def visit_bands(key: PRNGKeyArray, visits: int, bands: int) -> Int[Array, " epoch"]:
    """Each visit's band. Every round of visits takes all of the bands, in a new order."""
    rounds = -(-visits // bands)
    return jnp.argsort(jax.random.uniform(key, (rounds, bands))).ravel()[:visits]


class SourceInBands(Process):
    """A source as each epoch's band shows it: redder bands vary less, and later."""

    source: Process
    wavelength: Float[ArrayLike, " band"]
    band: Int[ArrayLike, " epoch"]

    def sample(
        self, key: PRNGKeyArray, times: Float[ArrayLike, "*image epoch"]
    ) -> Float[Array, "*image epoch"]:
        redness = jnp.asarray(self.wavelength) / REFERENCE_NM
        lag = DISC_DAYS * (redness ** (4 / 3) - 1)
        emitted = jnp.asarray(times) - lag[self.band]
        keys = jax.random.split(key, redness.size + 1)
        curves = jax.vmap(lambda key: self.source.sample(key, emitted))(keys)
        shared, own = curves[0], jnp.choose(self.band, curves[1:], mode="clip")
        return (shared + OWN_SHARE * own) * redness[self.band] ** -0.5


class MicrolensingInBands(Process):
    """One drift for all bands, which is stronger in the blue, where the disc is smaller."""

    microlensing: Process
    wavelength: Float[ArrayLike, " epoch"]

    def sample(
        self, key: PRNGKeyArray, times: Float[ArrayLike, " epoch"]
    ) -> Float[Array, " epoch"]:
        redness = jnp.asarray(self.wavelength) / REFERENCE_NM
        return self.microlensing.sample(key, times) * redness**-0.4
