"""Images that a prediction has and no curve shows yet, as blank rows of a lens."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxdelay._data.curves import DataSet
from jaxdelay._data.lens import MAX_IMAGES, Lens
from jaxdelay._data.prediction import Prediction
from jaxdelay._data.transients import shines_on
from jaxdelay._errors import OneCurve
from jaxdelay._inference.methods import for_source, with_recognised_source, with_settings
from jaxdelay._model.choices import is_transient

# Error bars this many times too large say nothing.
_BLANK = 1e4


def read_so_far(read: Callable[..., Lens], known: Prediction | None) -> Lens:
    """With a prediction, a single curve is that of the first image to arrive."""
    try:
        return read()
    except OneCurve:
        if not (known and known.images) or shines_on(lens := read(unresolved=2)):
            raise
    first = known.order[0]
    datasets = tuple(_with_blank(replace(data, sums=None).select([0]), 1) for data in lens.datasets)
    note = f"took the one curve for that of {first}, which is predicted to arrive first"
    origins = replace(lens.origins[0], notes=(*lens.origins[0].notes, note)), *lens.origins[1:]
    lens = replace(lens, images=known.order[:2], datasets=datasets, origins=origins)
    return with_settings(lens, {"source": "supernova"})


def with_awaited_images(lens: Lens) -> Lens:
    """Only a supernova's can be awaited."""
    known, recognised = lens.prediction, with_recognised_source(lens)[0]
    if not (known and known.images and is_transient(recognised)):
        return lens
    lens = for_source(recognised)
    shown = {part for curve in lens.images for part in known._parts(curve)}
    awaited = [image for k, image in enumerate(known.images) if k not in shown]
    awaited = awaited[: MAX_IMAGES - len(lens.images)]
    datasets = tuple(_with_blank(data, len(awaited)) for data in lens.datasets)
    return replace(lens, images=(*lens.images, *awaited), datasets=datasets)


def _with_blank(data: DataSet, count: int) -> DataSet:
    fullest = int(np.sum(data.mask, axis=1).argmax())
    longer = data.select([*range(data.images), *[fullest] * count])
    is_blank = np.arange(longer.images)[:, None] >= data.images
    sums = None if longer.sums is None else longer.sums * ~is_blank
    return replace(longer, error=longer.error * np.where(is_blank, _BLANK, 1), sums=sums)
