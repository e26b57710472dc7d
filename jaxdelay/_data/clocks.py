"""The zeros of time: "MJD", "JD", and truncated Julian dates such as "JD-2450000"."""

import re

import numpy as np

MJD_OFFSET = 2_400_000.5
MJD_ZERO = np.datetime64("1858-11-17")
# Far above any delay of a quasar, and far below the distance between two time systems.
MAX_GAP = 3_000
# From 1941 to 2132. Smaller numbers count from a zero that only the observer knows.
PLAUSIBLE_MJD = (30_000, 100_000)


def clock_at(zero: float) -> str:
    """The name of the clock whose time 0 is this Julian date."""
    return {0: "JD", MJD_OFFSET: "MJD"}.get(zero, f"JD-{zero:.15g}")


def zero_of(clock: str | None) -> float | None:
    """The Julian date of the clock's time 0, if its name says."""
    if clock == "MJD":
        return MJD_OFFSET
    match = re.fullmatch(r"JD(?:-(\d+(?:\.\d+)?))?", clock or "")
    return float(match[1] or 0) if match else None


def axis_zero(epoch: float, clock: str | None) -> tuple[float, bool]:
    """What the figures add to a data set's times, and whether that gives modified Julian dates."""
    named = zero_of(clock)
    for zero in (MJD_OFFSET, 0.0) if named is None else (named,):
        mjd = epoch + (zero - MJD_OFFSET)
        if PLAUSIBLE_MJD[0] < mjd < PLAUSIBLE_MJD[1]:
            return mjd, True
    return epoch, False


def calendar_date(mjd: float) -> str:
    return str(MJD_ZERO + np.timedelta64(int(np.floor(mjd)), "D"))


def modified_julian_dates(dates: np.ndarray) -> np.ndarray:
    return (dates.astype("datetime64[us]") - MJD_ZERO) / np.timedelta64(1, "D")
