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
    """What each stage gave.

    Attributes:
        unpredicted: the posterior without any prediction.
        follows_prediction: false if there is none, or if the curves contradict it.
    """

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
    unpredicted: Posterior
    follows_prediction: Any

    @property
    def leader(self) -> Fitted:
        return self.modes.leader

    @property
    def explored(self) -> Explored:
        return Explored(self.likelihood, self.guide, self.modes, self.lines)


def search(likelihood: Likelihood, prior: DelayPrior, suspicions: Suspicions | None) -> Found:
    return conclude(explore(likelihood, prior), prior, suspicions)


# Masked entries, and both sides of every `where`, are computed too, and may be no numbers.
@np.errstate(all="ignore")
def explore(likelihood: Likelihood, prior: DelayPrior) -> Explored:
    announce("learning the noise")
    return explore_from(*likelihood.fit_unrelated(), prior)


def explore_from(likelihood: Likelihood, unrelated: Fitted, prior: DelayPrior) -> Explored:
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

    def summed_up(prior: DelayPrior, mimicked: Any) -> tuple[Posterior, Summary]:
        posterior = sample.posterior(prior, slices, draws, corrections, temperature, mimicked)
        return posterior, summarise(posterior, prior)

    def judged_under(prior: DelayPrior) -> tuple[Posterior, Summary, Verdict]:
        first = summed_up(prior, False)
        judged = verdict.judge(likelihood, prior, modes.leader, slices, *first, suspicions)
        # The interval of a delay that an error may mimic must cover the truth too.
        mimicked = judged.mimicked(slices)
        return *control.cond(mimicked.any(), partial(summed_up, prior, mimicked), first), judged

    found = blind = judged_under(prior.unpredicted)
    follows = prior.is_predicted
    if prior.predicted:
        informed = judged_under(prior)
        follows = follows & ~verdict.contradicts(*blind[1:], *informed[1:])
        found = control.cond(follows, lambda: informed, blind)
    return Found(*explored, temperature, draws, corrections, *found, blind[0], follows)
