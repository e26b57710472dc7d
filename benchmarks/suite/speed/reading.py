"""The reader's time on a six-band double of 2,000 rows, beside pandas, which is told the layout."""

import timeit

import numpy as np
import pandas as pd

from jaxdelay import read_lens


def best(work):
    return min(timeit.repeat(work, number=5, repeat=7)) / 5


def rubin_lens(rng, visits=1000):
    time = 60000 + np.sort(rng.uniform(0, 3000, visits))
    columns = {"visit": np.arange(visits), "expMidptMJD": time}
    columns |= {"band": rng.choice(list("ugrizy"), visits), "psfFluxErr": 10.0}
    images = [
        {"diaObjectId": 579577249701234567 + image, "psfFlux": rng.normal(1000, 50, visits)}
        for image in range(2)
    ]
    return pd.concat([pd.DataFrame(columns | image) for image in images], ignore_index=True)


def beside_pandas():
    rng = np.random.default_rng(0)
    frame = rubin_lens(rng)
    ours = best(lambda: read_lens(frame))
    plain = best(lambda: [x.to_numpy() for _, x in frame.groupby(["band", "diaObjectId"])])
    print(f"{1000 * ours:.1f} ms, {ours / plain:.1f} times pandas's groupby")
