"""The pairs of Time Delay Challenge 1, and unrelated pairs that are made of them."""

import numpy as np

import jaxdelay
from suite.data import DATA, column, read_csv, reliable, scored_pairs, spread
from suite.fitting import survey, survey_of_curves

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


def scores(count, method="gp"):
    truth = spread(scored_pairs(), count)
    rows = survey([row["path"] for row in truth], method)
    teams = read_csv(DATA / "tdc1/liao2015_results.csv")
    print(f"{len(rows)} pairs\n| method | rung | f | χ² | P | A | X | within max(3 d, 10%) |")
    line(method, "all", *metrics(truth, rows))
    for rung in sorted({row["rung"] for row in truth}):
        chosen = [k for k, row in enumerate(truth) if row["rung"] == rung]
        line(method, rung, *metrics(*([t[k] for k in chosen] for t in (truth, rows))))
        for team in teams:
            if team["rung"] == rung and team["method"] in TEAMS:
                line(team["method"], rung, *(float(team[k]) for k in ("f", "chi2", "P", "A", "X")))


def curve_of(path, image):
    data = jaxdelay.read_lens(path).datasets[0]
    return [x[image, data.mask[image]] for x in (data.time, data.value, data.error)]


def unrelated_pairs(count, seed):
    """Each takes its two images from one rung, so their seasons coincide as a real pair's do."""
    rng, truth = np.random.default_rng(seed), scored_pairs()
    for index in rng.choice(len(truth), count, replace=False):
        one = truth[index]
        others = [row for row in truth if row["rung"] == one["rung"] and row["id"] != one["id"]]
        rows = one, others[rng.integers(len(others))]
        yield [curve_of(row["path"], image) for image, row in enumerate(rows)]


def unrelated(count, seed):
    for method in ("gp", "nwe-ml"):
        called = reliable(survey_of_curves(unrelated_pairs(count, seed), "flux", method))
        print(f"{method} calls {called.sum()} of {called.size} unrelated pairs reliable")
