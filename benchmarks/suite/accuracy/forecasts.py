"""The forecast from half of a campaign, against the error from all of it; and what it costs."""

import numpy as np

import jaxdelay
from jaxdelay._data.exclusions import axis_times
from jaxdelay._workflows.forecast.design import season_of
from jaxdelay.simulate import DampedRandomWalk, Matern32, Noise, example_lens
from suite.data import DATA, campaigns
from suite.fitting import fit_all
from suite.timing import measure


def simulated(count, weak):
    """Every fourth is a quad. Half of a `weak` campaign seldom settles its delay."""
    for seed in range(count):
        rng = np.random.default_rng([seed, weak])
        yield example_lens(
            seed,
            rng.uniform(-80, 80, 1 if seed % 4 else 3),
            seasons=4,
            season_length=180 if weak else 240,
            cadence=5 if weak else 3,
            source=DampedRandomWalk(rng.uniform(*(0.04, 0.12) if weak else (0.1, 0.25)), 200.0),
            microlensing=Matern32(rng.uniform(0.02, 0.1), 1000.0),
            noise=Noise(rng.uniform(*(0.02, 0.04) if weak else (0.005, 0.02))),
        )


def halved(lens):
    """The first half of the seasons, and the dates of the rest. None if there is only one."""
    (data,), (time,) = lens.datasets, axis_times(lens.datasets, lens.origins)
    dates = np.unique(time[data.mask])
    season = season_of(dates)
    later = dates[season > (season.max() + 1) // 2]
    if later.size:
        return lens.without(f"{later[0] - 0.01}.."), later, int(season.max() // 2)
    return None


def compare(name, lenses, designs=("seasons",)):
    cases = [(lens, *half) for lens in lenses if (half := halved(lens))]
    results = fit_all([lens for case in cases for lens in case[:2]])
    for design in designs:
        rows = []
        for (_, half, dates, seasons), now, then in zip(
            cases, results[1::2], results[::2], strict=True
        ):
            plan = {"seasons": seasons} if design == "seasons" else {"dates": dates}
            expected = jaxdelay.forecast(half, now, **plan).delays
            rows += zip(now.delays, expected, then.delays, strict=True)
        report(f"{name}, by {design}", rows)


def report(name, rows):
    for kind, chosen in (
        ("all", rows),
        ("reliable at half", [row for row in rows if row[0].reliable]),
        ("not", [row for row in rows if not row[0].reliable]),
    ):
        if not chosen:
            continue
        ratios = [expected.sigma / then.sigma for _, expected, then in chosen]
        low, middle, high = np.percentile(ratios, [16, 50, 84])
        inside = np.mean([x.sigma68[0] <= then.sigma <= x.sigma68[1] for _, x, then in chosen])
        print(
            f"| {name} | {kind} | {len(chosen)} | {middle:.2f} | {low:.2f} to {high:.2f} "
            f"| {inside:.0%} |"
        )
    unsettled = [(x.chance, then.reliable) for now, x, then in rows if not now.reliable]
    chance, settled = np.array([row for row in unsettled if row[0] is not None]).reshape(-1, 2).T
    for words, chosen in (("under half", chance < 0.5), ("half or more", chance >= 0.5)):
        if chosen.any():
            print(
                f"    a chance of {words}: {chosen.sum()} pairs, {chance[chosen].mean():.0%} "
                f"forecast to settle, and {settled[chosen].mean():.0%} did"
            )


def calibration(count):
    print("| lenses | pairs | count | median forecast / error | 68% of ratios | in the range |")
    compare("simulated", simulated(count, weak=False))
    compare("weak", simulated(count, weak=True))
    compare("real", [case.lens for case in campaigns(count)], ("seasons", "dates"))


def cost():
    """The fit is part of the forecast's time, and both are warm."""
    lenses = {
        "simulated, 3 seasons": example_lens(0, seasons=3),
        "simulated, unsettled": halved(list(simulated(2, weak=True))[1])[0],
    }
    if DATA.is_dir():
        lenses["J1206"] = jaxdelay.read_lens(DATA / "lenses/J1206_Eulaers2013.rdb")
    for name, lens in lenses.items():
        fit = measure(lambda lens=lens: jaxdelay.estimate(lens), 5)[1]
        whole = measure(lambda lens=lens: jaxdelay.forecast(lens, seasons=3), 5)[1]
        print(f"{name}: three more seasons take {whole}, against {fit}: {whole.over(fit)}")
