"""What do bands gain by sharing one source?"""

import numpy as np

import jaxdelay
from suite.data import DATA
from suite.fitting import fit_all
from suite.simulators.rubin import simulate
from suite.simulators.tables import as_lens


def doubles(count, seed):
    simulated = [simulate(np.random.default_rng([seed, number])) for number in range(count)]
    truth = np.array([lens.arrival[1] for lens in simulated])
    print("| bands | reliable | χ² of those | over 3σ | their median error | median error of all |")
    medians = []
    for name, clock in (("shared", "MJD"), ("separate", None)):
        pairs = [x.delays[0] for x in fit_all([as_lens(lens, clock) for lens in simulated])]
        delay, sigma, verdict = np.array([(x.delay, x.sigma, x.reliable) for x in pairs], float).T
        kept = verdict == 1
        pulls = ((delay - truth) / sigma)[kept]
        medians.append([np.median(sigma[kept]), np.nanmedian(sigma)])
        print(
            f"| {name} | {kept.mean():.0%} of {count} | {np.mean(pulls**2):.2f} "
            f"| {np.sum(np.abs(pulls) > 3)} | {medians[-1][0]:.2f} d | {medians[-1][1]:.2f} d |"
        )
    of_reliable, of_all = 1 - np.divide(*medians)
    print(f"Sharing lowers the median error by {of_reliable:.0%}, and that of all {of_all:.0%}")


def he0435():
    files = {band: DATA / f"lenses/HE0435_{band}.csv" for band in "RV"}
    print("| HE0435 | delays; * is not reliable |")
    for bands in ("R", "V", "RV"):
        result = jaxdelay.estimate([files[band] for band in bands])
        cells = [
            f"{p.first}-{p.second} {p.delay:.2f} ± {p.sigma:.2f}{'' if p.reliable else '*'}"
            for p in result.delays
        ]
        print(f"| {' and '.join(bands)} | {' | '.join(cells)} |")
