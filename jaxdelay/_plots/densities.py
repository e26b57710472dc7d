"""Which part of a posterior to show."""

import numpy as np

from jaxdelay._inference.delay import Delay, Density


def close_range(pair: Delay) -> tuple[float, float]:
    """The delays that hold the chief modes, and the 95% interval unless it would dwarf them."""
    assert pair.posterior
    chief = [*pair.modes[:1], *(mode for mode in pair.modes[1:] if mode.weight > 0.05)]
    places = [mode.delay + k * mode.sigma for mode in chief for k in (-4.5, 4.5)]
    whole = [*places, *(pair.interval95 or pair.posterior.edges)]
    if not places or np.ptp(whole) < 2 * np.ptp(places):
        places = whole
    margin = max(0.03 * np.ptp(places), 1e-6)
    edges = pair.posterior.edges
    return max(min(places) - margin, edges[0]), min(max(places) + margin, edges[-1])


def peak_within(density: Density, low: float, high: float) -> float:
    edges = np.array(density.edges)
    inside = (edges[1:] >= low) & (edges[:-1] <= high)
    return float(np.array(density.density)[inside].max(initial=0))


def scaled_prior(pair: Delay) -> Density | None:
    """The prior at half the posterior's height in `close_range`; it is too low to see otherwise."""
    if not (pair.prior and pair.posterior):
        return None
    span = close_range(pair)
    scale = 0.5 * peak_within(pair.posterior, *span) / (peak_within(pair.prior, *span) or 1)
    return Density(pair.prior.edges, tuple(scale * value for value in pair.prior.density))


def is_off_its_mode(pair: Delay) -> bool:
    """Where no mode holds much of the posterior, the delay is a mean over several."""
    if pair.reliable or pair.delay is None or not pair.modes:
        return False
    return abs(pair.delay - pair.modes[0].delay) > 2 * pair.modes[0].sigma
