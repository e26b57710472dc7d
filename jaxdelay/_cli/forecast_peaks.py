"""A supernova's forecast in a terminal: the peaks to come, and the best nights."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxdelay._cli.terminal import say
from jaxdelay._data.clocks import calendar_date
from jaxdelay._data.intervals import Interval
from jaxdelay._errors import printable
from jaxdelay._plots.dates import Calendar
from jaxdelay._workflows.forecast.outlook import Forecast


def print_peaks(console: Console, found: Forecast) -> None:
    """In the middle band."""
    band = found.curves[len(found.curves) // 2]
    peaks = [peak for peak in found.peaks if peak.band == band.name and peak.is_awaited]
    if not peaks:
        say(console, "Every image has passed its peak.")
        return
    say(console, f"Peaks to come, in {band.name}:")
    table = Table("image", "", "median", "68% range", "95% range", box=box.SIMPLE_HEAD)
    for peak in peaks:
        rows = [[peak.image, Calendar(0, band.dated).unit, *_cells(peak.date, ".1f")]]
        if band.dated:
            rows.append(["", "date", calendar_date(peak.date.median)])
        rows.append(["", peak.units, *_cells(peak.brightness, "#.4g")])
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
    console.print(table)
    for peak in peaks:
        if peak.chance < 1:
            say(
                console,
                f"{peak.image} has a {1 - peak.chance:.0%} chance of having peaked already.",
            )


def _cells(interval: Interval, form: str) -> list[str]:
    spans = (" to ".join(format(end, form) for end in ends) for ends in interval[1:])
    return [format(interval.median, form), *spans]


def print_nights(console: Console, found: Forecast) -> None:
    say(console, "The nights that would help most, and the error with each and those above it:")
    calendar = Calendar(0, found.curves[0].dated)
    for night in found.nights:
        pairs = night.delays[: len({pair.second for pair in night.delays})]
        errors = ", ".join(f"{pair.first}-{pair.second} {pair.sigma:.3g} d" for pair in pairs)
        say(console, f"  {calendar.night(night.date)}: {errors}")
