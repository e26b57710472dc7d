"""Score a method on the pairs of Time Delay Challenge 1, beside the published teams."""

import argparse

import numpy as np
from common import CHALLENGE_WINDOW, DATA, column, read_csv, reliable, scored_pairs, survey

TEAMS = ("PyCS-sdi", "PyCS-spl", "Shafieloo-Arman7", "Hojjati-Stark")


def metrics(truth, rows):
    true, delay, sigma = column(truth, "delay"), column(rows, "delay"), column(rows, "sigma")
    near = np.mean(np.abs(delay - true) < np.maximum(3, 0.1 * np.abs(true)))
    kept = reliable(rows)
    true, miss, sigma = true[kept], (delay - true)[kept], sigma[kept]
    square = (miss / sigma) ** 2
    scores = square.mean(), np.mean(sigma / abs(true)), np.mean(miss / true), np.mean(square < 10)
    return kept.mean(), *scores, near


def line(name, rung, f, chi2, p, a, x, near=None):
    tail = "" if near is None else f"{near:.3f}"
    print(f"| {name} | {rung} | {f:.3f} | {chi2:.2f} | {p:.4f} | {a:+.4f} | {x:.3f} | {tail} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="gp")
    parser.add_argument("--every", type=int, default=1, help="use only every nth pair")
    parser.add_argument("--keep", help="write the table of estimates here")
    arguments = parser.parse_args()
    truth = scored_pairs(arguments.every)
    paths = [row["path"] for row in truth]
    rows = survey(paths, arguments.keep, method=arguments.method, **CHALLENGE_WINDOW)
    teams = read_csv(DATA / "tdc1/liao2015_results.csv")
    print(f"{len(rows)} pairs\n| method | rung | f | χ² | P | A | X | within max(3 d, 10%) |")
    line(arguments.method, "all", *metrics(truth, rows))
    for rung in "01234":
        chosen = [k for k, row in enumerate(truth) if row["rung"] == rung]
        line(arguments.method, rung, *metrics(*([t[k] for k in chosen] for t in (truth, rows))))
        for team in teams:
            if team["rung"] == rung and team["method"] in TEAMS:
                line(team["method"], rung, *(float(team[k]) for k in ("f", "chi2", "P", "A", "X")))


if __name__ == "__main__":
    main()
