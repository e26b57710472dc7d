"""The lenses that could put images at these positions, as draws.

Each is the best fit to a draw of the prior and of the positions' errors. Where the positions leave
a parameter free it therefore follows its prior, and elsewhere the positions.
"""

import numpy as np
from jaxtyping import Complex, Float

from jaxdelay._geometry.ellipsoid import Ellipsoid

_DRAWS = 96
_STEPS = 12
_LONGEST_STEP = 1.5
# The priors' widths. Lengths count in Einstein radii.
_RADIUS = 0.5
_ELLIPTICITY = 0.13
_SHEAR = 0.05
_SEEN_CENTRE, _UNSEEN_CENTRE = 0.015, 0.3
_OTHER_RADIUS, _OTHER_SCATTER = 0.15, 0.7
# By how much the images' sources may miss each other, since no galaxy is a perfect ellipsoid.
_MISS = 0.006


def possible_lenses(
    images: Complex[np.ndarray, " image"], galaxy: complex | None, others: Complex[np.ndarray, " n"]
) -> Ellipsoid:
    centre = images.mean() if galaxy is None else galaxy
    radius = np.abs(images - centre).mean()
    centre_width = radius * (_UNSEEN_CENTRE if galaxy is None else _SEEN_CENTRE)

    def lens(scores: Float[np.ndarray, "... parameter"]) -> Ellipsoid:
        pairs = scores[..., 1:7:2] + 1j * scores[..., 2:7:2]
        return Ellipsoid(
            radius * np.exp(_RADIUS * scores[..., :1]),
            centre + centre_width * pairs[..., :1],
            _ELLIPTICITY * pairs[..., 1:2],
            _SHEAR * pairs[..., 2:],
            radius * _OTHER_RADIUS * np.exp(_OTHER_SCATTER * scores[..., 7:]),
            others,
        )

    def misses(scores: np.ndarray) -> Float[np.ndarray, "... 2*image"]:
        sources = lens(scores).sources(images) / (radius * _MISS)
        sources -= sources.mean(axis=-1, keepdims=True)
        return np.concatenate([sources.real, sources.imag], axis=-1)

    generator, unit = np.random.default_rng(0), np.eye(7 + others.size)
    drawn, noise = (_paired(generator, size) for size in (len(unit), 2 * images.size))
    scores = drawn * (1 - unit[0]) / 4
    for _ in range(_STEPS):
        here = misses(scores)
        slopes = (misses(scores[:, None] + 1e-6 * unit) - here[:, None]) / 1e-6
        pull = slopes @ (noise - here)[..., None] + (drawn - scores)[..., None]
        step = np.linalg.solve(slopes @ slopes.swapaxes(1, 2) + unit, pull)[..., 0]
        scores += step / (np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP).clip(1)
    return lens(scores)


def _paired(generator: np.random.Generator, size: int) -> Float[np.ndarray, "draw size"]:
    """Each with its opposite, so that their mean is exact."""
    half = generator.standard_normal((_DRAWS // 2, size))
    return np.vstack([half, -half])
