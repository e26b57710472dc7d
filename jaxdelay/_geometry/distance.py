"""The days of delay for each square arcsecond of Fermat's potential."""

import math

import numpy as np
from jaxtyping import Float

# Of a flat universe with H0 = 70 km/s/Mpc. The prior is far too broad for these to matter.
_HUBBLE_DAYS = 5.102e12
_MATTER = 0.3
_ARCSECOND = math.radians(1 / 3600)
# The median and the logarithmic scatter of redshifts that are not given.
_LENSES, _SOURCES = (0.6, 0.5), (2.0, 0.4)
# A lens is seldom found nearer to its source than this share of the way.
_NEAREST = 0.8


def log_days(z_lens: float | None, z_source: float | None) -> tuple[float, float]:
    """The mean of their logarithm, and its scatter over the redshifts that are not known."""
    scores = np.linspace(-4, 4, 41)
    lens, source = (
        median * np.exp(scatter * scores) if known is None else np.array([known])
        for known, (median, scatter) in ((z_lens, _LENSES), (z_source, _SOURCES))
    )
    near, far = _comoving(lens)[:, None], _comoving(source)
    bell = np.exp(-(scores**2) / 2)
    weight = np.outer(bell[: lens.size], bell[: source.size])
    share = near / far
    if weight.size > 1:
        weight = weight * (share < _NEAREST) + 1e-30
        share = share.clip(max=_NEAREST)
    logs = np.log(near / (1 - share) * _HUBBLE_DAYS * _ARCSECOND**2)
    mean = np.average(logs, weights=weight)
    return float(mean), float(np.average((logs - mean) ** 2, weights=weight) ** 0.5)


def _comoving(redshift: Float[np.ndarray, " z"]) -> Float[np.ndarray, " z"]:
    """In Hubble lengths."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    growth = 1 + redshift[:, None] * (nodes + 1) / 2
    return redshift / 2 * ((_MATTER * growth**3 + 1 - _MATTER) ** -0.5 @ weights)
