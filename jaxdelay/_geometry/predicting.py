"""A prediction of the arrival times, from whatever a lens's positions allow."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from jaxdelay._data.knowledge import SEPARATIONS
from jaxdelay._data.prediction import MODEL_ERROR, Prediction
from jaxdelay._errors import InputError
from jaxdelay._geometry.distance import log_days
from jaxdelay._geometry.lenses import possible_lenses

GALAXY = "G"
_MOST_IMAGES = 4
_GREATEST_REDSHIFT = 15.0
# Nearer to the galaxy than this share of the separation, a third or fifth image is the central one.
_CENTRAL = 0.15
# Stars make a small lens steeper than isothermal, and a halo makes a large one shallower. These are
# the factors on their delays, the arcseconds at which they meet, and the scatter of the logarithm.
_OF_SMALL, _OF_LARGE, _TURNING = 1.27, 0.62, 1.4
_SCATTER = 0.09
# From these arcseconds on, a lens is a group or a cluster.
_CLUSTER = 8.0
# In arcseconds for each of separation: a simple lens brings the images' sources nearer together.
_POOR_FIT = 0.02
_DOUBT = 3.0


@dataclass
class Positions:
    """Images and galaxies by name, in arcseconds east plus i times north."""

    places: dict[str, complex] = field(default_factory=dict)
    z_lens: float | None = None
    z_source: float | None = None


def predicted(positions: Positions) -> Prediction:
    _check_redshifts(positions.z_lens, positions.z_source)
    images = {name: at for name, at in positions.places.items() if not _is_galaxy(name)}
    others = {name.upper(): at for name, at in positions.places.items() if _is_galaxy(name)}
    galaxy = others.pop(GALAXY, None)
    galaxy = others.pop(f"{GALAXY}1", None) if galaxy is None else galaxy
    separation = _separation(images, positions.places)
    places = {name: (at.real, at.imag) for name, at in positions.places.items()}
    notes = []
    if galaxy is not None and len(images) % 2:
        central = min(images, key=lambda name: abs(images[name] - galaxy))
        if abs(images[central] - galaxy) < _CENTRAL * separation and len(images) > 2:
            notes.append(f"image {central} is taken for the faint central one, and is left out")
            del images[central]
    if len(images) > _MOST_IMAGES or (galaxy is None and len(images) < _MOST_IMAGES):
        cause = f"with no galaxy {GALAXY}" if len(images) <= _MOST_IMAGES else "with so many images"
        notes.append(f"{cause}, the positions give only the separation")
        return Prediction((), (), (), None, (), places, separation, tuple(notes))
    found = _modelled(images, galaxy, others, positions, separation)
    return replace(found, positions=places, separation=separation, notes=(*notes, *found.notes))


def _modelled(
    images: Mapping[str, complex],
    galaxy: complex | None,
    others: Mapping[str, complex],
    positions: Positions,
    separation: float,
) -> Prediction:
    at = np.array(list(images.values()))
    lenses = possible_lenses(at, galaxy, np.array(list(others.values()), complex))
    days, of_redshifts = log_days(positions.z_lens, positions.z_source)
    factor = _OF_LARGE + (_OF_SMALL - _OF_LARGE) / (1 + (separation / _TURNING) ** 2)
    fermat = lenses.fermat(at)
    draws = factor * math.exp(days) * (fermat - fermat.mean(axis=1, keepdims=True))

    doubts = {
        "a group or a cluster is no simple lens": separation > _CLUSTER,
        "no simple lens gives these positions": (
            np.median(lenses.sources(at).std(axis=1)) > _POOR_FIT * separation
        ),
    }
    notes = [f"{text}, so the prediction is rough" for text, holds in doubts.items() if holds]
    doubt = _DOUBT if notes else 1
    if galaxy is None:
        notes.append(f"with no galaxy {GALAXY}, its place was fitted too")
    if unknown := [name for name in ("z_lens", "z_source") if getattr(positions, name) is None]:
        notes.append(f"with no {' or '.join(unknown)}, the delays' scale is less certain")
    scatter = math.hypot(_SCATTER * doubt**0.5, of_redshifts)
    fluxes = tuple(np.median(np.abs(lenses.magnification(at)), axis=0).tolist())
    found = Prediction._of(list(images), draws, scatter, MODEL_ERROR * doubt)
    return replace(found, fluxes=fluxes, notes=tuple(notes))


def _is_galaxy(name: str) -> bool:
    return name.upper().rstrip("0123456789") == GALAXY


def _separation(images: Mapping[str, complex], every: Mapping[str, complex]) -> float:
    if len(images) < 2:
        raise InputError(f"give the positions of two or more images, beside the galaxy {GALAXY}")
    for (first, one), (second, other) in itertools.combinations(every.items(), 2):
        if one == other:
            raise InputError(f"{first} and {second} have the same position; check their rows")
    separation = max(abs(a - b) for a, b in itertools.combinations(images.values(), 2))
    if not SEPARATIONS[0] <= separation <= SEPARATIONS[1]:
        raise InputError(
            f"the images are {separation:.3g} arcseconds apart, which no lens's are; give x and y "
            "in arcseconds, or ra and dec in degrees"
        )
    for name, at in every.items():
        if min(abs(at - image) for image in images.values()) > 10 * separation:
            raise InputError(f"{name} lies far from every image; give all from one origin")
    return separation


def _check_redshifts(z_lens: float | None, z_source: float | None) -> None:
    for name, redshift in (("z_lens", z_lens), ("z_source", z_source)):
        if redshift is not None and not 0 < redshift < _GREATEST_REDSHIFT:
            raise InputError(f"{name} is {redshift:g}; give a redshift, or leave it out")
    if z_lens and z_source and z_lens >= z_source:
        raise InputError(f"z_lens {z_lens:g} is not below z_source {z_source:g}; swap them")
