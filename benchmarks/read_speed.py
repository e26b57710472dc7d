"""The reader's time, as a ratio to plain loaders that are told the layout."""

import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

from jaxdelay import read_lens


def best(work):
    return min(timeit.repeat(work, number=5, repeat=7)) / 5


def report(title, ours, plain_name, plain):
    ours, plain = best(ours), best(plain)
    print(f"{title}: {1000 * ours:.1f} ms, {ours / plain:.1f} times {plain_name}")


def rubin_lens(rng, visits=1000):
    time = 60000 + np.sort(rng.uniform(0, 3000, visits))
    columns = {"visit": np.arange(visits), "expMidptMJD": time}
    columns |= {"band": rng.choice(list("ugrizy"), visits), "psfFluxErr": 10.0}
    images = [
        {"diaObjectId": 579577249701234567 + image, "psfFlux": rng.normal(1000, 50, visits)}
        for image in range(2)
    ]
    return pd.concat([pd.DataFrame(columns | image) for image in images], ignore_index=True)


def main():
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "pair.txt"
        table = [3.0 * np.arange(400), *[rng.normal(5, 0.5, 400), np.full(400, 0.05)] * 2]
        np.savetxt(path, np.transpose(table), "%.5f", header="time flux_A err_A flux_B err_B")
        report("400 rows of text", lambda: read_lens(path), "loadtxt", lambda: np.loadtxt(path))
    frame = rubin_lens(rng)

    def split():
        return [part.to_numpy() for _, part in frame.groupby(["band", "diaObjectId"])]

    report("2,000 rows in six bands, in pandas", lambda: read_lens(frame), "groupby", split)


if __name__ == "__main__":
    main()
