"""Real lenses against their published delays, and their first halves against their second."""

import argparse
from dataclasses import replace
from itertools import groupby

import numpy as np
from common import DATA, read_csv

import jaxdelay

HALVED = ("lenses/HE0435_Bonvin2016.rdb", "lenses/RXJ1131_Tewes2013.rdb")


def fit(lens, name, method):
    reach = 600 if name.startswith("q0957") else 160
    return jaxdelay.estimate(lens, method, min_delay=-reach, max_delay=reach)


def shown(pair):
    return f"{pair.delay:.1f} ± {pair.sigma:.1f}" + ("" if pair.reliable else ", flagged")


def published(method):
    print("| file | pair | published | ours | difference / combined error | |")
    for name, rows in groupby(read_csv(DATA / "published.csv"), lambda row: row["file"]):
        result = fit(DATA / name, name, method)
        for row in rows:
            pair = result.pair(row["first"], row["second"])
            pull = (pair.delay - float(row["delay"])) / np.hypot(pair.sigma, float(row["sigma"]))
            excused = "inconclusive" in row["note"] and not pair.reliable
            verdict = "agrees" if abs(pull) <= 2 else "flagged" if excused else "DISAGREES"
            cells = name, f"{pair.first}-{pair.second}", f"{row['delay']} ± {row['sigma']}"
            print("|", " | ".join([*cells, shown(pair), f"{pull:+.1f}", verdict]), "|", flush=True)
    together = fit(sorted(DATA.glob("q0957/*.csv")), "q0957", method)
    print(f"\nThe three Q0957 sets together: {shown(together.delays[0])}\n")


def halves(method):
    print("| file | pair | first half | second half | difference / combined error |")
    for name in HALVED:
        lens = jaxdelay.read_lens(DATA / name)
        data = lens.datasets[0]
        early = data.time <= np.median(data.time[data.mask])
        parts = [replace(data, mask=data.mask & kept) for kept in (early, ~early)]
        results = [fit(replace(lens, datasets=(part,)), name, method) for part in parts]
        for one, two in zip(*(result.delays for result in results), strict=True):
            pull = (two.delay - one.delay) / np.hypot(one.sigma, two.sigma)
            print(
                f"| {name} | {one.first}-{one.second} | {shown(one)} | {shown(two)} | {pull:+.1f} |"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="gp")
    method = parser.parse_args().method
    published(method)
    halves(method)
