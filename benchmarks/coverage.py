"""Do credible intervals cover the truth when the data break the model's assumptions?"""

import argparse

import numpy as np
from common import CHALLENGE_WINDOW, column, reliable, survey_of_curves

FLAWS = ("smooth source", "outliers", "understated errors", "fast microlensing", "shared errors")
CASES = {**{flaw: {flaw} for flaw in FLAWS}, "all five": set(FLAWS)}


def squared_exponential(rng, time, amplitude, days):
    """Infinitely smooth, which none of the fitted models is."""
    frequency, phase = rng.normal(0, 1 / days, 300), rng.uniform(0, 2 * np.pi, 300)
    return amplitude * np.sqrt(2 / 300) * np.cos(time[..., None] * frequency + phase).sum(axis=-1)


def random_walk(rng, time, amplitude, days):
    order = np.argsort(time, axis=None)
    kept = np.exp(-np.diff(time.ravel()[order], prepend=-np.inf) / days)
    curve, level = np.empty(time.size), 0.0
    for place, share in zip(order, kept, strict=True):
        curve[place] = level = share * level + np.sqrt(1 - share**2) * rng.normal()
    return amplitude * curve.reshape(time.shape)


def simulate(rng, flaws):
    """Five seasons of eight months at a cadence of three days, made without jaxdelay."""
    nights = (365.25 * np.arange(5)[:, None] + np.arange(0, 240, 3)).ravel()
    time, delay = np.sort(nights + rng.normal(0, 1, nights.size)), rng.uniform(-100, 100)
    emitted = time - np.array([[0], [delay]])
    if "smooth source" in flaws:
        value = squared_exponential(rng, emitted, 0.15, rng.uniform(20, 60))
    else:
        value = random_walk(rng, emitted, rng.uniform(0.08, 0.2), 200)
    for image in value:
        image += squared_exponential(rng, time, 0.05, 1000)
        if "fast microlensing" in flaws:
            image += squared_exponential(rng, time, 0.03, 60)
    error = rng.uniform(0.005, 0.02, (2, 1)) * rng.uniform(0.7, 1.3, value.shape)
    noise = rng.normal(size=value.shape)
    if "shared errors" in flaws:
        noise = np.sqrt(0.4) * noise + np.sqrt(0.6) * rng.normal(size=time.size)
    if "understated errors" in flaws:
        noise *= 2
    if "outliers" in flaws:
        noise += (rng.random(value.shape) < 0.02) * rng.normal(0, 12, value.shape)
    return delay, [(time, 18 + y, s) for y, s in zip(value + error * noise, error, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="gp")
    parser.add_argument("--each", type=int, default=100, help="simulations of each case")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", help="write the table of estimates here")
    arguments = parser.parse_args()
    rng, cases = np.random.default_rng(arguments.seed), np.repeat(list(CASES), arguments.each)
    truth, lenses = zip(*(simulate(rng, CASES[case]) for case in cases), strict=True)
    options = {"method": arguments.method, "keep": arguments.keep, **CHALLENGE_WINDOW}
    rows = survey_of_curves(lenses, "mag", **options)
    covered = [
        (column(rows, f"low{p}") <= truth) & (truth <= column(rows, f"high{p}")) for p in (68, 95)
    ]
    pulls = np.abs(column(rows, "delay") - truth) / column(rows, "sigma")
    print("| flaw | lenses | reliable | in the 68% interval | in the 95% interval | worst miss |")
    for name, chosen in [*((case, cases == case) for case in CASES), ("together", cases != "")]:
        kept = chosen & reliable(rows)
        shares = " | ".join(f"{each[kept].mean():.1%}" for each in covered)
        print(f"| {name} | {chosen.sum()} | {kept.sum()} | {shares} | {pulls[kept].max():.1f} σ |")


if __name__ == "__main__":
    main()
