"""Lenses of different lengths as one padded pytree."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxdelay._data.curves import DataSet, on_host
from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._inference.methods import check_errors
from jaxdelay._model.choices import choices_of, parts_of
from jaxdelay._model.parts import Drift, Quasar
from jaxdelay._model.points import Points
from jaxdelay._model.regressors import gather, source_groups


def stack(lenses: Iterable[Lens | DataSet]) -> Points:
    """The light curves as one pytree with a first axis of lenses, to `vmap` `fit` or `Model` over.

    The lenses need the same number of images. They may differ in their numbers of points,
    telescopes and bands. A lens's bounds, separation and window are not kept.
    """
    if isinstance(lenses, Lens | DataSet):
        raise InputError("stack takes a list of lenses; for one, give [lens]")
    every = [_real_points(lens) for lens in lenses]
    if not every:
        raise InputError("there are no lenses to stack; give at least one")
    for number, points in enumerate(every):
        if points.images != every[0].images:
            raise InputError(
                f"lens {number} has {points.images} images and lens 0 has {every[0].images}; "
                "make a stack for each number, or choose images with Lens.select"
            )
    sizes = np.max([(len(x), len(x.regressors), x.bands, x.instruments) for x in every], axis=0)
    padded = [_padded(points, *sizes.tolist()) for points in every]
    return jax.tree.map(lambda *arrays: np.stack(arrays), *padded)


def points_of(data: Any) -> Points | list[DataSet]:
    """One lens's points, or the data sets from which compiled code makes them."""
    if isinstance(data, Lens):
        return _real_points(data)
    parts = list(data) if isinstance(data, list | tuple) else [data]
    if not (isinstance(data, Points) or (parts and all(isinstance(x, DataSet) for x in parts))):
        raise InputError(
            "give one lens: a DataSet, a list of them for bands, a Lens, or one lens of a stack"
        )
    if any(np.ndim(x.time) != (1 if isinstance(x, Points) else 2) for x in parts):
        raise InputError("these are several lenses; use jax.vmap to take one at a time")
    if isinstance(data, Points):
        return data
    if len({x.images for x in parts}) > 1 or parts[0].images < 2:
        raise InputError("every data set needs the same two or more images")
    if not all(x.has_errors for x in parts):
        raise InputError("the data have no error bars, which gp needs")
    return parts


def _real_points(lens: Any) -> Points:
    if not isinstance(lens, Lens):
        given = points_of(lens)
        points = given if isinstance(given, Points) else Points.of(list(map(on_host, given)))
        return points.take(points.real)
    check_errors(lens, "gp")
    name, (members, *others) = lens.origins[0].name, source_groups(lens)
    if others:
        raise InputError(
            f"{name}: the data sets do not share a clock, so each has a source of its own; "
            "give them one, or use estimate"
        )
    source, microlensing = parts_of(*choices_of(lens))
    if not (isinstance(source, Quasar) and isinstance(microlensing, Drift)):
        raise InputError(f"{name} asks for another source or microlensing; use estimate")
    return gather(lens, members)[0]


def _padded(points: Points, size: int, regressors: int, bands: int, instruments: int) -> Points:
    """What is added has no points, so its hyperparameters stay at their priors."""
    points, band = points.padded(size), np.minimum(np.arange(bands), points.bands - 1)
    return replace(
        points,
        regressors=np.pad(points.regressors, ((0, regressors - len(points.regressors)), (0, 0))),
        level=points.level[band],
        epoch=points.epoch[band],
        wavelength=points.wavelength[band],
        instruments=instruments,
    )
