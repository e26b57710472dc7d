"""A small supernova that the reader's tests save in many ways, and the check that it came back."""

import numpy as np
import pandas as pd
from read_common import points

from jaxdelay._data.fluxes import in_flux


def supernova(images="AB", bands="gr"):
    """A row for each measurement. A flux of 1 is magnitude 25, and limits have no magnitude."""
    rng = np.random.default_rng(0)
    parts = []
    for place, image in enumerate(images):
        for shift, band in enumerate(bands):
            time = 60000 + shift / 4 + 6.0 * np.arange(25)
            flux = 100 * 0.8**place * np.exp(-0.5 * ((time - 60055 - 9 * place) / 14) ** 2)
            own = {"mjd": time, "image": image, "band": band, "fluxerr": 1.0}
            parts.append(pd.DataFrame(own | {"flux": np.round(flux + rng.normal(size=25), 3)}))
    rows = pd.concat(parts, ignore_index=True)
    seen = rows.flux.where(rows.flux > 5)
    return rows.assign(mag=25 - 2.5 * np.log10(seen), magerr=2.5 / np.log(10) / seen)


def assert_fluxes(lens, rows, scale=1.0):
    """The fit of a supernova gets these rows, and no others."""
    whole = in_flux(lens)
    bands = [origin.band for origin in whole.origins]
    names = dict(zip(sorted(set(rows.image)), lens.images, strict=True))
    for (image, band), own in rows.groupby(["image", "band"]):
        expected = [own.mjd, scale * own.flux, scale * own.fluxerr]
        found = points(whole, names[image], bands.index(band))
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
    assert sum(data.mask.sum() for data in whole.datasets) == len(rows)
