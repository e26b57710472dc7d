"""Do credible intervals cover the truth when the data break the model's assumptions?"""

import numpy as np

from suite.data import column, reliable
from suite.fitting import survey_of_curves
from suite.simulators.flawed import FLAWS, simulate

CASES = {**{flaw: {flaw} for flaw in FLAWS}, "all five": set(FLAWS)}


def score(count, seed):
    rng, cases = np.random.default_rng(seed), np.repeat(list(CASES), count)
    truth, lenses = zip(*(simulate(rng, CASES[case]) for case in cases), strict=True)
    rows = survey_of_curves(lenses, "mag")
    covered = [
        (column(rows, f"low{p}") <= truth) & (truth <= column(rows, f"high{p}")) for p in (68, 95)
    ]
    pulls = np.abs(column(rows, "delay") - truth) / column(rows, "sigma")
    print("| flaw | lenses | reliable | in the 68% interval | in the 95% interval | worst miss |")
    for name, chosen in [*((case, cases == case) for case in CASES), ("together", cases != "")]:
        kept = chosen & reliable(rows)
        worst = pulls[kept].max(initial=0)
        shares = " | ".join(f"{each[kept].mean():.1%}" for each in covered)
        print(f"| {name} | {chosen.sum()} | {kept.sum()} | {shares} | {worst:.1f} σ |")
