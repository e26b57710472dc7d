"""The traced search on quads, simulated and real."""

import csv
from pathlib import Path

import jax
import numpy as np
import pytest
from agreement import assert_agrees, real_lenses
from lenses import QUAD_DELAYS, campaign, lens_of

import jaxdelay

INPUTS = Path(__file__).parents[1] / "inputs"
REAL = "lenses/HE0435_Bonvin2016.rdb", "campaigns/WG0214-2105.csv"
QUAD = lens_of(campaign(1, QUAD_DELAYS))
LENSES = {
    "plain": QUAD,
    "reordered": QUAD.select("DBCA"),
    "a faint image": jaxdelay.read_lens(INPUTS / "quad_wrong_mode.csv"),
    "shared noise": jaxdelay.read_lens(INPUTS / "correlated_close.csv"),
}


@pytest.fixture(scope="module")
def fitted():
    lenses = LENSES | real_lenses(REAL)
    fits = jax.jit(jax.vmap(jaxdelay.fit))(jaxdelay.stack(lenses.values()))
    each = (jax.tree.map(lambda x, k=k: x[k], fits) for k in range(len(lenses)))
    return dict(zip(lenses, zip(lenses.values(), each, strict=True), strict=True))


@pytest.mark.parametrize("name", LENSES)
def test_every_pair_is_as_estimate_gives_it(fitted, name):
    assert_agrees(*fitted[name])


def test_the_delays_are_found_in_any_order_of_the_images(fitted):
    plain, reordered = fitted["plain"][1], fitted["reordered"][1]
    assert (
        plain.reliable.all()
        and (np.abs(plain.delay - np.array(QUAD_DELAYS)) < 3 * plain.sigma).all()
    )
    np.testing.assert_allclose(plain.pair(1, 3), reordered.pair(1, 0), rtol=1e-6)


@pytest.mark.parametrize("name", REAL)
def test_real_quads_get_their_published_delays_both_ways(fitted, data_dir, name):
    lens, found = fitted[name]
    assert_agrees(lens, found)
    with (data_dir / "campaigns.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["file"] == name]
    pairs = [found.pair(*(lens.images.index(row[x]) for x in ("first", "second"))) for row in rows]
    assert sum(pair.reliable for pair in pairs) >= 3
    for row, pair in zip(rows, pairs, strict=True):
        assert (
            abs(pair.delay - float(row["delay"]))
            < 3 * np.hypot(pair.sigma, float(row["sigma"]))
            < 12
        )
