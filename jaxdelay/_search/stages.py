"""The four stages in order. `estimate` calls this on NumPy's arrays, and `fit` traces it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxdelay._calls import announce
from jaxdelay._search import control, lines, sample, verdict
from jaxdelay._search.allowance import allowance
from jaxdelay._search.corrections import Corrections
from jaxdelay._search.likelihood import Fitted, Likelihood
from jaxdelay._search.modes import Modes
from jaxdelay._search.pairs import Guide
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.sample import Posterior
from jaxdelay._search.slices import Lines
from jaxdelay._search.summary import Summary, summarise
from jaxdelay._search.verdict import Suspicions, Verdict
from jaxdelay._search.weights import Draws


class Explored(NamedTuple):
    """What the first two stages gave. The `likelihood` has its outliers weighed."""

    likelihood: Likelihood
    guide: Guide
    modes: Modes
    lines: Lines


class Found(NamedTuple):
    """What each stage gave."""

    likelihood: Likelihood
    guide: Guide
    modes: Modes
    lines: Lines
    temperature: Any
    draws: Draws
    corrections: Corrections
    posterior: Posterior
    summary: Summary
    verdict: Verdict

    @property
    def leader(self) -> Fitted:
        return self.modes.leader


def search(likelihood: Likelihood, prior: DelayPrior, suspicions: Suspicions | None) -> Found:
    return conclude(explore(likelihood, prior), prior, suspicions)


# Masked entries, and both sides of every `where`, are computed too, and may be no numbers.
@np.errstate(all="ignore")
def explore(likelihood: Likelihood, prior: DelayPrior) -> Explored:
    announce("learning the noise")
    likelihood, unrelated = likelihood.fit_unrelated()

    announce("scanning the pairs")
    guide = Guide.scanned(likelihood, prior)
    announce("comparing modes")
    return Explored(likelihood, guide, *lines.explore(likelihood, prior, guide, unrelated))


@np.errstate(all="ignore")
def conclude(explored: Explored, prior: DelayPrior, suspicions: Suspicions | None) -> Found:
    likelihood, _, modes, slices = explored
    announce("sampling the posterior")
    temperature = allowance(likelihood, modes.leader, slices)
    draws, corrections = sample.draw(likelihood, prior, modes, slices, temperature)

    def summed_up(mimicked: Any) -> tuple[Posterior, Summary]:
        posterior = sample.posterior(prior, slices, draws, corrections, temperature, mimicked)
        return posterior, summarise(posterior, prior)

    posterior, summary = summed_up(False)
    judged = verdict.judge(likelihood, prior, modes.leader, slices, posterior, summary, suspicions)
    # The interval of a delay that an error may mimic must cover the truth too.
    mimicked = judged.mimicked(slices)
    widened = control.cond(mimicked.any(), partial(summed_up, mimicked), (posterior, summary))
    return Found(*explored, temperature, draws, corrections, *widened, judged)


@np.errstate(all="ignore")
def unpredicted(found: Found, prior: DelayPrior) -> Posterior:
    """What the posterior would be without the prior's prediction."""
    drawn = found.lines, found.draws, found.corrections, found.temperature
    return sample.posterior(prior.unpredicted, *drawn, found.verdict.mimicked(found.lines))
