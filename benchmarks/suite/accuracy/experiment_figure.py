"""Draws docs/experiments.png from the four tables of docs/experiments.md."""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

PAGE = Path(__file__).resolve().parents[3] / "docs/experiments.md"
TRUE_DELAY = 200
TABLE = re.compile(r"### ([CR]S \w+)\n\n((?:\|.*\n)+)")
ROW = re.compile(r"\| `(\S+)` \| (\S+) ± (\S+) \|(?:.*?\| (\S+) ± (\S+) \|)?")


def draw():
    figure = Figure((8, 5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    for axes, (title, table) in zip(panels, TABLE.findall(PAGE.read_text("utf-8")), strict=True):
        methods, *columns = zip(*ROW.findall(table), strict=True)
        ours, paper = np.array([[x or "nan" for x in row] for row in columns], float).reshape(
            2, 2, -1
        )
        place = np.arange(len(methods))
        axes.axhline(TRUE_DELAY, color="0.4", linestyle="--", linewidth=0.8, label="true delay")
        axes.errorbar(place - 0.13, *ours, fmt="o", markersize=4, label="jaxdelay")
        axes.errorbar(place + 0.13, *paper, fmt="s", markersize=4, color="0.6", label="the paper")
        axes.set_xticks(place, methods)
        axes.set_title(title, fontsize="medium")
    figure.supylabel("Estimated delay: mean ± σ (days)", fontsize="medium")
    handles = panels[0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(PAGE.with_suffix(".png"), dpi=110)
