"""The experiment CS optical beside a loop over the plain NumPy estimators, in one run."""

import os
import time
from functools import partial

import jax
import numpy as np
import reference

from jaxdelay._inference.ties import best_trial
from jaxdelay.experiments import load_config, run_experiment
from jaxdelay.experiments._simulator import Simulator
from suite.data import DATA
from suite.timing import Timing, once, report

SETS_TIMED_IN_NUMPY = 2


def plain_methods(config):
    """Each takes two images and the trials. Those that use pairs look only at near ones."""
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
    return Timing(*seconds).per(sample), agreed


def beside_numpy(methods, count):
    config = load_config("cs_optical", sets_per_cell=count, methods=methods)
    template, marks = DATA / "q0957/glendama_r.csv", []

    def mark(done, total):
        marks.append((done, time.perf_counter(), time.process_time()))

    jax.clear_caches()
    result, whole = once(lambda: run_experiment(config, template=template, progress=mark))
    # The median chunk leaves out compilation, which the first one and a few others wait for.
    steps = np.diff(marks, axis=0)
    ours = Timing(*np.median(steps[:, 1:] / steps[:, :1], axis=0))
    theirs, agreed = time_numpy(result, SETS_TIMED_IN_NUMPY)
    report(f"a data set by {', '.join(methods)}", ours, theirs, "NumPy, without the simulation")
    print(f"    equal estimates: {agreed} of {SETS_TIMED_IN_NUMPY * len(methods)}")
    print(f"    set-up and compilation: {whole.wall - ours.wall * config.sets:.0f} s wall")


def against_numpy(count):
    jax.config.update("jax_num_cpu_devices", os.cpu_count())
    # NumPy's kernel regression is dense, and would hide the others in a ratio of all six.
    pairwise = ["ds1", "ds24", "dcf", "lndcf"]
    for methods in (["nwe", "nwe++", *pairwise], pairwise):
        beside_numpy(methods, count)
