"""From a model and a prior to the joint posterior of the delays."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdelay._calls import announce, together
from jaxdelay._estimators.delay_model import Arrival, Arrivals, DelayModel, Fitted, Pair
from jaxdelay._inference.joint import distinct, local_minima
from jaxdelay._inference.posterior.evidence import with_unrelated
from jaxdelay._inference.posterior.line import Line
from jaxdelay._inference.posterior.prior import DelayPrior
from jaxdelay._inference.posterior.proposals import Axes
from jaxdelay._inference.posterior.sampling import Draws, draw, effective_size
from jaxdelay._inference.posterior.scans import Guide, Overlap, Scanned, scan_pairs
from jaxdelay._inference.posterior.slicing import (
    lines_through_leader,
    resolve,
    scan_line,
    tight_groups,
)
from jaxdelay._inference.posterior.stretches import beyond_chance, understatement
from jaxdelay._inference.posterior.surface import NEGLIGIBLE, Surface

_ROUNDS = 5
_NEW_MODES_PER_ROUND = 3
_RIVALS_SAMPLED = 2
_MOST_SETTLINGS = 3
_SETTLING_SHIFTS = np.linspace(-1, 1, 24) ** 3
# In -2 log likelihood: the ends of an interval above its peak, and a weak peak below no delay.
_INTERVAL_RISE = 10.0
_WEAK_PEAK = 40.0
# An end that rises by less, once it is fitted, lies on a tail.
_TAIL_RISE = 0.8 * _INTERVAL_RISE


class Posterior(NamedTuple):
    """`lines` pass through the leading mode, and shift each image and each tight group."""

    draws: Draws
    effective_draws: float
    surface: Surface
    lines: list[Line]
    line_evidence: list[float]
    scans: dict[Pair, Scanned]

    def log_evidence(self, pair: Pair) -> float:
        """That of the weakest link between the two images."""
        both = zip(self.lines, self.line_evidence, strict=True)
        return min(evidence for line, evidence in both if line.parts(pair))


def find_posterior(
    model: DelayModel, prior: DelayPrior, span: float, overlap: Overlap
) -> Posterior:
    """The steps are those of docs/gp.md."""
    surface = Surface(model, prior, span)
    announce("learning the noise")
    unrelated = model.fit_unrelated()

    announce("scanning the pairs")
    scans, guide = scan_pairs(surface, overlap)

    announce("comparing modes")
    _fit_modes(surface, guide, guide.candidates(), unrelated)
    surface.fits.append(unrelated)
    lines, fitted_scan = _explore(surface, guide, unrelated)
    if prior.images == 2:
        scans[0, 1] = Scanned(prior.trials((0, 1)), fitted_scan)

    announce("sampling the posterior")
    lines = _refit_leader(surface, guide, lines)
    surface.temperature = _allowance(surface, lines[: prior.images - 1])
    frames = _frames(surface, guide, lines)
    together(resolve, dict.fromkeys(itertools.chain(lines, *frames)))
    draws = draw([Axes(frame) for frame in frames])
    effective_draws = effective_size(draws.weights(prior)) if prior.images > 2 else np.inf
    evidence = [line.log_evidence() for line in lines]
    draws = with_unrelated(draws, lines, evidence)
    return Posterior(draws, effective_draws, surface, lines, evidence, scans)


def _fit_modes(surface: Surface, guide: Guide, arrivals: Arrivals, start: Fitted) -> list[Fitted]:
    """Give each its own hyperparameters, and move the promising ones to their peaks."""
    fits = together(lambda arrival: surface.model.fit(arrival, start), arrivals)
    limit = min(map(surface.posterior_cost, [*fits, *surface.fits])) + 1.5 * NEGLIGIBLE
    promising = [fit for fit in fits if surface.posterior_cost(fit) < limit]
    poor = [fit for fit in fits if not surface.posterior_cost(fit) < limit]
    added = poor + (together(lambda fit: _move_to_peak(surface, guide, fit), promising))
    surface.fits += added
    return added


def _move_to_peak(surface: Surface, guide: Guide, fit: Fitted) -> Fitted:
    """A peak may be much narrower than the step between trial delays."""
    pairs = guide.near(fit.arrival)
    arrival, least = fit.arrival, surface.posterior_cost(fit)
    for moving in tight_groups(pairs, arrival):
        image = int(moving.argmax())
        delays = pairs.delays[0, image]
        step = np.interp(arrival[image], delays, np.gradient(delays))
        for _ in range(_MOST_SETTLINGS):
            trials = arrival + np.outer(max(step, surface.separation) * _SETTLING_SHIFTS, moving)
            costs = (surface.model.costs(fit, trials)).sum(axis=0)
            costs = costs / surface.temperature + surface.prior.cost(trials)
            if not costs.min() < least:
                break
            arrival, least = trials[costs.argmin()], costs.min()
            # Otherwise the trials were too far apart to show the top.
            if np.sum(costs < least + _INTERVAL_RISE) > 2:
                break
    if least > surface.posterior_cost(fit) - 1:
        return fit
    moved = surface.model.fit(arrival, fit)
    return min(fit, moved, key=surface.posterior_cost)


def _explore(surface: Surface, guide: Guide, unrelated: Fitted) -> tuple[list[Line], np.ndarray]:
    """Scan lines through the leading mode, and fit the peaks on them, until no new one shows."""
    leader, has_fitted_ends = surface.leader, False
    lines, scan = lines_through_leader(surface, guide.near(leader.arrival), unrelated)
    for _ in range(_ROUNDS):
        if len(peaks := _unfitted_peaks(surface, lines)):
            added = _fit_modes(surface, guide, peaks, leader)
        elif not has_fitted_ends:
            tight = lines[: surface.prior.images - 1]
            added, has_fitted_ends = _fit_interval_ends(surface, tight)
        else:
            break
        if surface.posterior_cost(surface.leader) < surface.posterior_cost(leader) - 1:
            leader, has_fitted_ends = surface.leader, False
            pairs = guide.near(leader.arrival)
            lines, scan = lines_through_leader(surface, pairs, unrelated)
        else:
            for fit in added:
                together(lambda line: line.include(fit), lines)
    return lines, scan


def _fit_interval_ends(surface: Surface, lines: Sequence[Line]) -> tuple[list[Fitted], bool]:
    """Under hyperparameters that suit them, the sides of a weak or bent peak may cost far less.

    It also says whether the ends are found. A bent peak's tail is followed until it falls away.
    """
    model, leader = surface.model, surface.leader
    bent = model.is_bent(leader)
    weak = [line for line in lines if bent or line.detached_cost < leader.cost + _WEAK_PEAK]
    ends = [arrival for line in weak for arrival in line.interval_ends(_INTERVAL_RISE)]
    if not (ends and model.fits_hyperparameters):
        return [], True
    fits = together(lambda x: model.fit(x, surface.nearest(x) if bent else leader), ends)
    surface.fits += fits
    return fits, not bent or min(fit.cost for fit in fits) > leader.cost + _TAIL_RISE


def _refit_leader(surface: Surface, guide: Guide, lines: list[Line]) -> list[Line]:
    """A fuller fit takes the place of all in its mode, and the lines are laid through it."""
    leader = surface.leader
    refitted = surface.model.refit_fully(leader)
    if refitted is leader:
        return lines
    if not np.isfinite(surface.posterior_cost(refitted)):
        refitted = refitted._replace(arrival=leader.arrival)
    rivals = [x for x in surface.fits if np.ptp(x.arrival - leader.arrival) >= surface.separation]
    surface.fits, surface.corrections_dominate = [refitted, *rivals], True
    lines = [Line(surface, refitted.arrival, line.moving, line.detached_cost) for line in lines]
    together(lambda line: scan_line(line, guide.near(refitted.arrival)), lines)
    return lines


def _unfitted_peaks(surface: Surface, lines: Sequence[Line]) -> Arrivals:
    """Peaks that hyperparameters of their own could make matter, best first."""
    costs, arrivals = [], []
    for line in lines:
        along = line.posterior_costs
        minima = local_minima(along)[: 4 * _NEW_MODES_PER_ROUND]
        costs += along[minima].tolist()
        arrivals += list(line.arrivals(line.shifts[minima]))
    limit = surface.posterior_cost(surface.leader) + 0.75 * NEGLIGIBLE
    promising = [k for k in np.argsort(costs) if costs[k] < limit]
    peaks = [arrivals[k] for k in promising if not surface.is_fitted(arrivals[k], costs[k])]
    return _distinct_modes(surface, peaks, _NEW_MODES_PER_ROUND)


def _allowance(surface: Surface, lines: Sequence[Line]) -> float:
    """The factor on the variance: the model's own, or more if stretches of the source disagree."""
    model, leader = surface.model, surface.leader
    ends = [line.interval_ends(_INTERVAL_RISE) for line in lines]
    allowance = model.allowance(leader, np.vstack(ends))
    image, both_ends = model.point_images(), [each for each in ends if len(each) == 2]
    # The points' costs lack the corrections.
    if image is None or not both_ends or surface.corrections_dominate:
        return allowance
    time, costs = model.point_costs(leader, np.vstack([leader.arrival, *both_ends]))
    rises = (costs[1:] - costs[0])[:, np.argsort(time - leader.arrival[image])]
    return max(allowance, beyond_chance(understatement(rises.reshape(len(both_ends), 2, -1))))


def _frames(surface: Surface, guide: Guide, lines: list[Line]) -> list[list[Line]]:
    """Sets of lines along which to draw: through the leading mode, and through rivals off those."""
    images = surface.prior.images
    frames = [lines[: images - 1]]
    if any(line.reaches_far for line in lines[images - 1 :]):
        singles = [line for line in lines if line.moving.sum() in (1, images - 1)]
        frames.append(singles[1 - images :])
    contenders = [fit.arrival for fit in surface.contenders(NEGLIGIBLE / 2)]
    rivals = [arrival for arrival in contenders if not _is_on(lines, arrival)]
    detached_cost = max(line.detached_cost for line in lines)
    for anchor in _distinct_modes(surface, rivals, _RIVALS_SAMPLED):
        pairs = guide.near(anchor)
        frames.append(
            [Line(surface, anchor, g, detached_cost) for g in tight_groups(pairs, anchor)]
        )
        together(lambda line: scan_line(line, pairs), frames[-1])
    return frames


def _distinct_modes(surface: Surface, arrivals: Sequence[Arrival], most: int) -> Arrivals:
    return distinct(np.reshape(arrivals, (-1, surface.prior.images)), surface.separation, most)


def _is_on(lines: Sequence[Line], arrival: Arrival) -> bool:
    """Whether shifting one line's group comes within a mode of these arrival times."""
    for line in lines:
        offsets = arrival - line.anchor
        if (
            max(np.ptp(offsets[line.moving]), np.ptp(offsets[~line.moving]))
            < line.surface.separation
        ):
            return True
    return False
