"""Results with every field filled, made without fitting a posterior."""

import functools
from dataclasses import replace
from itertools import combinations

import numpy as np
from lenses import QUAD_DELAYS, WINDOW, campaign

import jaxdelay
from jaxdelay._inference.delay import Density, Mode
from jaxdelay._inference.result import Check, CheckEntry, Prior

ARRIVAL = np.array([0, *QUAD_DELAYS])
_ARRIVALS = np.r_[ARRIVAL, -21.7, 55.2, 4.9, -37.5]
RIVAL = -60.0
SIGMA = 0.5
HOSTILE = (
    "</script><script>window.hacked=1</script>",
    "<img src=x onerror='window.hacked=1'>",
    "<b>%{x}&amp;",
    r"$\bad_{1$ 5%",
)


@functools.cache
def _scanned(count):
    """Beyond a quad, every pair borrows the first one's scan."""
    curves = campaign(1, _ARRIVALS[1:count], lensing=0)
    lens = jaxdelay.Lens.from_arrays(dict(zip("ABCDEFGH", curves, strict=False)))
    if count <= 4:
        return lens, jaxdelay.estimate(lens, "ds1", **WINDOW)
    quad = _scanned(4)[1]
    pairs = (replace(quad.delays[0], first=a, second=b) for a, b in combinations(lens.images, 2))
    record = replace(quad.datasets[0], points=(150,) * count)
    return lens, replace(quad, delays=tuple(pairs), datasets=(record,))


def made_quad(images="ABCD", label="season 2", doubtful=(3,), reach=90):
    """The images in `doubtful` are not reliable, and the fourth has a rival mode at `RIVAL`."""
    lens, result = _scanned(len(images))
    images = tuple(images)
    edges = np.linspace(-reach, reach, 721)
    centres = (edges[1:] + edges[:-1]) / 2
    prior = Density(tuple(edges.tolist()), (0.5 / reach,) * centres.size)
    pairs = []
    for pair in result.delays:
        i, j = lens.images.index(pair.first), lens.images.index(pair.second)
        delay, sure = float(_ARRIVALS[j] - _ARRIVALS[i]), not {i, j} & set(doubtful)
        modes = [Mode(delay, SIGMA, 1.0)]
        if j == 3 and not sure:
            modes = [Mode(delay, SIGMA, 0.7), Mode(float(RIVAL - ARRIVAL[i]), SIGMA, 0.3)]
        density = sum(m.weight * np.exp(-2 * (centres - m.delay) ** 2) for m in modes)
        changed = replace(
            pair,
            first=images[i],
            second=images[j],
            delay=delay,
            sigma=SIGMA,
            reliable=sure,
            warnings=() if sure else (f"the log evidence is {i}.{j}, below 3",),
            advice=() if sure else ("observe another season",),
            scan=replace(pair.scan, delay=tuple(x * reach / 90 for x in pair.scan.delay)),
            interval95=(delay - 1, delay + 1),
            modes=tuple(modes),
            evidence=10.0 * i + j,
            posterior=Density(prior.edges, tuple(density.tolist())),
            prior=prior,
        )
        pairs.append(changed)
    entries = (
        CheckEntry(label, images[1], images[0], -15.0, 1.0, True),
        CheckEntry("season 3", images[0], images[1], 900.0, 300.0, False),
        CheckEntry(f"rms of {label}", value=1.25, sigma=0.11),
    )
    check = Check("seasons", "Seasons", False, f"{label} differs", "drop it", 0.001, label, entries)
    covariance = SIGMA**2 / 2 * (np.eye(len(images) - 1) + 1)
    draws = np.random.default_rng(0).multivariate_normal(_ARRIVALS[1 : len(images)], covariance, 50)
    result = replace(
        result,
        images=images,
        delays=tuple(pairs),
        covariance=tuple(map(tuple, covariance.tolist())),
        samples=tuple(map(tuple, draws.tolist())),
        prior=Prior("population", 40.0, description="a median of 40 d"),
        checks=(check,),
    )
    return replace(lens, images=images), result
