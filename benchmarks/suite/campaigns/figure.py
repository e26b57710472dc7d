"""Draws docs/campaigns.png."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from suite.campaigns.scores import estimates, pull

PATH = Path(__file__).resolve().parents[3] / "docs/campaigns.png"


def draw():
    published, in_stretches = estimates("published", None), estimates("stretches", None)
    figure = Figure((11, 4.2), layout="constrained")
    delays, pulls = figure.subplots(1, 2)
    for reliable, colour, label in ((False, "0.7", "not settled"), (True, "#0072B2", "reliable")):
        rows = [(r, p) for _, r, p in published if p.reliable == reliable]
        x, dx, y, dy = np.transpose([(r["delay"], r["sigma"], p.delay, p.sigma) for r, p in rows])
        delays.errorbar(
            abs(x), y * np.sign(x), dy, dx, "o", color=colour, ms=3, lw=0.7, label=label
        )
    delays.plot([0, 3000], [0, 3000], color="0.2", lw=0.6, zorder=0)
    delays.set_xscale("symlog", linthresh=10)
    delays.set_yscale("symlog", linthresh=10)
    delays.set(
        xlabel="Published delay (d)", ylabel="jaxdelay (d)", xlim=(-1, 3e3), ylim=(-300, 3e3)
    )
    delays.legend(frameon=False)
    edges = np.linspace(-4, 4, 17)
    for found, label in ((published, "whole campaigns"), (in_stretches, "stretches")):
        values = [pull(row, pair) for _, row, pair in found if pair.reliable]
        pulls.hist(values, edges, density=True, histtype="step", lw=1.5, label=label)
    z = np.linspace(-4, 4, 200)
    pulls.plot(
        z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color="0.2", lw=0.6, label="unit normal"
    )
    pulls.set(xlabel="Difference over the combined error, if reliable", yticks=[])
    pulls.legend(frameon=False)
    figure.savefig(PATH, dpi=100)
