"""`DelayLikelihood` against `Model` under a flat prior: its shape, and its speed."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxdelay
from jaxdelay.simulate import Noise, example_lens
from suite.data import DATA
from suite.timing import measure, report

GRID = np.arange(-150, 150, 1.5)[:, None]
DRAWS = 4000
STEPS = 60


@eqx.filter_jit
def of_model(model, delays, steps):
    """The model at each delay, after so many steps towards that delay's best hyperparameters."""
    optimiser = optax.adam(0.2)

    def cost(standard, delay):
        parameters = model.from_standard(standard) | {"delay": model.parameters["delay"]}
        return -model.log_prior(parameters) - model.log_likelihood(parameters | {"delay": delay})

    def at(delay):
        def step(_, carried):
            standard, state = carried
            change, state = optimiser.update(jax.grad(cost)(standard, delay), state)
            return standard + change, state

        start = jnp.zeros(model.size)
        best = (
            jax.lax.fori_loop(0, steps, step, (start, optimiser.init(start)))[0] if steps else start
        )
        return -cost(best, delay)

    return jax.vmap(at)(delays)


def both(lens, result, delays, steps=0):
    """Each one's log likelihood. The model's is widened by the result's allowance."""
    exact = of_model(jaxdelay.Model(lens, result, shared_noise=False), delays, steps)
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
        lens = example_lens(
            seed, [35.0], seasons=2, season_length=120, cadence=5, noise=Noise(0.04)
        )
        result = jaxdelay.estimate(lens)
        modes = result.delays[0].modes
        if len(modes) > 1 and modes[1].weight > 0.05 and abs(modes[1].delay) < GRID.max():
            pairs = [normalised(both(lens, result, GRID, steps)) for steps in (STEPS, 0)]
            distances.append([np.abs(ours - exact).sum() / 2 for ours, exact in pairs])
            found.append(result)
        if len(found) == count:
            break
    for held, own in zip(("refitted", "fixed"), np.transpose(distances), strict=True):
        print(
            f"{len(found)} doubles with rival modes, hyperparameters {held}: a median of "
            f"{np.median(own):.0%} of the probability differs, and at most {max(own):.0%}"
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


def beside_model(count):
    speed(doubles(count) + quads(count))
