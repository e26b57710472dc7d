"""The traced search beside the eager one on real campaigns, and its derivatives on one of them."""

import itertools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

import jaxdelay
from suite.data import DATA, campaigns
from suite.fitting import fit_all

fit_stack = jax.jit(jax.vmap(jaxdelay.fit))


def traced(lenses):
    """For each lens, its pairs by the names of their images, in both directions."""
    fits = jax.device_get(fit_stack(jaxdelay.stack(lenses)))
    for number, lens in enumerate(lenses):
        own = jax.tree.map(lambda x, number=number: x[number], fits)
        pairs = itertools.permutations(range(len(lens.images)), 2)
        yield {(lens.images[i], lens.images[j]): own.pair(i, j) for i, j in pairs}


def report(title, both):
    same = [bool(one.reliable) == bool(other.reliable) for one, other in both]
    reliable = [(one, other) for one, other in both if one.reliable and other.reliable]
    shifts = [abs(one.delay - other.delay) / one.sigma for one, other in reliable]
    errors = [abs(other.sigma / one.sigma - 1) for one, other in reliable]
    print(
        f"{title}: the same verdict for {sum(same)} of {len(same)} pairs; {len(reliable)} are "
        f"reliable in both, with delays within {max(shifts):.3f} σ and errors within "
        f"{max(errors):.1%}"
    )


def agreement():
    eager, reversed_images, other_stack = [], [], []
    for images in (2, 3, 4):
        lenses = [case.lens for case in campaigns() if len(case.lens.images) == images]
        lenses.sort(key=lambda lens: lens.datasets[0].mask.sum())
        fits = list(traced(lenses))
        for result, own in zip(fit_all(lenses), fits, strict=True):
            eager += [(pair, own[pair.first, pair.second]) for pair in result.delays]
        backwards = traced([lens.select(lens.images[::-1]) for lens in lenses])
        reversed_images += beside(fits, backwards)
        # The shorter half is padded far less in a stack of its own.
        if half := len(lenses) // 2 * (images != 3):
            other_stack += beside(fits[:half], traced(lenses[:half]))
    report("fit against estimate", eager)
    report("with the images reversed", reversed_images)
    report("in another stack", other_stack)


def beside(fits, others):
    both = zip(fits, others, strict=True)
    return [(one[pair], other[pair]) for one, other in both for pair in one if pair[0] < pair[1]]


def derivatives():
    """At the most influential point of each array, and along the whole gradient."""
    lens = jaxdelay.read_lens(DATA / "campaigns/HE0047_WFI.csv")
    data = jax.tree.map(lambda x: x[0], jaxdelay.stack([lens]))
    measured = np.stack([data.time, data.value, data.error])

    def numbers(measured):
        found = jaxdelay.fit(replace(data, time=measured[0], value=measured[1], error=measured[2]))
        return (jnp.array([found.delay[0], found.sigma[0], found.evidence[0]]),) * 2

    program = jax.jit(jax.jacrev(numbers, has_aux=True))
    slopes = np.asarray(program(measured)[0])
    steps = {"times": 0.03, "values": 2e-4, "errors": 1e-4}
    for number, what in enumerate(["delay", "sigma", "evidence"]):
        for row, (array, step) in enumerate(steps.items()):
            slope = slopes[number, row]
            directions = {"gradient": slope, "one point": slope * (abs(slope) == abs(slope).max())}
            for along, direction in directions.items():
                # The images of an exposure keep one time.
                if array == "times":
                    direction = (data.time[:, None] == data.time) @ direction
                change = np.zeros_like(measured)
                change[row] = step * direction / abs(direction).max()
                ahead, behind = (program(measured + x)[1][number] for x in (change, -change))
                ours, theirs = slope @ change[row] / step, (ahead - behind) / (2 * step)
                print(f"{what} in {array}, {along}: {ours:.4g}, by differences {theirs:.4g}")
