"""Why a delay is not reliable, and what would settle it, in words."""

from collections.abc import Mapping

import numpy as np

from jaxdelay._estimators.delay_model import Pair
from jaxdelay._inference.delay import Delay
from jaxdelay._inference.posterior import rules
from jaxdelay._inference.posterior.prior import DelayPrior
from jaxdelay._inference.posterior.summary import Marginal, Summary
from jaxdelay._inference.solution import AT_BOUND, AT_EDGE, overlap_warnings

# Rivals, or delays with no overlap, deserve advice from this probability.
_WORTH_ADVICE = 0.01
_MORE_MONITORING = "monitor for longer or more deeply: `jaxdelay forecast` says how much"
_MORE_PHOTOMETRY = "add any other bands or earlier points, or in Python a template of the supernova"
IRREGULAR = "the joint posterior is too irregular to sample; fit fewer images"
BEYOND_THE_DATA = "the delay is longer than the data's span, which is all that was searched"


def posterior_warnings(
    pair: Pair, summary: Summary, evidence: float, effective_draws: float
) -> list[str]:
    marginal, warnings = summary.marginals[pair], []
    if not rules.has_evidence(evidence):
        warnings.append(
            f"the curves could be unrelated: the log evidence for a delay is only {evidence:.1f}"
        )
    if not marginal.settled:
        share = 1 - marginal.peaks[0].weight
        warnings.append(f"other delays compete: they hold {share:.1%} of the probability")
    # The reported error can exceed the mode's, as it covers the rivals and lacks the prior.
    if not (marginal.narrow and rules.is_narrow(summary.delay(pair), summary.sigma(pair))):
        warnings.append(
            f"the error is too wide: over both {rules.WIDEST_DAYS:g} d and "
            f"{rules.WIDEST_SHARE:.0%} of the delay"
        )
    if effective_draws < rules.LEAST_EFFECTIVE_DRAWS:
        warnings.append(IRREGULAR)
    return warnings


def link_warnings(pair: Pair, summary: Summary, overlaps: Mapping[Pair, float]) -> list[str]:
    """Images that do not overlap may still be linked, by a chain of settled pairs that do."""
    links = [
        set(each)
        for each, overlap in overlaps.items()
        if rules.is_linked(overlap) and summary.marginals[each].settled
    ]
    reached = {pair[0]}
    while leaving := [link for link in links if len(link & reached) == 1]:
        reached = reached.union(*leaving)
    return [] if pair[1] in reached else overlap_warnings(overlaps[pair], rules.LEAST_OVERLAP)


def range_warnings(pair: Pair, summary: Summary, prior: DelayPrior) -> list[str]:
    """For a delay at an end of what was searched, or of what the user allowed."""

    def is_inside(pair: Pair, limits: tuple[float, float], sigma: float) -> bool:
        return rules.is_inside(summary.delay(pair), max(sigma, 5e-4 * prior.window.step), *limits)

    def is_inside_window(pair: Pair) -> bool:
        sigma = summary.marginals[pair].peaks[0].sigma
        return is_inside(pair, prior.limits(pair, bounded=False), sigma)

    warnings = []
    if prior.explicit:
        # The window bounds each image's delay behind the reference image.
        others = [image for image in pair if image != prior.reference]
        bounded = [(min(prior.reference, image), max(prior.reference, image)) for image in others]
        # A pair is unaffected by an edge that only bounds the reference image's place.
        spread = summary.marginals[pair].peaks[0].sigma
        is_affected = prior.reference in pair or spread >= min(map(summary.sigma, bounded)) / 3
        if is_affected and not all(map(is_inside_window, bounded)):
            warnings.append(AT_EDGE)
    elif not is_inside(pair, (prior.window.min_delay, prior.window.max_delay), 0):
        warnings.append(BEYOND_THE_DATA)
    has_bounds = prior.limits(pair) != prior.limits(pair, bounded=False)
    if has_bounds and not is_inside(pair, prior.limits(pair), 0):
        warnings.append(AT_BOUND)
    return warnings


def advice(delay: Delay, marginal: Marginal, has_separation: bool, is_transient: bool) -> list[str]:
    """What would settle a delay that is not reliable."""
    name = f"{delay.first}-{delay.second}"
    steps, main, samples = [], marginal.peaks[0], marginal.samples
    other_sign = ~main.inside & (np.sign(samples.delay) == -np.sign(main.delay))
    if samples.weight @ other_sign >= _WORTH_ADVICE:
        steps.append(f"a lens model gives the order of arrival: --prior {name}=0.. or {name}=..0")
    if not marginal.settled:
        separation = "" if has_separation else ", or the images' --separation"
        steps.append(f"give bounds from a lens model with --prior {name}=LOW..HIGH{separation}")
    if (delay.no_overlap or 0) >= _WORTH_ADVICE:
        steps.append("longer seasons would test the delays at which the curves do not overlap")
    if not (rules.has_evidence(delay.evidence or 0) and marginal.measured):
        steps.append(_MORE_PHOTOMETRY if is_transient else _MORE_MONITORING)
    return steps
