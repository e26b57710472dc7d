"""The public light curves under `JAXDELAY_DATA`, and tables of text."""

import csv
import itertools
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxdelay

DATA = Path(os.environ.get("JAXDELAY_DATA") or "JAXDELAY_DATA is not set")
CHALLENGE_WINDOW = {"min_delay": -130, "max_delay": 130}
SEASON_GAP = 45


class Case(NamedTuple):
    """A lens, and the rows of published delays that it is scored on."""

    name: str
    lens: jaxdelay.Lens
    rows: list


def read_csv(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def reliable(rows):
    return np.array([row["reliable"] == "true" for row in rows])


def campaigns(count=None):
    files = itertools.groupby(read_csv(DATA / "campaigns.csv"), lambda row: row["file"])
    for name, rows in itertools.islice(files, count):
        rows = [row | {key: float(row[key]) for key in ("delay", "sigma")} for row in rows]
        yield Case(name, jaxdelay.read_lens(DATA / name), rows)


def spread(items, count):
    """So many of them, evenly spaced, or all if there is no count."""
    return [items[k] for k in np.linspace(0, len(items) - 1, count).astype(int)] if count else items


def scored_pairs():
    """The challenge's rows of truth that count, with each file's path."""
    rows = [row for row in read_csv(DATA / "tdc1/truth.csv") if abs(float(row["delay"])) > 10]
    return [{**row, "path": DATA / "tdc1" / row["file"]} for row in rows]
