"""Several data sets of one lens: when they share a source, and what that gains."""

import numpy as np
import pytest
from lenses import DELAY, WINDOW, campaign, lens_of

from jaxdelay import Lens, estimate

WAVELENGTHS = (480, 620)


def bands(seeds=(0, 0), wavelengths=WAVELENGTHS, clock="MJD"):
    """Two bands that take turns, so sparsely that each alone misses features of the source."""
    lenses = []
    for turn, (seed, wavelength) in enumerate(zip(seeds, wavelengths, strict=True)):
        own, gain = slice(2 * turn, None, 4), 1 - 0.25 * turn
        images = [(t[own], gain * y[own], gain * s[own]) for t, y, s in campaign(seed)]
        lenses.append(lens_of(images, wavelength=wavelength, clock=clock, name=f"band {turn}"))
    return Lens.combine(lenses)


def shared(result):
    return ["shares_source_with" in record.settings for record in result.datasets]


def test_bands_share_a_source_and_gain_by_it():
    together, apart = (estimate(bands(clock=clock), **WINDOW) for clock in ("MJD", None))
    assert shared(together) == [True, True] and shared(apart) == [False, False]
    (pair,), (alone,) = together.delays, apart.delays
    assert pair.reliable and abs(pair.delay - DELAY) < 3 * pair.sigma
    assert pair.sigma < alone.sigma
    blue, red = (record.settings["gain"] for record in together.datasets)
    assert red / blue == pytest.approx(0.75, abs=0.08)


@pytest.mark.parametrize(
    "options", [{"seeds": (0, 1)}, {"wavelengths": (620, 6e7)}], ids=["unrelated", "radio"]
)
def test_bands_that_show_different_sources_share_only_the_delay(options):
    result = estimate(bands(**options), **WINDOW)
    assert shared(result) == [False, False]
    assert abs(result.delays[0].delay - DELAY) < 3 * result.delays[0].sigma < 5


@pytest.mark.parametrize("clock", ["MJD", None])
def test_data_sets_may_each_lack_an_image(clock):
    a, b, c = (np.array(image) for image in campaign(1, (11.3, -20.0)))
    parts = {"A": a[:, ::2], "B": b[:, ::2]}, {"B": b[:, 1::2], "C": c[:, 1::2]}
    result = estimate([Lens.from_arrays(part, clock=clock) for part in parts], **WINDOW)
    for pair, truth in zip(result.delays, (11.3, -20.0, -31.3), strict=True):
        assert pair.reliable and abs(pair.delay - truth) < 3 * pair.sigma < 5
