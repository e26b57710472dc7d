"""Every check of one result."""

from collections.abc import Sequence

import numpy as np

from jaxdelay._calls import Fit, Stage, T, together
from jaxdelay._data.lens import Lens
from jaxdelay._estimators import Estimator
from jaxdelay._estimators.gp.choices import is_transient
from jaxdelay._estimators.gp.search.misfit import fit_at
from jaxdelay._inference.methods import as_fitted
from jaxdelay._inference.result import Check, Result, unchecked_images
from jaxdelay._workflows.checks import models, parts
from jaxdelay._workflows.checks.agreement import agreement, clocks
from jaxdelay._workflows.checks.refits import Subject, subject_of
from jaxdelay._workflows.checks.residuals import residuals

CHECKING = "checking the "


def all_checks(lens: Lens, estimators: Sequence[Estimator], result: Result) -> Fit[list[Check]]:
    if not estimators[0]._has_posterior():
        summary = f"{result.method} has no posterior to test; the checks need --method gp"
        return [Check("checks", "Checks", None, summary)]
    subject = subject_of(*as_fitted(lens, estimators, result), result)
    # The other models come first, so that their compiling overlaps with the rest.
    fits: list[Fit] = [
        _staged("other models", models.other_models(subject, result)),
        data_checks(subject),
        _staged("prior", models.flat_prior(subject, result)),
        _staged("mocks", models.mocks(subject, result.seed)),
    ]
    of_models, of_data, *others = yield from together(fits)
    return [*of_data, of_models, *others, *map(_unchecked, unchecked_images(result))]


def _unchecked(image: str) -> Check:
    summary = f"image {image} was not checked, as none of its delays is reliable"
    return Check("unchecked", f"Image {image}", None, summary)


def data_checks(subject: Subject) -> Fit[list[Check]]:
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
    for kind, own in divisions.items():
        checks.append((yield from _staged(kind, agreement(subject, kind, own))))
    misfit = yield from _staged("residuals", fit_at(lens, subject.arrival))
    kinds = divisions["telescopes"], divisions["bands"], parts.each_season(lens)
    every = [part for own in kinds if len(own) > 1 for part in own]
    checks.append((yield from clocks(misfit, divisions["telescopes"])))
    checks.append((yield from residuals(misfit, every)))
    return checks


def _staged(name: str, fit: Fit[T]) -> Fit[T]:
    yield Stage(CHECKING + name)
    return (yield from fit)
