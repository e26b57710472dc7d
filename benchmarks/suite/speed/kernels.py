"""The estimators beside their peers and the machine's limits, on JAX's default device."""

import os
from dataclasses import replace
from functools import partial

# As the command line does. It also makes the matrix product below a rate of one core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import reference
from samples import curves, lens_of, scan

from jaxdelay import estimate
from jaxdelay._batching import chunked_map
from jaxdelay._compiling.effort import options_for_long_use
from jaxdelay._estimators import DCF, DS1, DS24, ESTIMATORS, LNDCF, NWE
from jaxdelay._estimators.kernel.layout import PANELS_PER_BLOCK, lay_out
from jaxdelay._estimators.kernel.nwe import kernels_of
from jaxdelay._estimators.kernel.table import NODES_PER_PANEL
from jaxdelay._io.read import read_lens
from jaxdelay._model.blocks import LANES, STEPS, filter_block
from jaxdelay._model.filter import State, Steps
from jaxdelay._model.kernels import Process
from jaxdelay.simulate import example_lens
from suite.data import DATA
from suite.timing import measure, once, report

DELAYS = np.arange(51.0)
REACH = 50.0
DRAWS_AT_ONCE = 64
compiled_scan = jax.jit(scan)


def sample(points):
    """Two images at uniformly random times, two days apart on average."""
    images = curves(0, "random", count=points)
    return images, jax.device_put(lens_of(images).datasets[0])


def whole_scan(estimator, data):
    return compiled_scan(estimator.sized(data, REACH), data, DELAYS, REACH)


def disagreement(found, expected):
    print(f"    costs agree to {np.abs(found / expected - 1).max():.0e}")


@jax.jit
def dense_nwe(a, b, delays):
    def misfit(model, curve, delay):
        time, value, _ = model
        k = jnp.arange(time.size)
        width = time[jnp.minimum(k + 2, k[-1])] - time[jnp.maximum(k - 2, 0)]
        weight = jax.nn.softmax(-(((curve[0][:, None] - delay - time) / width) ** 2))
        residual = curve[1] - curve[1].mean() - weight @ (value - value.mean())
        return jnp.sum((residual / curve[2]) ** 2)

    cross = jax.lax.map(lambda delay: misfit(a, b, delay) + misfit(b, a, -delay), delays)
    return misfit(a, a, 0) + misfit(b, b, 0) + cross


def nwe(count):
    images, data = sample(count)
    found, ours = measure(partial(whole_scan, NWE(), data))
    for peer, run, target in [
        ("dense jitted JAX", partial(measure, partial(dense_nwe, *images, DELAYS), 1), 60),
        ("dense NumPy", partial(once, partial(reference.nwe, *images, DELAYS)), 350),
    ]:
        expected, theirs = run()
        report(f"nwe, sized and prepared (target {target}x)", ours, theirs, peer)
        disagreement(found, expected)


def pairs(count):
    images, data = sample(count)
    near = {"pairs_within": reference.near_pairs_within}
    for estimator, formula in [
        (DCF(5.0), partial(reference.dcf, bin_size=5, **near)),
        (LNDCF(5.0), partial(reference.lndcf, bin_size=5, **near)),
        (DS1(), reference.ds1),
        (DS24(3.0), partial(reference.ds24, decorrelation=3, **near)),
    ]:
        found, ours = measure(partial(whole_scan, estimator, data), 51)
        expected, theirs = measure(partial(formula, *images, DELAYS))
        report(f"{estimator.name} (target 5x)", ours, theirs, "NumPy on near pairs only")
        disagreement(found, expected)


def monte_carlo(count):
    lens = read_lens(DATA / "q0957/glendama_r.csv")
    data, delays, reach = jax.device_put(lens.datasets[0]), DELAYS + 400, 450.0
    estimator = NWE().sized(data, reach)
    noise = jax.random.normal(jax.random.key(0), (count, *data.time.shape))
    draws = data.value + data.error * noise

    def one(data, value):
        return scan(estimator, replace(data, value=value), delays, reach)

    together = jax.jit(lambda data, draws: chunked_map(partial(one, data), draws, DRAWS_AT_ONCE))
    single, separate = jax.jit(one), list(draws)
    found, ours = measure(partial(together, data, draws), 5)
    single(data, separate[0]).block_until_ready()
    expected, theirs = once(lambda: [single(data, x).block_until_ready() for x in separate])
    report(f"{count} draws of nwe (target 10x)", ours, theirs, f"{count} single scans")
    disagreement(found, np.array(expected))


def growth(count):
    """Memory is what XLA sets aside for the compiled scan: arguments, results and work arrays."""
    sets = [sample(points)[1] for points in (count, 10 * count)]
    print(f"From {count:,} points to ten times the points and span (target: at most 15x)")
    for name, kind in ESTIMATORS.items():
        figures = []
        for data in sets:
            estimator = kind().sized(data, REACH)
            program = jax.jit(partial(scan, estimator, reach=REACH)).lower(data, DELAYS).compile()
            use = program.memory_analysis()
            memory = use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes

            def run(kind=kind, data=data, program=program):
                kind().sized(data, REACH)
                return program(data, DELAYS)

            costs, timing = measure(run, 3 if name == "gp" else 7)
            if not np.isfinite(costs).all():
                raise RuntimeError(f"{name} left some delays without a cost")
            figures.append(np.array([1e3 * timing.wall, 1e3 * timing.cpu, memory / 1e6]))
        columns = zip(("ms wall", "ms CPU", "MB"), *figures, strict=True)
        print(
            f"    {name:7}",
            "; ".join(f"{a:.3g} to {b:.4g} {u} ({b / a:.1f}x)" for u, a, b in columns),
        )


def blind_growth(count):
    lenses = [example_lens(0, [23.0], seasons=x, cadence=1) for x in (count, 10 * count)]
    short, long = (measure(partial(estimate, lens), 3)[1] for lens in lenses)
    report(f"a blind fit of {count} seasons", short, long, "ten times as many")


def filter_limit():
    """The search's filter on one core, against that core's rate in a large matrix product."""
    square = np.ones((1000, 1000))
    peak = 2e9 / measure(lambda: square @ square)[1].cpu
    rng, steps, calls = np.random.default_rng(0), STEPS, 150
    for images in (2, 4):
        terms = 2 + 2 * images
        image = rng.integers(images, size=(steps, LANES)).astype(float)
        block = Steps(*rng.uniform(0.5, 1, (3, steps, LANES)), image)
        processes = [Process(np.full((LANES, copies, 1, 4), 0.1)) for copies in (1, images)]
        state = State(np.zeros((terms, LANES)), np.zeros((terms, terms, LANES)))
        arguments = jax.device_put((processes, state, block, np.int32(steps)))
        program = jax.jit(filter_block, compiler_options=options_for_long_use())

        def repeated(program=program, arguments=arguments):
            # The system counts CPU time too coarsely for a single call.
            for _ in range(calls):
                jax.block_until_ready(program(*arguments))

        each = measure(repeated, 5)[1].cpu / (calls * LANES * steps)
        # Six operations for each entry of the matrix, and about 30 for each term with its exp.
        operations = 6 * terms**2 + 30 * terms
        print(
            f"The filter for {images} images takes {1e9 * each:.0f} ns for the {operations} "
            f"operations of a step: {operations / each / 1e9:.1f} GFLOP/s, "
            f"{operations / each / peak:.0%} of the {peak / 1e9:.0f} that a matrix product reaches."
        )


def limit(count):
    """How much of NWE's preparation its exponentials alone would take."""
    rounds, exponents = 200, jnp.linspace(-18, 0, 2**15)

    @jax.jit
    def exponentials(x):
        return jax.lax.fori_loop(0, rounds, lambda i, total: total + jnp.exp(x - i / rounds), x)

    rate = rounds * exponents.size / measure(partial(exponentials, exponents))[1].wall
    _, data = sample(count)
    estimator = NWE().sized(data, REACH)
    kernels = jax.tree.map(lambda x: x[:, 0], kernels_of(data, jnp.array([2.0]), REACH))
    layout = jax.jit(jax.vmap(partial(lay_out, capacity=estimator._capacity)))(kernels)
    needed = int(layout.filled.sum()) * PANELS_PER_BLOCK * NODES_PER_PANEL
    _, timing = measure(partial(eqx.filter_jit(estimator.prepare), data, REACH))
    print(
        f"This device takes {rate / 1e6:.0f} million exponentials a second. Preparing nwe needs "
        f"{needed / 1e6:.2f} million, or {1e3 * needed / rate:.2f} ms.\n"
        f"    It takes {timing}: {timing.wall * rate / needed:.1f}x that limit."
    )
