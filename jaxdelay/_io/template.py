"""A supernova's template, from a table of phase, band and flux."""

import os

import numpy as np

from jaxdelay._data.photometry import MAG_PER_LOG_FLUX
from jaxdelay._errors import InputError
from jaxdelay._io.many.side_table import read_side_table
from jaxdelay._io.reading.cells.values import numbers
from jaxdelay._model.transient import Supernova

_TITLES = {
    "phase": ("phase", "phased", "days", "day", "time", "t", "mjd"),
    "band": ("band", "filter", "wavelength", "wavelengthnm"),
    "flux": ("flux",),
    "mag": ("mag", "magnitude"),
}


def read_template(path: str | os.PathLike) -> Supernova:
    """Without a column of fluxes or magnitudes, each other column holds a band's fluxes."""
    table, found = read_side_table(path, _TITLES, ["phase"])
    phase = numbers(table, found["phase"])
    if "flux" in found or "mag" in found:
        flux = numbers(table, found.get("flux") or found["mag"])
        flux = flux if "flux" in found else np.exp((np.nanmin(flux) - flux) / MAG_PER_LOG_FLUX)
        bands = np.array(found["band"].cells if "band" in found else ["0"] * len(table))
        curves = {str(band): np.where(bands == band, flux, np.nan) for band in np.unique(bands)}
    else:
        others = (column for column in table.columns if column.number != found["phase"].number)
        curves = {column.name: numbers(table, column) for column in others}
    days = np.unique(phase[np.isfinite(phase)])
    try:
        means = {band: _at(days, phase, flux, band) for band, flux in curves.items()}
        return Supernova(means if len(means) > 1 else next(iter(means.values())), days)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _at(days: np.ndarray, phase: np.ndarray, flux: np.ndarray, band: str) -> np.ndarray:
    known = np.isfinite(phase + flux)
    own, first = np.unique(phase[known], return_index=True)
    if not 3 <= own.size == known.sum():
        raise InputError(
            f"a template needs three or more phases, each once in each band, but {band!r} has "
            f"{known.sum()} rows at {own.size}; give the columns phase, band and flux"
        )
    return np.interp(days, own, flux[known][first])
