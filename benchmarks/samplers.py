"""Do `LogLikelihood` and NUTS agree with `estimate`? Widths are compared without its allowance."""

import argparse
import time

from common import DATA  # isort: skip (it sets JAX up)

import jax
import numpy as np
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from rubin_lenses import simulate
from six_bands import as_lens

import jaxdelay
from jaxdelay.numpyro import sample_lens


def six_band_double(number):
    return as_lens(simulate(np.random.default_rng([1, number])), "MJD")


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


def nuts(name, lens, draws):
    result = jaxdelay.estimate(lens)
    model = jaxdelay.Model(lens, result)
    mcmc = MCMC(
        NUTS(lambda: sample_lens(model)), num_warmup=150, num_samples=draws, progress_bar=False
    )
    start = time.perf_counter()
    mcmc.run(jax.random.key(0))
    delay = np.asarray(mcmc.get_samples()["delay"])
    seconds, effective = time.perf_counter() - start, effective_sample_size(delay[None]).min()
    shift, ratio = against(result, delay.mean(axis=0), delay.std(axis=0))
    print(
        f"| {name} | {model.size} | {'correlation' in model.parameters} | {shift:.2f} σ "
        f"| {ratio:.2f} | {effective:.0f} | {effective / seconds:.1f} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lenses", type=int, default=10, help="for LogLikelihood")
    parser.add_argument("--draws", type=int, default=300, help="of NUTS")
    arguments = parser.parse_args()
    if arguments.lenses:
        likelihoods(arguments.lenses)
    if arguments.draws:
        print(
            "| lens | parameters | shared noise | shift | ratio of widths | effective draws "
            "| a second, with compiling and warm-up |"
        )
        nuts("J1206", jaxdelay.read_lens(DATA / "lenses/J1206_Eulaers2013.rdb"), arguments.draws)
        nuts("WG0214", jaxdelay.read_lens(DATA / "campaigns/WG0214_WFI.csv"), arguments.draws)
        nuts("six bands", six_band_double(0), arguments.draws)


if __name__ == "__main__":
    main()
