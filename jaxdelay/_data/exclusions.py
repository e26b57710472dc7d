"""Points to leave out: a range of dates, a telescope, a band or a data set."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import PurePath

import numpy as np
from jaxtyping import Bool

from jaxdelay._data.clocks import (
    MJD_OFFSET,
    PLAUSIBLE_MJD,
    axis_zero,
    calendar_date,
    modified_julian_dates,
)
from jaxdelay._data.curves import DataSet
from jaxdelay._data.origin import Origin
from jaxdelay._errors import InputError

ExclusionsLike = str | Iterable[str]
# Which points of each data set are meant.
Marks = list[Bool[np.ndarray, "image point"]]
_FORMS = "55000..55200, 2012-08-01..2013-04-30, telescope=NAME, band=NAME or dataset=NAME"


@dataclass(frozen=True)
class Named:
    """A telescope, a band or a data set, as `kind` says."""

    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind}={self.name}"

    def marks(self, datasets: Sequence[DataSet], origins: Sequence[Origin]) -> Marks:
        marks, labelled = [], [self.name in _labels(*each) for each in enumerate(origins)]
        for data, origin, is_labelled in zip(datasets, origins, labelled, strict=True):
            if self.kind == "telescope":
                meant = np.array(origin.telescopes or [""])[np.asarray(data.telescope)] == self.name
            elif self.kind == "band":
                meant = origin.band == self.name
            elif any(labelled):
                meant = is_labelled
            else:
                # One file may hold several bands, and a description may rename it.
                meant = any(self.name in (path, PurePath(path).name) for path in origin.checksums)
            marks.append(np.asarray(data.mask) & meant)
        return marks

    def choices(self, datasets: Sequence[DataSet], origins: Sequence[Origin]) -> str:
        every: dict[str, Sequence[str | None]] = {
            "telescope": [name for origin in origins for name in origin.telescopes],
            "band": [origin.band for origin in origins],
            "dataset": dataset_names(origins),
        }
        names = ", ".join(dict.fromkeys(filter(None, every[self.kind])))
        return f"choose from {names}" if names else f"the data name no {self.kind}"


@dataclass(frozen=True)
class Dates:
    """From `first` to `last`, inclusive. They are MJD if the `text` gives `calendar` dates."""

    text: str
    first: float
    last: float
    calendar: bool

    def __str__(self) -> str:
        return self.text

    def marks(self, datasets: Sequence[DataSet], origins: Sequence[Origin]) -> Marks:
        marks = []
        for data, origin in zip(datasets, origins, strict=True):
            time = np.asarray(data.time, float) + self._zero(origin, are_dated(origins))
            marks.append(np.asarray(data.mask) & (time >= self.first) & (time <= self.last))
        return marks

    def _zero(self, origin: Origin, all_dated: bool) -> float:
        """Numbers are those of the figures' axes, unless they can only be JD or the file's own."""
        zero, dated = axis_zero(origin.epoch, origin.clock)
        if self.calendar and not dated:
            raise InputError(
                f"the times of {origin.name} count from an unknown date, so --exclude {self} "
                "cannot be placed; give the days that the figures show"
            )
        ends = [end for end in (self.first, self.last) if math.isfinite(end)]
        if all_dated and not self.calendar:
            if min(ends) > MJD_OFFSET:
                return zero + MJD_OFFSET
            if max(ends) < PLAUSIBLE_MJD[0]:
                return origin.epoch
        return zero

    def choices(self, datasets: Sequence[DataSet], origins: Sequence[Origin]) -> str:
        both = zip(axis_times(datasets, origins), datasets, strict=True)
        time = np.concatenate([time[np.asarray(data.mask)] for time, data in both])
        unit = "MJD" if are_dated(origins) else "day"
        words = f"the data run from {unit} {time.min():.0f} to {time.max():.0f}"
        if are_dated(origins):
            words += f", which is {calendar_date(time.min())} to {calendar_date(time.max())}"
        return words


def parse_exclusions(given: ExclusionsLike | None) -> list[Named | Dates]:
    if given is None:
        return []
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(dict.fromkeys(map(_parsed, given if several else [given])))


def axis_times(datasets: Sequence[DataSet], origins: Sequence[Origin]) -> list[np.ndarray]:
    """Each data set's times as the figures show them."""
    return [
        np.asarray(data.time, float) + axis_zero(origin.epoch, origin.clock)[0]
        for data, origin in zip(datasets, origins, strict=True)
    ]


def are_dated(origins: Sequence[Origin]) -> bool:
    return all(axis_zero(origin.epoch, origin.clock)[1] for origin in origins)


def dataset_names(origins: Sequence[Origin]) -> list[str]:
    """Short names that tell the data sets apart."""
    choices = zip(*(_labels(*each) for each in enumerate(origins)), strict=True)
    return next(list(names) for names in choices if len(set(names)) == len(names))


def _labels(number: int, origin: Origin) -> tuple[str, ...]:
    file = PurePath(origin.name).name
    return file, f"{file}:{origin.band}", origin.name, str(number + 1)


def _parsed(text: object) -> Named | Dates:
    refusal = InputError(f"--exclude is {text!r}; give one of {_FORMS}")
    if not isinstance(text, str):
        raise refusal
    kind, _, name = (part.strip() for part in text.partition("="))
    if kind.lower() in ("telescope", "band", "dataset") and name:
        return Named(kind.lower(), name)
    ends = [end.strip() for end in text.split("..")]
    if len(ends) != 2 or not any(ends):
        raise refusal
    for calendar in (False, True):
        read = _modified_julian_date if calendar else lambda end, last: float(end)
        try:
            first = read(ends[0], False) if ends[0] else -math.inf
            last = read(ends[1], True) if ends[1] else math.inf
        except (ValueError, OverflowError):
            continue
        if first > last:
            raise InputError(f"--exclude {text} ends before it starts; swap the ends")
        if first <= last and (math.isfinite(first) or math.isfinite(last)):
            return Dates("..".join(ends), first, last, calendar)
    raise refusal


def _modified_julian_date(text: str, last: bool) -> float:
    """In UTC. A last date without a time takes in the whole of its day."""
    moment = datetime.fromisoformat(text)
    if moment.tzinfo:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    mjd = float(modified_julian_dates(np.array(moment, "datetime64[us]")))
    whole_day = last and len(text) <= len(date.max.isoformat())
    return math.nextafter(mjd + 1, 0) if whole_day else mjd
