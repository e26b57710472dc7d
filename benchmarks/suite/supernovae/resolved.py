"""Supernovae whose images are resolved: simulated ones, GausSN's, SN Refsdal and iPTF16geu."""

from functools import partial

import numpy as np

import jaxdelay
from jaxdelay._search.choose.kind import kind_of_source
from suite.data import DATA, read_csv
from suite.fitting import fit_all, rms
from suite.simulators.supernovae import flaring_quasar, lensed, type_ii, type_iib

FOLDER = DATA / "supernovae"
# A kind's place here is part of its seed.
SIMULATED = {
    "doubles": partial(lensed, images=2),
    "quads": partial(lensed, images=4),
    "type-ii": partial(lensed, images=2, kind=type_ii),
    "two-peaks": partial(lensed, images=2, kind=type_iib),
    "plateau": partial(lensed, images=2, kind=type_ii, trouble="plateau"),
    **{
        trouble: partial(lensed, images=2, trouble=trouble)
        for trouble in ("microlensing", "telescopes", "rising", "baseline", "detections")
    },
    "flaring-quasars": flaring_quasar,
}
# Delays behind the first image and their errors: Kelly et al. 2023, and Dhawan et al. 2020.
PUBLISHED = {
    "Refsdal_Kelly2023_mrt.txt": [(9.9, 4.0), (9.0, 4.2), (20.3, 6.4), (376.0, 5.6)],
    "iPTF16geu.csv": [(-0.23, 0.99), (-1.43, 0.74), (1.36, 1.07)],
}


def recognised(results):
    return f"{sum(each.source == 'supernova' for each in results)} of {len(results)} recognised"


def simulated(name, count, seed):
    place = list(SIMULATED).index(name)
    made = [SIMULATED[name](np.random.default_rng([seed, place, k])) for k in range(count)]
    results, rows, ratios = fit_all([each[0] for each in made]), [], []
    for (lens, arrival, magnification, late), result in zip(made, results, strict=True):
        for pair in result.delays:
            first, second = map(lens.images.index, (pair.first, pair.second))
            truth = arrival[second] - arrival[first]
            rows.append([truth, pair.delay - truth, pair.sigma, pair.reliable, late])
        for each, truth in zip(result.magnifications, magnification[1:], strict=False):
            if each.reliable:
                error = each.sigma / each.ratio
                ratios.append([np.log(each.ratio * magnification[0] / truth) / error, error])
    truth, miss, sigma, reliable, late = np.transpose(rows)
    reliable, pull = reliable > 0, miss / sigma
    late = reliable & (late > 0)
    print(
        f"{name}: {recognised(results)}; {reliable.mean():.0%} of {len(rows)} pairs reliable; "
        f"median error {np.median(sigma):.2f} d, and median miss {np.median(abs(miss)):.2f} d\n"
        f"  reliable: rms pull {rms(pull[reliable]):.2f}, "
        f"worst {abs(pull[reliable]).max(initial=0):.1f}; "
        f"all: rms pull {rms(pull):.2f}"
    )
    if ratios:
        pulls, errors = np.transpose(ratios)
        print(f"  magnifications: rms pull {rms(pulls):.2f}, median error {np.median(errors):.0%}")
    # A share of a delay of a day or two is only noise.
    if (shares := (miss / truth)[late & (truth > 10)]).size > 1:
        print(
            f"  {shares.size} reliable pairs found late, of over 10 d: mean bias "
            f"{shares.mean():+.1%} ± {shares.std(ddof=1) / shares.size**0.5:.1%}"
        )


def gaussn(count):
    """Its fits are of the same data, so they should differ by less than either error."""
    stored = np.genfromtxt(FOLDER / "gaussn_fits.dat", names=True, dtype=None)[:count]
    lenses = [jaxdelay.read_lens(FOLDER / f"gaussn/{name}.csv") for name in stored["snid"]]
    results = fit_all(lenses)
    pairs = [result.delays[0] for result in results]
    delay, sigma, reliable = np.transpose([[x.delay, x.sigma, x.reliable] for x in pairs])
    pull = (delay - stored["delta"]) / np.hypot(sigma, stored["delta_err"])
    ratios = [each.observed for result in results for each in result.magnifications]
    print(
        f"GausSN: {recognised(results)}; {reliable.mean():.0%} reliable; median error "
        f"{np.median(sigma):.2f} d, against its {np.median(stored['delta_err']):.2f} d\n"
        f"  against its fits: rms pull {rms(pull):.2f}, worst {abs(pull).max():.1f}; median delay "
        f"{np.median(delay):.2f} and {np.median(stored['delta']):.2f} d; median flux ratio "
        f"{np.median(ratios):.3f} and {np.median(stored['beta0']):.3f}"
    )


def real():
    results = fit_all([jaxdelay.read_lens(FOLDER / name) for name in PUBLISHED])
    for (name, published), result in zip(PUBLISHED.items(), results, strict=True):
        print(f"{name}, as a {result.source}")
        for pair, (delay, error) in zip(result.delays, published, strict=False):
            print(
                f"  {pair.first}-{pair.second}: {pair.delay:.1f} ± {pair.sigma:.1f}, 95% in "
                f"{pair.interval95[0]:.1f} to {pair.interval95[1]:.1f}, "
                f"{'' if pair.reliable else 'not '}reliable; published {delay} ± {error}"
            )


def quasars(count):
    """None may be taken for a supernova."""
    campaigns = {row["file"] for row in read_csv(DATA / "campaigns.csv")}
    challenge = [f"tdc1/{row['file']}" for row in read_csv(DATA / "tdc1/truth.csv")]
    for name, files in (("campaigns", sorted(campaigns)), ("challenge pairs", challenge)):
        files = files[:count]
        taken = [x for x in files if kind_of_source(jaxdelay.read_lens(DATA / x)).is_transient]
        print(f"{len(taken)} of {len(files)} {name} taken", *taken)
