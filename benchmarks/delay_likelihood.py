"""`DelayLikelihood` against `Model` under a flat prior: its shape, and its speed."""

import argparse

import jax
import numpy as np
from common import DATA
from timing import measure, report

import jaxdelay
from jaxdelay.simulate import Noise, example_lens

GRID = np.arange(-150, 150, 0.25)[:, None]
DRAWS = 4000


def both(lens, result, delays):
    """Each one's log likelihood. The model's is widened by the result's allowance."""
    model = jaxdelay.Model(lens, result, shared_noise=False)
    exact = jax.vmap(lambda delay: model.log_likelihood({"delay": delay}))(delays)
    return np.array(
        [jaxdelay.DelayLikelihood(result, wrong=0)(delays), exact / result.inflation**2]
    )


def normalised(logs):
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def doubles(count):
    """Those of a noisy campaign whose second mode holds over 5% of the posterior."""
    found, distances = [], []
    for seed in range(20 * count):
        lens = example_lens(seed, [35.0], seasons=3, season_length=150, noise=Noise(0.07))
        result = jaxdelay.estimate(lens)
        modes = result.delays[0].modes
        if len(modes) > 1 and modes[1].weight > 0.05 and abs(modes[1].delay) < GRID.max():
            ours, exact = normalised(both(lens, result, GRID))
            distances.append(np.abs(ours - exact).sum() / 2)
            found.append(result)
        if len(found) == count:
            break
    print(
        f"{len(found)} doubles with rival modes: a median of {np.median(distances):.0%} of the "
        f"probability differs, and at most {max(distances):.0%}"
    )
    return found


def quads(count):
    """Moments by importance sampling, from a Gaussian twice as wide as the reported one."""
    found, shifts, widths = [], [], []
    for seed in range(count):
        lens = example_lens(seed, [12.0, -20.0, 35.0], seasons=2, noise=Noise(0.03))
        result, normal = jaxdelay.estimate(lens), np.random.default_rng(0).normal(size=(DRAWS, 3))
        centre = [pair.delay for pair in result.delays[:3]]
        delays = centre + 2 * normal @ np.linalg.cholesky(result.covariance).T
        weights = normalised(both(lens, result, delays) + np.square(normal).sum(axis=1) / 2)
        mean = weights @ delays
        sigma = np.sqrt(weights @ delays**2 - mean**2)
        shifts += list(np.abs(mean[0] - mean[1]) / sigma[1])
        widths += list(sigma[0] / sigma[1])
        found.append(result)
    print(
        f"{count} quads: the means differ by at most {max(shifts):.2f}σ, and the widths are "
        f"{min(widths):.2f} to {max(widths):.2f} times the model's"
    )
    return found


def speed(results):
    sample = jaxdelay.DelayLikelihood([results[k % len(results)] for k in range(1000)])
    slope = jax.jit(jax.value_and_grad(lambda delays, each: each(delays).sum()))
    ours = measure(lambda: slope(sample.best, sample))[1]
    lens = jaxdelay.read_lens(DATA / "lenses/HE0435_Bonvin2016.rdb")
    result = jaxdelay.estimate(lens)
    slope_of_model = jax.jit(jax.value_and_grad(lambda values, each: each.log_likelihood(values)))
    for shared, peer in ((None, "as fitted"), (False, "without shared noise")):
        model = jaxdelay.Model(lens, result, shared_noise=shared)
        theirs = measure(lambda model=model: slope_of_model(model.parameters, model))[1]
        report("value and gradient, 1,000 lenses", ours, theirs, f"Model of HE0435, {peer}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lenses", type=int, default=8, help="of each kind")
    count = parser.parse_args().lenses
    speed(doubles(count) + quads(count))


if __name__ == "__main__":
    main()
