"""What do bands gain by sharing one source? Faint six-band doubles, then HE0435 in R and V."""

import argparse
from dataclasses import replace

from common import DATA, fit_all  # isort: skip (it sets JAX up)

import numpy as np
from rubin_lenses import BANDS, simulate

import jaxdelay


def as_lens(simulated, clock):
    parts = []
    for name, band in BANDS.items():
        seen = simulated.band == name
        rows = zip("AB", simulated.value, simulated.error, strict=True)
        curves = {image: (simulated.time[seen], y[seen], s[seen]) for image, y, s in rows}
        part = jaxdelay.Lens.from_arrays(curves, name=name)
        origin = replace(part.origins[0], band=name, wavelength=band.wavelength, clock=clock)
        parts.append(replace(part, origins=(origin,)))
    return jaxdelay.Lens.combine(parts)


def fitted(lenses):
    """The delay, error and verdict of each double, from the defaults. A failure stops the run."""
    pairs = [result.delays[0] for result in fit_all(lenses)]
    return np.array([(pair.delay, pair.sigma, pair.reliable) for pair in pairs], float).T


def compare_doubles(count, seed, clocks):
    simulated = [simulate(np.random.default_rng([seed, number])) for number in range(count)]
    truth = np.array([lens.arrival[1] for lens in simulated])
    print("| bands | reliable | χ² of those | over 3σ | their median error | median error of all |")
    medians = []
    for name, clock in clocks.items():
        delay, sigma, verdict = fitted([as_lens(lens, clock) for lens in simulated])
        kept = verdict == 1
        pulls = ((delay - truth) / sigma)[kept]
        medians.append([np.median(sigma[kept]), np.nanmedian(sigma)])
        print(
            f"| {name} | {kept.mean():.0%} of {count} | {np.mean(pulls**2):.2f} "
            f"| {np.sum(np.abs(pulls) > 3)} | {medians[-1][0]:.2f} d | {medians[-1][1]:.2f} d |",
            flush=True,
        )
    if len(medians) == 2:
        of_reliable, of_all = 1 - np.divide(*medians)
        print(f"Sharing lowers the median error by {of_reliable:.0%}, and that of all {of_all:.0%}")


def compare_he0435():
    files = {band: DATA / f"lenses/HE0435_{band}.csv" for band in "RV"}
    print("| HE0435 | delays; * is not reliable |")
    for bands in ("R", "V", "RV"):
        result = jaxdelay.estimate([files[band] for band in bands])
        cells = [
            f"{p.first}-{p.second} {p.delay:.2f} ± {p.sigma:.2f}{'' if p.reliable else '*'}"
            for p in result.delays
        ]
        print(f"| {' and '.join(bands)} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lenses", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", choices=["shared", "separate", "he0435"])
    arguments = parser.parse_args()
    clocks = {"shared": "MJD", "separate": None}
    if clocks := {name: clocks[name] for name in clocks if arguments.only in (None, name)}:
        compare_doubles(arguments.lenses, arguments.seed, clocks)
    if arguments.only in (None, "he0435"):
        compare_he0435()


if __name__ == "__main__":
    main()
