"""Many lenses of one shape, searched by one compiled program where that pays for compiling it.

The host has made each lens's first fit while it chose the model, so the program begins after that.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdelay._calls import together
from jaxdelay._compiling.persistent import persistent_jit
from jaxdelay._data.curves import bucket
from jaxdelay._inference.posterior.problem import Problem
from jaxdelay._search import control
from jaxdelay._search.likelihood import Fitted, Likelihood
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.stages import Found, conclude, explore_from
from jaxdelay._search.verdict import Suspicions

# On a CPU, compiling takes about as long as the program saves on this many lenses.
WORTH_COMPILING = 600
# Lenses that an accelerator searches at once.
SIDE_BY_SIDE = 64
# The filter stops at the last real point, so short lenses lose little by sharing one length.
_FEWEST_POINTS = 896


class Start(NamedTuple):
    """The arguments of the program. The `likelihood` is padded, and its outliers are weighed."""

    likelihood: Likelihood
    unrelated: Fitted
    prior: DelayPrior
    suspicions: Suspicions

    @property
    def shape(self) -> tuple:
        leaves, structure = jax.tree.flatten(self)
        return structure, *((x.shape, x.dtype) for x in leaves)


def on_accelerator() -> bool:
    return jax.default_backend() != "cpu"


def searched_alike(problems: Sequence[Problem], expected: int) -> list[Problem]:
    """Those that it does not pay to trace are left as they were.

    They are a sample of the `expected` lenses that this process will search in all.
    """
    fewest = 1 if on_accelerator() else WORTH_COMPILING * len(problems) / max(expected, 1)
    if fewest > len(problems):
        return list(problems)
    first = _searched(problems, fewest)
    return _searched(together(Problem.revised, first), fewest)


def _searched(problems: Sequence[Problem], fewest: float) -> list[Problem]:
    waiting = [k for k, each in enumerate(problems) if _can_be_traced(each)]
    if len(waiting) < fewest:
        return list(problems)
    begun = dict(zip(waiting, together(_begun, (problems[k] for k in waiting)), strict=True))
    groups, searched = defaultdict(list), list(problems)
    for number, (_, start) in begun.items():
        groups[start.shape].append(number)
    for members in (group for group in groups.values() if len(group) >= fewest):
        every = _found([begun[number][1] for number in members])
        for number, found in zip(members, every, strict=True):
            found = found._replace(likelihood=begun[number][0])
            searched[number] = replace(problems[number], found=found)
    return searched


def _can_be_traced(problem: Problem) -> bool:
    return problem.found is None and problem.chosen.likelihood.can_be_traced


@np.errstate(all="ignore")
def _begun(problem: Problem) -> tuple[Likelihood, Start]:
    weighed, unrelated = problem.chosen.likelihood.fit_unrelated()
    padded = weighed.padded(lambda points: bucket(max(points, _FEWEST_POINTS)))
    start = Start(padded, unrelated, problem.prior.with_little_room(), problem.suspicions)
    return weighed, jax.tree.map(np.asarray, start)


def _found(starts: list[Start]) -> list[Found]:
    if not on_accelerator():
        return together(lambda start: _run(_compiled, start), starts)
    found = []
    for first in range(0, len(starts), SIDE_BY_SIDE):
        some = starts[first : first + SIDE_BY_SIDE]
        filled = control.stack(some + some[-1:] * (SIDE_BY_SIDE - len(some)))
        table = _run(side_by_side, filled)
        found += [control.take(table, row) for row in range(len(some))]
    return found


def _run(program: Any, start: Start) -> Found:
    """In float64, as the eager search is."""
    with jax.enable_x64(True):
        return jax.device_get(program(start))


def _search(start: Start) -> Found:
    likelihood, unrelated, prior, suspicions = start
    found = conclude(explore_from(likelihood, unrelated, prior), prior, suspicions)
    return found._replace(likelihood=None)  # type: ignore[arg-type]


_compiled = persistent_jit(_search)
side_by_side = jax.jit(jax.vmap(_search))
