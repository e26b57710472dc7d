"""Stage 4: a code for each pair, with a bit for each rule that its delay fails.

`rules` has the thresholds, and `doubts` the sentences. Pairs are in the order of `pairs_of`.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdelay._batching import namespace
from jaxdelay._search import control, coverage, rules
from jaxdelay._search.doubts import Doubt
from jaxdelay._search.likelihood import Fitted, Likelihood
from jaxdelay._search.pairs import pairs_of
from jaxdelay._search.prior import DelayPrior
from jaxdelay._search.sample import Posterior
from jaxdelay._search.slices import Lines
from jaxdelay._search.summary import Summary

Flags = dict[Doubt, Any]

# A source repeats itself if a separate peak beats unrelated curves by this cost, and by this share
# of what the main peak does.
_REPEAT_GAIN = 20.0
_REPEAT_SHARE = 0.1
# Trials further apart than this many days can miss a peak.
_COARSEST_STEP = 8.0
# A prediction that links one more image may move the others by less, through that image's curve.
_MOVED_SIGMAS = 1.0


class Suspicions(NamedTuple):
    """What the host saw in the curves that can mimic a delay of 0.

    Attributes:
        steps: the images take steps together.
        identical: marks the pairs that hold the same numbers.
    """

    steps: Any
    identical: Bool[Any, " pair"]


class Verdict(NamedTuple):
    """`evidence` is the log Bayes factor of the weakest link between a pair's images."""

    doubts: Int[Any, " pair"]
    evidence: Float[Any, " pair"]
    overlap: Float[Any, " pair"]

    def mimicked(self, lines: Lines) -> Bool[Any, " line"]:
        """Marks the tight lines whose peak a shared error or a supernova's shape may have made."""
        mimics = Doubt.STEPS | Doubt.ABRUPT | Doubt.SINGLE | Doubt.TOO_CLOSE
        # The wide delays of a real quad are small together often, and rightly so.
        if lines.anchor.size == 2:
            mimics |= Doubt.SLOW_ERRORS
        doubted = self.doubts & mimics.value > 0
        return lines.tight & (lines.parts(pairs_of(lines.anchor.size)) & doubted).any(axis=1)


def judge(
    likelihood: Likelihood,
    prior: DelayPrior,
    leader: Fitted,
    lines: Lines,
    posterior: Posterior,
    summary: Summary,
    suspicions: Suspicions | None,
) -> Verdict:
    """Without `suspicions` the host chose nothing, and what it would have caught is doubted."""
    xp = namespace(lines.anchor)
    marginals = summary.marginals
    pairs = pairs_of(prior.images)
    evidence = pair_evidence(lines, posterior)
    overlap = xp.ones(len(pairs))
    if not likelihood.dates_each_image:
        overlap = coverage.overlap(likelihood.observed, summary.arrival)[*pairs.T]
    linked = rules.is_linked(overlap)
    flags = {
        Doubt.UNRELATED: ~rules.has_evidence(evidence),
        Doubt.RIVALS: ~marginals.settled,
        # The reported error can exceed the mode's, as it covers the rivals and lacks the prior.
        Doubt.WIDE: ~(marginals.narrow & rules.is_narrow(summary.delays, summary.sigmas)),
        Doubt.IRREGULAR: posterior.effective_draws < rules.LEAST_EFFECTIVE_DRAWS,
        Doubt.NO_OVERLAP: ~linked & ~_chained(linked & marginals.settled, prior.images),
        **_of_range(prior, summary),
        **likelihood.doubts(leader, summary.delays, evidence),
    }
    if suspicions is None:
        flags[Doubt.UNCHECKED_REPEATS] = (lines.parts(pairs) & _repeats(lines)[:, None]).any(axis=0)
        flags[Doubt.UNCHECKED_TRANSIENT] = likelihood.changes_like_a_transient(leader)
    else:
        flags[Doubt.SAME_NUMBERS] = marginals.measured & suspicions.identical
    if not likelihood.dates_each_image:
        flags |= _of_zero(likelihood, leader, summary, evidence, suspicions)
    doubts = sum(xp.where(flag, doubt.value, 0) for doubt, flag in flags.items())
    return Verdict(doubts, evidence, overlap)


def contradicts(summary: Summary, verdict: Verdict, other: Summary, other_verdict: Verdict) -> Any:
    """Whether the `other` moves or unsettles a delay that is reliable in the first."""
    is_moved = abs(other.delays - summary.delays) > _MOVED_SIGMAS * summary.sigmas
    is_unsettled = other_verdict.doubts & (Doubt.UNRELATED | Doubt.RIVALS).value > 0
    return ((verdict.doubts == 0) & (is_moved | is_unsettled)).any()


def pair_evidence(lines: Lines, posterior: Posterior) -> Float[Any, " pair"]:
    parts = lines.parts(pairs_of(lines.anchor.size))
    return namespace(parts).where(parts, posterior.evidence[:, None], np.inf).min(axis=0)


def _chained(links: Bool[Any, " pair"], images: int) -> Bool[Any, " pair"]:
    """Images that do not overlap may still be linked, by a chain of settled pairs that do."""
    xp, (first, second) = namespace(links), pairs_of(images).T
    reached = control.put(xp.eye(images, dtype=bool), (first, second), links)
    reached |= reached.T
    for via in range(images):
        reached = reached | (reached[:, via, None] & reached[via])
    return reached[first, second]


def _of_range(prior: DelayPrior, summary: Summary) -> Flags:
    """For a delay at an end of what was searched, or of what the user allowed."""
    xp = namespace(summary.arrival)
    pairs = pairs_of(prior.images)
    delays = summary.delays
    spread = summary.marginals.main.sigma
    least = 5e-4 * prior.step
    window = prior.limits(pairs.T, bounded=False)
    bounds = prior.limits(pairs.T)
    # The window bounds each image's delay behind the reference.
    members = (pairs[:, :, None] == np.arange(prior.images)).any(axis=1)
    with_reference = (members & prior.reference).any(axis=1)
    others = members & ~prior.reference
    bounding = with_reference & (others[:, None] & others).any(axis=2)
    at_edge = (bounding & ~rules.is_inside(delays, xp.maximum(spread, least), *window)).any(axis=1)
    # A pair is unaffected by an edge that only bounds the reference's place.
    of_reference = xp.where(bounding, summary.sigmas, np.inf).min(axis=1)
    is_affected = with_reference | (spread >= of_reference / 3)
    has_bounds = (bounds[0] != window[0]) | (bounds[1] != window[1])
    return {
        Doubt.AT_EDGE: prior.explicit & is_affected & at_edge,
        Doubt.BEYOND_DATA: ~prior.explicit & ~rules.is_inside(delays, least, prior.low, prior.high),
        Doubt.AT_BOUND: has_bounds & ~rules.is_inside(delays, least, *bounds),
        Doubt.COARSE: prior.step_at(0.0) > xp.maximum(1.01 * prior.step, _COARSEST_STEP),
    }


def _of_zero(
    likelihood: Likelihood,
    leader: Fitted,
    summary: Summary,
    evidence: Any,
    suspicions: Suspicions | None,
) -> Flags:
    """A shared error puts every image at 0, so one settled delay elsewhere lifts the doubt."""
    marginals = summary.marginals
    cadence = coverage.cadence(likelihood.observed, summary.arrival.size)
    near_zero = rules.is_near_zero(summary.delays, summary.sigmas, cadence)
    peaks_at_zero = rules.is_near_zero(marginals.main.delay, marginals.main.sigma, cadence)
    sharp = marginals.measured | (marginals.narrow & peaks_at_zero & rules.has_evidence(evidence))
    suspect = sharp & (near_zero | ~marginals.measured).all()
    # Slow changes are all that a wide delay rests on, and nothing tells them from slow errors.
    wide = marginals.settled & ~marginals.narrow & rules.has_evidence(evidence)
    flags = {Doubt.SLOW_ERRORS: wide & (near_zero | ~(marginals.measured | wide)).all()}
    if suspicions is None:
        return flags | {Doubt.UNCHECKED_ZERO: suspect}
    suspect &= ~suspicions.identical
    abrupt = ~suspicions.steps & likelihood.changes_abruptly(leader, cadence)
    return flags | {Doubt.STEPS: suspect & suspicions.steps, Doubt.ABRUPT: suspect & abrupt}


def _repeats(lines: Lines) -> Bool[Any, " line"]:
    """Whether some trial fits far better than unrelated curves, beyond a trough that does not."""
    xp, gain = namespace(lines.cost), lines.detached.cost[:, None] - lines.cost
    middle = xp.abs(lines.shift).argmin(axis=1, keepdims=True)
    troughs = (gain < 0).cumsum(axis=1)
    level = xp.maximum(_REPEAT_GAIN, _REPEAT_SHARE * xp.take_along_axis(gain, middle, axis=1))
    return ((gain > level) & (troughs != xp.take_along_axis(troughs, middle, axis=1))).any(axis=1)
