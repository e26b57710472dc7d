"""Checks of a user's choices that need no lens, and so come before any work."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from typing import Any

from jaxdelay._data.knowledge import (
    BoundsLike,
    check_consistent,
    check_separation,
    parse_bounds,
    split_bounds,
)
from jaxdelay._errors import InputError, printable
from jaxdelay._estimators import ESTIMATORS, Estimator
from jaxdelay._inference.measure import Options
from jaxdelay._inference.methods import CHOICES


def posterior_methods() -> list[str]:
    return [name for name, kind in ESTIMATORS.items() if kind._has_posterior()]


def warn(remark: str) -> None:
    """On standard error, unless the caller has set logging up otherwise."""
    logging.getLogger("jaxdelay").warning("warning: %s", printable(remark))


def check_prior(prior: BoundsLike | None, separation: float | None) -> None:
    """Refuse a prior that no lens could have."""
    check_separation(separation)
    if prior is None:
        return
    pairs = [pair for pair, _, _ in split_bounds(prior)]
    labels = [pair if isinstance(pair, tuple) else str(pair).split("-") for pair in pairs]
    for pair, names in zip(pairs, labels, strict=True):
        if len({str(name).strip() for name in names} - {""}) < 2:
            raise InputError(f"--prior names the pair {pair!r}; give two images, as in A-B")
    # Labels that hold hyphens themselves can be told apart only once a lens is read.
    if all(len(names) == 2 for names in labels):
        images = list(dict.fromkeys(str(name).strip() for names in labels for name in names))
        check_consistent(parse_bounds(prior, images), images)


def idle_options(
    methods: Sequence[str],
    options: Options,
    settings: Mapping[str, Any],
    separation: bool,
    checks: bool = False,
    predicted: bool = False,
) -> list[str]:
    """A remark on each option that none of these methods will use."""
    # Those that can refine a bandwidth are those that can choose one.
    kernels = [
        name for name, kind in ESTIMATORS.items() if kind._refinable is not Estimator._refinable
    ]
    users: dict[str, Sequence[str]] = {}
    for setting, value in settings.items():
        if setting in CHOICES:
            continue
        flag = f"--{setting.replace('_', '-')}"
        users[flag] = [
            name
            for name, kind in ESTIMATORS.items()
            if setting in {field.name for field in dataclasses.fields(kind)}
        ]
        if "cv" in (value if isinstance(value, list) else [value]):
            users[f"{flag} cv"] = kernels
            del users[flag]
    for extra in options.also_refined:
        users[f"--refine-also {extra}"] = kernels
    if separation:
        users["--separation"] = posterior_methods()
    if predicted:
        users["--positions or --predicted"] = posterior_methods()
    remarks = [
        f"{flag} has no effect on {', '.join(methods)}; it is for {', '.join(names)}"
        for flag, names in users.items()
        if not set(names) & set(methods)
    ]
    if options.seed and not (options.monte_carlo or options.mocks or checks):
        remarks.append("--seed has no effect without --monte-carlo or --mocks")
    return remarks
