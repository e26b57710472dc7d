"""Simulated Rubin lenses as jaxdelay takes them: a `Lens`, or one table of many."""

import csv
from dataclasses import replace

import numpy as np

import jaxdelay
from suite.simulators.rubin import BANDS, simulate

ROWS_AT_ONCE = 100_000


def as_lens(simulated, clock="MJD"):
    parts = []
    for name, band in BANDS.items():
        seen = simulated.band == name
        rows = zip("AB", simulated.value, simulated.error, strict=True)
        curves = {image: (simulated.time[seen], y[seen], s[seen]) for image, y, s in rows}
        part = jaxdelay.Lens.from_arrays(curves, name=name)
        origin = replace(part.origins[0], band=name, wavelength=band.wavelength, clock=clock)
        parts.append(replace(part, origins=(origin,)))
    return jaxdelay.Lens.combine(parts)


def long_columns(lens, name):
    """The lens as columns of a table with a row for each measurement."""
    images = len(lens.arrival)
    return {
        "lens": np.full(lens.value.size, name),
        "mjd": np.tile(lens.time, images).round(5),
        "image": np.repeat(list("ABCD"[:images]), lens.time.size),
        "band": np.tile(lens.band, images),
        "mag": lens.value.ravel().round(4),
        "magerr": lens.error.ravel().round(4),
    }


def write_table(paths, images, seed, shuffled=False, **campaign):
    """A lens for each entry of `images`, saved to each path. Returns their arrival times."""
    arrivals, parts = {}, []
    for number, count in enumerate(images):
        lens = simulate(np.random.default_rng([seed, number]), count, **campaign)
        arrivals[f"L{number:05}"] = lens.arrival
        parts.append(long_columns(lens, f"L{number:05}"))
    rows = sum(part["lens"].size for part in parts)
    order = np.random.default_rng(seed).permutation(rows) if shuffled else slice(None)
    columns = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    for path in paths:
        (_write_parquet if path.suffix == ".parquet" else _write_csv)(columns, path)
    return arrivals


def _write_parquet(columns, path):
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table(columns), path)


def _write_csv(columns, path):
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for start in range(0, columns["lens"].size, ROWS_AT_ONCE):
            block = [x[start : start + ROWS_AT_ONCE].tolist() for x in columns.values()]
            writer.writerows(zip(*block, strict=True))
