"""H0 from Rubin-like lenses with exact lens models, through `batch` and `DelayLikelihood`.

Every lens is used, settled or not. A model predicts a lens's true delays at the true H0.
"""

from functools import partial

import jax
import numpy as np

import jaxdelay
from suite.processes import batch, scratch
from suite.simulators.tables import write_table

TRUE_H0 = 70.0
GRID = np.arange(50, 90, 0.02)
SUBSAMPLES = 40
WRONG_SHARE = 0.03


def log_likelihoods(likelihood, delays):
    """As (H0, lens), for models that predict these delays at the true H0."""
    return np.asarray(jax.lax.map(lambda h0: likelihood(delays * TRUE_H0 / h0), GRID))


def gaussian_log_likelihoods(results, delays):
    """The usual way, for comparison: each result's delays and covariance."""
    logs = []
    for result, own in zip(results, delays, strict=True):
        measured = [pair.delay for pair in result.delays[: len(result.images) - 1]]
        miss = own[: len(measured)] * TRUE_H0 / GRID[:, None] - measured
        logs.append(-np.sum(miss @ np.linalg.inv(result.covariance) * miss, axis=1) / 2)
    return np.transpose(logs)


def h0_of(logs):
    """The posterior's mean and standard deviation, under a flat prior."""
    total = logs.sum(axis=1)
    weights = np.exp(total - total.max())
    return np.average(GRID, weights=weights), np.cov(GRID, aweights=weights, ddof=0) ** 0.5


def report(name, logs_of, delays, used):
    """The subsamples share no lens. Each spoilt sample has other lenses 10 to 50% too long."""
    rng, logs = np.random.default_rng(0), logs_of(delays)
    h0, sigma = h0_of(logs[:, used])
    parts = np.array_split(rng.permutation(len(delays)), min(SUBSAMPLES, len(delays) // 4))
    pulls = [(m - TRUE_H0) / s for m, s in (h0_of(logs[:, part[used[part]]]) for part in parts)]
    spoilt_logs, shifts = logs_of(delays / rng.uniform(1.1, 1.5, (len(delays), 1))), []
    for _ in range(SUBSAMPLES):
        spoilt = rng.permutation(len(delays)) < np.ceil(WRONG_SHARE * len(delays))
        shifts.append(abs(h0_of(np.where(spoilt, spoilt_logs, logs)[:, used])[0] - h0) / sigma)
    print(
        f"| {name} | {used.sum()} | {h0:.2f} ± {sigma:.2f} | {h0 / TRUE_H0 - 1:+.2%} "
        f"| {np.sqrt(np.mean(np.square(pulls))):.2f} "
        f"| {np.median(shifts):.2f}σ, at most {max(shifts):.2f}σ |"
    )


def score(count, seed):
    with scratch() as folder:
        table, kept = folder / "lenses.csv", folder / "all.json"
        arrivals = write_table([table], [4 if k % 7 == 6 else 2 for k in range(count)], seed)
        batch(folder / "out.csv", table, "--results", kept, cache=folder / "cache")
        results = jaxdelay.load_results(kept)
    most = max(len(result.images) for result in results)
    delays = np.array([np.pad(arrivals[r.lens], (0, most - len(r.images)))[1:] for r in results])
    settled = np.array([all(pair.reliable for pair in result.delays) for result in results])
    every, likelihood = np.ones_like(settled), jaxdelay.DelayLikelihood(results)
    ours, gaussian = (
        partial(log_likelihoods, likelihood),
        partial(gaussian_log_likelihoods, results),
    )
    print(f"| likelihood | lenses | H0 | miss | rms pull | shift with {WRONG_SHARE:.0%} wrong |")
    report("`DelayLikelihood`", ours, delays, every)
    report("the same, of the unsettled lenses alone", ours, delays, ~settled)
    report("Gaussians, of the settled lenses", gaussian, delays, settled)
