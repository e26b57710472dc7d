"""Our delays of each test's cases against the published ones."""

from functools import cache
from types import SimpleNamespace

import numpy as np

from suite.campaigns.cases import TESTS, label_of
from suite.data import campaigns
from suite.fitting import fit_all, is_only_too_wide


@cache
def estimates(test, count):
    """(case, published row, our pair) for every scored pair."""
    cases = [made for case in campaigns(count) for made in TESTS[test](case)]
    if not cases:
        raise SystemExit(f"the first {count} files have no case for {test}; raise --count")
    results = fit_all([case.lens for case in cases])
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


def report(title, found):
    pulls = np.array([pull(row, pair) for _, row, pair in found if pair.reliable])
    recovered, covered = (np.mean([f(*x[1:]) for x in found]) for f in (is_recovered, is_covered))
    wide = [is_covered(row, pair) for _, row, pair in found if is_only_too_wide(pair)]
    files = {case.name for case, _, _ in found}
    settled = {case.name for case, _, pair in found if pair.reliable}
    print(
        f"{title}: {len(found)} pairs; recovered {recovered:.0%}; reliable {pulls.size} "
        f"({pulls.size / len(found):.0%}), in {len(settled)} of {len(files)} fits; "
        f"wrong {np.sum(abs(pulls) > 3)}; covered {covered:.0%}; "
        f"rms pull of the reliable {np.sqrt(np.sum(pulls**2) / max(pulls.size, 1)):.2f}; "
        f"only too wide {len(wide)}, of which {sum(wide)} covered"
    )


def score(test, count):
    report(test, estimates(test, count))


def false_alarms(test, count):
    found = estimates(test, count)
    called = [f"{case.name} {pair.first}-{pair.second}" for case, _, pair in found if pair.reliable]
    print(f"{test}: {len(called)} of {len(found)} called reliable", *called)


def positions(test, count):
    def alone(case, row):
        guess = case.lens.prediction.pair(row["first"], row["second"])
        return SimpleNamespace(delay=guess.delay, sigma=np.ptp(guess.interval68) / 2)

    found, without = estimates(test, count), estimates("published", count)
    report(test, found)
    for title, pairs in (("with positions", found), ("without", without)):
        if fair := [x for x in pairs if label_of(x[0])["matched_by"] != "delay"]:
            report(f"  labels not matched by delays, {title}", fair)
    recovered = np.mean([is_recovered(row, alone(case, row)) for case, row, _ in found])
    settled = {case.name for case, _, pair in found if pair.reliable}
    warned = {c.name for c, _, p in found for text in p.warnings if "disagree" in text}
    print(
        f"  the positions alone recover {recovered:.0%}; {len(warned & settled)} of "
        f"{len(settled)} settled lenses are said to disagree"
    )


def order(test, count):
    forwards, backwards = estimates("published", count), estimates(test, count)
    ours = {(case.name, pair.first, pair.second): pair for case, _, pair in forwards}
    both = [(ours[case.name, pair.first, pair.second], pair) for case, _, pair in backwards]
    print(
        f"reverse order: {len(both)} pairs; {sum(a.reliable != b.reliable for a, b in both)} "
        f"verdicts change; delays move by at most "
        f"{max(abs(a.delay - b.delay) / a.sigma for a, b in both):.3f} σ, and errors by "
        f"{max(abs(b.sigma / a.sigma - 1) for a, b in both):.1%}"
    )


def every_pair(count):
    for case, row, pair in estimates("published", count) + estimates("mocks", count):
        print(
            f"{case.name} {pair.first}-{pair.second}: {row['delay']:.1f} ± {row['sigma']}, ours "
            f"{pair.delay:.1f} ± {pair.sigma:.1f}, pull {pull(row, pair):+.1f}, evidence "
            f"{pair.evidence:.1f},",
            *pair.doubts or ["reliable"],
        )
