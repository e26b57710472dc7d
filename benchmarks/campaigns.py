"""Real campaigns against their published delays, with the defaults."""

import argparse
import itertools
from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from common import DATA, fit_all, read_csv

import jaxdelay
from jaxdelay._workflows.mock_lenses import mock_lenses

SEASON_GAP = 45
STRETCH_EPOCHS = 100
MOCKS = 2


class Case(NamedTuple):
    """A lens, and the rows of published delays that it is scored on."""

    name: str
    lens: jaxdelay.Lens
    rows: list


def campaigns(chosen=lambda name: True):
    for name, rows in itertools.groupby(read_csv(DATA / "campaigns.csv"), lambda row: row["file"]):
        if chosen(name):
            rows = [row | {key: float(row[key]) for key in ("delay", "sigma")} for row in rows]
            yield Case(name, jaxdelay.read_lens(DATA / name), rows)


def bounded(case):
    """Each delay behind the first image, from half to twice its value and 15 d more each way."""
    first, prior = case.lens.images[0], {}
    for row in case.rows:
        if first in (row["first"], row["second"]):
            low, high = sorted((row["delay"] / 2, row["delay"] * 2))
            prior[row["first"], row["second"]] = low - 15, high + 15
    yield case._replace(lens=case.lens.with_prior(prior))


def with_positions(case, shuffled=False):
    """If they are `shuffled`, each image takes the position of the next."""
    known = jaxdelay.predict(DATA / "geometry/positions.csv", lens=label_of(case)["lens"])
    if shuffled:
        known = replace(known, images=known.images[1:] + known.images[:1])
    yield case._replace(lens=case.lens.with_prior(predicted=known))


def label_of(case):
    return next(row for row in read_csv(DATA / "geometry/labels.csv") if row["file"] == case.name)


def stretches(case):
    """Runs of whole seasons with at least 100 epochs each, if there are two or more."""
    (data,) = case.lens.datasets
    epochs = data.time[0, data.mask[0]]
    edges, start = [-np.inf], 0
    for end in np.flatnonzero(np.diff(epochs) > SEASON_GAP) + 1:
        if min(end - start, epochs.size - end) >= STRETCH_EPOCHS:
            edges.append(epochs[end - 1 : end + 1].mean())
            start = end
    rows = [row for row in case.rows if row["sigma"] <= 3.5 and abs(row["delay"]) < 200]
    for number, (low, high) in enumerate(itertools.pairwise([*edges, np.inf]), 1):
        if rows and len(edges) > 1:
            part = replace(data, mask=data.mask & (data.time > low) & (data.time < high))
            yield Case(f"{case.name} {number}", replace(case.lens, datasets=(part,)), rows)


def reversed_pairs(case):
    """Each pair's second image runs backwards in time, so there is no delay to find."""
    for row in case.rows:
        lens = case.lens.select([row["first"], row["second"]])
        (data,) = lens.datasets
        time, count = data.time.copy(), data.mask[1].sum()
        time[1] = time[1].min() + time[1].max() - time[1]
        order = np.r_[np.arange(count)[::-1], count : time.shape[1]]
        arrays = {"time": time} | {
            name: getattr(data, name).copy()
            for name in ("value", "error", "telescope", "covariates")
            if getattr(data, name) is not None
        }
        for array in arrays.values():
            array[1] = array[1, order]
        yield Case(case.name, replace(lens, datasets=(replace(data, **arrays),)), [row])


def mocks(case):
    """The campaign's own sampling and residuals, on a drawn source with exactly known delays."""
    unit = dict(zip(case.lens.images, np.eye(len(case.lens.images)), strict=True))
    pairs = np.array([unit[row["second"]] - unit[row["first"]] for row in case.rows])
    later = np.linalg.lstsq(pairs[:, 1:], [row["delay"] for row in case.rows])[0]
    delays = pairs[:, 1:] @ later
    rows = [row | {"delay": x, "sigma": 0} for row, x in zip(case.rows, delays, strict=True)]
    for number, lens in enumerate(mock_lenses(case.lens, np.r_[0, later], 0, range(MOCKS))):
        yield Case(f"{case.name} mock {number}", lens, rows)


def in_reverse_order(case):
    if len(case.lens.images) > 2:
        yield case._replace(lens=case.lens.select(case.lens.images[::-1]))


def estimates(cases, method):
    """(case, published row, our pair) for every scored pair."""
    results = fit_all([case.lens for case in cases], method)
    return [
        (case, row, result.pair(row["first"], row["second"]))
        for case, result in zip(cases, results, strict=True)
        for row in case.rows
    ]


def pull(row, pair):
    return (pair.delay - row["delay"]) / np.hypot(pair.sigma, row["sigma"])


def is_recovered(row, pair):
    return abs(pull(row, pair)) <= 3 and pair.sigma <= max(2 * row["sigma"], 2)


def is_covered(row, pair):
    low, high = pair.interval95
    return low - 2 * row["sigma"] <= row["delay"] <= high + 2 * row["sigma"]


def is_only_too_wide(pair):
    return pair.doubts == ("wide",)


def report(title, found, verbose):
    pulls = np.array([pull(row, pair) for _, row, pair in found if pair.reliable])
    recovered, covered = (np.mean([f(*x[1:]) for x in found]) for f in (is_recovered, is_covered))
    wide = [is_covered(row, pair) for _, row, pair in found if is_only_too_wide(pair)]
    files = {case.name for case, _, _ in found}
    settled = {case.name for case, _, pair in found if pair.reliable}
    for case, row, pair in found if verbose else ():
        marks = "reliable " * pair.reliable + "recovered " * int(is_recovered(row, pair))
        print(
            f"  {case.name} {pair.first}-{pair.second}: {row['delay']} ± {row['sigma']}, ours "
            f"{pair.delay:.1f} ± {pair.sigma:.1f}, pull {pull(row, pair):+.1f}, evidence "
            f"{pair.evidence:.1f} {marks}{'' if is_covered(row, pair) else 'NOT COVERED'}"
        )
    print(
        f"{title}: {len(found)} pairs; recovered {recovered:.0%}; reliable {pulls.size} "
        f"({pulls.size / len(found):.0%}), in {len(settled)} of {len(files)} fits; "
        f"wrong {np.sum(abs(pulls) > 3)}; covered {covered:.0%}; "
        f"rms pull of the reliable {np.sqrt(np.sum(pulls**2) / max(pulls.size, 1)):.2f}; "
        f"only too wide {len(wide)}, of which {sum(wide)} covered",
        flush=True,
    )


def report_positions(found, without, verbose):
    def alone(case, row):
        guess = case.lens.prediction.pair(row["first"], row["second"])
        return SimpleNamespace(delay=guess.delay, sigma=np.ptp(guess.interval68) / 2)

    for title, pairs in (("with positions", found), ("without", without)):
        if fair := [x for x in pairs if label_of(x[0])["matched_by"] != "delay"]:
            report(f"  labels not matched by delays, {title}", fair, False)
    recovered = np.mean([is_recovered(row, alone(case, row)) for case, row, _ in found])
    settled = {case.name for case, _, pair in found if pair.reliable}
    warned = {c.name: text for c, _, p in found for text in p.warnings if "disagree" in text}
    print(
        f"  the positions alone recover {recovered:.0%}; {len(warned.keys() & settled)} of "
        f"{len(settled)} settled lenses are said to disagree"
    )
    for name in sorted(settled) if verbose else ():
        print(f"    {name}: {warned.get(name, 'agrees')}")


def report_order(forwards, backwards):
    ours = {(case.name, pair.first, pair.second): pair for case, _, pair in forwards}
    both = [(ours[case.name, pair.first, pair.second], pair) for case, _, pair in backwards]
    print(
        f"reverse order: {len(both)} pairs; {sum(a.reliable != b.reliable for a, b in both)} "
        f"verdicts change; delays move by at most "
        f"{max(abs(a.delay - b.delay) / a.sigma for a, b in both):.3f} σ, and errors by "
        f"{max(abs(b.sigma / a.sigma - 1) for a, b in both):.1%}"
    )


def draw(published, in_stretches, path):
    from matplotlib.figure import Figure

    figure = Figure((11, 4.2), layout="constrained")
    delays, pulls = figure.subplots(1, 2)
    for reliable, colour, label in ((False, "0.7", "not settled"), (True, "#0072B2", "reliable")):
        rows = [(r, p) for _, r, p in published if p.reliable == reliable]
        x, dx, y, dy = np.transpose([(r["delay"], r["sigma"], p.delay, p.sigma) for r, p in rows])
        delays.errorbar(
            abs(x), y * np.sign(x), dy, dx, "o", color=colour, ms=3, lw=0.7, label=label
        )
    delays.plot([0, 3000], [0, 3000], color="0.2", lw=0.6, zorder=0)
    delays.set_xscale("symlog", linthresh=10)
    delays.set_yscale("symlog", linthresh=10)
    delays.set(
        xlabel="Published delay (d)", ylabel="jaxdelay (d)", xlim=(-1, 3e3), ylim=(-300, 3e3)
    )
    delays.legend(frameon=False)
    edges = np.linspace(-4, 4, 17)
    for found, label in ((published, "whole campaigns"), (in_stretches, "stretches")):
        values = [pull(row, pair) for _, row, pair in found if pair.reliable]
        pulls.hist(values, edges, density=True, histtype="step", lw=1.5, label=label)
    z = np.linspace(-4, 4, 200)
    pulls.plot(
        z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color="0.2", lw=0.6, label="unit normal"
    )
    pulls.set(xlabel="Difference over the combined error, if reliable", yticks=[])
    pulls.legend(frameon=False)
    figure.savefig(path, dpi=100)


TESTS = {
    "published": lambda case: [case],
    "bounded": bounded,
    "stretches": stretches,
    "reversed": reversed_pairs,
    "mocks": mocks,
    "order": in_reverse_order,
    "positions": with_positions,
    "reversed-positions": lambda case: reversed_pairs(*with_positions(case)),
    "wrong-labels": lambda case: with_positions(case, shuffled=True),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", nargs="+", choices=TESTS, default=list(TESTS))
    parser.add_argument("--method", default="gp")
    parser.add_argument("--only", nargs="+", default=[""], help="files whose names hold these")
    parser.add_argument("--skip", nargs="+", default=[], help="files to set aside")
    parser.add_argument("--verbose", action="store_true", help="print every pair")
    parser.add_argument("--figure", help="draw the delays and pulls here")
    arguments = parser.parse_args()

    def chosen(name):
        return any(x in name for x in arguments.only) and not any(x in name for x in arguments.skip)

    whole, found = list(campaigns(chosen)), {}
    for test in arguments.tests:
        cases = [made for case in whole for made in TESTS[test](case)]
        found[test] = estimates(cases, arguments.method)
        if test == "order":
            report_order(found.get("published") or estimates(whole, arguments.method), found[test])
        elif test.startswith("reversed"):
            called = [f"{c.name} {p.first}-{p.second}" for c, _, p in found[test] if p.reliable]
            print(f"{test}: {len(called)} of {len(cases)} called reliable", *called, flush=True)
        else:
            report(test, found[test], arguments.verbose)
        if test in ("positions", "wrong-labels"):
            report_positions(found[test], found.get("published", []), arguments.verbose)
    if arguments.figure:
        draw(found["published"], found["stretches"], arguments.figure)


if __name__ == "__main__":
    main()
