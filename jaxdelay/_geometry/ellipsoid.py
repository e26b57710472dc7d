"""An isothermal ellipsoid with shear, and an isothermal sphere for each other galaxy.

Positions are complex numbers of arcseconds. The functions take NumPy or JAX arrays, whose leading
axes may hold many lenses.
"""

from typing import Any, NamedTuple

from jaxtyping import Complex, Float

from jaxdelay._batching import namespace

Points = Complex[Any, "... image"]
_ROUNDEST, _FLATTEST = 0.9999, 0.1
_STEP = 1e-4


class Ellipsoid(NamedTuple):
    """`ellipticity` is (1 - q) / (1 + q) at twice the major axis's angle, and `shear` is alike.

    The Einstein `radius` is the geometric mean of the critical curve's axes.
    """

    radius: Float[Any, "... 1"]
    centre: Complex[Any, "... 1"]
    ellipticity: Complex[Any, "... 1"]
    shear: Complex[Any, "... 1"]
    other_radii: Float[Any, "... galaxy"]
    others: Complex[Any, " galaxy"]

    def bend(self, position: Points) -> tuple[Points, Float[Any, "... image"]]:
        """The deflection, and the potential."""
        xp, offset = namespace((self, position)), position - self.centre
        size = xp.abs(self.ellipticity)
        q = ((1 - size) / (1 + size)).clip(_FLATTEST, _ROUNDEST)
        turn, eccentricity = xp.exp(0.5j * xp.angle(self.ellipticity)), xp.sqrt(1 - q**2)
        turned = offset / turn
        scaled = eccentricity * turned / xp.hypot(q * turned.real, turned.imag)
        galaxy = xp.arctan(scaled.real) + 1j * xp.arctanh(scaled.imag)
        galaxy = galaxy * turn * self.radius * xp.sqrt(q) / eccentricity
        tide = self.shear * offset.conj()
        apart, radii = position[..., None] - self.others, self.other_radii[..., None, :]
        deflection = galaxy + tide + (radii * apart / xp.abs(apart)).sum(axis=-1)
        potential = (offset.conj() * (galaxy + tide / 2)).real
        return deflection, potential + (radii * xp.abs(apart)).sum(axis=-1)

    def sources(self, position: Points) -> Points:
        return position - self.bend(position)[0]

    def fermat(self, position: Points) -> Float[Any, "... image"]:
        """In square arcseconds, for the source that suits these images best."""
        deflection, potential = self.bend(position)
        source = (position - deflection).mean(axis=-1, keepdims=True)
        return abs(position - source) ** 2 / 2 - potential

    def magnification(self, position: Points) -> Float[Any, "... image"]:
        here = self.sources(position)
        east, north = (self.sources(position + _STEP * way) - here for way in (1, 1j))
        return _STEP**2 / (east.conj() * north).imag
