"""A lens from bare arrays of the kind that a simulation gives."""

from string import ascii_uppercase

import numpy as np

from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError

_CLOCK = "the simulation's"


def as_lens(data: DataSet, name: str, band: str | None = None, sparse: bool = False) -> Lens:
    """Its images are A, B and so on. All such lenses share a clock."""
    if np.ndim(data.time) != 2:
        raise InputError(f"{name} holds several lenses; give one, or use jax.vmap of jaxdelay.fit")
    data = on_host(data)

    def by_image(table: np.ndarray) -> dict[str, np.ndarray]:
        rows = zip(ascii_uppercase, table, np.asarray(data.mask), strict=False)
        return {image: row[..., mask] for image, row, mask in rows}

    columns = np.stack([data.time, data.value, data.error][: 2 + data.has_errors], axis=1)
    conditions = () if data.covariates is None else np.array(data.covariates).transpose(2, 0, 1)
    levels = data.level
    return Lens.from_arrays(
        {image: tuple(rows) for image, rows in by_image(columns).items()},
        units=data.units,
        telescopes=by_image(np.asarray(data.telescope)) if data.telescopes > 1 else None,
        levels=None if levels is None else dict(zip(ascii_uppercase, levels, strict=False)),
        covariates={f"condition {k}": by_image(x) for k, x in enumerate(conditions, 1)},
        differences=data.differences or None,
        name=name,
        band=band,
        clock=_CLOCK,
        sparse=sparse,
    )
