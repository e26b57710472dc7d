"""The compiled programs that simulate and measure a chunk of data sets."""

import math
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxdelay._data.curves import DataSet, bucket
from jaxdelay._errors import InputError
from jaxdelay._estimators import DCF, DS1, DS24, LNDCF, NWE, Estimator, NWEPlus
from jaxdelay._estimators.kernel.nwe import CANDIDATES
from jaxdelay._execution.devices import map_on_devices
from jaxdelay._execution.threads import JaxThreads
from jaxdelay._inference.scan import scan_costs
from jaxdelay._inference.ties import best_trial
from jaxdelay.experiments._config import ExperimentConfig
from jaxdelay.experiments._simulator import RealisticGaps, Simulator
from jaxdelay.simulate import gap_histograms

# One data set already fills a CPU's vector units, and small chunks lose little to a kill.
SETS_PER_CPU = 4
SETS_PER_ACCELERATOR = 256
# Below this many points in all, compiling takes far longer than running.
_BRIEF_POINTS = 100_000


class Program(eqx.Module):
    """Everything a device or a Dask worker needs.

    Attributes:
        room: the points that the arrays hold.
        memory: megabytes for the work arrays on each device.
        brief: whether the experiment is so small that the time to compile is all that counts.
    """

    simulator: Simulator
    estimators: tuple[Estimator, ...]
    trials: Float[np.ndarray, " trial"]
    reach: float = eqx.field(static=True)
    room: int = eqx.field(static=True)
    memory: float = eqx.field(static=True)
    brief: bool = eqx.field(static=True)

    @classmethod
    def of(cls, config: ExperimentConfig, simulator: Simulator, memory: float) -> Self:
        """With work arrays sized for typical gaps. `run` redoes a data set that needs more."""
        room = min(simulator.gaps.room(config.days), config.days)
        brief = config.sets * room < _BRIEF_POINTS
        estimators = _estimators(config)
        # Sizing has programs of its own to compile. Without it, work arrays are generous.
        if not brief:
            pilot = _typical_data(simulator, room)
            estimators = [each.sized(pilot, config.reach) for each in estimators]
        return cls(simulator, tuple(estimators), config.trials, config.reach, room, memory, brief)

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

    def run(self, numbers: Int[np.ndarray, " set"]) -> dict[str, np.ndarray]:
        """Each data set's number, points, gap histograms, and every method's delay.

        A chunk that was cut for a larger machine goes through in several parts.
        """
        size = self.sets_at_once(numbers.size)
        padded = np.pad(numbers, (0, -numbers.size % size), mode="edge")
        parts = [self._run_together(part) for part in padded.reshape(-1, size)]
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[: numbers.size], *parts)

    def _run_together(self, numbers: Int[np.ndarray, " set"]) -> dict[str, np.ndarray]:
        how: Any = {"sequential": _on_cpu(), "brief": self.brief}
        data, points, gaps = map_on_devices(simulate_set, numbers, self.simulator, self.room, **how)

        def scan(estimator: Estimator) -> tuple[np.ndarray, np.ndarray]:
            return map_on_devices(scan_set, data, estimator, self.trials, self.reach, **how)

        # Each method has a program of its own, so that they compile side by side.
        with JaxThreads(len(self.estimators)) as threads:
            scans = list(threads.map(scan, self.estimators))
        delays = np.empty((numbers.size, len(scans)))
        for row, column in np.ndindex(delays.shape):
            costs, covered = (part[row] for part in scans[column])
            if not covered or points[row] > self.room:
                costs = self._scan_alone(numbers[row, ...], self.estimators[column])
            delays[row, column] = best_trial(self.trials, costs)
        return {"number": numbers, "points": points, "gaps": gaps, "delays": delays}

    def _scan_alone(self, number: np.ndarray, estimator: Estimator) -> Float[np.ndarray, " trial"]:
        data, mask = jax.device_get(_simulate(self.simulator, number, self.simulator.days))
        room = max(bucket(int(mask.sum())), self.room)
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
        crossed = any(isinstance(getattr(e, "bandwidth", 0), str) for e in self.estimators)
        bandwidths = len(CANDIDATES) if crossed else 1
        words = (self.room + 300) * (20 * min(np.size(self.trials), 64) + 400) * bandwidths
        words += 200 * self.simulator.days
        if isinstance(gaps := self.simulator.gaps, RealisticGaps):
            members = gaps.rwga.population + gaps.rwga.archive
            words += members * (10 * self.simulator.days + members)
        return int(words * jax.dtypes.canonicalize_dtype(float).itemsize)


def simulate_set(
    number: Int[Array, ""], simulator: Simulator, room: int
) -> tuple[DataSet, Int[Array, ""], Int[Array, "3 bin"]]:
    """The data set's first `room` points, how many it has in all, and its gap histograms."""
    data, mask = simulator(number, room)
    return data, mask.sum(), gap_histograms(mask)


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


def _typical_data(simulator: Simulator, room: int) -> DataSet:
    days = np.flatnonzero(_typical_mask(simulator))[:room]
    ones: Any = np.ones((2, room))
    time = ones * days[np.minimum(np.arange(room), days.size - 1)]
    mask = ones * np.arange(room) < days.size
    return DataSet(time, ones, ones, mask, 0 * mask.astype(np.int32), units=simulator.units)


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
    return [by_name[method] for method in config.methods]


@eqx.filter_jit
def _typical_mask(simulator: Simulator) -> Bool[Array, " day"]:
    return simulator.gaps.typical(jax.random.key(0), simulator.days)


_simulate: Any = eqx.filter_jit(Simulator.__call__)
_scan: Any = eqx.filter_jit(scan_set)
