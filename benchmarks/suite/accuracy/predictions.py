"""Do the intervals of `predict` cover the delays of simulated Rubin lenses?

The prediction was calibrated on the lenses with even numbers, so the odd ones are the test.
"""

import itertools

import numpy as np

import jaxdelay
from suite.data import DATA, read_csv


def lenses(name):
    for number, rows in itertools.groupby(read_csv(DATA / name), lambda row: row["lens"]):
        rows = [{key: float(value) for key, value in row.items()} for row in rows]
        galaxy = rows[0]["x_gal"], rows[0]["y_gal"]
        # The central image is too faint to see.
        rows.sort(key=lambda row: np.hypot(row["x"] - galaxy[0], row["y"] - galaxy[1]))
        rows = rows[len(rows) % 2 :]
        if int(number) % 2 and len(rows) in (2, 4):
            yield dict(zip("ABCD", rows, strict=False)), galaxy


def scores(images, galaxy, with_redshifts):
    places = {name: (row["x"], row["y"]) for name, row in images.items()} | {"G": galaxy}
    redshifts = {key: images["A"][key] for key in ("z_lens", "z_source") if with_redshifts}
    try:
        found = jaxdelay.predict(places, **redshifts)
    except jaxdelay.InputError:
        return
    for first, second in itertools.combinations(images, 2):
        pair, true = found.pair(first, second), images[second]["delay"] - images[first]["delay"]
        covered = [low <= true <= high for low, high in (pair.interval68, pair.interval95)]
        yield (
            len(images),
            *covered,
            pair.delay * true > 0,
            true**2 / 2 < pair.delay * true < 2 * true**2,
        )


def coverage(count):
    print("| lenses | redshifts | pairs | in 68% | in 95% | right sign | within a factor of 2 |")
    for known in (True, False):
        every = itertools.islice(lenses("geometry/mock_quasars.csv"), count)
        table = np.array([row for lens in every for row in scores(*lens, known)])
        for name, sizes in (("all", (2, 4)), ("doubles", 2), ("quads", 4)):
            rows = table[np.isin(table[:, 0], sizes), 1:]
            shares = " | ".join(f"{share:.1%}" for share in rows.mean(axis=0))
            print(f"| {name} | {'known' if known else 'unknown'} | {len(rows)} | {shares} |")
