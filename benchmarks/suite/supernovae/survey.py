"""Supernovae that are unresolved, or still going on."""

import io
import tempfile
import zipfile
from functools import partial
from pathlib import Path

import numpy as np

import jaxdelay
from jaxdelay._execution.processes import EVERY_CORE
from jaxdelay._inference.methods import with_choices
from suite.data import DATA, read_csv
from suite.fitting import fit_all, rms
from suite.simulators.supernovae import ongoing, type_ii, type_iib, unresolved
from suite.timing import measure

FOLDER = DATA / "supernovae"


def _made(make, name, count, seed):
    """A part has the same supernovae with and without a template."""
    kind = list(name.removesuffix("-template").encode())
    return [make(np.random.default_rng([seed, k, *kind])) for k in range(count)]


def _fitted(made, name):
    has_template = name.endswith("-template")
    lenses = [with_choices(x, w.template() if has_template else "auto", "auto") for w, x in made]
    return [result.delays[0] for result in fit_all(lenses)]


def doubles(name, count, seed, **kind):
    made = _made(partial(unresolved, **kind), name, count, seed)
    delay, sigma, reliable = np.transpose(
        [[x.delay, x.sigma, x.reliable] for x in _fitted(made, name)]
    )
    miss = delay - [watched.arrival[1] for watched, _ in made]
    pull, reliable = miss / sigma, reliable > 0
    print(
        f"{name}: {reliable.mean():.0%} of {len(made)} reliable, with an rms pull of "
        f"{rms(pull[reliable]):.2f}, at worst {abs(pull[reliable]).max(initial=0):.1f}; of all, "
        f"{rms(pull):.2f}, {np.mean(abs(miss) < 2):.0%} within 2 d, "
        f"median error {np.median(sigma):.2f} d"
    )


def singles(name, count, seed):
    kind = type_iib if name.startswith("single-iib") else type_ii
    pairs = _fitted(_made(partial(unresolved, kind=kind), name, count, seed), name)
    _print_singles(name, [(pair.reliable, pair.evidence) for pair in pairs])


def _print_singles(name, outcomes):
    reliable, evidence = np.transpose(outcomes)
    print(
        f"{name}: {reliable.sum():.0f} of {reliable.size} called lensed; "
        f"log evidence {np.median(evidence):.1f} in the median, at most {evidence.max():.1f}"
    )


def unlensed(count):
    """Through `batch`, from the files as they were saved."""
    files = sorted((FOLDER / "unlensed").glob("*.csv"))[:count]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "ranked.csv"
        jaxdelay.run_survey(files, out, unresolved=2, client=EVERY_CORE)
        rows = [row for row in read_csv(out) if row["status"] == "ok"]
    outcomes = [(row["reliable"] == "true", float(row["lensing_evidence"])) for row in rows]
    _print_singles(f"{len(rows)} of {len(files)} fitted", outcomes)


def total_flux():
    for images in (2, 4):
        lens = jaxdelay.read_lens(FOLDER / "unresolved/iPTF16geu_total.csv", unresolved=images)
        result = jaxdelay.estimate(lens)
        reliable = sum(pair.reliable for pair in result.delays)
        print(f"as {images}: {reliable} reliable, log evidence {result.lensing_evidence:.1f}")


def denissenya(count):
    """Each is fitted as a double. The true delays were derived by a model, to about 2 d."""
    truth = read_csv(FOLDER / "unresolved/denissenya2022_truth_derived.csv")
    last = {int(row["system"]): row for row in truth}
    with zipfile.ZipFile(FOLDER / "unresolved/denissenya2022_gslsne_data.zip") as archive:
        for images in "124":
            systems = [k for k, row in last.items() if row["n_images"] == images][:count]
            results = fit_all([_of_denissenya(archive, system) for system in systems])
            pairs = [result.delays[0] for result in results]
            _print_singles(f"{images} images", [(x.reliable, x.evidence) for x in pairs])
            if images == "2":
                delays = [abs(float(last[system]["delay"])) for system in systems]
                both = list(zip(pairs, delays, strict=True))
                near = np.mean([abs(pair.modes[0].delay - x) < 3 for pair, x in both])
                covered = np.mean([pair.interval95[0] < x < pair.interval95[1] for pair, x in both])
                print(f"  the first candidate is within 3 d for {near:.0%}; {covered:.0%} covered")


def _of_denissenya(archive, system):
    bands = []
    for band in ("ztfg", "ztfr", "ztfi"):
        text = archive.read(f"gslsne_data/gslsne_multimage3bandsys_{system:03}_{band}.txt")
        curve = {"A+B": tuple(np.loadtxt(io.BytesIO(text), ndmin=2).T[:3])}
        options = {"name": band, "band": band, "clock": "MJD"}
        bands.append(jaxdelay.Lens.from_arrays(curve, units="flux", **options))
    return jaxdelay.Lens.combine(bands)


def peaks(name, count, seed, unseen):
    """The second image's peak in the middle band, with no bounds and no positions."""
    rows = []
    for watched, lens in _made(partial(ongoing, unseen=unseen), name, count, seed):
        found = jaxdelay.forecast(lens, draws=2)
        if not found.peaks:
            # It was taken for a quasar.
            rows.append([False, False, np.inf])
            continue
        (peak,) = (x for x in found.peaks if (x.image, x.band) == ("B", "i"))
        days = watched.arrival[1] + np.arange(-30, 60, 0.1)
        flux = watched.light(1, "i", days)
        truths = (peak.date, 61000 + days[flux.argmax()]), (peak.brightness, flux.max())
        covers = [known.interval95[0] < x < known.interval95[1] for known, x in truths]
        rows.append([*covers, np.ptp(peak.date.interval68) / 2])
    dates, brightness, width = np.transpose(rows)
    print(
        f"{name}: of {len(rows)}, the 95% interval covers {dates.mean():.0%} of dates and "
        f"{brightness.mean():.0%} of fluxes; the date's median error is {np.median(width):.1f} d"
    )


def wait(name, count, seed):
    """The CPU time of a double, in one process and once its programs are compiled."""
    simulated = [lens for _, lens in _made(partial(unresolved, delays=(20, 60)), name, count, seed)]
    files = sorted((FOLDER / "unlensed").glob("*.csv"))[:count]
    for lenses in (simulated, [jaxdelay.read_lens(file, unresolved=2) for file in files]):
        results, timing = measure(lambda lenses=lenses: list(map(jaxdelay.estimate, lenses)), 1)
        points = np.median([sum(x.points[0] for x in result.datasets) for result in results])
        print(f"{name}: {timing.cpu / len(lenses):.2f} s each, at a median of {points:.0f} points")
