"""`jit(vmap(fit))`: beside `batch` on the challenge, and on simulated and troubled lenses."""

import argparse
import os
import resource
import subprocess
import sys

import common  # isort: skip (it sets JAX up)

import jax
import numpy as np
from challenge import metrics
from troubled_lenses import KINDS
from troubles import WRONG_SIGMAS, as_lens

import jaxdelay
from jaxdelay.simulate import Matern32, seasonal_times, simulate_lens


def cpu_seconds():
    """Of this process, and of those that it has waited for."""
    return sum(os.times()[:4])


def timed(function, argument):
    """The fits, and the CPU seconds that compiling and running took."""
    start = cpu_seconds()
    program = jax.jit(jax.vmap(function)).lower(argument).compile()
    compiled = cpu_seconds()
    print(f"    work arrays of {program.memory_analysis().temp_size_in_bytes / 1e6:.0f} MB")
    fits = jax.device_get(program(argument))
    return fits, compiled - start, cpu_seconds() - compiled


def score(name, fits, truth):
    pulls = ((fits.delay - truth) / fits.sigma)[fits.reliable]
    rms = np.sqrt(np.sum(pulls**2) / max(pulls.size, 1))
    print(
        f"{name}: {fits.reliable.mean():.0%} of {fits.delay.size} delays reliable; rms pull "
        f"{rms:.2f}; {np.sum(abs(pulls) > WRONG_SIGMAS)} wrong, the worst by "
        f"{np.abs(pulls).max(initial=0):.1f} σ",
        flush=True,
    )


def challenge(count):
    """Both are timed without compiling. `batch` also reads its files and writes a table."""
    truth = common.scored_pairs(max(1515 // (count or 1515), 1))
    paths = [row["path"] for row in truth]
    data = jaxdelay.stack(map(jaxdelay.read_lens, paths))
    fits, compiling, ours = timed(lambda x: jaxdelay.fit(x, **common.CHALLENGE_WINDOW), data)
    common.survey(paths[:: len(paths) // 20], **common.CHALLENGE_WINDOW)
    start = cpu_seconds()
    theirs = common.survey(paths, **common.CHALLENGE_WINDOW)
    seconds = cpu_seconds() - start
    rows = [
        {"delay": delay, "sigma": sigma, "reliable": str(reliable).lower()}
        for delay, sigma, reliable in zip(*(x[:, 0] for x in fits[:3]), strict=True)
    ]
    scores = {"fit": metrics(truth, rows), "batch": metrics(truth, theirs)}
    for (name, (f, chi2, p, _, x, _)), cpu in zip(scores.items(), (ours, seconds), strict=True):
        each = 1e3 * cpu / len(paths)
        print(
            f"{name}: f {f:.3f}, χ² {chi2:.2f}, P {p:.4f}, X {x:.3f}; {each:.0f} ms of CPU a pair"
        )
    print(
        f"{len(paths)} pairs: fit has {scores['fit'][0] / scores['batch'][0]:.0%} as many "
        f"reliable, and is {seconds / ours:.1f} times as fast, after {compiling:.0f} s of compiling"
    )


def simulated(name, count, delays, longest, microlensing):
    """Simulated and fitted in one program."""

    def one(key):
        time_key, delay_key, key = jax.random.split(key, 3)
        truth = jax.random.uniform(delay_key, (delays,), minval=-longest, maxval=longest)
        times = seasonal_times(time_key, seasons=3, season_length=240, cadence=4)
        return jaxdelay.fit(simulate_lens(key, times, truth, microlensing=microlensing)), truth

    (fits, truth), compiling, running = timed(one, jax.random.split(jax.random.key(0), count))
    score(name, fits, truth)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(
        f"    {1e3 * running / count:.0f} ms of CPU a lens, after {compiling:.0f} s of compiling; "
        f"peak memory {megabytes:.0f} MB"
    )


def troubled(count):
    by_images = {2: ["periodic", "quasi-periodic", "flares", "yearly", "hours"], 4: ["correlated"]}
    for kinds in by_images.values():
        made = [KINDS[x](np.random.default_rng([1, k])) for x in kinds for k in range(count or 40)]
        fits = timed(jaxdelay.fit, jaxdelay.stack(map(as_lens, made)))[0]
        truth = np.array([[np.inf] if x.arrival is None else x.arrival[1:] for x in made])
        for kind, own in zip(kinds, np.split(np.arange(len(made)), len(kinds)), strict=True):
            score(kind, jax.tree.map(lambda x, own=own: x[own], fits), truth[own])


TESTS = {
    "challenge": challenge,
    "microlensing": lambda n: simulated("microlensing", n or 200, 1, 80, Matern32(0.3, 300.0)),
    "quads": lambda n: simulated("quads", n or 500, 3, 50, Matern32(0.05, 1000.0)),
    "troubled": troubled,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", nargs="+", choices=TESTS, default=list(TESTS))
    parser.add_argument("--lenses", type=int, default=0)
    arguments = parser.parse_args()
    if len(arguments.tests) == 1:
        TESTS[arguments.tests[0]](arguments.lenses)
    else:
        # Each has a process of its own, so that its peak memory is its own.
        for test in arguments.tests:
            options = "--tests", test, "--lenses", str(arguments.lenses)
            subprocess.run([sys.executable, __file__, *options], check=True)
