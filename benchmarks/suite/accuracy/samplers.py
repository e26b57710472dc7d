"""Do `LogLikelihood` and NUTS agree with `estimate`? Widths are compared without its allowance."""

import jax
import numpy as np

import jaxdelay
from suite.simulators.rubin import simulate
from suite.simulators.tables import as_lens


def six_band_double(number):
    return as_lens(simulate(np.random.default_rng([1, number])))


def against(result, mean, width):
    """The largest shift in standard errors, and the ratio of widths that is furthest from 1."""
    pairs = result.delays[: len(result.images) - 1]
    delay, sigma = np.transpose([(pair.delay, pair.sigma / result.inflation) for pair in pairs])
    ratio = width / sigma
    return np.abs((mean - delay) / sigma).max(), ratio[np.abs(np.log(ratio)).argmax()]


def likelihoods(count):
    """Of the reliable doubles, on a grid across the mode."""
    rows = []
    for lens in map(six_band_double, range(count)):
        result = jaxdelay.estimate(lens)
        if (pair := result.delays[0]).reliable:
            grid = pair.delay + pair.sigma * np.linspace(-5, 5, 41)
            likelihood = jaxdelay.LogLikelihood(lens, result)
            weights = jax.nn.softmax(jax.jit(jax.vmap(likelihood))({"delay": grid}))
            mean = weights @ grid
            rows.append(against(result, mean, (weights @ (grid - mean) ** 2) ** 0.5))
    shift, ratio = np.transpose(rows)
    print(
        f"LogLikelihood on {len(rows)} six-band doubles: within {shift.max():.2f} σ, and "
        f"{ratio.min():.2f} to {ratio.max():.2f} times as wide"
    )
