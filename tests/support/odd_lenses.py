"""Lenses at the limits of what can be fitted."""

import numpy as np
from lenses import QUAD_DELAYS, campaign


def _changed(images, time=None, value=None, error=None, only=None):
    changes = [change or (lambda column: column) for change in (time, value, error)]
    return [
        [change(column) for change, column in zip(changes, image, strict=True)]
        if only in (None, index)
        else image
        for index, image in enumerate(images)
    ]


def _first(count, delays=(5.0,)):
    return [[column[:count] for column in image] for image in campaign(2, delays)]


_SOME = _first(40)
ODD_LENSES = {
    "five points": _first(5),
    "a quad of five points": _first(5, QUAD_DELAYS),
    "five points in one image": [_SOME[0], _first(5)[1]],
    "two nights": _changed(_SOME, time=lambda t: 55_000.0 + (t > 55_090)),
    "a span of hours": _changed(_SOME, time=lambda t: t / 1000),
    "a span of 100 years": _changed(_SOME, time=lambda t: (t - 55_000) * 207),
    "images years apart": _changed(_SOME, time=lambda t: t + 2000, only=1),
    "a nearly constant image": _changed(_SOME, value=lambda y: 18 + 1e-9 * y, only=1),
    "nearly constant images": _changed(_SOME, value=lambda y: 18 + 1e-9 * y),
    "huge errors": _changed(_SOME, error=lambda s: 1e5 * s),
    "tiny errors": _changed(_SOME, error=lambda s: 1e-7 * s),
    "errors of every size": _changed(_SOME, error=lambda s: np.geomspace(1e-8, 1e3, s.size)),
    "huge changes": _changed(_SOME, value=lambda y: 1e4 * y),
    "a straight line": [(t, 18 + 1e-3 * (t - t[0]), s) for t, _, s in _SOME],
    "one wild point": _changed(_SOME, value=lambda y: y + 81 * (np.arange(40) == 7), only=0),
}
UNSETTLED = (
    "five points",
    "a quad of five points",
    "two nights",
    "a nearly constant image",
    "nearly constant images",
    "a straight line",
)
REFUSED = {
    "the same time": _changed(_SOME, time=lambda t: 0 * t + 55_050, only=1),
    "is constant": _changed(_SOME, value=lambda y: 0 * y + 18, only=1),
}
