"""Whether the seasons, the telescopes or the bands agree.

A part is compared with the rest, and not with the whole, since those two share no noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.lens import Lens
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.formatting import days, pair_name
from jaxdelay._inference.result import Check, CheckEntry
from jaxdelay._workflows.checks.misfit import Misfit
from jaxdelay._workflows.checks.parts import Masks, Part, only
from jaxdelay._workflows.checks.refits import (
    FALSE_ALARMS,
    Delays,
    Subject,
    among,
    chance_of_difference,
    two_sided,
)

_ADVICE = {
    "seasons": "look there for a microlensing event, wrong dates or swapped images",
    "telescopes": "look at its photometry for swapped images or light that leaks between them",
    "bands": "look at its photometry for swapped images or light that leaks between them",
}
_SHIFTS = np.array([-15, -11, -8, -6, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6, 8, 11, 15.0])
# Telescopes' filters differ, and the source varies this much later in one than in another.
_FILTER_LAG_DAYS = 1.0


class _Comparison(NamedTuple):
    chance: float
    part: Part
    alone: Delay
    rest: Delay


class PartRefits:
    """Each choice of points is fitted once, though a telescope may have just one run of seasons."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self._known: dict[bytes, tuple[Lens | None, Delays]] = {}

    def __call__(self, masks: Masks) -> tuple[Lens | None, Delays]:
        key = b"".join(mask.tobytes() for mask in masks)
        if key not in self._known:
            lens = only(self.subject.lens, masks)
            self._known[key] = lens, self.subject.refit(lens)
        return self._known[key]


def agreement(refitted: PartRefits, kind: str, parts: Sequence[Part]) -> Check:
    title = kind.capitalize()
    if len(parts) < 2:
        reason = "the data are too short, beside the delay, to divide"
        return Check(kind, title, None, reason if kind == "seasons" else "there is only one")
    subject, lens = refitted.subject, refitted.subject.lens
    points = int(sum(data.mask.sum() for data in lens.datasets))
    mirrored = len(parts) == 2 and sum(part.size for part in parts) == points
    masks = [part.masks for part in parts] + [part.rest(lens) for part in parts if not mirrored]
    lenses, found = zip(*together(refitted, masks), strict=True)
    alone, rest = found[: len(parts)], found[::-1] if mirrored else found[len(parts) :]

    labels = [f"{part.name} alone" for part in parts] + [f"without {part.name}" for part in parts]
    refits = zip(labels, lenses, found, [part.dates for part in parts] * 2, strict=False)
    rows = tuple(entry for refit in refits for entry in subject.entries(*refit))
    compared = [c for each in zip(parts, alone, rest, strict=True) for c in _comparisons(*each)]
    # Of two parts, the smaller is the suspect.
    compared.sort(key=lambda c: (round(np.log(c.chance + 1e-300), 6), c.part.size))
    chance = among(compared[0].chance, len(compared) // (1 + mirrored)) if compared else 1.0
    if chance >= FALSE_ALARMS:
        if not any(c.alone.reliable or c.rest.reliable for c in compared):
            summary = "no part of the data settles a delay, so there is nothing to compare"
            return Check(kind, title, None, summary, entries=rows)
        settled = sum(any(delay.reliable for delay in own.values()) for own in alone)
        summary = f"no part disagrees with the rest; {settled} of the {len(parts)} "
        summary += f"{'settles' if settled == 1 else 'settle'} a delay alone"
        return Check(kind, title, True, summary, p_value=chance, entries=rows)
    _, part, own, others = compared[0]
    summary = (
        f"{part.name}{part.when} alone gives {_in_words(own)} for {pair_name(own)}, "
        f"but the rest gives {_in_words(others)}"
    )
    summary += "; with only two parts, either could be at fault" * mirrored
    advice = (
        f"check {part.name}: {_ADVICE[kind]}. Use {part.option} to leave it out, "
        "or widen the error to cover both"
    )
    pair = own.first, own.second
    return Check(kind, title, False, summary, advice, chance, part.name, rows, part.exclude, pair)


def _comparisons(part: Part, alone: Delays, rest: Delays) -> list[_Comparison]:
    return [
        _Comparison(chance_of_difference(alone[pair], rest[pair]), part, alone[pair], rest[pair])
        for pair in alone
        if pair in rest
    ]


def _in_words(delay: Delay) -> str:
    return f"{days(delay.modes[0].delay, delay.modes[0].sigma)} d"


def clocks(misfit: Misfit, parts: Sequence[Part]) -> Check:
    """A wrong clock moves every image alike, so its telescope alone still gives the right delay."""
    title = "Clocks"
    if len(parts) < 2:
        return Check("clocks", title, None, "there is only one telescope")
    parts = sorted(parts, key=lambda part: part.size)[: 1 if len(parts) == 2 else None]
    costs = np.array(together(lambda p: misfit.costs_of_shifts(p.masks, _SHIFTS), parts))
    gains = costs[:, np.abs(_SHIFTS) <= _FILTER_LAG_DAYS].min(axis=1) - costs.min(axis=1)
    best = np.where(gains > 0, _SHIFTS[costs.argmin(axis=1)], 0)
    worst = int(gains.argmax())
    # Shifts that are days apart are nearly separate tests.
    chance = among(two_sided(gains[worst] ** 0.5), len(parts) * _SHIFTS.size)
    if chance >= FALSE_ALARMS:
        summary = "no telescope fits the others clearly better with its dates moved"
        return Check("clocks", title, True, summary, p_value=chance)
    name, exclude = parts[worst].name, parts[worst].exclude
    summary = f"{name} fits the rest better with about {best[worst]:+g} d added to its dates"
    advice = (
        f"check the dates of {name}, or use {parts[worst].option} to leave it out. "
        "If its filter differs, give it as a band of its own"
    )
    row = CheckEntry(f"{name}: days to add", value=float(best[worst]), reliable=False)
    return Check("clocks", title, False, summary, advice, chance, name, (row,), exclude)
