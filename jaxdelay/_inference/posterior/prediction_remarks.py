"""What a result says of a prediction: where it decides, and where the curves contradict it."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxdelay._data.prediction import Prediction
from jaxdelay._inference.delay import Delay, find_pair
from jaxdelay._search import rules
from jaxdelay._search.prior import DelayPrior

# Logarithms of the odds of the measured delays: against the population's, to disagree, and for
# another labelling against the given one, to be named.
_DISAGREES = -1.0
_BETTER_LABELS = 3.0
_MOST_RELABELLED = 5


def resting_on_the_prior(known: Prediction, delay: Delay, own_sigma: float) -> list[str]:
    """`own_sigma` is the error from the curves alone."""
    if delay.reliable:
        return []
    if not rules.has_evidence(delay.evidence or 0) or 2 * (delay.sigma or 0) ** 2 < own_sigma**2:
        return [
            f"this value rests mostly on the prior from {_origin(known)}, and not on the curves"
        ]
    return [f"the error of the curves alone is {own_sigma:.1f} d"] * ("wide" in delay.doubts)


def disagreement(known: Prediction, delays: Sequence[Delay]) -> list[str]:
    """Of the largest group of images with reliable delays behind one of them."""
    reliable = [{pair.first, pair.second} for pair in delays if pair.reliable]
    images = list(dict.fromkeys(image for pair in delays for image in (pair.first, pair.second)))
    groups = ([one, *(x for x in images if {one, x} in reliable)] for one in images)
    first, *later = curves = max(groups, key=len)
    if not later:
        return []
    pairs = [find_pair(delays, first, image) for image in later]
    arrival = np.array([0, *(pair.delay for pair in pairs)], float)
    errors = np.diag(np.square([0, *(pair.sigma or 0 for pair in pairs)]))
    population = DelayPrior.of(curves, separation=known.separation)

    def log_odds(labels: Sequence[str]) -> float:
        relabelled = replace(known, images=tuple(labels))._for_curves(curves)
        predicted = population.predicting(relabelled, errors).predicted
        assert predicted
        usual = population.log_height - population.population_cost(arrival) / 2
        return float(predicted.log_density(arrival) - usual)

    given = log_odds(known.images)
    labellings = [known.images]
    if len(known.images) <= _MOST_RELABELLED:
        labellings = list(itertools.permutations(known.images))

    def score(labels: Sequence[str]) -> float:
        """Of those that do about as well, the one that changes least."""
        return log_odds(labels) - np.not_equal(labels, known.images).sum() / 4

    best = max(labellings, key=score)
    is_better = log_odds(best) > max(given + _BETTER_LABELS, 0)
    if given > _DISAGREES and not is_better:
        return []
    text = f"the measured delays disagree with {_origin(known)}, and were kept; check the labels"
    text += "" if known.positions else " and positions"
    if is_better:
        changes = (f"{a} as {b}" for a, b in zip(known.images, best, strict=True) if a != b)
        text += f"; they would agree with the table relabelled, {', '.join(changes)}"
    return [text]


def _origin(known: Prediction) -> str:
    return "the images' positions" if known.positions else "the lens model"
