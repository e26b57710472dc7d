"""The compiled program that simulates and measures a chunk of data sets."""

from dataclasses import replace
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
from jaxdelay._inference.scan import scan_costs
from jaxdelay.experiments._config import ExperimentConfig
from jaxdelay.experiments._simulator import RealisticGaps, Simulator
from jaxdelay.simulate import gap_histograms


class Program(eqx.Module):
    """Everything a device or a Dask worker needs. `room` is the points that the arrays hold."""

    simulator: Simulator
    estimators: tuple[Estimator, ...]
    trials: Float[ArrayLike, " trial"]
    reach: float = eqx.field(static=True)
    room: int = eqx.field(static=True)

    @classmethod
    def of(cls, config: ExperimentConfig, simulator: Simulator) -> Self:
        """With work arrays sized for typical gaps. `run` redoes a data set that needs more."""
        room = min(simulator.gaps.room(config.days), config.days)
        days = np.flatnonzero(_typical_mask(simulator))[:room]
        ones: Any = np.ones((2, room))
        time = ones * days[np.minimum(np.arange(room), days.size - 1)]
        mask = ones * np.arange(room) < days.size
        pilot = DataSet(time, ones, ones, mask, 0 * mask.astype(np.int32), units=config.units)
        estimators = tuple(each.sized(pilot, config.reach) for each in _estimators(config))
        return cls(simulator, estimators, config.trials, config.reach, room)

    def run(self, numbers: Int[np.ndarray, " set"]) -> dict[str, np.ndarray]:
        """Each data set's number, points, gap histograms, and every method's delay."""
        results = map_on_devices(measure_set, numbers, self)
        delays = np.array(results["delays"])
        for row, covered in enumerate(results.pop("covered")):
            if not covered.all():
                delays[row, ~covered] = self._run_alone(numbers[row, ...], np.flatnonzero(~covered))
        return results | {"number": numbers, "delays": delays}

    def _run_alone(self, number: np.ndarray, methods: np.ndarray) -> Float[Array, " method"]:
        data, mask = jax.device_get(_simulate(self.simulator, number, self.simulator.days))
        room = max(bucket(int(mask.sum())), self.room)
        data = jax.tree.map(lambda array: array[:, :room], data)
        sized = tuple(self.estimators[method].sized(data, self.reach) for method in methods)
        delays, covered = _estimate(replace(self, estimators=sized), data, number)
        if not np.all(covered):
            raise InputError(
                f"data set {number} is beyond an estimator's work arrays; "
                "try a narrower range of delays or a smaller bandwidth"
            )
        return delays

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


def measure_set(number: Int[Array, ""], program: Program) -> dict[str, Array]:
    data, mask = program.simulator(number, program.room)
    delays, covered = _estimate(program, data, number)
    return {
        "delays": delays,
        "covered": covered & (mask.sum() <= program.room),
        "points": mask.sum(),
        "gaps": gap_histograms(mask),
    }


@eqx.filter_jit
def _estimate(
    program: Program, data: DataSet, number: Int[ArrayLike, ""]
) -> tuple[Float[Array, " method"], Bool[Array, " method"]]:
    trials = jnp.asarray(program.trials, float)
    costs, covered = [], []
    for estimator in program.estimators:
        prepared = estimator.prepare(data, program.reach)
        costs.append(scan_costs(estimator, prepared, trials))
        covered.append(jax.vmap(estimator.covers, (None, 0))(prepared, trials).all())
    # Simulation uses the first three keys of a data set.
    lots = jax.random.uniform(jax.random.split(program.simulator.key(number), 4)[3], trials.shape)
    return best_trials(jnp.stack(costs), trials, lots), jnp.stack(covered)


def best_trials(
    costs: Float[Array, "method trial"],
    trials: Float[Array, " trial"],
    lots: Float[Array, " trial"],
) -> Float[Array, " method"]:
    """The trial of least cost, or NaN if none has a cost.

    Sparse data give neighbouring trials the same pairs. Such ties are drawn by lot: taking the
    first would bias the mean, and leaving them to rounding would depend on the chunk's size.
    """
    known = jnp.isfinite(costs)
    least = jnp.min(jnp.where(known, costs, jnp.inf), axis=1, keepdims=True)
    typical = jnp.mean(jnp.where(known, jnp.abs(costs), 0), axis=1, keepdims=True)
    slack = jnp.finfo(costs.dtype).eps ** 0.85 * typical
    tied = known & (costs <= least + slack)
    return jnp.where(tied.any(axis=1), trials[jnp.where(tied, lots, -1).argmax(axis=1)], jnp.nan)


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
