"""Checks that compare stretches of time, to catch what the model does not describe."""

from collections.abc import Sequence

import numpy as np

from jaxdelay._data.curves import DataSet
from jaxdelay._inference.calls import Fit
from jaxdelay._inference.line import Line
from jaxdelay._inference.surface import PosteriorSurface

_BLOCKS = 8
# Few blocks measure their scatter roughly. This discounts an excess that chance explains.
_CHANCE_EXCESS = 0.7
# Data with known flaws have more that the blocks miss. Set on simulations with several flaws.
_FLAWED_EXCESS = 1.2
_SUSPECT_BLOCKS = 3
_RIVAL_DAYS = 10.0
_RIVAL_SIGMAS = 8.0


def rests_on_few(line: Line, temperature: float) -> Fit[bool]:
    """Whether a distant delay on either side would beat the best, but for a few stretches."""
    mode = line.samples(temperature).modes()[0][0]
    distance = max(_RIVAL_DAYS, _RIVAL_SIGMAS * mode.sigma)
    sides = line.shifts < mode.delay - distance, line.shifts > mode.delay + distance
    rivals = [line.shifts[side][line.costs[side].argmin()] for side in sides if side.any()]
    probes = line.arrivals(np.array([mode.delay, *rivals]))
    remaining = np.zeros(len(rivals))
    for index, data in enumerate(line.surface.datasets):
        costs = yield from line.surface.block_costs(index, probes, _blocks(data, line.anchor))
        remaining += np.sort(costs[1:] - costs[0])[:, :-_SUSPECT_BLOCKS].sum(axis=1)
    return bool((remaining < 0).any())


def sandwich_temperature(surface: PosteriorSurface, lines: Sequence[Line]) -> Fit[float]:
    """By what factor the variance exceeds the model's, from how much stretches of time disagree.

    Under a true model, the scatter of the stretches' pulls on a delay matches the posterior's
    width. This is the sandwich estimate of variance.
    """
    least = surface.least_temperature
    modes = [line.samples(least).modes()[0][0] for line in lines]
    probes = np.vstack(
        [
            line.arrivals(mode.delay + 2 * mode.sigma * np.array([-1, 1]))
            for line, mode in zip(lines, modes, strict=True)
        ]
    )
    spread = np.zeros(len(lines))
    for index, data in enumerate(surface.datasets):
        costs = yield from surface.block_costs(index, probes, _blocks(data, lines[0].anchor))
        # Each block's slope of log likelihood, times the posterior's width.
        pulls = (costs[1::2] - costs[::2]) / 8
        spread += np.sum(pulls**2, axis=1)
    excess = max(np.nan_to_num(spread.mean()) / least**2 * _BLOCKS / (_BLOCKS - 1), 1)
    if surface.flawed:
        return float(least * max(excess, _FLAWED_EXCESS))
    return float(least * max(excess - _CHANCE_EXCESS / excess, 1))


def _blocks(data: DataSet, arrival: np.ndarray) -> np.ndarray:
    """The stretch of source time in which each packed point lies. Stretches hold equally many."""
    mask = np.asarray(data.mask)
    packed = np.take_along_axis(np.asarray(data.time), np.argsort(~mask, axis=1, kind="stable"), 1)
    time = packed - arrival[:, None]
    real = np.arange(mask.shape[1]) < mask.sum(axis=1, keepdims=True)
    return np.searchsorted(np.quantile(time[real], np.arange(1, _BLOCKS) / _BLOCKS), time)
