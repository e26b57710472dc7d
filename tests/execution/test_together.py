"""Fits side by side, in threads."""

import operator
import threading

import numpy as np
import pytest

from jaxdelay import InputError, _calls
from jaxdelay._calls import announce, attempt_together, compute, together


def doubled(x):
    return 2 * x


def refused(x):
    raise ValueError("refused")


def doubling(x, function=doubled):
    def fit():
        announce("doubling")
        return float(compute(function, np.array(x, float)))

    return fit


def failing():
    doubling(0)()
    raise InputError("bad lens")


def nested(*parts):
    return lambda: sum(together(operator.call, parts))


def test_a_fit_that_fails_leaves_the_others_their_results():
    fits = [doubling(1), nested(doubling(2), failing), nested(doubling(3), nested())]
    one, bad, other, in_a_call = attempt_together(operator.call, [*fits, doubling(1, refused)])
    assert (one, other, str(bad), str(in_a_call)) == (2, 6, "bad lens", "refused")
    assert attempt_together(operator.call, []) == []


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
@pytest.mark.parametrize("in_main_thread", [True, False])
def test_an_error_or_an_interrupt_stops_every_thread(monkeypatch, error, in_main_thread):
    monkeypatch.setattr(_calls, "usable_cores", lambda: 3)
    before, started, finished = set(threading.enumerate()), threading.Barrier(3), []

    def part(_):
        started.wait(timeout=30)
        if (threading.current_thread() is threading.main_thread()) == in_main_thread:
            raise error
        for _ in range(1_000_000):
            announce("working")
        finished.append(True)

    with pytest.raises(error):
        together(part, range(3))
    assert set(threading.enumerate()) <= before
    # An error elsewhere may be caught by the fit, so the main thread first ends its own part.
    assert len(finished) == (not in_main_thread)
