"""Which image, band and night each point of a stack is."""

from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxdelay._data.clocks import axis_zero
from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._inference.compiled.stack import as_fitted, points_of

if TYPE_CHECKING:
    from astropy.table import Table


def point_table(lens: Lens | DataSet, **columns: Float[ArrayLike, "... point"]) -> "Table":
    """An Astropy table of a lens's points, in the order in which a `stack` holds them.

    It has each point's `dataset`, `band`, `telescope`, `image` and `time`, which is MJD, or the
    file's days if its dates are unknown.

    Args:
        **columns: arrays to add, with the stack's points on their last axis, such as a gradient
            with respect to its `value`. The stack's padding is dropped.
    """
    from astropy.table import Table

    lens = as_fitted(lens)
    points, members = points_of(lens)
    parts = [point_labels(lens, member) for member in members]
    table: dict[str, Any] = {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
    for name, column in columns.items():
        if np.ndim(column) == 0 or np.shape(column)[-1] < len(points):
            raise InputError(
                f"{name} has the shape {np.shape(column)}, but the lens has {len(points)} points; "
                "give its row of an array from its stack"
            )
        table[name] = np.moveaxis(np.asarray(column), -1, 0)[: len(points)]
    return Table(table, units={"time": "d"})


def point_labels(lens: Lens, member: int) -> dict[str, np.ndarray]:
    data, origin = on_host(lens.datasets[member]).packed(), lens.origins[member]
    image = np.nonzero(data.mask)[0]
    return {
        "dataset": np.full(image.size, PurePath(origin.name).name),
        "band": np.full(image.size, origin.band or ""),
        "telescope": np.array(origin.telescopes or [""])[data.telescope[data.mask]],
        "image": np.array(lens.images)[image],
        "time": data.time[data.mask] + axis_zero(origin.epoch, origin.clock)[0],
    }
