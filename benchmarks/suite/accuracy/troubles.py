"""Are the verdicts and errors right for lenses that the model did not expect?"""

from dataclasses import replace

import numpy as np

import jaxdelay
from suite.data import SEASON_GAP, campaigns
from suite.fitting import fit_all, is_only_too_wide, rms
from suite.simulators.troubled import KINDS
from suite.timing import once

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


def score_kind(kind, count, seed):
    made = [KINDS[kind](np.random.default_rng([seed, number])) for number in range(count)]
    lenses = [as_lens(each) for each in made]
    results, timing = once(lambda: fit_all(lenses))
    both = zip(made, results, strict=True)
    scored = [(pair, true_delay(each, pair)) for each, result in both for pair in result.delays]
    pulls = np.array([(pair.delay - true) / pair.sigma for pair, true in scored if pair.reliable])
    covered = np.array([pair.interval95[0] <= true <= pair.interval95[1] for pair, true in scored])
    wide = np.array([is_only_too_wide(pair) for pair, _ in scored])
    print(
        f"| {kind} | {count} | {len(scored)} | {pulls.size / len(scored):.0%} "
        f"| {np.sum(abs(pulls) > WRONG_SIGMAS)} | {rms(pulls):.2f} | {wide.sum()} "
        f"| {np.sum(wide & ~covered)} | {covered.mean():.1%} | {timing.wall / count:.2f} |"
    )


def score(seed, count, kinds=KINDS):
    print(
        "| kind | lenses | pairs | reliable | wrong | rms pull | only too wide "
        "| of those, outside the 95% interval | all, inside it | seconds a lens |"
    )
    for kind in kinds:
        score_kind(kind, count or USUAL_COUNTS.get(kind, 40), seed)


def without_each_season(lens):
    (data,) = lens.datasets
    epochs = np.unique(data.time[data.mask])
    gaps = np.flatnonzero(np.diff(epochs) > SEASON_GAP)
    season = np.searchsorted(epochs[gaps], data.time)
    for number in range(gaps.size + 1) if gaps.size > 1 else ():
        yield number, replace(lens, datasets=(replace(data, mask=data.mask & (season != number)),))


def season_out(count):
    """A pair is lost if a strong, reliable delay is not found again without one season."""
    cases = list(campaigns(count))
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
