"""The experiment CS optical beside a loop over the plain NumPy estimators, in one run."""

import argparse
import os
import resource
import sys
import time
from functools import partial

import jax
import numpy as np
from timing import once

from jaxdelay._inference.ties import best_trial
from jaxdelay.experiments import load_config, run_experiment
from jaxdelay.experiments._simulator import Simulator


def described(wall, cpu):
    return f"{wall:.3g} s wall, {cpu:.3g} s CPU, on {cpu / wall:.1f} cores"


def plain_methods(config):
    """Each takes two images and the trials. Those that use pairs look only at near ones."""
    import reference

    near = {"pairs_within": reference.near_pairs_within}
    return {
        "nwe": partial(reference.nwe, h=int(config.bandwidth)),
        "nwe++": partial(reference.nwe_plus, h=int(config.bandwidth)),
        "ds1": reference.ds1,
        "ds24": partial(reference.ds24, decorrelation=config.decorrelation, **near),
        "dcf": partial(reference.dcf, bin_size=config.bin_size, **near),
        "lndcf": partial(reference.lndcf, bin_size=config.bin_size, **near),
    }


def time_numpy(result, sample):
    """Wall and CPU seconds per data set, over sets of all sizes, and the estimates that agree."""
    config = result.config
    simulator = Simulator.of(config, result.template)
    simulate = jax.jit(lambda number: simulator(number, config.days)[0])
    ranks = ((np.arange(sample) + 0.5) / sample * config.sets).astype(int)
    methods, seconds, agreed = plain_methods(config), np.zeros(2), 0
    for number in np.argsort(result.points)[ranks]:
        data = jax.device_get(simulate(number))
        a, b = np.stack([data.time, data.value, data.error], axis=1)[..., data.mask[0]]
        for name, ours in zip(config.methods, result.delays[number], strict=True):
            costs, timing = once(partial(methods[name], a, b, config.trials))
            seconds += timing.wall, timing.cpu
            agreed += best_trial(config.trials, np.asarray(costs)) == ours
    return seconds / sample, agreed


def beside_numpy(methods, options):
    config = load_config("cs_optical", sets_per_cell=options.sets_per_cell, methods=methods)
    marks = []

    def mark(done, total):
        marks.append((done, time.perf_counter(), time.process_time()))

    jax.clear_caches()
    result, whole = once(lambda: run_experiment(config, template=options.template, progress=mark))
    # The median chunk leaves out compilation, which the first one and a few others wait for.
    steps = np.diff(marks, axis=0)
    wall, cpu = np.median(steps[:, 1:] / steps[:, :1], axis=0)
    print(f"{', '.join(methods)}: {config.sets} data sets on {jax.local_device_count()} devices")
    print(f"    whole run: {described(whole.wall, whole.cpu)}")
    print(f"    set-up and compilation: {whole.wall - wall * config.sets:.0f} s wall")
    print(f"    per data set, simulation included: {described(wall, cpu)}")
    print(f"    peak memory so far: {peak_memory() / 1e9:.2f} GB")

    (plain_wall, plain_cpu), agreed = time_numpy(result, options.sample)
    print(f"    NumPy per data set, simulation left out: {described(plain_wall, plain_cpu)}")
    print(f"    equal estimates: {agreed} of {options.sample * len(methods)}")
    print(f"    ratio: {plain_wall / wall:.1f}x wall, {plain_cpu / cpu:.1f}x CPU")
    print(f"    with set-up and compilation: {plain_wall * config.sets / whole.wall:.1f}x wall")


def peak_memory():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def against_numpy(options):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", os.cpu_count())
    jax.config.update("jax_enable_compilation_cache", False)
    # NumPy's kernel regression is dense, and would hide the others in a ratio of all six.
    pairwise = ["ds1", "ds24", "dcf", "lndcf"]
    for methods in (["nwe", "nwe++", *pairwise], pairwise):
        beside_numpy(methods, options)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--template", help="real light curves; default: simulated ones")
    parser.add_argument("--sets-per-cell", type=int, default=100)
    parser.add_argument("--sample", type=int, default=5, help="data sets timed in NumPy")
    against_numpy(parser.parse_args())


if __name__ == "__main__":
    main()
