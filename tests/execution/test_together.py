"""Fits side by side: in threads, and in the wide calls that an accelerator gets."""

import itertools
import threading

import numpy as np
import pytest
from lenses import campaign, lens_of

from jaxdelay import InputError, _calls
from jaxdelay._calls import Call, Stage, run, together
from jaxdelay._execution import together as wide_calls
from jaxdelay._execution.together import run_together
from jaxdelay._inference.measure import Options, measure


def doubled(x):
    return 2 * x


def refused(x):
    raise ValueError("refused")


def doubling(x, function=doubled):
    yield Stage("doubling")
    return float((yield Call(function, (np.array(x, float),))))


def failing():
    yield from doubling(0)
    raise InputError("bad lens")


def nested(*parts):
    return sum((yield from together(parts)))


@pytest.mark.parametrize("wide", [False, True])
def test_a_fit_that_fails_leaves_the_others_their_results(wide):
    fits = [doubling(1), nested(doubling(2), failing()), nested(doubling(3), nested())]
    one, bad, other, in_a_call = run_together([*fits, doubling(1, refused)], wide)
    assert (one, other, str(bad), str(in_a_call)) == (2, 6, "bad lens", "refused")
    assert run_together([], wide) == []


def test_wide_calls_give_the_same_delays_as_threads(monkeypatch):
    def fits():
        for seed, (count, shared) in enumerate([(50, 0.9), (41, 0.9), (45, 0.0)]):
            images = campaign(seed, (12.0,), noise=0.02, shared=shared)
            lens = lens_of([[column[:count] for column in image] for image in images])
            yield measure(lens, "gp", Options(0, 23))

    widths, answers = {}, wide_calls._answers

    def recorded(signature, calls):
        name = signature.function.__name__
        widths[name] = max(widths.get(name, 0), len(calls))
        return answers(signature, calls)

    monkeypatch.setattr(wide_calls, "_answers", recorded)
    monkeypatch.setattr(wide_calls, "_MOST_BYTES", 1_700_000)
    wide, threads = (run_together(list(fits()), wide) for wide in (True, False))
    assert widths["filter_block"] >= 3 and widths["correction_and_scores"] >= 2
    for (found,), (expected,) in ((a.delays, b.delays) for a, b in zip(wide, threads, strict=True)):
        assert (found.reliable, found.warnings) == (expected.reliable, expected.warnings)
        assert (found.delay, found.sigma) == pytest.approx((expected.delay, expected.sigma), 1e-4)


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
@pytest.mark.parametrize("in_main_thread", [True, False])
def test_an_error_or_an_interrupt_stops_every_thread(monkeypatch, error, in_main_thread):
    monkeypatch.setattr(_calls, "usable_cores", lambda: 3)
    before, started, finished = set(threading.enumerate()), threading.Barrier(3), []

    def part():
        started.wait(timeout=30)
        if (threading.current_thread() is threading.main_thread()) == in_main_thread:
            raise error
        yield from itertools.repeat(Stage("working"), 200_000)
        finished.append(True)

    with pytest.raises(error):
        run(together(part() for _ in range(3)))
    assert set(threading.enumerate()) <= before
    # An error elsewhere may be caught by the fit, so the main thread first ends its own part.
    assert len(finished) == (not in_main_thread)
