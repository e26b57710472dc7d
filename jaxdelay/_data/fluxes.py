"""A lens as a transient needs it: every point, in flux, from zero."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxdelay._data.constants import ZERO_POINT
from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import DIFFERENCES, SPARSE, Lens, Origin
from jaxdelay._data.photometry import MAG_PER_LOG_FLUX

_NO_WAVELENGTH = (
    "this band's wavelength is not known, so there is no magnification without dust; "
    "give it a usual name, such as sdssr or F160W, or a wavelength in a TOML description"
)


def in_flux(lens: Lens) -> Lens:
    """The lens with its sparse bands, and with fluxes on one scale for the images of each band.

    Fluxes are as they were read: the constant added to difference fluxes is taken off again.
    """
    held = [*zip(lens.datasets, lens.origins, strict=True), *lens.sparse]
    datasets = tuple(_fluxes(on_host(data), origin, lens.images) for data, origin in held)
    # Choices are made for the whole lens, but its sparse bands have not been told.
    told = [replace(origin, settings=lens.origins[0].settings) for _, origin in lens.sparse]
    origins = tuple(map(_without_quasar_notes, [*lens.origins, *told]))
    if len({origin.band for origin in origins}) > 1:
        origins = tuple(map(_noting_no_wavelength, origins))
    return replace(lens, datasets=datasets, origins=origins, sparse=())


def _fluxes(data: DataSet, origin: Origin, images: tuple[str, ...]) -> DataSet:
    if data.units == "flux":
        added = np.array([[origin.pedestals.get(image, 0.0)] for image in images])
        return replace(data, value=data.value - added, differences=False)
    flux: Any = np.exp((ZERO_POINT - data.value) / MAG_PER_LOG_FLUX)
    level: Any = None if data.level is None else np.exp(-data.level / MAG_PER_LOG_FLUX)
    return replace(
        data,
        value=flux,
        error=flux * data.error / MAG_PER_LOG_FLUX if data.has_errors else data.error,
        level=level,
        units="flux",
    )


def _noting_no_wavelength(origin: Origin) -> Origin:
    if origin.wavelength or _NO_WAVELENGTH in origin.notes:
        return origin
    return replace(origin, notes=(*origin.notes, _NO_WAVELENGTH))


def _without_quasar_notes(origin: Origin) -> Origin:
    notes = tuple(note for note in origin.notes if not note.endswith((DIFFERENCES, SPARSE)))
    return replace(origin, notes=notes, pedestals={})
