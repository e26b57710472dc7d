"""What planned nights would add to a supernova's delays, with the model linear about each draw."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdelay._model import dense
from jaxdelay._model.model import SourceModel
from jaxdelay._model.points import Points
from jaxdelay._search.pairs import pairs_of
from jaxdelay._workflows.forecast.peaks import Draw

_NUDGE = 1e-4


class Joint(NamedTuple):
    """The covariance of every image's arrival time, and then of the planned points.

    `night` numbers each row's night, and is -1 for the arrival times.
    """

    covariance: Float[np.ndarray, "row row"]
    night: Int[np.ndarray, " row"]

    def after(self, nights: list[int], whole: bool = True) -> "Joint":
        """Once these have been observed. Unless `whole`, only the arrival times are left."""
        seen = np.isin(self.night, nights)
        kept = ~seen if whole else self.night < 0
        cross = self.covariance[seen][:, kept]
        gained = cross.T @ np.linalg.solve(self.covariance[seen][:, seen], cross)
        return Joint(self.covariance[kept][:, kept] - gained, self.night[kept])

    @property
    def sigmas(self) -> Float[np.ndarray, " pair"]:
        (i, j), own = pairs_of(int(np.sum(self.night < 0))).T, self.covariance
        return (own[i, i] + own[j, j] - 2 * own[i, j]).clip(1e-12) ** 0.5


def with_planned(model: SourceModel, dates: np.ndarray, factors: np.ndarray) -> SourceModel:
    """Each date has a resolved point of every image in every band, at the band's usual error.

    `factors` multiply each date's error bars.
    """
    points = model.points
    shape = dates.size, points.bands, points.images
    night, band, image = (each.ravel() for each in np.indices(shape))
    past = np.arange(len(points)) if points.observation is None else points.observation
    like = np.array([_usual_point(points, k) for k in range(points.bands)])[band]
    error = (np.bincount(past, points.error**2) ** 0.5)[past[like]] * factors[night]
    whole = points.take(np.r_[np.arange(len(points)), like])
    planned = {"time": dates[night], "image": image, "error": error, "typical_error": error}
    planned["outlier_variance"] = 0 * error
    columns = {name: np.r_[getattr(points, name), new] for name, new in planned.items()}
    observation = np.r_[past, past.max() + 1 + np.arange(night.size)]
    numbered = {"observation": observation, "observations": int(observation.max()) + 1}
    return model.on(replace(whole, **columns, **numbered))


def _usual_point(points: Points, band: int) -> int:
    """One with the median error of the band's most precise image."""
    own = points.band == band
    own = np.flatnonzero(own & (points.typical_error == points.typical_error[own].min()))
    return own[points.error[own].argsort()[own.size // 2]]


def joint(model: SourceModel, nights: int, draw: Draw) -> Joint:
    """Given the points so far. The `model` is `with_planned` points on so many `nights`."""
    moving, points = model.with_free_arrivals(), model.points
    vector = np.r_[draw.vector, draw.arrival[1:]]
    p = moving.coordinates.values(vector + _NUDGE * np.eye(vector.size + 1, vector.size, -1))
    sums = dense.Sums.of(moving, p, np.zeros((1, points.images)))
    slopes, noise = (sums.value[0] - sums.value[1:]).T / _NUDGE, sums.lane(0).covariance()

    each_night = points.bands * points.images
    past, new = slice(-nights * each_night), slice(-nights * each_night, None)
    solved = np.linalg.solve(noise[past, past], np.hstack([slopes[past], noise[past, new]]))
    of_slopes, of_new = np.hsplit(solved, [vector.size])
    today = np.linalg.inv(moving.coordinates.precision + slopes[past].T @ of_slopes)
    arrivals = np.pad(np.eye(vector.size)[draw.vector.size :], ((1, 0), (0, 0)))
    loading = np.vstack([arrivals, slopes[new] - noise[new, past] @ of_slopes])
    left = np.pad(noise[new, new] - noise[new, past] @ of_new, (points.images, 0))
    night = np.r_[np.full(points.images, -1), np.arange(nights).repeat(each_night)]
    return Joint(loading @ today @ loading.T + left, night)


def best_nights(futures: list[Joint], count: int) -> list[tuple[int, np.ndarray]]:
    """Each is the one that helps most after those before it, with every future's errors then."""
    chosen = []
    for _ in range(count):
        left = np.unique(futures[0].night)[1:].tolist()
        if not left:
            break
        sigmas = np.array([[x.after([night], False).sigmas for x in futures] for night in left])
        best = np.log(sigmas).sum(axis=(1, 2)).argmin()
        chosen.append((left[best], sigmas[best]))
        futures = [each.after([left[best]]) for each in futures]
    return chosen
