"""The CS optical experiment beside a loop over the plain NumPy estimators.

python benchmarks/experiment_speed.py [--template FILE] [--sets-per-cell N] [--sample N]
"""

import argparse
import os
import resource
import sys
import time

import jax
import numpy as np
from timing import once

from jaxdelay.experiments import load_config, run_experiment
from jaxdelay.experiments._simulator import Simulator


def plain_estimates(a, b, config):
    import reference

    trials, h = config.trials, int(config.bandwidth)
    costs = {
        "nwe": reference.nwe(a, b, trials, h),
        "nwe++": reference.nwe_plus(a, b, trials, h),
        "ds1": reference.ds1(a, b, trials),
        "ds24": reference.ds24(a, b, trials, config.decorrelation),
        "dcf": reference.dcf(a, b, trials, config.bin_size),
        "lndcf": reference.lndcf(a, b, trials, config.bin_size),
    }
    return trials[[np.argmin(costs[method]) for method in config.methods]]


def time_numpy(result, sample):
    """Seconds per data set, on sets spread evenly over the sizes, and the estimates that agree."""
    config = result.config
    simulator = Simulator.of(config, result.template)
    simulate = jax.jit(lambda number: simulator(number, config.days)[0])
    ranks = ((np.arange(sample) + 0.5) / sample * config.sets).astype(int)
    timings, agreed = [], 0
    for number in np.argsort(result.points)[ranks]:
        data = jax.device_get(simulate(number))
        a, b = np.stack([data.time, data.value, data.error], axis=1)[..., data.mask[0]]
        delays, timing = once(lambda a=a, b=b: plain_estimates(a, b, config))
        timings.append((timing.wall, timing.cpu))
        agreed += np.sum(delays == result.delays[number])
    return np.mean(timings, axis=0), agreed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--template", help="real light curves; default: simulated ones")
    parser.add_argument("--sets-per-cell", type=int, default=100)
    parser.add_argument("--sample", type=int, default=5, help="data sets timed in NumPy")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", os.cpu_count())
    jax.config.update("jax_enable_compilation_cache", False)

    config, marks = load_config("cs_optical", sets_per_cell=options.sets_per_cell), []

    def mark(done, total):
        marks.append((done, time.perf_counter(), time.process_time()))

    result, whole = once(lambda: run_experiment(config, template=options.template, progress=mark))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    # The median chunk leaves out compilation, which the first one and a few others wait for.
    steps = np.diff(marks, axis=0)
    wall, cpu = np.median(steps[:, 1:] / steps[:, :1], axis=0)
    print(f"{config.sets} data sets on {jax.local_device_count()} {jax.default_backend()} devices")
    print(f"whole run: {whole.wall:.0f} s wall, {whole.cpu:.0f} s CPU, peak {peak / 1e9:.2f} GB")
    print(f"set-up and compilation: {whole.wall - wall * config.sets:.0f} s wall")
    print(f"per data set, simulation included: {1e3 * wall:.0f} ms wall, {1e3 * cpu:.0f} ms CPU")

    (plain_wall, plain_cpu), agreed = time_numpy(result, options.sample)
    print(f"NumPy per data set: {plain_wall:.1f} s wall, {plain_cpu:.1f} s CPU")
    print(f"equal estimates: {agreed} of {options.sample * len(config.methods)}")
    print(f"ratio: {plain_wall / wall:.0f}x wall, {plain_cpu / cpu:.0f}x CPU")
    print(f"ratio with set-up and compilation: {plain_wall * config.sets / whole.wall:.0f}x wall")


if __name__ == "__main__":
    main()
