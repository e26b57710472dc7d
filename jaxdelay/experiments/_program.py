"""The compiled programs that simulate and measure a chunk of data sets."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxdelay._data.curves import DataSet, Units, bucket
from jaxdelay._errors import InputError
from jaxdelay._estimators import DCF, DS1, DS24, LNDCF, NWE, Estimator, NWEPlus
from jaxdelay._estimators.kernel.nwe import CANDIDATES
from jaxdelay._execution.devices import map_on_devices
from jaxdelay._execution.threads import JaxThreads
from jaxdelay._inference.compiled.fit import fit
from jaxdelay._inference.scan import scan_costs
from jaxdelay._inference.ties import best_trial
from jaxdelay._model.points import Points
from jaxdelay.experiments._config import ExperimentConfig
from jaxdelay.experiments._draw import AbstractSimulator

# One data set already fills a CPU's vector units, and small chunks lose little to a kill.
SETS_PER_CPU = 4
SETS_PER_ACCELERATOR = 256
# Below this many points in all, compiling takes far longer than running.
_BRIEF_POINTS = 100_000
# What `fit` holds for each point of each image, and whatever the length.
_FIT_WORDS_PER_POINT = 3000
_FIT_WORDS = 500_000

Numbers = Int[np.ndarray, " set"]
Record = dict[str, Any]


class Program(eqx.Module):
    """Everything a device or a Dask worker needs.

    Attributes:
        estimators: those that scan the `trials`.
        window: the delays that `gp` searches, or None for any.
        with_gp: whether `gp` is among the methods.
        room: the points that the arrays hold.
        memory: megabytes for the work arrays on each device.
        brief: whether the experiment is so small that the time to compile is all that counts.
    """

    simulator: AbstractSimulator
    estimators: tuple[Estimator, ...]
    trials: Float[np.ndarray, " trial"]
    window: Float[np.ndarray, " 2"] | None
    with_gp: bool = eqx.field(static=True)
    reach: float = eqx.field(static=True)
    room: int = eqx.field(static=True)
    memory: float = eqx.field(static=True)
    brief: bool = eqx.field(static=True)

    @classmethod
    def of(cls, config: ExperimentConfig, simulator: AbstractSimulator, memory: float) -> Self:
        """With work arrays sized for typical gaps. `run` redoes a data set that needs more."""
        room = simulator.usual_points
        brief = config.sets * room < _BRIEF_POINTS
        estimators = _estimators(config)
        # Sizing has programs of its own to compile. Without it, work arrays are generous.
        if estimators and not brief:
            pilot = _typical_data(simulator.typical_times(), room, config.units)
            estimators = [each.sized(pilot, config.reach) for each in estimators]
        return cls(
            simulator,
            tuple(estimators),
            config.trials,
            None if config.window is None else np.array(config.window),
            "gp" in config.methods,
            config.reach,
            room,
            memory,
            brief,
        )

    def sets_at_once(self, sets: int) -> int:
        """How many of so many data sets fill this process's devices evenly, within the memory."""
        devices, each = jax.local_device_count(), self.bytes_per_set() / 1e6
        fitting = int(self.memory / each)
        if fitting == 0:
            raise InputError(
                f"--memory is {self.memory:g} MB, but one data set needs {math.ceil(each)} MB; "
                "give at least that"
            )
        useful = SETS_PER_CPU if _on_cpu() else SETS_PER_ACCELERATOR
        return devices * min(fitting, useful, math.ceil(sets / devices))

    def run(self, numbers: Numbers) -> Record:
        """Each data set's number and record, the estimators' `delays`, and `gp`'s fit.

        A chunk that was cut for a larger machine goes through in several parts.
        """
        size = self.sets_at_once(numbers.size)
        padded = np.pad(numbers, (0, -numbers.size % size), mode="edge")
        parts = [self._run_together(part) for part in padded.reshape(-1, size)]
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[: numbers.size], *parts)

    def _run_together(self, numbers: Numbers) -> Record:
        # Each method has a program of its own, so that they compile side by side.
        with JaxThreads(1 + len(self.estimators)) as threads:
            fitted = threads.submit(self._fitted, numbers) if self.with_gp else None
            scanned = self._scanned(numbers, threads) if self.estimators else {}
            return {"number": numbers} | scanned | (fitted.result() if fitted else {})

    def _mapped(self, function: Callable[..., Any], items: Any, *shared: Any) -> Any:
        return map_on_devices(function, items, *shared, sequential=_on_cpu(), brief=self.brief)

    def _fitted(self, numbers: Numbers) -> Record:
        record = self._mapped(fit_set, numbers, self.simulator, self.room, self.window)
        record = jax.tree.map(np.array, record)
        for row in np.flatnonzero(record["points"] > self.room):
            whole = self.simulator.most_points
            again = self._mapped(fit_set, numbers[[row]], self.simulator, whole, self.window)
            for name, values in again["gp"].items():
                record["gp"][name][row] = values[0]
        return record

    def _scanned(self, numbers: Numbers, threads: JaxThreads) -> Record:
        data, record = self._mapped(simulate_set, numbers, self.simulator, self.room)

        def scan(estimator: Estimator) -> tuple[np.ndarray, np.ndarray]:
            return self._mapped(scan_set, data, estimator, self.trials, self.reach)

        scans = list(threads.map(scan, self.estimators))
        delays = np.empty((numbers.size, len(scans)))
        for row, column in np.ndindex(delays.shape):
            costs, covered = (part[row] for part in scans[column])
            if not covered or record["points"][row] > self.room:
                costs = self._scan_alone(numbers[row, ...], self.estimators[column])
            delays[row, column] = best_trial(self.trials, costs)
        return record | {"delays": delays}

    def _scan_alone(self, number: np.ndarray, estimator: Estimator) -> Float[np.ndarray, " trial"]:
        data, record = jax.device_get(_simulate(number, self.simulator, self.simulator.most_points))
        room = max(bucket(int(record["points"])), self.room)
        data = jax.tree.map(lambda array: array[:, :room], data)
        costs, covered = _scan(data, estimator.sized(data, self.reach), self.trials, self.reach)
        if not covered:
            raise InputError(
                f"data set {number} is beyond an estimator's work arrays; "
                "try a narrower range of delays or a smaller bandwidth"
            )
        return np.asarray(costs)

    def bytes_per_set(self) -> int:
        """A bound on the work arrays of one data set, which a test holds against XLA's count."""
        words = 0
        if self.estimators:
            crossed = any(isinstance(getattr(e, "bandwidth", 0), str) for e in self.estimators)
            bandwidths = len(CANDIDATES) if crossed else 1
            words += (self.room + 300) * (20 * min(np.size(self.trials), 64) + 400) * bandwidths
            words += self.simulator.work_words
        if self.with_gp:
            words += _FIT_WORDS + _FIT_WORDS_PER_POINT * self.simulator.images * self.room
            words += self.simulator.work_words
        return int(words * jax.dtypes.canonicalize_dtype(float).itemsize)


def fit_set(
    number: Int[Array, ""], simulator: AbstractSimulator, room: int, window: Array | None
) -> Record:
    """Simulate a data set and fit it, in one program."""
    draw = simulator.draw(number, room)
    points = replace(Points.of(draw.bands), wavelength=draw.wavelength)
    low, high = (None, None) if window is None else window
    found = fit(points, min_delay=low, max_delay=high)
    kept = {"delay": found.delay, "sigma": found.sigma, "reliable": found.reliable}
    return draw.record | {"gp": kept}


def simulate_set(
    number: Int[Array, ""], simulator: AbstractSimulator, room: int
) -> tuple[DataSet, Record]:
    [data], _, record = simulator.draw(number, room)
    return data, record


def scan_set(
    data: DataSet, estimator: Estimator, trials: Float[ArrayLike, " trial"], reach: float
) -> tuple[Float[Array, " trial"], Bool[Array, ""]]:
    """The costs, and whether the work arrays were large enough for them all."""
    trials = jnp.asarray(trials, float)
    prepared = estimator.prepare(data, reach)
    covered = jax.vmap(estimator.covers, (None, 0))(prepared, trials).all()
    return scan_costs(estimator, prepared, trials), covered


def _on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def _typical_data(times: Float[np.ndarray, " point"], room: int, units: Units) -> DataSet:
    ones: Any = np.ones((2, room))
    time = ones * times[np.minimum(np.arange(room), times.size - 1)]
    mask = ones * np.arange(room) < times.size
    return DataSet(time, ones, ones, mask, 0 * mask.astype(np.int32), units=units)


def _estimators(config: ExperimentConfig) -> list[Estimator]:
    every = (
        NWE(config.bandwidth),
        NWEPlus(config.bandwidth),
        DS1(),
        DS24(config.decorrelation),
        DCF(config.bin_size),
        LNDCF(config.bin_size),
    )
    by_name = {estimator.name: estimator for estimator in every}
    return [by_name[method] for method in config.scanned_methods]


_simulate: Any = eqx.filter_jit(simulate_set)
_scan: Any = eqx.filter_jit(scan_set)
