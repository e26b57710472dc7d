"""The fitted curves at every point, as one Astropy table."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdelay._data.clocks import axis_zero
from jaxdelay._data.curves import on_host
from jaxdelay._data.lens import Lens
from jaxdelay._inference.compiled.point_table import point_labels
from jaxdelay._inference.methods import fitted_lens
from jaxdelay._inference.model_start import stored_sources
from jaxdelay._inference.result import Result, arrival_times, is_of_transient
from jaxdelay._model.curves import curves
from jaxdelay._model.model import FittedSource

if TYPE_CHECKING:
    from astropy.table import Table

# The unit and the meaning of each column.
_COLUMNS = {
    "dataset": (None, "the data set"),
    "band": (None, "its filter"),
    "telescope": (None, "that took the point"),
    "image": (None, "of the lens"),
    "time": ("d", "as observed: MJD, or the file's days if its dates are unknown"),
    "shifted_time": ("d", "the time less the image's delay behind the first"),
    "source": ("mag", "the source's variation, or a supernova's flux, at the shifted time"),
    "source_error": ("mag", "its standard deviation"),
    "microlensing": ("mag", "the image's departure from the mean of the images"),
    "microlensing_error": ("mag", "its standard deviation"),
    "flux_ratio": (None, "the image's flux over the first's, with the delay taken out"),
    "flux_ratio_error": (None, "its standard deviation"),
    "residual": ("mag", "the point less the fit"),
    "residual_error": ("mag", "the point's error bar, as the fit rescales it"),
    "weight": (None, "the share of its weight that the point keeps: under 1 for an outlier"),
}


def fit_table(lens: Lens, result: Result) -> "Table":
    """A row for each point. This is `Model.condition` in NumPy, which compiles far less."""
    from astropy.table import Table

    lens = fitted_lens(lens, result)
    sources = {index: each for each in stored_sources(lens, result) for index in each.members}
    parts = [_columns(sources[k], lens, arrival_times(result), k) for k in sorted(sources)]
    # A supernova's are in the data's own unit of flux.
    in_flux = ("source", "residual") if is_of_transient(result) else ()
    return Table(
        {name: np.concatenate([part[name] for part in parts]) for name in _COLUMNS},
        units={
            name: None if name.startswith(in_flux) else unit for name, (unit, _) in _COLUMNS.items()
        },
        descriptions={name: meaning for name, (_, meaning) in _COLUMNS.items()},
        meta={"jaxdelay": result.version, "format": 1},
    )


def _columns(fitted: FittedSource, lens: Lens, arrival: np.ndarray, index: int) -> dict[str, Any]:
    data, origin = on_host(lens.datasets[index]).packed(), lens.origins[index]
    image, point = np.nonzero(data.mask)
    shifted, zero = data.time - arrival[:, None], axis_zero(origin.epoch, origin.clock)[0]
    band = fitted.members.index(index)
    found, residuals = curves(fitted.model, fitted.p, arrival, shifted[image, point], band)

    def at_points(values: np.ndarray) -> np.ndarray:
        return fitted.model.points.table(values, band, shifted.shape)[image, point]

    columns = point_labels(lens, index) | {
        "shifted_time": shifted[image, point] + zero,
        "residual": at_points(residuals.value),
        "residual_error": at_points(residuals.error),
        "weight": at_points(residuals.weight),
    }
    for name in ("source", "microlensing", "flux_ratio"):
        curve = getattr(found, name)
        for label, values in ((name, curve.mean), (f"{name}_error", curve.error)):
            every = np.broadcast_to(values, (data.images, image.size))
            columns[label] = every[image, np.arange(image.size)]
    return columns
