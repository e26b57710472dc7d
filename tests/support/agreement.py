"""The traced search beside the eager one."""

import itertools
import os
from pathlib import Path

import pytest

import jaxdelay


def real_lenses(names):
    """None without the public light curves, so that one compiled stack can serve either way."""
    folder = os.environ.get("JAXDELAY_DATA")
    return {name: jaxdelay.read_lens(Path(folder, name)) for name in names if folder}


def assert_agrees(lens, found, share=0.05):
    """To this share of each delay's error."""
    result = jaxdelay.estimate(lens)
    for pair, images in zip(
        result.delays, itertools.combinations(range(len(lens.images)), 2), strict=True
    ):
        traced = found.pair(*images)
        assert tuple(x.name.lower() for x in jaxdelay.Doubt(traced.doubts)) == pair.doubts
        assert traced.delay == pytest.approx(pair.delay, abs=share * pair.sigma)
        assert traced.sigma == pytest.approx(pair.sigma, rel=share)
        assert traced.evidence == pytest.approx(pair.evidence, rel=0.02, abs=0.1)
