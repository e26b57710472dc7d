"""Simulated light curves with known delays."""

from jaxdelay.simulate._example import example_lens
from jaxdelay.simulate._images import simulate_lens
from jaxdelay.simulate._noise import Noise
from jaxdelay.simulate._processes import DampedRandomWalk, Matern32, Process
from jaxdelay.simulate._seasons import seasonal_times

__all__ = [
    "DampedRandomWalk",
    "Matern32",
    "Noise",
    "Process",
    "example_lens",
    "seasonal_times",
    "simulate_lens",
]
