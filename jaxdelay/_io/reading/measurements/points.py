"""One image's usable points in one band."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from jaxdelay._data.arrays import MAX_TELESCOPES
from jaxdelay._data.curves import Units
from jaxdelay._io.reading.roles.curves import Curve
from jaxdelay._io.reading.table import Table, counted

MAX_MAG_RANGE = 10
# More zeros than this share mean that the column does not hold errors.
MAX_ZERO_ERRORS = 0.2
UNKNOWN = "unknown"


@dataclass(frozen=True)
class Points:
    """Arrays with one entry per point, in time order.

    Attributes:
        rows: of the table.
        time_name: the name of the time column.
        zero: the Julian date of time 0, if known.
        system: that of each point's magnitude or zero point.
        filtered: how many rows each filter took away, and the option that lifts it.
        problem: raised only if the image is used.
    """

    rows: np.ndarray
    time: np.ndarray
    value: np.ndarray
    error: np.ndarray | None
    telescope: np.ndarray | None
    conditions: dict[str, np.ndarray]
    time_name: str
    zero: float | None
    system: np.ndarray | None = None
    filtered: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    problem: Exception | None = None

    def take(self, index: np.ndarray) -> Self:
        return replace(
            self,
            rows=self.rows[index],
            time=self.time[index],
            value=self.value[index],
            error=None if self.error is None else self.error[index],
            telescope=None if self.telescope is None else self.telescope[index],
            system=None if self.system is None else self.system[index],
            conditions={name: values[index] for name, values in self.conditions.items()},
        )

    def without(self, dropped: np.ndarray, reason: str) -> Self:
        if not dropped.any():
            return self
        note = f"dropped {counted(dropped.sum(), 'point')} {reason}"
        return replace(self.take(~dropped), notes=(*self.notes, note))


@dataclass(frozen=True)
class Measurements:
    """What becomes one data set. The image of a file that does not name its one image is "".

    Attributes:
        differences: whether these are difference fluxes, if names or conventions say.
        lens: its name, if the table gives one.
        family: is shared by data sets whose times have the same, perhaps unknown, zero.
        error_role: an example for --column, should the errors be missing.
        about_images: the notes on how rows were given their images.
        has_fluxes_too: whether its magnitudes were read, and fluxes beside them ignored.
        levels: each image's known offset or ratio.
        declared: the fields of its `Origin` that a description gives.
    """

    source: str
    name: str
    band: str
    units: Units
    images: dict[str, Points]
    notes: list[str]
    differences: bool | None = None
    lens: str = ""
    family: str = ""
    error_role: str = "A_err"
    checksums: dict[str, str] = field(default_factory=dict)
    about_images: tuple[str, ...] = ()
    has_fluxes_too: bool = False
    levels: dict[str, float] | None = None
    declared: dict[str, Any] = field(default_factory=dict)


def usable(points: Points, table: Table, curve: Curve, units: Units) -> Points:
    missing = np.isnan(points.value + (0 if points.error is None else points.error))
    points = points.without(missing, "with a missing value or error")
    if units == "mag" and points.rows.size and np.ptp(points.value) > MAX_MAG_RANGE:
        size, negative = np.abs(points.value), np.mean(points.value < 0)
        if np.ptp(size) < MAX_MAG_RANGE < size.min() and 0.02 < negative < 0.98:
            problem = table.error(
                f"{curve.value} holds magnitudes of both signs, as those of difference fluxes do; "
                "name the fluxes with --column value=NAME --column error=NAME --units flux"
            )
            return replace(points, problem=problem)
        points = _without_strays(points, table)
    if points.error is None:
        return points
    zero = points.error == 0
    if 0 < zero.sum() <= MAX_ZERO_ERRORS * zero.size:
        first = table.place(points.rows[zero].min())
        points = points.without(zero, f"with an error of zero ({first})")
    assert points.error is not None
    if (bad := np.flatnonzero(points.error <= 0)).size:
        first = bad[points.rows[bad].argmin()]
        problem = table.error(
            f"the error in {curve.error} is {'zero' if points.error[first] == 0 else 'negative'}, "
            "but errors must be positive; correct it, or write NaN to drop the point",
            points.rows[first],
        )
        return replace(points, problem=problem)
    return points


def _without_strays(points: Points, table: Table) -> Points:
    def example(index: np.intp) -> str:
        return f"({table.place(points.rows[index])} has {points.value[index]:g})"

    # Each telescope may have its own zero point.
    labels = np.zeros(points.rows.size) if points.telescope is None else points.telescope
    stray = np.zeros(points.rows.size, bool)
    for label in np.unique(labels)[:MAX_TELESCOPES]:
        stray[labels == label] = _strays(points.value[labels == label])
    reason = f"over {MAX_MAG_RANGE} mag from the rest {example(stray.argmax())}"
    points = points.without(stray, reason)
    if np.ptp(points.value) <= MAX_MAG_RANGE:
        return points
    farthest = np.abs(points.value - np.median(points.value)).argmax()
    note = (
        f"the values span over {MAX_MAG_RANGE} mag {example(farthest)}; "
        "write NaN for missing ones, or use --units flux"
    )
    return replace(points, notes=(*points.notes, note))


def _strays(magnitudes: np.ndarray) -> np.ndarray:
    """Placeholders such as 0 or 88.88, which no quasar near its usual magnitude could reach."""
    if not magnitudes.size or np.ptp(magnitudes) <= MAX_MAG_RANGE:
        return np.zeros(magnitudes.shape, bool)
    distance = np.abs(magnitudes - np.median(magnitudes))
    far = distance > MAX_MAG_RANGE
    # Fluxes taken for magnitudes fill the range between.
    return far & (distance[~far].max(initial=0) < MAX_MAG_RANGE / 3) & (far.mean() < 0.5)
