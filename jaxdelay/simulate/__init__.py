"""Simulated light curves with known delays."""

from jaxdelay.simulate._example import example_lens
from jaxdelay.simulate._gaps import GAP_BINS, GapMixture, GapTemplate, gap_histograms
from jaxdelay.simulate._images import delayed_curves, observed, simulate_lens
from jaxdelay.simulate._noise import Noise, relative_noise
from jaxdelay.simulate._processes import DampedRandomWalk, Matern32, Process
from jaxdelay.simulate._rwga import RWGA, GapArchive
from jaxdelay.simulate._seasons import seasonal_times
from jaxdelay.simulate._supernova import example_supernova
from jaxdelay.simulate._template import TemplateSource

__all__ = [
    "GAP_BINS",
    "RWGA",
    "DampedRandomWalk",
    "GapArchive",
    "GapMixture",
    "GapTemplate",
    "Matern32",
    "Noise",
    "Process",
    "TemplateSource",
    "delayed_curves",
    "example_lens",
    "example_supernova",
    "gap_histograms",
    "observed",
    "relative_noise",
    "seasonal_times",
    "simulate_lens",
]
