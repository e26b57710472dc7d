"""What an experiment found, as tables and as the numbers behind its figures."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxdelay import __version__
from jaxdelay._compiling.effort import jit_for_brief_use
from jaxdelay._data.lens import Lens
from jaxdelay._data.simulated import as_lens
from jaxdelay._errors import InputError
from jaxdelay._io.output import write_csv, write_text
from jaxdelay.experiments._campaign_config import IMAGES
from jaxdelay.experiments._config import ExperimentConfig
from jaxdelay.experiments._draw import AbstractSimulator, Draw
from jaxdelay.experiments._simulator import Simulator
from jaxdelay.experiments._statistics import blind_guess, calibration, statistics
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


class Measured(NamedTuple):
    """For each image behind the first. NaN stands for what a lens or a method does not have."""

    delay: Float[np.ndarray, "set delay"]
    sigma: Float[np.ndarray, "set delay"]
    reliable: Bool[np.ndarray, "set delay"] | None


@dataclass(frozen=True, eq=False)
class ExperimentResult:
    """Every estimate of an experiment. Tables are lists of dicts, as `pandas.DataFrame` takes.

    A campaign has no template, so its `template`, `source` and gap shares are None.

    Attributes:
        delays: of image B, for each data set and method, in the config's order; NaN if no trial
            had a cost. `estimates` has every image.
        points: each data set's number of epochs.
        gap_shares: the data sets' `gap_histograms` together, each scaled to sum to 1.
        template_gap_shares: the same of the template; zeros if it has no gaps.
    """

    config: ExperimentConfig
    template: Template | None = field(repr=False)
    source: SourceCurves | None = field(repr=False)
    delays: Float[np.ndarray, "set method"] = field(repr=False)
    points: Int[np.ndarray, " set"] = field(repr=False)
    gap_shares: Float[np.ndarray, "3 bin"] | None = field(repr=False)
    template_gap_shares: Float[np.ndarray, "3 bin"] | None = field(repr=False)
    _sets_by_code: dict[str, int] = field(default_factory=dict, repr=False)
    _true_delays: Float[np.ndarray, "set delay"] | None = field(default=None, repr=False)
    _fitted: Measured | None = field(default=None, repr=False)
    _simulators: Sequence[AbstractSimulator] = field(default=(), repr=False)
    _x64: bool = field(default=True, repr=False)

    @property
    def summary(self) -> list[Row]:
        """One row for each method, over all data sets."""
        return self._rows(slice(None))

    @property
    def cells(self) -> list[Row]:
        """One row for each cell and method."""
        cells: list[Any] = self.config.cells
        return [
            {"method": row["method"], **cell.columns, **row}
            for first, cell in enumerate(cells)
            for row in self._rows(slice(first, None, len(cells)))
        ]

    @property
    def estimates(self) -> list[Row]:
        """One row for each data set, method, and image behind the first."""
        cells, truth = [cell.columns for cell in self.config.cells], self._truth
        measured = {method: self._measured(method) for method in self.config.methods}
        return [
            {"set": number, **cells[number % len(cells)], "points": points, "method": method}
            | _estimate(found, truth, number, image)
            for number, points in enumerate(self.points.tolist())
            for method, found in measured.items()
            for image in np.flatnonzero(np.isfinite(truth[number])).tolist()
        ]

    @property
    def blind_guess(self) -> Row:
        """The summary expected of picking a trial delay at random, in the paper's settings."""
        config = self.config
        if config.campaign:
            raise InputError("a blind guess is scored only for the paper's one true delay")
        return {"method": "blind guess", **blind_guess(config.sets, config.delay, config.trials)}

    def lens(self, number: int) -> Lens:
        """The data set of this number, simulated again, to `estimate`, `plot` or look at."""
        if number not in range(self.config.sets):
            raise InputError(f"there is no data set {number}; give 0 to {self.config.sets - 1}")
        place = int(number) % len(self._simulators)
        with jax.enable_x64(self._x64):
            draw = jit_for_brief_use(_whole_draw)(self._simulators[place], np.int32(number))
        bands = getattr(self.config.cells[place], "bands", [None])
        parts = [
            as_lens(data, f"data set {number}" + (f", band {band}" if band else ""), band, True)
            for data, band in zip(draw.bands, bands, strict=True)
        ]
        return Lens.combine(parts)

    def save(self, folder: str | Path) -> None:
        """Write the three tables, and a record of the settings, into a folder that exists."""
        *tables, record = (Path(folder) / name for name in FILES)
        for path, rows in zip(tables, (self.summary, self.cells, self.estimates), strict=True):
            write_csv(path, list(rows[0]), rows)
        settings: dict[str, Any] = {
            "format": 1,
            "jaxdelay": __version__,
            "sets_by_code": self._sets_by_code,
            "config": self.config.model_dump(mode="json", exclude_none=True),
        }
        if self.template and self.source:
            settings |= {
                "template": self.template.description,
                "template_checksum": self.template.checksum,
                "source_scale": self.source.scale,
            }
        write_text(record, json.dumps(settings, indent=2) + "\n")

    @property
    def _truth(self) -> Float[np.ndarray, "set delay"]:
        if self._true_delays is None:
            return np.full((len(self.delays), 1), self.config.delay)
        return self._true_delays

    def _measured(self, method: str) -> Measured:
        if method == "gp" and self._fitted:
            return self._fitted
        delay = self.delays[:, self.config.methods.index(method), None]
        return Measured(delay, np.broadcast_to(np.nan, delay.shape), None)

    def _rows(self, sets: slice) -> list[Row]:
        config, truth, rows = self.config, self._truth[sets], []
        trials, present = config.window and config.trials, np.isfinite(truth)
        for method in config.methods:
            delay, sigma, reliable = jax.tree.map(
                lambda x: x[sets][present], self._measured(method)
            )
            row = statistics(delay, truth[present], trials)
            rows.append(
                {"method": method} | row | calibration(delay, truth[present], sigma, reliable)
            )
        return rows


def _estimate(found: Measured, truth: np.ndarray, number: int, image: int) -> Row:
    delay, sigma, reliable = (None if x is None else x[number, image].item() for x in found)
    failure = "no usable pairs" if reliable is None else "no fit"
    return {
        "delay": delay,
        "status": "ok" if np.isfinite(found.delay[number, image]) else failure,
        "image": IMAGES[1 + image],
        "true_delay": truth[number, image].item(),
        "sigma": sigma,
        "reliable": reliable,
    }


def collect(
    config: ExperimentConfig,
    simulators: Sequence[AbstractSimulator],
    chunks: list[Chunk],
    template: Template | None,
    source: SourceCurves | None = None,
    template_gaps: Int[np.ndarray, "3 bin"] | None = None,
) -> ExperimentResult:
    """The result of chunks that come in any order, and may repeat data sets."""

    def joined(key: str, columns: int, part: str | None = None) -> np.ndarray:
        table = np.full((config.sets, columns), np.nan)
        for chunk in (chunk for chunk in reversed(chunks) if key in chunk):
            values = (chunk[key][part] if part else chunk[key]).reshape(len(chunk["number"]), -1)
            table[chunk["number"], : values.shape[1]] = values
        return table

    later_images = max(simulator.images for simulator in simulators) - 1
    delays, fitted = joined("delays", len(config.scanned_methods)), None
    if "gp" in config.methods:
        delay, sigma, reliable = (joined("gp", later_images, part) for part in Measured._fields)
        fitted = Measured(delay, sigma, reliable == 1)
        delays = np.insert(delays, config.methods.index("gp"), delay[:, 0], axis=1)
    sets_of_code = defaultdict(set)
    for chunk in chunks:
        sets_of_code[chunk["code"]].update(chunk["number"].tolist())
    return ExperimentResult(
        config,
        template,
        source,
        delays,
        joined("points", 1)[:, 0].astype(int),
        _shares(joined("gaps", 3 * len(GAP_BINS)).sum(axis=0).reshape(3, -1)) if template else None,
        None if template_gaps is None else _shares(template_gaps),
        {code: len(numbers) for code, numbers in sets_of_code.items()},
        joined("true_delays", later_images) if config.campaign else None,
        fitted,
        simulators,
        jax.enable_x64.value,
    )


def _whole_draw(simulator: AbstractSimulator, number: Int[Array, ""]) -> Draw:
    return simulator.draw(number, simulator.most_points)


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
