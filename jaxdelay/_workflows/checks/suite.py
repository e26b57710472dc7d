"""Every check of one result."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxdelay._calls import announce, together
from jaxdelay._data.lens import Lens
from jaxdelay._estimators import Estimator
from jaxdelay._inference.methods import as_fitted
from jaxdelay._inference.result import Check, Result, unchecked_images
from jaxdelay._model.choices import is_transient
from jaxdelay._search.choose.lens import fit_at
from jaxdelay._workflows.checks import models, parts
from jaxdelay._workflows.checks.agreement import PartRefits, agreement, clocks
from jaxdelay._workflows.checks.misfit import Misfit
from jaxdelay._workflows.checks.refits import Subject, subject_of
from jaxdelay._workflows.checks.residuals import residuals

CHECKING = "checking the "


def all_checks(lens: Lens, estimators: Sequence[Estimator], result: Result) -> list[Check]:
    if not estimators[0]._has_posterior():
        summary = f"{result.method} has no posterior to test; the checks need --method gp"
        return [Check("checks", "Checks", None, summary)]
    subject = subject_of(*as_fitted(lens, estimators, result), result)
    # The other models come first, so that their compiling overlaps with the rest.
    fits = [
        partial(_announced, "other models", models.other_models, subject, result),
        partial(data_checks, subject),
        partial(_announced, "prior", models.flat_prior, subject, result),
        partial(_announced, "mocks", models.mocks, subject, result.seed),
    ]
    of_models, of_data, *others = together(operator.call, fits)
    return [*of_data, of_models, *others, *map(_unchecked, unchecked_images(result))]


def checked(result: Result, checks: Sequence[Check]) -> Result:
    delays = (replace(x, model_spread=models.model_spread(checks, x)) for x in result.delays)
    return replace(result, delays=tuple(delays), checks=tuple(checks))


def _unchecked(image: str) -> Check:
    summary = f"image {image} was not checked, as none of its delays is reliable"
    return Check("unchecked", f"Image {image}", None, summary)


def data_checks(subject: Subject) -> list[Check]:
    """Those that can name a season, a telescope or a band."""
    lens = subject.lens
    divisions = {
        "seasons": parts.season_runs(lens, float(np.ptp(subject.arrival))),
        "telescopes": parts.telescopes(lens),
        "bands": parts.bands(lens),
    }
    checks = []
    if is_transient(lens):
        del divisions["seasons"]
        checks.append(Check("seasons", "Seasons", None, "a supernova happens only once"))
    refitted = PartRefits(subject)
    for kind, own in divisions.items():
        checks.append(_announced(kind, agreement, refitted, kind, own))
    misfit = Misfit(lens, subject.arrival, _announced("residuals", fit_at, lens, subject.arrival))
    kinds = divisions["telescopes"], divisions["bands"], parts.each_season(lens)
    every = [part for own in kinds if len(own) > 1 for part in own]
    checks.append(clocks(misfit, divisions["telescopes"]))
    checks.append(residuals(misfit, every))
    return checks


def _announced(name: str, check: Callable[..., Any], *arguments: Any) -> Any:
    announce(CHECKING + name)
    return check(*arguments)
