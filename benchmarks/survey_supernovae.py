"""The parts of supernovae.py on supernovae that are unresolved, or still going on."""

import io
import tempfile
import time
import zipfile
from functools import partial
from pathlib import Path

import common
import numpy as np
import sncosmo
from common import rms
from lensed_supernovae import ongoing, type_ii, type_iib, unresolved

import jaxdelay
from jaxdelay._execution.processes import EVERY_CORE
from jaxdelay._inference.methods import with_choices

FOLDER = common.DATA / "supernovae"


def _made(make, name, count, seed):
    """A part has the same supernovae with and without a template."""
    kind = list(name.removesuffix("-template").encode())
    return [make(np.random.default_rng([seed, k, *kind])) for k in range(count)]


def _fitted(made, name):
    has_template = name.endswith("-template")
    lenses = [with_choices(x, w.template() if has_template else "auto", "auto") for w, x in made]
    return [result.delays[0] for result in common.fit_all(lenses)]


def doubles(name, count, seed, **kind):
    made = _made(partial(unresolved, **kind), name, count or 60, seed)
    delay, sigma, reliable = np.transpose(
        [[x.delay, x.sigma, x.reliable] for x in _fitted(made, name)]
    )
    miss = delay - [watched.arrival[1] for watched, _ in made]
    pull, reliable = miss / sigma, reliable > 0
    print(
        f"{name}: {reliable.mean():.0%} of {len(made)} reliable, with an rms pull of "
        f"{rms(pull[reliable]):.2f}, at worst {abs(pull[reliable]).max(initial=0):.1f}; of all, "
        f"{rms(pull):.2f}, {np.mean(abs(miss) < 2):.0%} within 2 d, "
        f"median error {np.median(sigma):.2f} d",
        flush=True,
    )


def singles(name, count, seed, **kind):
    pairs = _fitted(_made(partial(unresolved, **kind), name, count or 100, seed), name)
    _print_singles(name, [(pair.reliable, pair.evidence) for pair in pairs])


def _print_singles(name, outcomes):
    reliable, evidence = np.transpose(outcomes)
    print(
        f"{name}: {reliable.sum():.0f} of {reliable.size} called lensed; "
        f"log evidence {np.median(evidence):.1f} in the median, at most {evidence.max():.1f}",
        flush=True,
    )


def unlensed(name, count, _):
    """Through `batch`, from the files as they were saved."""
    files = sorted((FOLDER / "unlensed").glob("*.csv"))[:count]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "ranked.csv"
        jaxdelay.run_survey(files, out, unresolved=2, client=EVERY_CORE)
        rows = [row for row in common.read_csv(out) if row["status"] == "ok"]
    outcomes = [(row["reliable"] == "true", float(row["lensing_evidence"])) for row in rows]
    _print_singles(f"{name}, {len(rows)} of {len(files)} fitted", outcomes)


def unlensed_with_template(name, count, _):
    """Hsiao's, at each one's redshift."""
    lenses = []
    for row in common.read_csv(FOLDER / "unlensed_redshifts.csv")[:count]:
        model = sncosmo.Model("hsiao-subsampled")
        model.set(z=float(row["redshift"]))
        lens = jaxdelay.read_lens(FOLDER / f"unlensed/{row['name']}.csv", unresolved=2)
        if sum(data.mask[0].sum() for data in lens.datasets) >= 5:
            lenses.append(with_choices(lens, model, "auto"))
    pairs = [result.delays[0] for result in common.fit_all(lenses)]
    _print_singles(name, [(pair.reliable, pair.evidence) for pair in pairs])


def total_flux(name, *_):
    for images in (2, 4):
        lens = jaxdelay.read_lens(FOLDER / "unresolved/iPTF16geu_total.csv", unresolved=images)
        result = jaxdelay.estimate(lens)
        reliable = sum(pair.reliable for pair in result.delays)
        print(
            f"{name} as {images}: {reliable} reliable, log evidence {result.lensing_evidence:.1f}"
        )


def denissenya(name, count, _):
    """Each is fitted as a double. The true delays were derived by a model, to about 2 d."""
    truth = common.read_csv(FOLDER / "unresolved/denissenya2022_truth_derived.csv")
    last = {int(row["system"]): row for row in truth}
    with zipfile.ZipFile(FOLDER / "unresolved/denissenya2022_gslsne_data.zip") as archive:
        for images in "124":
            systems = [k for k, row in last.items() if row["n_images"] == images][: count or 60]
            results = common.fit_all([_of_denissenya(archive, system) for system in systems])
            pairs = [result.delays[0] for result in results]
            _print_singles(f"{name}, {images} images", [(x.reliable, x.evidence) for x in pairs])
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
    for watched, lens in _made(partial(ongoing, unseen=unseen), name, count or 60, seed):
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
        f"{brightness.mean():.0%} of fluxes; the date's median error is {np.median(width):.1f} d",
        flush=True,
    )


def follow_up(name, count, seed):
    """The forecast error of a rising double, against that which the planned nights then give."""
    ratios = []
    for watched, lens in _made(partial(ongoing, unseen=False), name, count or 30, seed):
        past = lens.origins[0].epoch + lens.datasets[0].time[0, lens.datasets[0].mask[0]]
        planned = past[-1] + np.arange(4.0, 60, 8)
        expected = jaxdelay.forecast(lens, dates=planned, draws=8).delays[0].sigma
        later = watched.lens(resolved=np.r_[past, planned] - 61000)
        ratios.append(expected / jaxdelay.estimate(later).delays[0].sigma)
    print(
        f"{name}: forecast over realised error, 16, 50 and 84%:",
        np.percentile(ratios, [16, 50, 84]).round(2),
    )


def wait(name, count, seed):
    """The CPU time of a double, in one process and once its programs are compiled."""
    simulated = [lens for _, lens in _made(partial(unresolved, delays=(20, 60)), name, 12, seed)]
    files = sorted((FOLDER / "unlensed").glob("*.csv"))[:12]
    for lenses in (simulated, [jaxdelay.read_lens(file, unresolved=2) for file in files]):
        for _ in range(2):
            start = time.process_time()
            results = list(map(jaxdelay.estimate, lenses))
            each = (time.process_time() - start) / len(lenses)
        points = np.median([sum(x.points[0] for x in result.datasets) for result in results])
        print(f"{name}: {each:.2f} s each, at a median of {points:.0f} points")


def _with_template(name, part):
    return {name: part, f"{name}-template": part}


PARTS = {
    "blends": partial(doubles, delays=(20, 60)),
    "closer-blends-template": partial(doubles, delays=(10, 60)),
    **_with_template("followed-up", partial(doubles, delays=(2, 15), epochs=3)),
    **_with_template("single-ii", partial(singles, kind=type_ii)),
    **_with_template("single-iib", partial(singles, kind=type_iib)),
    **_with_template("single-ia", singles),
    "unlensed": unlensed,
    "unlensed-template": unlensed_with_template,
    "iPTF16geu-total": total_flux,
    "denissenya": denissenya,
    "peak-unseen": partial(peaks, unseen=True),
    "peak-rising": partial(peaks, unseen=False),
    "follow-up": follow_up,
    "blend-wait": wait,
}
