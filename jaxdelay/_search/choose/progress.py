"""How much of a supernova each image has shown so far."""

import enum

import numpy as np

from jaxdelay._model.model import SourceModel
from jaxdelay._search.transient import TransientFit, grey_mean, missed_rises, unseen

# An image whose mean ends above this share of its highest has not yet shown its peak.
_STILL_HIGH = 0.9


class Progress(enum.Enum):
    SUMMED = enum.auto()
    UNSEEN = enum.auto()
    RISING = enum.auto()
    FOUND_LATE = enum.auto()
    WHOLE = enum.auto()


def progress_of(model: SourceModel, fit: TransientFit) -> list[Progress]:
    points, mean = model.points, grey_mean(model, fit)
    last = np.where(points.by_image, points.time, -np.inf).argmax(axis=1)
    marks = {
        Progress.SUMMED: ~(points.by_image & points.resolved).any(axis=1),
        Progress.UNSEEN: unseen(model, fit),
        Progress.FOUND_LATE: missed_rises(model, fit),
        Progress.RISING: mean[last] > _STILL_HIGH * (points.by_image * mean).max(axis=1),
    }
    return [
        next((state for state, marked in marks.items() if marked[image]), Progress.WHOLE)
        for image in range(points.images)
    ]
