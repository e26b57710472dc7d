"""Whether the delay survives another model, a flat prior, and mocks with the lens's residuals."""

import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from jaxdelay._calls import together
from jaxdelay._data.curves import DataSet
from jaxdelay._data.seasons import holds
from jaxdelay._estimators import ESTIMATORS, GP
from jaxdelay._inference.delay import Delay, Mocks
from jaxdelay._inference.formatting import days, pair_name
from jaxdelay._inference.result import Check, CheckEntry, Result, is_of_transient
from jaxdelay._inference.window import choose_window
from jaxdelay._model.priors import SLOW_ERROR
from jaxdelay._workflows.checks.refits import (
    FALSE_ALARMS,
    Delays,
    Subject,
    among,
    chance_of_difference,
    two_sided,
)
from jaxdelay._workflows.mock_lenses import mock_lenses

_MOCKS = 12
_FLAT_TRIALS = 600
# The error may fall short of the mocks' miss by this factor, as the mocks are approximate too.
_TOLERATED_MISS = 1.2
_CLEAR_SIGMAS = 3.0


def other_models(subject: Subject, result: Result) -> Check:
    """The fits share their data, so there is no p-value: they must agree within their errors."""
    title = "Other models"
    others = [name for name, kind in ESTIMATORS.items() if kind._has_posterior()]
    others = [] if is_of_transient(result) else others
    fits = {name: partial(_pair_by_pair, subject, name) for name in others if name != result.method}
    fits |= {name: partial(subject.refit, subject.lens, GP.name, name) for name in GP._variants}
    longest = max(subject.reliable, key=lambda x: abs(subject.delays[x].delay or 0), default=None)
    if longest and not is_of_transient(result):
        # This fit is slow, and such an error would pull every delay, so one pair serves.
        fits[SLOW_ERROR] = partial(subject.refit, subject.lens.select(longest), GP.name, SLOW_ERROR)
    found = dict(zip(fits, together(operator.call, fits.values()), strict=True))
    rows = tuple(
        entry
        for name, own in found.items()
        for entry in subject.entries(name, subject.lens, own)
        if name != SLOW_ERROR or (entry.first, entry.second) == longest
    )
    if longest and longest in found.get(SLOW_ERROR, ()):
        delay, other = subject.delays[longest], found[SLOW_ERROR][longest]
        if _chance_near(delay, other) < 0.5:
            summary = f"with {SLOW_ERROR}, other delays of {pair_name(delay)} are more probable"
            advice = "check the calibration against other stars, or monitor for longer"
            check = Check("models", title, False, summary, advice, culprit=SLOW_ERROR, entries=rows)
            return _of(delay, check)
    compared = [
        (chance_of_difference(delay, delays[pair]), name, delays[pair], delay)
        for name, delays in found.items()
        for pair, delay in subject.reliable.items()
        if pair in delays
    ]
    if not compared:
        return Check("models", title, None, _why_untested(subject), entries=rows)
    chance, name, other, delay = min(compared, key=lambda each: each[0])
    if among(chance, len(subject.reliable)) >= FALSE_ALARMS:
        summary = f"{sum(map(bool, found.values()))} other models agree within their errors"
        return Check("models", title, True, summary, entries=rows)
    summary = f"with {name}, {_moves(delay, other)}"
    advice = "the delay depends on the model; quote the difference as a systematic error"
    return _of(delay, Check("models", title, False, summary, advice, culprit=name, entries=rows))


def _of(delay: Delay, failed: Check) -> Check:
    return replace(failed, pair=(delay.first, delay.second))


def _chance_near(delay: Delay, other: Delay) -> float:
    """The probability of the `other` fit's modes that agree with this delay."""
    own = delay.modes[0]
    sigmas = [(own.delay - x.delay) / math.hypot(own.sigma, x.sigma) for x in other.modes]
    return sum(x.weight for x, z in zip(other.modes, sigmas, strict=True) if abs(z) < 4)


def model_spread(checks: Sequence[Check], delay: Delay) -> float | None:
    """The root mean square by which the other models move a reliable delay, if they settle it."""
    moves = [
        entry.value - delay.delay
        for check in checks
        if check.name == "models" and delay.reliable and delay.delay is not None
        for entry in check.entries
        if (entry.first, entry.second) == (delay.first, delay.second)
        if entry.reliable and entry.value is not None
    ]
    return float(np.sqrt(np.mean(np.square(moves)))) if moves else None


def _pair_by_pair(subject: Subject, method: str) -> Delays:
    """Such a method compiles for each shape, and pairs of one length share a program."""
    width = max(data.time.shape[1] for data in subject.lens.datasets)
    datasets = tuple(_padded(data, width) for data in subject.lens.datasets)
    lens = replace(subject.lens, datasets=datasets)
    found: Delays = {}
    for pair in subject.delays:
        if any(holds(data, [lens.images.index(image) for image in pair]) for data in datasets):
            found |= subject.refit(lens.select(pair), method)
    return found


def _padded(data: DataSet, width: int) -> DataSet:
    def longer(array: np.ndarray) -> np.ndarray:
        more = (0, width - data.time.shape[1])
        return np.pad(array, [(0, 0), more, (0, 0)][: array.ndim]) if array.ndim > 1 else array

    return jax.tree.map(longer, data).packed()


def flat_prior(subject: Subject, result: Result) -> Check:
    title = "A flat prior"
    if result.prior and result.prior.kind == "flat":
        return Check("prior", title, None, "the prior was flat already")
    reach = max(choose_window(subject.lens, None, None, None, False).reach, subject.window.reach)
    wide = subject.within(reach, int(np.clip(2 * reach, 100, _FLAT_TRIALS)), result)
    found = wide.refit(subject.lens)
    rows = tuple(subject.entries("a flat prior", subject.lens, found))
    both = [(delay, found[pair]) for pair, delay in subject.reliable.items() if pair in found]
    if not both:
        return Check("prior", title, None, _why_untested(subject), entries=rows)
    start = f"with a flat prior from {wide.window.min_delay:.0f} to {wide.window.max_delay:.0f} d"
    for delay, flat in both:
        one, other = delay.modes[0], flat.modes[0]
        if two_sided((one.delay - other.delay) / math.hypot(one.sigma, other.sigma)) < FALSE_ALARMS:
            advice = "the prior chose this delay; justify it with a lens model, through --prior"
            summary = f"{start}, {_moves(delay, flat)}"
            return _of(delay, Check("prior", title, False, summary, advice, entries=rows))
    summary = f"{start}, the same mode leads"
    tested = [pair_name(delay) for delay, _ in both]
    if len(tested) < len(result.delays):
        summary += f" for {', '.join(tested)}"
    if doubtful := [pair_name(flat) for _, flat in both if not flat.reliable]:
        summary += f", though under that prior {', '.join(doubtful)} would not be reliable"
    decided = [pair_name(delay) for delay in result.delays if delay.prior_decided]
    if untested := [name for name in decided if name not in tested]:
        summary += f". The prior did choose the mode of {', '.join(untested)}, not tested here"
    # This refit cannot see the rival that the search found, so it vouches for nothing.
    if beyond := [name for name in decided if name in tested]:
        limits = "that range and your bounds" if subject.lens.bounds else "that range"
        summary += f". But without {limits} another would lead for {', '.join(beyond)}"
    return Check("prior", title, None if beyond else True, summary, entries=rows)


def _why_untested(subject: Subject) -> str:
    if subject.reliable:
        return "every refit failed"
    return "no delay is reliable, so there is none to confirm"


def _moves(delay: Delay, other: Delay) -> str:
    mode = other.modes[0]
    return (
        f"{pair_name(delay)} moves from {days(delay.delay, delay.sigma)} "
        f"to {days(mode.delay, mode.sigma)} d"
    )


def mocks(subject: Subject, seed: int) -> Check:
    """The user's mocks if there are any, or else a few of its own."""
    title, delays = "Mocks", subject.reliable
    if delays and not any(delay.mocks for delay in delays.values()):
        delays = _with_mocks(subject, seed)
    tested = [(delay, delay.mocks) for delay in delays.values() if delay.mocks]
    if not tested:
        return Check("mocks", title, None, _why_untested(subject))
    rows = tuple(
        CheckEntry(
            "the mocks' mean and scatter", d.first, d.second, (d.delay or 0) + m.bias, m.scatter
        )
        for d, m in tested
    )
    delay, worst = max(tested, key=lambda each: _miss(*each))
    # Wilson and Hilferty's normal approximation to chi-squared.
    variance = 2 / (9 * worst.count)
    sigmas = ((_miss(delay, worst) / _TOLERATED_MISS) ** (2 / 3) - 1 + variance) / variance**0.5
    chance = among(math.erfc(sigmas / 2**0.5) / 2, len(tested))
    miss = _miss(delay, worst) * (delay.sigma or 1)
    summary = (
        f"{worst.count} mocks with the lens's own residuals give {pair_name(delay)}"
        f"{', the worst pair,' * (len(tested) > 1)} a bias of {worst.bias:+.2f} d and a scatter of "
        f"{worst.scatter:.2f} d: a miss of {miss:.2f} d in all, "
        f"against an error of {delay.sigma:.2f} d"
    )
    if chance >= FALSE_ALARMS:
        # The p-value is that of the whole miss, and would seem to deny a bias.
        if biases := _clear_biases(tested):
            return Check("mocks", title, True, f"{summary}. {biases}", entries=rows)
        return Check("mocks", title, True, summary, p_value=chance, entries=rows)
    advice = "the error is too small; run --mocks 100, and quote their bias and scatter instead"
    return _of(delay, Check("mocks", title, False, summary, advice, chance, entries=rows))


def _clear_biases(tested: Sequence[tuple[Delay, Mocks]]) -> str:
    """In words, those that so many mocks would not give by chance."""
    clear = [
        f"{pair_name(delay)} by {days(found.bias, error)} d, "
        f"or {abs(found.bias) / (delay.sigma or 1):.1f} times its error"
        for delay, found in tested
        if abs(found.bias) > _CLEAR_SIGMAS * (error := found.scatter / found.count**0.5)
    ]
    return f"They are clearly biased, so quote that too: {'; '.join(clear)}" * bool(clear)


def _miss(delay: Delay, found: Mocks) -> float:
    """The root mean square of estimate minus truth, in reported errors."""
    return math.hypot(found.bias, found.scatter * (1 - 1 / found.count) ** 0.5) / (delay.sigma or 1)


def _with_mocks(subject: Subject, seed: int) -> Delays:
    lenses = mock_lenses(subject.lens, subject.arrival, seed, range(_MOCKS))
    found = together(subject.refit, lenses)
    delays = {}
    for pair, delay in subject.reliable.items():
        own = [each[pair] for each in found if pair in each]
        miss = np.array([each.delay for each in own], float) - (delay.delay or 0)
        if len(own) > 1:
            reliable = sum(each.reliable for each in own)
            summary = Mocks(len(own), float(miss.mean()), float(miss.std(ddof=1)), reliable)
            delays[pair] = replace(delay, mocks=summary)
    return delays
