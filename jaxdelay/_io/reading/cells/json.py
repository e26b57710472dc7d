"""A table from JSON: the Open Supernova Catalog's, sncosmo's, or a list of rows."""

import json
from collections.abc import Iterator
from statistics import fmean
from typing import Any

from jaxdelay._errors import InputError
from jaxdelay._io.reading.table import Column, Table, check_size, clean

_SIDES = ("e_lower_magnitude", "e_upper_magnitude")


def json_table(text: str, source: str) -> Table:
    rows = _rows(json.loads(text))
    if not rows or not all(isinstance(row, dict) for row in rows):
        raise InputError(
            f"{source} is JSON without a table that has names; give a list of rows, a file of "
            "sncosmo or of the Open Supernova Catalog, or save the table as CSV"
        )
    names = list(dict.fromkeys(name for row in rows for name in row))
    check_size(source, len(rows), len(names))
    columns = [
        Column(number, clean(name), [_text(row.get(name)) for row in rows])
        for number, name in enumerate(names, 1)
    ]
    return Table(source, columns)


def _rows(content: Any) -> list[Any]:
    if isinstance(content, list):
        return content
    if isinstance(data := content.get("data"), dict):
        return [dict(zip(data, row, strict=True)) for row in zip(*data.values(), strict=True)]
    events = {name: event for name, event in content.items() if isinstance(event, dict)}
    return [row for name, event in events.items() for row in _observations(name, event)]


def _observations(name: str, event: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The catalogue also lists models' light curves, the host's light, radio and X-rays."""
    row: Any
    for row in event.get("photometry", ()):
        if not isinstance(row, dict) or "model" in row or "realization" in row or row.get("host"):
            continue
        if "magnitude" not in row and not {"countrate", "zeropoint"} <= row.keys():
            continue
        row = {"event": name, "magnitude": None, "e_magnitude": None} | row
        if isinstance(row.get("time"), list):
            row["time"] = fmean(map(float, row["time"]))
        if row["e_magnitude"] is None and all(side in row for side in _SIDES):
            row["e_magnitude"] = fmean(float(row[side]) for side in _SIDES)
        yield row


def _text(cell: object) -> str:
    return "" if cell is None else str(cell).strip()
