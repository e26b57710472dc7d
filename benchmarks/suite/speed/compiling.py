"""The time to trace and compile `jit(vmap(fit))`, in a first process and in a second."""

from functools import partial

import jax

import jaxdelay
from jaxdelay.simulate import Matern32, seasonal_times, simulate_lens
from suite.processes import call, scratch
from suite.timing import once


def double(key):
    time_key, delay_key, key = jax.random.split(key, 3)
    delay = jax.random.uniform(delay_key, (1,), minval=-80, maxval=80)
    times = seasonal_times(time_key, seasons=3, season_length=240, cadence=4)
    return simulate_lens(key, times, delay, microlensing=Matern32(0.3, 300.0))


def cpu_seconds(count):
    jaxdelay.enable_cache()
    data = jax.jit(jax.vmap(double))(jax.random.split(jax.random.key(0), count))
    jax.block_until_ready(data)
    return once(lambda: jax.jit(jax.vmap(jaxdelay.fit)).lower(data).compile())[1].cpu


def of_fit(count, old):
    with scratch() as folder:
        timed = partial(call, cpu_seconds, count)
        for process in ("with an empty cache", "in a second process"):
            ours = timed(cache=folder / "ours")
            print(f"{count} doubles, {process}: {ours:.1f} s CPU")
            if old:
                theirs = timed(cache=folder / "old", checkout=old)
                print(f"    the old checkout: {theirs:.1f} s CPU; ratio {theirs / ours:.2f}x")
