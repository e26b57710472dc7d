"""What an experiment found, as tables and as the numbers behind its figures."""

import json
import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxdelay import __version__
from jaxdelay._compiling.effort import jit_for_brief_use
from jaxdelay._errors import InputError
from jaxdelay._io.output import write_csv, write_text
from jaxdelay.experiments._config import ExperimentConfig
from jaxdelay.experiments._simulator import Simulator
from jaxdelay.experiments._statistics import blind_guess, statistics
from jaxdelay.experiments._template import Template
from jaxdelay.simulate import GAP_BINS, GapTemplate

FILES = ("summary.csv", "cells.csv", "estimates.csv", "experiment.json")
SHOWN_SAMPLES = 3
SHOWN_TIMES = 1500

Row = dict[str, Any]
Chunk = dict[str, Any]


class SourceCurves(NamedTuple):
    """The Gaussian process over the simulated span. `band` is the mean ± 2 deviations."""

    scale: float
    time: Float[np.ndarray, " time"]
    band: Float[np.ndarray, "2 time"]
    samples: Float[np.ndarray, "sample time"]


@dataclass(frozen=True, eq=False)
class ExperimentResult:
    """Every estimate of an experiment. Tables are lists of dicts, as `pandas.DataFrame` takes.

    Attributes:
        delays: for each data set and method, in the config's order; NaN if no trial had a cost.
        points: each data set's number of epochs.
        gap_shares: the data sets' `gap_histograms` together, each scaled to sum to 1.
        template_gap_shares: the same of the template; zeros if it has no gaps.
    """

    config: ExperimentConfig
    template: Template = field(repr=False)
    source: SourceCurves = field(repr=False)
    delays: Float[np.ndarray, "set method"] = field(repr=False)
    points: Int[np.ndarray, " set"] = field(repr=False)
    gap_shares: Float[np.ndarray, "3 bin"] = field(repr=False)
    template_gap_shares: Float[np.ndarray, "3 bin"] = field(repr=False)
    _sets_by_code: dict[str, int] = field(default_factory=dict, repr=False)

    @property
    def summary(self) -> list[Row]:
        """One row for each method, over all data sets."""
        return self._rows(self.delays)

    @property
    def cells(self) -> list[Row]:
        """One row for each gap mean, noise share and method."""
        cells = self.config.cells
        return [
            {"method": row["method"], **cell._asdict(), **row}
            for first, cell in enumerate(cells)
            for row in self._rows(self.delays[first :: len(cells)])
        ]

    @property
    def estimates(self) -> list[Row]:
        """One row for each data set and method."""
        cells = self.config.cells
        return [
            {"set": number, **cells[number % len(cells)]._asdict(), "points": points}
            | {
                "method": method,
                "delay": delay,
                "status": "no usable pairs" if math.isnan(delay) else "ok",
            }
            for number, points in enumerate(self.points.tolist())
            for method, delay in zip(self.config.methods, self.delays[number].tolist(), strict=True)
        ]

    @property
    def blind_guess(self) -> Row:
        """The summary expected of picking a trial delay at random."""
        config = self.config
        return {"method": "blind guess", **blind_guess(config.sets, config.delay, config.trials)}

    def save(self, folder: str | Path) -> None:
        """Write the three tables, and a record of the settings, into a folder that exists."""
        *tables, record = (Path(folder) / name for name in FILES)
        for path, rows in zip(tables, (self.summary, self.cells, self.estimates), strict=True):
            write_csv(path, list(rows[0]), rows)
        settings = {
            "format": 1,
            "jaxdelay": __version__,
            "sets_by_code": self._sets_by_code,
            "config": self.config.model_dump(mode="json", exclude_none=True),
            "template": self.template.description,
            "template_checksum": self.template.checksum,
            "source_scale": self.source.scale,
        }
        write_text(record, json.dumps(settings, indent=2) + "\n")

    def _rows(self, delays: np.ndarray) -> list[Row]:
        config = self.config
        return [
            {"method": method, **statistics(column, config.delay, config.trials)}
            for method, column in zip(config.methods, delays.T, strict=True)
        ]


def collect(
    config: ExperimentConfig,
    template: Template,
    source: SourceCurves,
    template_gaps: Int[np.ndarray, "3 bin"],
    chunks: list[Chunk],
) -> ExperimentResult:
    """The result of chunks that come in any order, and may repeat data sets."""
    numbers = [chunk["number"] for chunk in chunks]
    rows = np.unique(np.concatenate(numbers), return_index=True)[1]
    codes = np.repeat([chunk["code"] for chunk in chunks], list(map(len, numbers)))

    def joined(key: str) -> np.ndarray:
        return np.concatenate([chunk[key] for chunk in chunks])[rows]

    return ExperimentResult(
        config,
        template,
        source,
        joined("delays").astype(float),
        joined("points"),
        _shares(joined("gaps").sum(axis=0)),
        _shares(template_gaps),
        dict(Counter(codes[rows].tolist())),
    )


def template_figures(
    config: ExperimentConfig, template: Template, simulator: Simulator
) -> tuple[SourceCurves, Int[np.ndarray, "3 bin"]]:
    """The source that the template implies, and its gap histograms, or zeros if it has no gaps."""
    time = np.linspace(0, config.days + abs(config.delay), SHOWN_TIMES)
    band, samples = jax.device_get(jit_for_brief_use(_source_curves)(simulator, time))
    try:
        gaps = np.asarray(GapTemplate.from_times(template.time).histograms)
    except InputError:
        gaps = np.zeros((3, len(GAP_BINS)), int)
    return SourceCurves(float(np.asarray(simulator.source.scale)), time, band, samples), gaps


def _source_curves(simulator: Simulator, time: Float[ArrayLike, " time"]) -> tuple[Array, Array]:
    mean, deviation = simulator.source.moments(time)
    keys = jax.random.split(jax.random.key(simulator.seed), SHOWN_SAMPLES)
    samples = jax.vmap(simulator.source.sample, (0, None))(keys, time)
    return jnp.stack([mean - 2 * deviation, mean + 2 * deviation]), samples


def _shares(counts: np.ndarray) -> np.ndarray:
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
