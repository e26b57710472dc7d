"""The four stages in order. `estimate` calls this on NumPy's arrays, and `fit` traces it."""

from typing import NamedTuple

import numpy as np

from jaxdelay._calls import announce
from jaxdelay._search import lines, sample, verdict
from jaxdelay._search.allowance import Allowance, allowance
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


class Found(NamedTuple):
    """What each stage gave. The `likelihood` has its outliers weighed."""

    likelihood: Likelihood
    guide: Guide
    modes: Modes
    lines: Lines
    allowance: Allowance
    draws: Draws
    corrections: Corrections
    posterior: Posterior
    summary: Summary
    verdict: Verdict

    @property
    def leader(self) -> Fitted:
        return self.modes.leader


# Masked entries, and both sides of every `where`, are computed too, and may be no numbers.
@np.errstate(all="ignore")
def search(likelihood: Likelihood, prior: DelayPrior, suspicions: Suspicions | None) -> Found:
    announce("learning the noise")
    likelihood, unrelated = likelihood.fit_unrelated()

    announce("scanning the pairs")
    guide = Guide.scanned(likelihood, prior)
    announce("comparing modes")
    modes, slices = lines.explore(likelihood, prior, guide, unrelated)

    announce("sampling the posterior")
    allowed = allowance(likelihood, prior, modes.leader, slices)
    draws, corrections = sample.draw(likelihood, prior, modes, slices, allowed.temperature)
    posterior = sample.posterior(prior, slices, draws, corrections, allowed.temperature)

    summary = summarise(posterior, prior)
    judged = verdict.judge(
        likelihood, prior, modes.leader, slices, allowed, posterior, summary, suspicions
    )
    return Found(
        likelihood,
        guide,
        modes,
        slices,
        allowed,
        draws,
        corrections,
        posterior,
        summary,
        judged,
    )
