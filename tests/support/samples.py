"""Light curves made with NumPy alone, sampled in the ways that trouble estimators."""

import contextlib
import re
from dataclasses import replace

import equinox as eqx
import jax
import numpy as np

from jaxdelay._data.lens import Lens
from jaxdelay._estimators.kernel.layout import Capacity
from jaxdelay._inference.scan import scan_costs

JULIAN_DATE = 2_455_000.0


def epochs(rng, sampling, count=200):
    if sampling == "seasons":
        return np.sort(365.25 * rng.integers(0, 4, count) + rng.uniform(0, 200, count))
    if sampling == "clusters":
        nights = rng.choice(400, count // 8, replace=False)
        return np.sort((nights[:, None] + rng.uniform(0, 0.02, (count // 8, 8))).ravel())
    if sampling == "repeats":
        return np.sort(np.r_[rng.integers(0, 300, count - 7), [40] * 7]).astype(float)
    if sampling == "jittered":
        return 2.0 * np.arange(count) + rng.uniform(-0.3, 0.3, count)
    return np.sort(rng.uniform(0, 2 * count, count))


def curves(
    seed=0, sampling="seasons", delays=(23.0,), units="mag", noise=0.01, count=200, shared=True
):
    """(time, value, error) for each image of a smooth source."""
    rng = np.random.default_rng(seed)
    period, phase = np.geomspace(40, 900, 12), rng.uniform(0, 2 * np.pi, 12)
    time = epochs(rng, sampling, count)
    images = []
    for image, delay in enumerate((0.0, *delays)):
        time = time if shared else epochs(rng, sampling, count - 8 * image)
        waves = np.sin(2 * np.pi * (time[:, None] - delay) / period + phase)
        error = noise * rng.uniform(0.5, 1.5, time.size)
        value = (
            18 + 0.3 * image + waves @ (0.003 * period**0.5) + error * rng.normal(size=time.size)
        )
        if units == "flux":
            value = 10 ** (-0.4 * (value - 20))
            error = error * value
        order = np.lexsort((error, value, time))
        images.append((time[order], value[order], error[order]))
    return images


def lens_of(images, origin=0.0, **options):
    named = {name: (t + origin, *rest) for name, (t, *rest) in zip("ABCD", images, strict=False)}
    return Lens.from_arrays(named, **options)


def scan(estimator, data, delays, reach):
    return scan_costs(estimator, estimator.prepare(data, reach), delays)


compiled_scan = eqx.filter_jit(scan)


def roomy(estimator):
    """Kernel methods with room for any sampling here, so that all share one compiled program."""
    has_table = hasattr(estimator, "_capacity")
    return replace(estimator, _capacity=Capacity(4480, 2560)) if has_table else estimator


def costs(estimator, data, delays):
    reach = np.asarray(np.abs(delays).max(), float)
    return np.asarray(compiled_scan(roomy(estimator), data, delays, reach))


@contextlib.contextmanager
def compilations():
    """A list that gains an entry for each program lowered in the block."""
    seen = []

    def listen(event, seconds, **_):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def lowers_for_cuda(estimator, data):
    """Whether preparing and scanning lower for CUDA with no call back to the host."""
    program = jax.jit(lambda data, delays: scan(estimator, data, delays, 50.0))
    text = jax.export.export(program, platforms=["cuda"])(data, np.arange(10.0)).mlir_module()
    return "stablehlo" in text and not re.search(r"custom_call @\w*callback", text)
