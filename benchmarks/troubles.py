"""Are the verdicts and errors right for lenses that the model did not expect? From the defaults."""

import argparse
import time
from dataclasses import replace

from common import fit_all  # isort: skip (it sets JAX up)

import numpy as np
from campaigns import SEASON_GAP, campaigns, is_only_too_wide
from troubled_lenses import KINDS

import jaxdelay

SEASON_OUT = "season-out"
USUAL_COUNTS = {"six-bands": 150, "leaks": 150, "gaussian-leaks": 150}
WRONG_SIGMAS = 4
STRONG_EVIDENCE = 25


def as_lens(made):
    names = "ABCDEFGH"[: len(made.value)]

    def part(seen, **options):
        rows = zip(names, made.value, made.error, strict=True)
        curves = {name: (made.time[seen], value[seen], error[seen]) for name, value, error in rows}
        if made.seeing is not None:
            options["covariates"] = {"seeing": dict.fromkeys(names, made.seeing[seen])}
        return jaxdelay.Lens.from_arrays(curves, units=made.units, clock="MJD", **options)

    if made.band is None:
        return part(slice(None))
    bands = np.unique(made.band).tolist()
    return jaxdelay.Lens.combine([part(made.band == band, name=band, band=band) for band in bands])


def true_delay(made, pair):
    if made.arrival is None:
        return np.inf
    return made.arrival[ord(pair.second) - ord("A")] - made.arrival[ord(pair.first) - ord("A")]


def share(marks):
    return f"{np.mean(marks):.1%}" if len(marks) else ""


def score_kind(kind, count, seed, verbose):
    made = [KINDS[kind](np.random.default_rng([seed, number])) for number in range(count)]
    lenses, start = [as_lens(each) for each in made], time.perf_counter()
    results = fit_all(lenses)
    seconds = (time.perf_counter() - start) / count
    scored = [
        (number, pair, true_delay(made[number], pair))
        for number, result in enumerate(results)
        for pair in result.delays
    ]
    pulls = np.array([(p.delay - true) / p.sigma for _, p, true in scored if p.reliable])
    missed = [
        not pair.interval95[0] <= true <= pair.interval95[1]
        for _, pair, true in scored
        if is_only_too_wide(pair)
    ]
    covered = [pair.interval95[0] <= true <= pair.interval95[1] for _, pair, true in scored]
    for number, pair, true in scored if verbose else ():
        if not (pair.reliable and abs(pair.delay - true) < 3 * pair.sigma):
            print(
                f"  {number} {pair.first}-{pair.second}: {true:.2f}, ours {pair.delay:.2f} ± "
                f"{pair.sigma:.2f}, evidence {pair.evidence:.1f}",
                *(warning[:30] for warning in pair.warnings),
            )
    rms = f"{np.sqrt(np.mean(pulls**2)):.2f}" if pulls.size else ""
    print(
        f"| {kind} | {count} | {len(scored)} | {pulls.size / len(scored):.0%} "
        f"| {np.sum(abs(pulls) > WRONG_SIGMAS)} | {rms} | {share(abs(pulls) > 3)} "
        f"| {len(missed)} | {share(missed)} | {share(covered)} | {seconds:.2f} |",
        flush=True,
    )


def without_each_season(lens):
    (data,) = lens.datasets
    epochs = np.unique(data.time[data.mask])
    gaps = np.flatnonzero(np.diff(epochs) > SEASON_GAP)
    season = np.searchsorted(epochs[gaps], data.time)
    for number in range(gaps.size + 1) if gaps.size > 1 else ():
        yield number, replace(lens, datasets=(replace(data, mask=data.mask & (season != number)),))


def score_seasons(only):
    """A pair is lost if a strong, reliable delay is not found again without one season."""
    cases = list(campaigns(lambda name: any(part in name for part in only)))
    trials = []
    for case, whole in zip(cases, fit_all([case.lens for case in cases]), strict=True):
        strong = [p for p in whole.delays if p.reliable and p.evidence > STRONG_EVIDENCE]
        if strong:
            trials += [(case.name, *each, strong) for each in without_each_season(case.lens)]
    results = fit_all([lens for _, _, lens, _ in trials])
    lost = 0
    for (name, season, _, strong), result in zip(trials, results, strict=True):
        for whole in strong:
            pair = result.pair(whole.first, whole.second)
            if not pair.reliable or abs(pair.delay - whole.delay) > WRONG_SIGMAS * pair.sigma:
                lost += 1
                print(
                    f"  {name} without season {season + 1}, {pair.first}-{pair.second}: "
                    f"{pair.delay:.1f} ± {pair.sigma:.1f}, evidence {pair.evidence:.1f}; "
                    f"with it {whole.delay:.1f} ± {whole.sigma:.1f}"
                )
    pairs = sum(len(strong) for *_, strong in trials)
    print(f"With one season left out, {lost} of {pairs} strong pairs are lost.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    everything = [*KINDS, SEASON_OUT]
    parser.add_argument("--kinds", nargs="+", choices=everything, default=everything)
    parser.add_argument("--lenses", type=int, help="of each kind: 40, or 150 with six bands")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", default=[""], help=f"the files for {SEASON_OUT}")
    parser.add_argument("--verbose", action="store_true", help="print doubted pairs, and misses")
    arguments = parser.parse_args()
    print(
        "| kind | lenses | pairs | reliable | wrong | rms pull | over 3σ | only too wide "
        "| of those, outside the 95% interval | all, inside it | seconds a lens |"
    )
    for kind in arguments.kinds:
        if kind == SEASON_OUT:
            score_seasons(arguments.only)
        else:
            count = arguments.lenses or USUAL_COUNTS.get(kind, 40)
            score_kind(kind, count, arguments.seed, arguments.verbose)


if __name__ == "__main__":
    main()
