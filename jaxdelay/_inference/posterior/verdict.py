"""Why a delay is not reliable, and what would settle it, in words."""

from jaxdelay._inference.posterior.summary import (
    WIDEST_DAYS,
    WIDEST_SHARE,
    Marginal,
)

# The log Bayes factor against unrelated curves.
LEAST_EVIDENCE = 2.5
_LEAST_EFFECTIVE_DRAWS = 15
# Rivals, or delays with no overlap, deserve advice from this probability.
_WORTH_ADVICE = 0.01


def posterior_warnings(marginal: Marginal, evidence: float, effective_draws: float) -> list[str]:
    warnings = []
    if not evidence >= LEAST_EVIDENCE:
        warnings.append(
            f"the curves could be unrelated: the log evidence for a delay is only {evidence:.1f}"
        )
    if not marginal.settled:
        share = 1 - marginal.peaks[0].weight
        warnings.append(f"other delays compete: they hold {share:.1%} of the probability")
    if not marginal.narrow:
        warnings.append(
            f"the error is too wide: over both {WIDEST_DAYS:g} d and {WIDEST_SHARE:.0%} "
            "of the delay"
        )
    if effective_draws < _LEAST_EFFECTIVE_DRAWS:
        warnings.append("the joint posterior is too irregular to sample; fit fewer images")
    return warnings


def advice(
    name: str, marginal: Marginal, evidence: float, no_overlap: float, has_separation: bool
) -> list[str]:
    """What would settle a delay that is not reliable."""
    steps, main, samples = [], marginal.peaks[0], marginal.samples
    if samples.weight @ (~main.inside & (samples.delay * main.delay < 0)) >= _WORTH_ADVICE:
        steps.append(f"a lens model gives the order of arrival: --prior {name}=0.. or {name}=..0")
    if not marginal.settled:
        separation = "" if has_separation else ", or the images' --separation"
        steps.append(f"give bounds from a lens model with --prior {name}=LOW..HIGH{separation}")
    if no_overlap >= _WORTH_ADVICE:
        steps.append("longer seasons would test the delays at which the curves do not overlap")
    if evidence < LEAST_EVIDENCE or not marginal.narrow:
        steps.append("monitor for longer or more deeply, to catch sharper features in both images")
    return steps
