"""A small lens that the reader tests save in many ways, and the check that it came back."""

import numpy as np
import pytest

from jaxdelay._errors import InputError
from jaxdelay._io.read import read_lens

_rng = np.random.default_rng(0)
COUNT = 12
# One letter per column: times t and T, values A to D, their errors a to d, and extras.
COLUMNS = {"t": np.round(58000 + np.cumsum(_rng.uniform(1, 9, COUNT)), 3)}
for _place, _image in enumerate("ABCD"):
    COLUMNS[_image] = np.round(17 + _place + _rng.normal(0, 0.1, COUNT), 3)
    COLUMNS[_image.lower()] = np.round(_rng.uniform(0.01, 0.05, COUNT), 3)
COLUMNS |= {
    "T": COLUMNS["t"] + 0.5,
    "x": np.round(_rng.uniform(1, 2, COUNT), 2),
    "i": np.arange(COUNT),
}
HEADER = "mjd,A,A_err,B,B_err\n"


def rows(form="t,A,a,B,b", **cells):
    """A line per epoch. Each lone letter of `form` that names a column becomes its cell."""
    columns = COLUMNS | cells
    padded = f" {form} "
    parts = [
        columns[letter]
        if letter in columns and {before, after} <= set(' ,;\t|&"±$')
        else [letter] * COUNT
        for before, letter, after in zip(padded, form, padded[2:], strict=False)
    ]
    return "".join("".join(map(str, row)) + "\n" for row in zip(*parts, strict=True))


def save(folder, content, name="lens.csv"):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def points(lens, image, dataset=0):
    """The image's times, values and errors, as rows."""
    data, row = lens.datasets[dataset], lens.images.index(image)
    table = np.array(
        [data.time[row] + lens.origins[dataset].epoch, data.value[row], data.error[row]]
    )
    return table[:, data.mask[row]]


def assert_holds(lens, dataset=0, **curves):
    """Each image holds the columns named, by default A="tAa" and B="tBb"."""
    curves = curves or {"A": "tAa", "B": "tBb"}
    assert lens.images == tuple(curves)
    for image, letters in curves.items():
        found = points(lens, image, dataset)[: len(letters)]
        np.testing.assert_allclose(found, [COLUMNS[c] for c in letters], rtol=1e-11)
        assert lens.datasets[dataset].has_errors == (len(letters) == 3)


def notes(lens):
    return "; ".join(note for origin in lens.origins for note in origin.notes)


def refusal(*sources, **options):
    with pytest.raises(InputError) as caught:
        read_lens(*sources, **options)
    assert len(str(caught.value).splitlines()) == 1
    return str(caught.value)


def quasar(count=120, seed=0, noise=0.01):
    """Times, and the magnitudes of two images of a random walk. Errors are `noise`."""
    rng = np.random.default_rng(seed)
    time = np.round(59000 + 3 * np.arange(count) + rng.uniform(0, 0.3, count), 4)
    walk = np.cumsum(rng.normal(0, 0.015, count + 7))
    a, b = np.array([18 + walk[7:], 18.4 + walk[:-7]]) + rng.normal(0, noise, (2, count))
    return time, np.round(a, 4), np.round(b, 4)
